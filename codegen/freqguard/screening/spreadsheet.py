"""A screening as CSV: a row for each event, or for each window of each trajectory."""

import csv
import dataclasses
import io
import os
from collections.abc import Iterator
from pathlib import Path

from freqguard.errors import InputError
from freqguard.files.atomic import write_file
from freqguard.screening.results import Event, Screening, Window

_EVENT_FIELDS = [field.name for field in dataclasses.fields(Event) if field.repr]
_WINDOW_FIELDS = [field.name for field in dataclasses.fields(Window)]
_EVENT_HEADER = ["file", *_EVENT_FIELDS, "replay"]
_WINDOW_HEADER = ["file", "trajectory", "safe", "trajectory_margin", "mode", *_WINDOW_FIELDS]


def write_csv(screening: Screening, path: str | os.PathLike[str]) -> None:
    """Write the events, or the trajectories' windows, worst first."""
    path = Path(path)
    for file in screening.files:
        if path.exists() and Path(file.path).exists() and path.samefile(file.path):
            raise InputError(f"{path}: is one of the files screened; write the CSV elsewhere")
    write_file(path, csv_text(screening).encode(errors="backslashreplace"))


def csv_text(screening: Screening) -> str:
    kinds = {file.kind for file in screening.files}
    if {"recording", "trajectories"} <= kinds:
        raise InputError("events and windows do not fit one CSV; screen the two kinds apart")
    rows = _window_rows(screening) if "trajectories" in kinds else _event_rows(screening)
    text = io.StringIO()
    # Everything but numbers is quoted, so no separator can start a new cell inside a user's text.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, str) and (cell[:1].isspace() or cell.startswith(tuple("=+-@＝＋－＠"))):
        return f"'{cell}"
    return cell


def _event_rows(screening: Screening) -> Iterator[list]:
    yield _EVENT_HEADER
    for file, event in screening.worst_events():
        cells = {name: getattr(event, name) for name in _EVENT_FIELDS}
        cells["switches"] = " / ".join(f"mode {s.mode} at {s.at}" for s in event.switches)
        yield [file.label, *cells.values(), "open loop"]


def _window_rows(screening: Screening) -> Iterator[list]:
    yield _WINDOW_HEADER
    runs = [(file.label, run) for file in screening.files for run in file.trajectories]
    for label, run in sorted(runs, key=lambda pair: pair[1].margin):
        for mode in run.modes:
            windows = [[getattr(w, name) for name in _WINDOW_FIELDS] for w in mode.windows]
            for cells in windows or [[None] * len(_WINDOW_FIELDS)]:
                yield [label, run.name, run.safe, run.margin, mode.mode, *cells]
