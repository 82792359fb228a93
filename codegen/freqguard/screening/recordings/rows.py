"""A table's rows as numbers, oldest first."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.formats.cells import tidy
from freqguard.screening.formats.table import Chunk, InputTable, Report
from freqguard.screening.recordings.clock import NO_TIME, Clock
from freqguard.screening.recordings.columns import FrequencyColumn
from freqguard.screening.recordings.fields import SECOND
from freqguard.screening.results import Floats, Limits


def is_much(lost: int, kept: int) -> bool:
    """Whether so much of a file is thrown away that it was more likely misread than faulty."""
    return lost > max(10, (lost + kept) / 10)


def count_beyond(hz: Floats, limits: Limits) -> int:
    """How many readings cross the limit. Marks such as 0 and 9999 are no readings."""
    crossing = (hz <= limits.lower_hz) | (hz >= limits.upper_hz)
    return int(np.count_nonzero(crossing & (hz > 0) & (hz < 2 * limits.nominal_hz)))


@dataclass(frozen=True)
class Rows:
    stamps: NDArray[np.int64]  # microseconds
    values: Floats  # Hz, one row of the array for each column of the file

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, which: slice | NDArray) -> "Rows":
        return Rows(self.stamps[which], self.values[:, which])

    def then(self, later: "Rows") -> "Rows":
        stamps = np.concatenate([self.stamps, later.stamps])
        return Rows(stamps, np.concatenate([self.values, later.values], axis=1))


class RowReader:
    """Reads the rows that have a time, and counts the others."""

    def __init__(
        self,
        table: InputTable,
        clock: Clock | None,
        columns: Sequence[FrequencyColumn],
        limits: Limits,
    ) -> None:
        self._table, self._clock, self._columns = table, clock, columns
        self._limits = limits
        self.beyond = np.zeros(len(columns), int)  # crossings of the limit in rows with no time
        self.garbled = np.zeros(len(columns), int)  # cells with digits that make no number
        self.rows = self.blank = self.unreadable = self._timeless_readings = 0
        self.first_unreadable = ""
        self.newest_first = False

    def read(self, period_s: float | None, report: Report) -> Iterator[Rows]:
        batches = self._oldest_first(self._parsed(report))
        yield from batches if period_s is None else _evenly_spaced(batches, period_s * SECOND)
        if is_much(lost := self._timeless_readings, self.rows - self.blank - self.unreadable):
            raise InputError(
                f"{lost:,} of {self.rows:,} rows have a reading but no time that can be read: "
                f"{self.first_unreadable}"
            )

    def _parsed(self, report: Report) -> Iterator[Rows]:
        names = [*(self._clock.columns if self._clock else ()), *(c.name for c in self._columns)]
        for chunk in self._table.chunks(list(dict.fromkeys(names))):
            if len(rows := self._parse(chunk)):
                yield rows
            report(chunk.done)

    def _parse(self, chunk: Chunk) -> Rows:
        frame, above = chunk.frame, self.rows
        self.rows += frame.height
        values = np.stack([column.read(frame) for column in self._columns])
        stamps = self._clock.read(frame) if self._clock else np.zeros(frame.height, np.int64)
        for place, column in enumerate(self._columns):
            if frame[column.name].dtype == pl.String and (unread := np.isnan(values[place])).any():
                self.garbled[place] += frame[column.name].filter(unread).str.contains(r"\d\d").sum()
        doubtful = np.asarray(stamps == NO_TIME if self._clock else np.isnan(values).all(axis=0))
        if not doubtful.any():
            return Rows(stamps, values)
        places = np.flatnonzero(doubtful)
        cells = [column.gather(places).cast(pl.String).fill_null("") for column in frame]
        blank = np.all([(cell.str.strip_chars() == "").to_numpy() for cell in cells], axis=0)
        if not self._clock and len(self._table.names) > 1:
            blank[:] = False  # the row's other cells may show that a reading was due
        self.blank += int(blank.sum())
        if not self._clock:
            doubtful[places[~blank]] = False
        elif not blank.all():
            first = int(np.argmin(blank))
            row = self._table.first_row + above + places[first]
            cause = f"row {row} has {tidy(cells[0][first])[:40]!r}"
            self.first_unreadable = self.first_unreadable or cause
            self.unreadable += int((~blank).sum())
            self._timeless_readings += int(np.isfinite(values[:, places]).any(axis=0).sum())
            self.beyond += [count_beyond(hz[places], self._limits) for hz in values]
        return Rows(stamps, values)[~doubtful]

    def _oldest_first(self, batches: Iterator[Rows]) -> Iterator[Rows]:
        first = next(batches, None)
        if first is None:
            return
        steps = np.diff(first.stamps)
        self.newest_first = bool((steps < 0).sum() > max(1, 9 * (steps > 0).sum()))
        if not self.newest_first:
            yield from chain([first], batches)
            return
        with tempfile.TemporaryFile() as spool:
            starts = []
            for rows in chain([first], batches):
                starts.append(spool.tell())
                np.save(spool, rows.stamps)
                np.save(spool, rows.values)
            for start in reversed(starts):
                spool.seek(start)
                yield Rows(np.load(spool), np.load(spool))[::-1]


def _evenly_spaced(batches: Iterator[Rows], period: float) -> Iterator[Rows]:
    """Times at the period the user gave, counted from the file's first stamp.

    Stamps that are merely too coarse, such as whole minutes, still show where the gaps are.
    """
    count, start, coarse = 0, 0, False
    for rows in batches:
        if not count:
            start = int(rows.stamps[0])
            steps = np.diff(rows.stamps)
            coarse = len(steps) > 0 and bool(np.mean(steps == 0) > 0.4)
            if coarse and (steps > 0).any():
                # The file may begin part of the way through its first minute.
                change = int(np.argmax(steps > 0)) + 1
                start += max(0, int(steps[steps > 0].min()) - round(change * period))
        elapsed = np.round((count + np.arange(len(rows))) * period).astype(np.int64)
        starts = np.full(len(rows), start)
        if coarse:
            starts = np.maximum.accumulate(np.maximum(rows.stamps - elapsed, start))
        count, start = count + len(rows), int(starts[-1])
        yield Rows(starts + elapsed, rows.values)
