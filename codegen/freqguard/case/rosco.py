"""ROSCO's rotor performance tables, Cp_Ct_Cq.*.txt: Cp by tip-speed ratio (rows) and pitch."""

import math
import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from freqguard.errors import InputError
from freqguard.files.text import read_text

# A word of each block's heading, by which ROSCO's own reader knows it too.
_HEADINGS = {"pitch": "Pitch angle vector", "tsr": "TSR vector", "power": "Power coefficient"}
_BETZ = 16 / 27

_Row = tuple[int, list[float]]  # with its line


class CpCurve(NamedTuple):
    """Cp against the tip-speed ratio at the fine pitch, which reaches the highest Cp."""

    path: Path
    ratios: list[float]
    values: list[float]
    pitched: dict[float, tuple[float, ...]]  # the same, by degrees beyond the fine pitch

    @property
    def best_cp(self) -> float:
        return max(self.values)

    @property
    def best_ratio(self) -> float:
        return self.ratios[self.values.index(self.best_cp)]

    def cp(self, ratio: float, pitch_deg: float = 0.0) -> float:
        """The pitch counts from the fine pitch."""
        if not self.ratios[0] <= ratio <= self.ratios[-1]:
            raise InputError(f"{self.path}: has no row near a tip-speed ratio of {ratio:.3g}")
        columns = (self.values, *self.pitched.values())
        by_pitch = [_between(ratio, self.ratios, column) for column in columns]
        return _between(pitch_deg, (0, *self.pitched), by_pitch) if pitch_deg else by_pitch[0]

    def zero_cp_deg(self, ratio: float) -> float:
        """The least pitch at which Cp is 0."""
        for low, high in pairwise((0.0, *self.pitched)):
            before, after = self.cp(ratio, low), self.cp(ratio, high)
            if before > 0 >= after:
                return low + (high - low) * before / (before - after)
        raise InputError(
            f"{self.path}: has no pitch at which Cp falls to 0, at a tip-speed ratio of {ratio:.3g}"
        )


def _between(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    n = max(bisect_left(xs, x), 1)
    return ys[n - 1] + (x - xs[n - 1]) / (xs[n] - xs[n - 1]) * (ys[n] - ys[n - 1])


def read_cp_table(path: Path) -> CpCurve:
    blocks = _blocks(path)
    pitches, ratios = ([x for _, row in blocks[name] for x in row] for name in ("pitch", "tsr"))
    if len(ratios) < 3 or any(low >= high for low, high in pairwise(ratios)):
        raise InputError(f"{path}: needs three or more tip-speed ratios, rising")
    rows = blocks["power"]
    for line, row in rows:
        if len(row) != len(pitches):
            cause = f"has {len(row)} values of Cp, for {len(pitches)} pitch angles"
            raise InputError(f"{path}, line {line}: {cause}")
    if len(rows) != len(ratios):
        raise InputError(f"{path}: has {len(rows)} rows of Cp, for {len(ratios)} tip-speed ratios")
    columns = zip(pitches, zip(*(row for _, row in rows), strict=True), strict=True)
    by_pitch = sorted(columns, key=lambda entry: entry[0])
    fine, column = max(by_pitch, key=lambda entry: max(entry[1]))
    if not 0 < max(column) <= _BETZ:
        raise InputError(f"{path}: its best Cp, {max(column):g}, is not from 0 to Betz's 0.593")
    if column[-1] == max(column):
        raise InputError(f"{path}: Cp is highest in the last row, so its peak is not in the table")
    pitched = {pitch - fine: values for pitch, values in by_pitch if pitch > fine}
    return CpCurve(path, ratios, list(column), pitched)


def _blocks(path: Path) -> dict[str, list[_Row]]:
    blocks: dict[str, list[_Row]] = {}
    rows = None
    for number, line in enumerate(read_text(path, "Cp table").splitlines(), 1):
        line = line.strip(" \t\u00a0;,\"'")
        if line.startswith("#"):
            word = "".join(re.findall(r"[a-z]+", line.lower())[:1])
            if word in blocks:
                raise InputError(f"{path}, line {number}: a second '{_HEADINGS[word]}'")
            rows = blocks.setdefault(word, []) if word in _HEADINGS else None
        elif line and rows is not None:
            rows.append((number, _numbers(line, f"{path}, line {number}")))
    for word, heading in _HEADINGS.items():
        if not blocks.get(word):
            raise InputError(f"{path}: has no numbers under '# {heading}', as ROSCO's tables do")
    return blocks


def _numbers(line: str, place: str) -> list[float]:
    # A comma is a decimal mark where the line has no point and something else parts the numbers.
    decimal_comma = "." not in line and re.search(r"\d[\s;]+[-\d]", line)
    numbers = []
    for text in re.split(r"[\s;,]+", line.replace(",", ".") if decimal_comma else line):
        try:
            numbers.append(float(text.replace("−", "-")))
        except ValueError:
            numbers.append(math.nan)
        if not math.isfinite(numbers[-1]):
            raise InputError(f"{place}: {text[:40]!r} is not a finite number")
    return numbers
