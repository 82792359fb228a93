"""Reading one table of frequency readings: its times in order, and each reading judged."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import polars as pl

from freqguard.errors import InputError
from freqguard.screening.formats.table import InputTable, Report, listed
from freqguard.screening.options import Options
from freqguard.screening.recordings.clock import find_clock
from freqguard.screening.recordings.columns import check_channels, find_columns
from freqguard.screening.recordings.meter import Judged, Meter
from freqguard.screening.recordings.notes import notes_on_time
from freqguard.screening.recordings.rows import RowReader
from freqguard.screening.recordings.survey import rows_per_reading
from freqguard.screening.recordings.tally import Tally
from freqguard.screening.recordings.timeline import Timeline
from freqguard.screening.results import Column, Limits, Timing

Item = TypeVar("Item")
_PREVIEW_ROWS = 100_000


class Reader:
    """Its counts and notes are complete once `judged` has run to its end."""

    def __init__(self, table: InputTable, options: Options, limits: Limits) -> None:
        self._table, self._options, self._limits = table, options, limits
        check_channels(table, options)
        frame = next((chunk.frame for chunk in table.chunks(table.names)), pl.DataFrame())
        preview = frame[:_PREVIEW_ROWS]
        if preview.is_empty():
            raise InputError("holds no rows of data")
        self._clock = clock = find_clock(
            table, preview, options, set(map(table.find, options.columns))
        )
        names = [name for name in table.names if not clock or name not in clock.columns]
        self._columns, self._notes = find_columns(table, frame, names, options, limits.nominal_hz)
        if clock is None and options.sample_period_s is None:
            raise InputError(
                f"no column gives the time; there are {listed(table.names)}. Name one with "
                "--time-column, or give the sample period in seconds with --sample-period"
            )
        self._paces = [rows_per_reading(column.read(preview)) for column in self._columns]
        self._rows = RowReader(table, clock, self._columns, limits)
        self.timeline = Timeline(clock.kind if clock else "seconds")
        self.meters: list[Meter] = []
        self._tallies: list[Tally] = []
        self.names = [column.name for column in self._columns]
        self.samples = 0  # rows with a valid reading in any column

    def judged(self, report: Report) -> Generator[list[Judged], None, None]:
        """Batches, each with a part for each column. They are prepared on another thread."""
        return _ahead(self._judged(report))

    def _judged(self, report: Report) -> Iterator[list[Judged]]:
        waiting = [np.empty(0, bool)] * len(self._columns)  # columns are judged at their own pace
        for batch in self._batches(report):
            for tally, judged in zip(self._tallies, batch, strict=True):
                tally.add(judged)
            waiting = [np.append(old, new.valid) for old, new in zip(waiting, batch, strict=True)]
            done = min(map(len, waiting))
            self.samples += int(np.any([part[:done] for part in waiting], axis=0).sum())
            waiting = [part[done:] for part in waiting]
            yield batch
        if not self.samples:
            raise InputError("holds no valid reading: all are missing, zero, or from a dead meter")

    def _batches(self, report: Report) -> Iterator[list[Judged]]:
        given_s = self._options.sample_period_s
        for time, values in self.timeline.ordered(self._rows.read(given_s, report)):
            if not self.meters:
                period_s = self.timeline.period_s or given_s or 1.0
                self.meters = [Meter(self._limits, period_s, pace) for pace in self._paces]
                self._tallies = [Tally(self._limits, meter.frame_s) for meter in self.meters]
            yield [meter.judge(time, hz) for meter, hz in zip(self.meters, values, strict=True)]
        if self.meters:
            yield [meter.judge(np.empty(0), np.empty(0), last=True) for meter in self.meters]

    def columns(self) -> list[Column]:
        return [
            tally.column(column, self.timeline.label, timeless, garbled)
            for tally, column, timeless, garbled in zip(
                self._tallies,
                self._columns,
                self._rows.beyond.tolist(),
                self._rows.garbled.tolist(),
                strict=True,
            )
        ]

    def notes(self) -> list[str]:
        on_time = notes_on_time(self.timing(), self._limits, self._rows.first_unreadable)
        return [*self._notes, *self._table.notes, *on_time]

    def timing(self) -> Timing:
        clock, rows, timeline = self._clock, self._rows, self.timeline
        read_as = clock.read_as if clock else ""
        if self._options.sample_period_s is not None:
            read_as = f"the given sample period{', counted from ' if clock else ''}{read_as}"
        return Timing(
            read_as=read_as + ", newest first" * rows.newest_first,
            start=timeline.label(timeline.first_s),
            end=timeline.label(timeline.last_s),
            sample_period_s=timeline.period_s,
            rows=rows.rows,
            blank_rows=rows.blank,
            unreadable_rows=rows.unreadable,
            gaps=timeline.gaps,
            longest_gap_s=timeline.longest_gap_s,
            repeated=timeline.repeated,
            unordered=timeline.unordered,
            clock_changes=timeline.clock_changes,
        )


def _ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items, each prepared on another thread while the one before is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
