"""Where a table's data starts and what its columns are called, from its first rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, zip_longest

from freqguard.errors import InputError
from freqguard.screening.formats.cells import Cell, kind_of, tidy
from freqguard.screening.formats.table import distinct

SAMPLE_ROWS = 400
MAX_COLUMNS = 2000
_VALUES = (Cell.NUMBER, Cell.STAMP)
_UNIT = re.compile(
    r"[(\[]?(|-|[mµμu]?s|sec|m?hz(/s)?|rad/s|p\.?u\.?|[km]?(v|a|w|var)|deg|utc|%)[)\]]?", re.I
)


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    skip: int  # rows above the data


def find_layout(sample: Sequence[Sequence[str]]) -> Layout | None:
    """The layout of the table in these rows, or None if they hold no numbers."""
    if max(map(len, sample), default=0) > MAX_COLUMNS:
        raise InputError(f"more than {MAX_COLUMNS:,} columns, the limit for a table")
    rows = {place: [tidy(cell) for cell in row] for place, row in enumerate(sample)}
    kinds = {place: list(map(kind_of, row)) for place, row in rows.items() if any(row)}
    shapes = Counter(_shape(row) for row in kinds.values() if any(k in _VALUES for k in row))
    if not shapes:
        return None
    shape = dict(max(shapes, key=lambda shape: (shapes[shape], len(shape))))
    places = list(kinds)
    labels = {place for place in places if _is_label(kinds[place], shape)}
    start = _first_data_row(places, labels, kinds, shape)
    data = [rows[place] for place in places if place >= start and place not in labels]
    width = Counter(map(_filled_width, data)).most_common(1)[0][0]
    header = _header([rows[place] for place in places if place < start], shape, width)
    names = [*header, *[""] * (width - len(header))]
    return Layout(distinct(names), start)


def _shape(kinds: list[Cell]) -> tuple[tuple[int, Cell], ...]:
    return tuple((column, kind) for column, kind in enumerate(kinds) if kind in _VALUES)


def _filled_width(row: list[str]) -> int:
    return max((place for place, cell in enumerate(row, 1) if cell), default=0)


def _is_label(kinds: list[Cell], shape: dict[int, Cell]) -> bool:
    """Whether a row is text, and not a row of data with a bad cell in it."""
    found = [(kinds[column], usual) for column, usual in shape.items() if column < len(kinds)]
    if Cell.STAMP in shape.values():
        return (Cell.STAMP, Cell.STAMP) not in found
    return found[:1] in ([], [(Cell.WORD, Cell.NUMBER)]) or all(k not in _VALUES for k, _ in found)


def _first_data_row(
    places: list[int], labels: set[int], kinds: dict[int, list[Cell]], shape: dict[int, Cell]
) -> int:
    """The first row of data, passing over a title that happens to be a date or a number."""
    full = next(place for place in places if dict(_shape(kinds[place])) == shape)
    headers = [
        place
        for place in places
        if place < full
        and all(kinds[place][column : column + 1] == [Cell.WORD] for column in shape)
    ]
    if not headers:
        return next(place for place in places if place not in labels)
    return next(place for place in places if place > headers[-1] and _shape(kinds[place]))


def _header(above: list[list[str]], shape: dict[int, Cell], width: int) -> list[str]:
    def names_the_values(row: list[str]) -> bool:
        # A data frame's export leaves its index, in the first column, unnamed.
        named = [column < len(row) and bool(row[column]) for column in shape]
        return all(named[1:]) and any(named)

    units: list[str] = []
    for place, row in reversed(list(enumerate(above))[-3:]):
        row = [row[0].lstrip("#% "), *row[1:]]
        if not units and len(above) > 1 and all(_UNIT.fullmatch(cell) for cell in row[1:] or row):
            units = row
        elif names_the_values(row):
            row = _with_owners(above[place - 1] if place else [], row)
            return [_with_unit(*pair) for pair in zip_longest(row, units, fillvalue="")][
                : max(width, _filled_width(row))
            ]
    return units[: _filled_width(units)]


def _with_owners(upper: list[str], names: list[str]) -> list[str]:
    """The names after those in the row above, where that is a part of the header and no title.

    It is where either row repeats a name, or the lower reads as PowerFactory's: "m:u in p.u.".
    """
    owners, own = ([cell for cell in row if cell] for row in (upper, names))
    repeats = any(len(set(cells)) < len(cells) for cells in (owners, own))
    quantities = all(" in " in name for name in own)
    if not any(upper[1:]) or _filled_width(upper) > len(names) or not (repeats or quantities):
        return names
    padded = upper + [""] * len(names)
    merged: Iterator[str] = accumulate(padded, lambda left, cell: cell or left)  # as merged cells
    return [
        f"{owner} {name}".strip() if name else ""
        for owner, name in zip(merged, names, strict=False)
    ]


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[]-")
    named = name.lower().rstrip(")]").endswith(unit.lower())
    return name if named else f"{name} ({unit})"
