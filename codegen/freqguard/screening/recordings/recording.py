"""Screening one table of frequency readings."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.context import Context
from freqguard.screening.formats.table import InputTable, Report, listed
from freqguard.screening.options import Options
from freqguard.screening.recordings.channel import Channel
from freqguard.screening.recordings.clock import Clock, find_clock
from freqguard.screening.recordings.columns import FrequencyColumn, check_channels, find_columns
from freqguard.screening.recordings.excursion import Setting
from freqguard.screening.recordings.notes import notes_on_column, notes_on_time
from freqguard.screening.recordings.probing import probe
from freqguard.screening.recordings.rows import RowReader
from freqguard.screening.recordings.timeline import Timeline
from freqguard.screening.results import FileResult, Timing

Item = TypeVar("Item")
_PREVIEW_ROWS = 100_000


def screen_recording(
    table: InputTable, context: Context, named: FileResult, report: Report
) -> FileResult:
    case, limits, options = context.case, context.limits, context.options
    if case is None or limits is None:
        raise InputError(
            f"it lacks the states {listed(context.states)}, and a folder written by 'prove' "
            "has no supervisor to replay a recording through; "
            f"the columns are {listed(table.names)}"
        )
    clock, columns, notes = _understand(table, options, limits.nominal_hz)
    reader = RowReader(table, clock, columns, limits)
    timeline = Timeline(clock.kind if clock else "seconds")
    channels: list[Channel] = []
    tally = _RowTally(len(columns))
    with closing(_ahead(reader.read(options.sample_period_s, report))) as batches:
        for time, values in timeline.ordered(batches):
            if not channels:
                probed = probe(context.generated("supervisor"), limits, options.inertia_s)
                period_s = timeline.period_s or options.sample_period_s or 1.0
                setting = Setting("", limits, probed, case.grid.base_mva, period_s, timeline.label)
                channels = [Channel(replace(setting, column=c.name), c.read_as) for c in columns]
            tally.add([one.feed(time, hz) for one, hz in zip(channels, values, strict=True)])
    if channels:
        tally.add([channel.feed(np.empty(0), np.empty(0), last=True) for channel in channels])
    if not tally.rows:
        raise InputError("holds no valid reading: all are missing, zero, or from a dead meter")
    found, events = zip(*map(Channel.finish, channels, reader.beyond.tolist()), strict=True)
    timing = _timing(clock, options, reader, timeline)
    notes += [*table.notes, *notes_on_time(timing, limits, reader.first_unreadable)]
    return replace(
        named,
        kind="recording",
        samples=tally.rows,
        min_hz=min(column.min_hz for column in found if column.min_hz is not None),
        max_hz=max(column.max_hz for column in found if column.max_hz is not None),
        events=tuple(sorted(chain(*events), key=lambda event: -event.limit_share)),
        columns=found,
        time=timing,
        notes=tuple(chain(notes, *map(notes_on_column, found))),
    )


def _understand(
    table: InputTable, options: Options, nominal_hz: float
) -> tuple[Clock | None, list[FrequencyColumn], list[str]]:
    check_channels(table, options)
    frame = next((chunk.frame for chunk in table.chunks(table.names)), pl.DataFrame())
    preview = frame[:_PREVIEW_ROWS]
    if preview.is_empty():
        raise InputError("holds no rows of data")
    clock = find_clock(table, preview, options, set(map(table.find, options.columns)))
    names = [name for name in table.names if not clock or name not in clock.columns]
    columns, notes = find_columns(table, frame, names, options, nominal_hz)
    if clock is None and options.sample_period_s is None:
        raise InputError(
            f"no column gives the time; there are {listed(table.names)}. Name one with "
            "--time-column, or give the sample period in seconds with --sample-period"
        )
    return clock, columns, notes


def _timing(clock: Clock | None, options: Options, reader: RowReader, timeline: Timeline) -> Timing:
    read_as = clock.read_as if clock else ""
    if options.sample_period_s is not None:
        read_as = f"the given sample period{', counted from ' if clock else ''}{read_as}"
    return Timing(
        read_as=read_as + ", newest first" * reader.newest_first,
        start=timeline.label(timeline.first_s),
        end=timeline.label(timeline.last_s),
        sample_period_s=timeline.period_s,
        rows=reader.rows,
        blank_rows=reader.blank,
        unreadable_rows=reader.unreadable,
        gaps=timeline.gaps,
        longest_gap_s=timeline.longest_gap_s,
        repeated=timeline.repeated,
        unordered=timeline.unordered,
        clock_changes=timeline.clock_changes,
    )


class _RowTally:
    """Counts the rows with a valid reading in any column, though each is judged at its own pace."""

    def __init__(self, columns: int) -> None:
        self._waiting = [np.empty(0, bool)] * columns
        self.rows = 0

    def add(self, valid: list[NDArray[np.bool_]]) -> None:
        waiting = [np.concatenate(pair) for pair in zip(self._waiting, valid, strict=True)]
        judged = min(map(len, waiting))
        self.rows += int(np.count_nonzero(np.any([part[:judged] for part in waiting], axis=0)))
        self._waiting = [part[judged:] for part in waiting]


def _ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items, each prepared on another thread while the one before is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
