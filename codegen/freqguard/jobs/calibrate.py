"""`calibrate`: the case again, with values fitted to recordings."""

import os
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_limits

from freqguard.calibration.case_text import calibrated_text, changes_for
from freqguard.calibration.dynamics import find_dynamics
from freqguard.calibration.events import Event, read_events
from freqguard.calibration.results import Calibrated, Findings, Surveyed
from freqguard.calibration.standing import duration_s, find_standing
from freqguard.calibration.trips import Trip, trip_of, trips_in
from freqguard.case import Case
from freqguard.case.editing import case_in, editable
from freqguard.case.examples import check_new_file
from freqguard.errors import InputError
from freqguard.files.atomic import write_files
from freqguard.interrupts import interruptible
from freqguard.progress import progress_bar
from freqguard.reporting.calibration import calibration_page
from freqguard.reporting.document import check_destination, render_page
from freqguard.screening.options import Options
from freqguard.screening.readings import Readings, read_channels

PathLike = str | os.PathLike[str]


@interruptible()
def calibrate(
    case: Case | PathLike,
    recordings: PathLike | Sequence[PathLike] = (),
    output: PathLike | None = None,
    *,
    events: PathLike | None = None,
    overwrite: bool = False,
    columns: str | Sequence[str] = (),
    unit: str | None = None,
    sample_period_s: float | None = None,
    time_column: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Calibrated:
    """Write `case` to the file `output`, with values fitted to recordings. It need have no modes.

    Long `recordings` give the offset and the meter. `events` is a CSV or xlsx table of trips, which
    give ranges for the grid; their plot is written beside `output`. Values that the data cannot fix
    are left alone. An existing `output` is replaced only with `overwrite`.
    `columns`, `unit`, `sample_period_s`, `time_column`, `date_order` and `encoding` say how to read
    every recording, as for `screen`.
    """
    paths = [recordings] if isinstance(recordings, str | os.PathLike) else list(recordings)
    if output is None:
        raise InputError("output: name the file for the new case")
    if not paths and events is None:
        raise InputError("give one or more recordings, a table of events with --events, or both")
    names = (columns,) if isinstance(columns, str) else tuple(columns)
    options = Options(names, unit, sample_period_s, time_column, date_order, encoding)
    source, file = editable(case), Path(output)
    given, findings = source.case, Findings()
    listed, unused = read_events(Path(events), given.grid) if events is not None else ([], [])
    if unused:
        findings.notes.append(f"Columns of {events} that are not used: {', '.join(unused)}.")
    inputs = [Path(path) for path in (*paths, events, *(each.file for each in listed)) if path]
    plot = _destination(file, overwrite, inputs)

    @cache
    def channels_of(path: Path) -> list[Readings]:
        return read_channels(path, given, options)

    def trip_at(event: Event) -> Trip:
        try:
            channels = channels_of(event.file)
        except InputError as error:
            raise InputError(f"{event.place}: {error}") from None
        return trip_of(event, channels, given.grid.nominal_hz)

    with (
        threadpool_limits(1),
        progress_bar("calibrating", len(paths) + len(listed) + 1, "step") as bar,
    ):
        channels, trips = [], []
        for path in dict.fromkeys(map(Path, paths)):
            channels += channels_of(path)
            bar.update()
        for event in listed:
            trips.append(trip_at(event))
            bar.update()
        _refuse_repeats(trips)
        find_standing(given, channels, findings)
        if not trips:  # the first in the recordings, whose size is not known, gives ratios
            trips = [trip for each in channels for trip in trips_in(each, given)][:1]
        find_dynamics(given, trips, findings)
    findings.notes += _reading_notes([*channels, *(trip.readings for trip in trips)])

    changes = changes_for(given, findings.spans)
    origin = _origin([Path(path) for path in (*paths, events) if path], [c.key for c in changes])
    in_place, text = (
        calibrated_text(source, changes, origin, at) for at in (source.folder, file.parent)
    )
    result = Calibrated(
        name=given.name,
        file=file,
        plot=plot if findings.events else None,
        changes=tuple(changes),
        unfixed={given.user_key(key): reason for key, reason in findings.unfixed.items()},
        recordings=tuple(Surveyed(c.source, c.name, duration_s(c), c.survey) for c in channels),
        events=tuple(findings.events),
        fitted_fall_hz=findings.fitted_fall_hz,
        weakest_fall_hz=findings.weakest_fall_hz,
        notes=tuple(findings.notes),
        case=case_in(tomllib.loads(in_place), f"{file}, as fitted", source.folder),
    )
    page = {plot.name: render_page(calibration_page(result))} if result.plot else {}
    _destination(file, overwrite, inputs)
    write_files(file.parent, {file.name: text, **page})
    return replace(result, case=editable(file).case)


def _destination(file: Path, overwrite: bool, inputs: list[Path]) -> Path:
    """Checks it, and gives the place of the plot."""
    check_new_file(file, overwrite)
    if file.exists() and any(path.is_file() and file.samefile(path) for path in inputs):
        raise InputError(f"{file}: is one of the inputs; choose another name for the case")
    plot = file.with_name(f"{file.stem}_events.html")
    check_destination(plot)
    return plot


def _refuse_repeats(trips: list[Trip]) -> None:
    """One trip counted twice would narrow the ranges for nothing."""
    seen: dict[object, Trip] = {}
    for trip in trips:
        if (first := seen.setdefault(trip.deviation_hz.tobytes(), trip)) is not trip:
            row = first.event.place.rpartition(", ")[2]
            raise InputError(
                f"{trip.event.place}: is the same event as {row}; remove one, or tell them apart "
                "in a column 'at'"
            )


def _reading_notes(channels: list[Readings]) -> Iterator[str]:
    """But for those about a replay of the supervisor."""
    notes = dict.fromkeys(f"{each.source}: {note}" for each in channels for note in each.notes)
    return (note for note in notes if "switch times" not in note)


def _origin(inputs: list[Path], changed: list[str]) -> list[str]:
    names = ", ".join(path.name for path in inputs[:5]) + " and more" * (len(inputs) > 5)
    if not changed:
        return [f"{names} fix none of the values."]
    return [f"{', '.join(changed)}: fitted to {names}. Comments beside them are from before."]
