"""Running the generated supervisor on a recording, wherever it could have left mode 1."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from freqguard.screening.recordings.probing import CHANGE_S, Probed
from freqguard.screening.results import Floats, Limits

Mask = NDArray[np.bool_]

LONGEST_PERIOD_S = 60.0  # samples further apart are not replayed
_LEAD_S = 30.0  # of calm before the first doubtful reading, for the estimates to settle
_RECOVERY_S = 120.0  # in mode 1 after support, for the rotor to regain its speed
_PRIMING_S = 20.0
_SLICE_STEPS = 2000
_MAX_HISTORY = 1_000_000
_DOUBTS = ("BAD_FREQUENCY", "BAD_ROTOR", "WARMING_UP", "BEYOND_DESIGN")


class ModeChange(NamedTuple):
    time_s: float
    before: int
    mode: int
    frequency_hz: float
    flagged: bool  # forced by a reading the supervisor distrusts, or a loss beyond its design


@dataclass(frozen=True)
class Replayed:
    """Readings, each with the mode at it and the least margin since the one before."""

    time: Floats
    hz: Floats
    mode: NDArray[np.int8]
    margin: Floats  # NaN where there was no replay
    changes: list[ModeChange]

    def __getitem__(self, part: slice) -> "Replayed":
        """A copy of these readings, without the changes."""
        time, hz, margin = (array[part].copy() for array in (self.time, self.hz, self.margin))
        return Replayed(time, hz, self.mode[part].copy(), margin, [])


def recent(time: Floats, span_s: float) -> slice:
    """The last `span_s` of the readings, and one before that."""
    start = int(np.searchsorted(time, time[-1] - span_s)) - 1
    return slice(max(0, start, len(time) - _MAX_HISTORY), None)


class Replay:
    """The supervisor gets each reading until the next, as from a meter.

    Readings too far apart for any controller's meter are a log of a frequency that moved between
    them, and are interpolated. The result is the same however the readings are cut up.
    """

    def __init__(self, probed: Probed, limits: Limits, period_s: float) -> None:
        self._probed, self._nominal, self._period_s = probed, limits.nominal_hz, period_s
        self._held_up_to_s = limits.rate_window_s + 1e-7
        self._sample_s = probed.sample_s
        self._doubts = sum(getattr(probed.module, flag) for flag in _DOUBTS)
        self.ways: set[str] = set()
        self.restart()

    def restart(self) -> None:
        """Forget the past, at a hole in the readings."""
        self._time, self._hz = np.empty(0), np.empty(0)
        self._supervisor: Any = None
        self._step = 0  # the next to run; step k is at k·sample_s
        self._until_s = -math.inf
        self._mode = 1

    def feed(self, time: Floats, hz: Floats) -> Replayed:
        out = Replayed(time, hz, np.ones(len(hz), np.int8), np.full(len(hz), np.nan), [])
        if self._period_s > LONGEST_PERIOD_S:
            return out
        out.mode[: np.searchsorted(time, self._step * self._sample_s)] = self._mode
        known = len(self._time)
        time, hz = np.concatenate([self._time, time]), np.concatenate([self._hz, hz])
        slow = self._slow(time, known)
        doubtful = self._doubtful(time, hz, slow)
        doubtful = doubtful[doubtful >= known]
        # A reading casts doubt on the whole interval that leads up to it.
        since, until = time[np.maximum(doubtful - 1, 0)], time[doubtful] + _LEAD_S
        last_step = math.floor(time[-1] / self._sample_s + 1e-6)
        while self._step <= last_step or self._supervisor is None:
            if self._supervisor is None:
                following = np.searchsorted(until, self._until_s, side="right")
                if following == len(since):
                    break
                self._begin(max(since[following] - _LEAD_S, time[0]), time, hz)
                self._until_s = until[following]
                continue
            if self._step % _SLICE_STEPS == 0:
                now = self._step * self._sample_s
                if begun := np.searchsorted(since, now):
                    self._until_s = max(self._until_s, until[begun - 1])
                if now > self._until_s:
                    self._supervisor = None
                    continue
            end = min(last_step + 1, (self._step // _SLICE_STEPS + 1) * _SLICE_STEPS)
            self._run(end, time, hz, slow, out)
        if self._supervisor is not None and len(until):
            self._until_s = max(self._until_s, until[-1])
        kept = recent(time, _LEAD_S)
        self._time, self._hz = time[kept].copy(), hz[kept].copy()
        return out

    def _slow(self, time: Floats, known: int) -> Mask:
        """Whether the way from each reading to the next is interpolated. A lone gap is held."""
        slow = np.diff(time, append=time[-1]) > self._held_up_to_s
        if self._period_s <= self._held_up_to_s:
            slow &= np.roll(slow, 1)
        new = slow[max(known - 1, 0) : -1]
        self.ways.update(["interpolated"] * bool(new.any()), ["held"] * (not new.all()))
        return slow

    def _doubtful(self, time: Floats, hz: Floats, slow: Mask) -> NDArray[np.intp]:
        """The readings that lie outside what the supervisor was seen to ride in mode 1."""
        deviation = hz - self._nominal
        low, high = self._probed.quiet_hz
        doubtful = (deviation < low) | (deviation > high)
        extremes = np.clip([deviation.min(), deviation.max()], low, high)
        least_allowed = self._probed.allowed_change(extremes).min()
        longest = max(1, round(CHANGE_S / self._period_s))
        for lag in {1, (longest + 1) // 2, longest}:
            change = np.abs(hz[lag:] - hz[:-lag])
            places = np.flatnonzero(change > least_allowed)
            # A held reading changes all at once, however long ago the last one came.
            span = np.maximum((time[places + lag] - time[places]) * slow[places], CHANGE_S)
            allowed = self._probed.allowed_change(deviation[places + lag]) * span / CHANGE_S
            doubtful[places[change[places] > allowed] + lag] = True
        return np.flatnonzero(doubtful)

    def _begin(self, start_s: float, time: Floats, hz: Floats) -> None:
        """Start as a supervisor long in service, which drifted to this frequency from nominal."""
        self._supervisor = self._probed.start()
        self._step = math.ceil(start_s / self._sample_s - 1e-6)
        self._mode = 1
        steps = round(_PRIMING_S / self._sample_s)
        ramp = np.minimum(1, 2 * np.arange(steps) / steps)
        level = np.interp(self._step * self._sample_s, time, hz) - self._nominal
        self._supervisor.run(self._nominal + ramp * level)

    def _run(self, end: int, time: Floats, hz: Floats, slow: Mask, out: Replayed) -> None:
        grid: Floats = np.arange(self._step, end, dtype=np.float64) * self._sample_s
        latest = np.searchsorted(time, grid + self._sample_s * 1e-6, side="right").clip(1) - 1
        near = slice(latest[0], latest[-1] + 2)
        frequency = np.where(slow[latest], np.interp(grid, time[near], hz[near]), hz[latest])
        modes, margins, flags = self._supervisor.run(frequency)
        flags = flags & self._doubts
        before = np.concatenate([[self._mode], modes[:-1]])
        out.changes.extend(
            ModeChange(grid[k], int(before[k]), int(modes[k]), frequency[k], bool(flags[k]))
            for k in np.flatnonzero(modes != before)
        )
        if (supporting := np.flatnonzero(modes != 1)).size:
            self._until_s = max(self._until_s, grid[supporting[-1]] + _RECOVERY_S)
        self._step, self._mode = end, int(modes[-1])
        self._record(grid, modes, margins, out)

    def _record(self, grid: Floats, modes: NDArray, margins: Floats, out: Replayed) -> None:
        """Give each reading the steps up to it, and the mode of the last of them."""
        slack = self._sample_s * 1e-6
        # Steps of a lead-in that lie before these readings go to the first, which is calm too.
        owners = np.minimum(np.searchsorted(out.time, grid - slack), len(out.time) - 1)
        np.fmin.at(out.margin, owners, margins)
        first, last = np.searchsorted(
            out.time, np.array([grid[0], grid[-1] + self._sample_s]) - slack
        )
        out.mode[first:last] = modes[np.searchsorted(grid, out.time[first:last] + slack) - 1]
