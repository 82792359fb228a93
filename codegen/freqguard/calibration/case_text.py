"""The case's file with its fitted values, in the keys and units that its author chose."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from freqguard.calibration.results import Change, Value
from freqguard.case import Case
from freqguard.case.editing import Editable, move_files, table_in

_NOTE = "# calibrate: "
_DIGITS = 3


def changes_for(case: Case, spans: Mapping[str, tuple[float, float]]) -> list[Change]:
    changes = []
    for key, span in spans.items():
        written = case.user_key(key)
        low, high = sorted(_in_unit(case, written.rpartition(".")[2], end) for end in span)
        after: Value = (
            low if low == high else (_rounded(low, math.floor), _rounded(high, math.ceil))
        )
        before = case.written.get(written)
        changes.append(
            Change(written, tuple(before) if isinstance(before, list) else before, after)
        )
    return changes


def calibrated_text(
    source: Editable, changes: Sequence[Change], notes: Sequence[str], folder: Path
) -> str:
    """For a file in `folder`."""
    document = tomlkit.parse(re.sub(f"(?m)^{_NOTE}.*\n", "", source.text))
    move_files(document, source.folder.resolve(), folder.resolve())
    for change in changes:
        *path, name = change.key.split(".")
        table = document
        for part in path:
            inner, _, number = part.rstrip("]").partition("[")
            table = table_in(table, inner)[int(number) - 1] if number else table_in(table, inner)
        _set(table, name, change.after)
    lines = (line for note in notes for line in textwrap.wrap(_printable(note), 100 - len(_NOTE)))
    head = "".join(f"{_NOTE}{line}\n" for line in lines)
    return f"{head}\n{tomlkit.dumps(document).strip()}\n"


def _in_unit(case: Case, name: str, value: float) -> float:
    base_mva, nominal_hz = case.grid.base_mva or math.nan, case.grid.nominal_hz
    if name == "response_mw_per_hz":
        return base_mva / (value * nominal_hz)
    return value * {"stored_energy_mws": base_mva, "damping_mw_per_hz": base_mva / nominal_hz}.get(
        name, 1
    )


def _rounded(value: float, toward: Any) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - _DIGITS + 1)
    return float(f"{toward(round(value / unit, 6)) * unit:.{_DIGITS}g}")


def _set(table: Any, name: str, value: Value) -> None:
    """A comment beside it stays in its column where it can."""
    key = next((key for key in table if key.strip().lower() == name), name)
    ends = value if isinstance(value, tuple) else (value,)
    plain = [int(end) if end % 1 == 0 else end for end in ends]
    before = tomlkit.item(table[key]).as_string() if key in table else ""
    table[key] = plain if len(plain) > 1 else plain[0]
    item = table[key]
    if item.trivia.comment and "\n" not in before:
        width = len(before) + len(item.trivia.comment_ws) - len(item.as_string())
        item.trivia.comment_ws = " " * max(width, 2)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)
