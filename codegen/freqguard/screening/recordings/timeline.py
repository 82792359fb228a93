"""Putting rows in order of time, and counting what is wrong with their times."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.recordings.clock import Kind, label, microseconds
from freqguard.screening.recordings.fields import DAY, SECOND
from freqguard.screening.recordings.rows import Rows, is_much
from freqguard.screening.results import Moment

HELD_ROWS = 50_000  # a row may be this far out of place and still be sorted into it
_HOUR = 3600 * SECOND
_NEAR_THE_HOUR = 300 * SECOND
_CHANGE_MONTHS = (3, 4, 9, 10)  # when clocks go forward, north and south
_GAP_PERIODS = 1.75
_STEADY_STEPS = 10  # so many long steps in a row are a slower rate, and no gaps


def runs(mask: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each run of True starts, and where it has ended."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


class Timeline:
    """Turns a file's stamps into seconds elapsed, and those back into the file's own times."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._last_read: int | None = None
        self._last_given: Rows | None = None
        self._days = self._shift = self._origin = 0
        self._shifts: list[tuple[int, int]] = []  # from which moment on, and by how much
        self._given = self._clashes = 0
        self._long_steps = np.empty(0, np.int64)  # the latest, while their run may go on
        self.period_s: float | None = None
        self.first_s, self.last_s = np.inf, -np.inf
        self.gaps = self.repeated = self.unordered = self.clock_changes = 0
        self.longest_gap_s = 0.0

    def label(self, elapsed_s: float) -> Moment:
        moment = self._origin + round(elapsed_s * SECOND)
        shift = next((shift for since, shift in reversed(self._shifts) if moment >= since), 0)
        return label(self._kind, moment - shift)

    def elapsed_s(self, moment: Moment) -> float:
        """The inverse of `label`. A time of day is its first coming within the recording."""
        try:
            stamp, dated = microseconds(self._kind, moment)
        except (ValueError, OverflowError):
            example = self.label(0)
            raise InputError(f"{moment!r} is no time like the file's own, {example}") from None
        stamp += next((by for since, by in reversed(self._shifts) if stamp + by >= since), 0)
        return (stamp - self._origin if dated else (stamp - self._origin) % DAY) / SECOND

    def ordered(self, batches: Iterator[Rows]) -> Iterator[tuple[NDArray, NDArray]]:
        """(seconds, values) in order. Time steps back only for rows too far out to be sorted."""
        held: Rows | None = None
        for batch in batches:
            rows = Rows(self._unwrapped(batch.stamps), batch.values)
            given = self._last_given
            if held is not None and given and rows.stamps.min() < given.stamps[0]:
                yield self._give(held)
                held = self._last_given = None
            rows = rows if held is None else held.then(rows)
            if (rows.stamps[1:] < rows.stamps[:-1]).any():
                rows = self._sorted(rows)
            ready = max(0, len(rows) - HELD_ROWS)
            held = rows[ready:]
            if ready:
                yield self._give(rows[:ready])
        if held is not None:
            yield self._give(held)
            self._count_gaps(np.zeros(1, np.int64))

    def _sorted(self, rows: Rows) -> Rows:
        """Rows out of place are moved. A clock that runs twice over one stretch is refused."""
        order = np.argsort(rows.stamps, kind="stable")
        ordered, back = rows[order], np.flatnonzero(np.diff(rows.stamps) < 0)
        values = np.nan_to_num(ordered.values)
        copies = (np.diff(ordered.stamps) == 0) & ~np.diff(values).any(axis=0)
        # Moving a block of rows makes three seams. Merging two passes makes one at every row.
        seams = int(np.count_nonzero(np.diff(order[np.append(True, ~copies)]) != 1))
        if seams > 10 * len(back) and is_much(seams, len(rows) - seams):
            left, reached = (label(self._kind, int(at)) for at in rows.stamps[back[0] :][:2])
            raise InputError(
                f"the time is ambiguous: it steps back from {left} to {reached}, and other "
                "readings follow for the same stretch. If that is only a part of the time, name "
                "the whole with --time-column or give --sample-period; if the rows are from "
                "several meters or runs, give each a column or a file"
            )
        return ordered

    def _unwrapped(self, stamps: NDArray[np.int64]) -> NDArray[np.int64]:
        """The stamps on a clock that runs on through midnight and through a clock change."""
        steps = np.diff(stamps, prepend=stamps[0] if self._last_read is None else self._last_read)
        self._last_read = int(stamps[-1])
        if self._kind == "time of day":
            turns = -np.round(steps / DAY).astype(np.int64)
            days = self._days + np.cumsum(turns)
            stamps, steps, self._days = stamps + days * DAY, steps + turns * DAY, int(days[-1])
        back = int((steps < 0).sum())
        shifted = stamps + self._shift
        if self._kind in ("dated", "time of day") and back <= 2 + len(steps) / 100:
            for place in np.flatnonzero(np.abs(steps) > _HOUR / 4)[:1000]:
                if change := self._clock_change(stamps, steps, place):
                    shifted[place:] += change
                    self._shift += change
                    self._shifts.append((int(shifted[place]), self._shift))
                    self.clock_changes += 1
                    back -= change > 0
        self.unordered += back
        return shifted

    def _clock_change(self, stamps: NDArray[np.int64], steps: NDArray[np.int64], place: int) -> int:
        """What undoes the step to `place`, if it is the hour that daylight saving adds or takes."""
        after, step = int(stamps[place]), int(steps[place])
        period = int(np.median(np.abs(steps[max(0, place - 50) : place + 50])))
        near = max(period, _NEAR_THE_HOUR)
        if period > _HOUR / 2 or (after + near) % _HOUR > 2 * near:
            return 0
        if 0 < step + _HOUR <= 2 * near:
            return _HOUR
        month = np.datetime64(after, "us").astype("datetime64[M]").astype(int) % 12 + 1
        in_season = month in _CHANGE_MONTHS and after % DAY <= 4 * _HOUR + near
        return -_HOUR if in_season and 0 < step - _HOUR <= 2 * period else 0

    def _give(self, rows: Rows) -> tuple[NDArray, NDArray]:
        before, self._last_given = self._last_given, rows[-1:]
        if not self._given:
            self._origin = int(rows.stamps[0])
        self._given += len(rows)
        steps = np.diff(rows.stamps, prepend=before.stamps if before else rows.stamps[0] - 1)
        if self.period_s is None and (forward := steps[1:][steps[1:] > 0]).size:
            self.period_s = float(np.quantile(forward, 0.5, method="lower")) / SECOND
        self._count_gaps(steps)
        if not steps.all():
            rows = self._without_copies(rows, before, np.flatnonzero(steps == 0))
        seconds = (rows.stamps - self._origin) / SECOND
        if len(rows):
            self.first_s, self.last_s = min(self.first_s, seconds[0]), max(self.last_s, seconds[-1])
        return seconds, rows.values

    def _count_gaps(self, steps: NDArray[np.int64]) -> None:
        steps = np.concatenate([self._long_steps, steps])
        long = steps > _GAP_PERIODS * (self.period_s or np.inf) * SECOND
        starts, ends = runs(long)
        going_on = long[-1] and ends[-1] - starts[-1] < 1000
        settled = starts[-1] if going_on else len(steps)
        steady = ends - starts >= _STEADY_STEPS
        for run in map(slice, starts[steady], ends[steady]):
            long[run] = steps[run] > _GAP_PERIODS * np.median(steps[run])
        gaps, self._long_steps = steps[:settled][long[:settled]], steps[settled:].copy()
        self.gaps += len(gaps)
        self.longest_gap_s = max(self.longest_gap_s, float(gaps.max(initial=0)) / SECOND)

    def _without_copies(self, rows: Rows, before: Rows | None, places: NDArray) -> Rows:
        """Drop exact copies of a row. Another reading with the same time stays: it may be true."""
        one, other = rows.values[:, places], (before or rows[:1]).then(rows).values[:, places]
        copies = ((one == other) | (np.isnan(one) & np.isnan(other))).all(axis=0)
        self.repeated += len(places)
        self._clashes += int((~copies).sum())
        if self._clashes > max(5, self._given / 5) or self.repeated > max(3, self._given * 0.7):
            shared = rows.stamps[places[0]]
            raise InputError(
                f"the time is ambiguous: {np.count_nonzero(rows.stamps == shared)} rows have the "
                f"time {self.label((shared - self._origin) / SECOND)}, and so on. If the seconds "
                "were lost, as when a spreadsheet saves a file, give the sample period in seconds "
                "with --sample-period; if the rows are from several meters, give each a column"
            )
        keep = np.ones(len(rows), bool)
        keep[places[copies]] = False
        return rows[keep]
