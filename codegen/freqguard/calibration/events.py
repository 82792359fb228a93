"""The events table: one row for each trip, in CSV or xlsx."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from freqguard.case import Grid, keys
from freqguard.errors import InputError
from freqguard.files.text import MAX_BYTES, read_text
from freqguard.screening.formats.cells import Cell, kind_of, numbers, tidy
from freqguard.screening.formats.sources import Source
from freqguard.screening.formats.table import plain_name
from freqguard.screening.formats.workbook import sheets_as_text

MAX_EVENTS = 50
_COLUMNS = ("file", "loss_mw", "loss_pu", "at", "stored_energy_mws")
_HEADINGS = {plain_name(name): name for name in _COLUMNS}
_UNITS = re.compile(r"(?i)\s*(mw[·.* ]?s|mw)$")

_Rows = list[list[str]]


@dataclass(frozen=True)
class Event:
    place: str  # in the table, for messages
    file: Path
    loss_pu: float | None = None  # negative for a loss of load; None if it is not known
    at: str | None = None
    inertia_s: float | None = None


def read_events(path: Path, grid: Grid) -> tuple[list[Event], list[str]]:
    """Also gives the headings of the columns that were not used."""
    rows = next((rows for rows in _tables(path) if _heading_row(rows) is not None), [])
    if (first := _heading_row(rows)) is None:
        raise InputError(f"{path}: needs a row of headings, with file and loss_mw or loss_pu")
    names = [_HEADINGS.get(plain_name(cell), tidy(cell)) for cell in rows[first]]
    if twice := [name for name in _COLUMNS if names.count(name) > 1]:
        raise InputError(f"{path}: has two columns named {twice[0]}")
    if not {"loss_mw", "loss_pu"} & {*names}:
        raise InputError(
            f"{path}: has no column loss_mw or loss_pu; leave its cell empty for a trip of "
            "unknown size"
        )
    filled = {
        f"{path}, row {number}": row
        for number, row in enumerate(rows[first + 1 :], first + 2)
        if any(map(tidy, row)) and not row[0].startswith("#") and row != rows[first]
    }
    if not 1 <= len(filled) <= MAX_EVENTS:
        raise InputError(f"{path}: has {len(filled)} events; give from 1 to {MAX_EVENTS}")
    for place, row in filled.items():
        if any(map(tidy, row[len(names) :])):
            raise InputError(f"{place}: has more cells than headings; is a comma in a number?")
    cells = {
        name: {
            place: dict(zip(names, row, strict=False)).get(name, "")
            for place, row in filled.items()
        }
        for name in _COLUMNS
    }
    values = {name: _numbers(name, cells[name]) for name in _COLUMNS if name not in ("file", "at")}
    events = []
    for place in filled:
        if not (file := cells["file"][place].strip().replace("\\", "/")):
            raise InputError(f"{place}: file is empty")
        at = tidy(cells["at"][place])
        loss_pu, inertia_s = _per_unit(place, {k: own[place] for k, own in values.items()}, grid)
        at_given = None if kind_of(at) is Cell.EMPTY else at
        events.append(Event(place, path.parent / file, loss_pu, at_given, inertia_s))
    return events, [name for name in names if name and name not in _COLUMNS]


def _tables(path: Path) -> list[_Rows]:
    """Each sheet of a workbook, or the text as each delimiter would split it."""
    if path.suffix.lower() in (".xlsx", ".xlsm") and path.is_file():
        try:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(
                    f"larger than {MAX_BYTES >> 20} MiB, the limit for an events table"
                )
            sheets = [sheet for _, sheet in sheets_as_text(Source(str(path), path.absolute()))]
        except Exception as error:  # a damaged archive fails in many ways
            raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
        return [[[cell or "" for cell in row] for row in sheet.rows()] for sheet in sheets]
    text = read_text(path, "table of events")
    try:
        return [
            list(csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True))
            for mark in "\t;|,"
        ]
    except csv.Error as error:
        raise InputError(f"{path}: cannot be read as CSV: {error}") from None


def _heading_row(rows: _Rows) -> int | None:
    found = (n for n, row in enumerate(rows) if "file" in map(plain_name, row))
    return max(found, key=lambda n: len({*map(plain_name, rows[n])} & {*_HEADINGS}), default=None)


def _numbers(name: str, cells: dict[str, str]) -> dict[str, float | None]:
    texts = [_UNITS.sub("", tidy(cell)) if "mw" in name else tidy(cell) for cell in cells.values()]
    found: dict[str, float | None] = {}
    values = numbers(pl.Series(texts, dtype=pl.String), thousands="mw" in name)
    for place, text, value in zip(cells, texts, values.tolist(), strict=True):
        if math.isnan(value) and kind_of(text) is not Cell.EMPTY:
            raise InputError(f"{place}: {name} must be a number, not {text[:40]!r}")
        if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text) and abs(value) < 1000:
            raise InputError(
                f"{place}: {name}: {text} may be {text.replace(',', '')} or "
                f"{text.replace(',', '.')}; write one of those"
            )
        found[place] = None if math.isnan(value) else value
    return found


def _per_unit(
    place: str, values: dict[str, float | None], grid: Grid
) -> tuple[float | None, float | None]:
    """The loss and the inertia."""

    def on_base(name: str, key: keys.Key, size: float | None) -> float | None:
        if size is None:
            return None
        if "mw" in name and grid.base_mva is None:
            raise InputError(f"{place}: {name} needs the system's size; give grid.base_mva")
        base = grid.base_mva if "mw" in name else 1.0
        assert base and key.low and key.high
        if not key.low <= (abs(size) if "loss" in name else size) / base <= key.high:
            raise InputError(
                f"{place}: {name} must be from {key.low * base:g} to {key.high * base:g}, "
                f"not {size:g}; check its unit"
            )
        return size / base

    given = [name for name in ("loss_mw", "loss_pu") if values[name] is not None]
    if len(given) > 1:
        raise InputError(f"{place}: has both loss_mw and loss_pu; keep one")
    loss = on_base(given[0], keys.SAFETY["loss_pu"], values[given[0]]) if given else None
    energy = "stored_energy_mws"
    return loss, on_base(energy, keys.GRID["inertia_s"], values[energy])
