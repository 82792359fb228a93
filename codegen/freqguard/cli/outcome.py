"""What a command hands back, and its two printed forms."""

import dataclasses
import json
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath


@dataclasses.dataclass(frozen=True)
class Outcome:
    document: object  # printed with --json
    text: str  # printed otherwise
    status: int = 0


def wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False)


def as_json(document: object) -> str:
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _plain(value: object) -> object:
    """Strict JSON values. Dataclass fields with `repr=False`, such as traces, are left out."""
    if dataclasses.is_dataclass(value):
        shown = (field.name for field in dataclasses.fields(value) if field.repr)
        return {name: _plain(getattr(value, name)) for name in shown}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def printable(text: str) -> str:
    """A name in a file or an archive must not be able to drive the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
