"""Running the stored supervisor on a recording."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from freqguard.screening.recordings.probing import Probed
from freqguard.screening.recordings.usage import Ledger
from freqguard.screening.results import Floats, Limits

Mask = NDArray[np.bool_]

LONGEST_PERIOD_S = 60.0  # samples further apart are not replayed
_LEAD_S = 120.0  # replayed on each side of a reading that is not quiet, for estimates to settle
_RECOVERY_S = 300.0  # in mode 1 after support, for the rotor to regain its speed
_PRIMING_S = 20.0
_SLICE_STEPS = 5000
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

    def __getitem__(self, part: slice | Mask) -> "Replayed":
        """A copy of these readings, without the changes."""
        time, hz, margin = (array[part].copy() for array in (self.time, self.hz, self.margin))
        return Replayed(time, hz, self.mode[part].copy(), margin, [])


def recent(time: Floats, span_s: float) -> slice:
    """The last `span_s` of the readings, and one before that."""
    start = int(np.searchsorted(time, time[-1] - span_s)) - 1
    return slice(max(0, start, len(time) - _MAX_HISTORY), None)


class Replay:
    """The supervisor gets each reading as recorded, faults too, until the next: as from a meter.

    Readings too far apart for any controller's meter are a log of a frequency that moved between
    them. They are interpolated. Long stretches of mere drift near nominal, which this supervisor
    was seen to ignore, are skipped. The result is the same however the readings are cut up.
    """

    def __init__(self, probed: Probed, limits: Limits, period_s: float, ledger: Ledger) -> None:
        self._ledger = ledger
        self._probed, self._limits, self._period_s = probed, limits, period_s
        self._held_up_to_s = limits.rate_window_s + 1e-7
        self._sample_s = probed.sample_s
        self._doubts = sum(getattr(probed.module, flag) for flag in _DOUBTS)
        self.ways: set[str] = set()
        self.restart()

    def restart(self) -> None:
        """Forget the past, at a hole in the readings."""
        self._time, self._hz = np.empty(0), np.empty(0)
        self._supervisor: Any = None
        self._running = False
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
        self._ledger.recorded_s += time[-1] - time[max(known - 1, 0)]
        slow = self._slow(time, known)
        needed = known + np.flatnonzero(~self._quiet(time, hz, slow)[known:])
        # A reading stands for the whole interval that leads up to it.
        since, until = time[np.maximum(needed - 1, 0)], time[needed] + _LEAD_S
        last_step = math.floor(time[-1] / self._sample_s + 1e-6)
        while self._step <= last_step or not self._running:
            if not self._running:
                following = np.searchsorted(until, self._until_s, side="right")
                if following == len(since):
                    break
                start_s = max(since[following] - _LEAD_S, time[0])
                if self._supervisor is None or start_s > self._step * self._sample_s:
                    self._begin(start_s, time, hz)
                self._running, self._until_s = True, until[following]
                continue
            if self._step % _SLICE_STEPS == 0:
                now = self._step * self._sample_s
                if begun := np.searchsorted(since, now):
                    self._until_s = max(self._until_s, until[begun - 1])
                if now > self._until_s:
                    self._running = False
                    continue
            end = min(last_step + 1, (self._step // _SLICE_STEPS + 1) * _SLICE_STEPS)
            self._run(end, time, hz, slow, out)
        if self._running and len(until):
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

    def _quiet(self, time: Floats, hz: Floats, slow: Mask) -> Mask:
        """The readings that a mere drift near nominal led to. The first is not one."""
        probed, nominal_hz, width_hz = (
            self._probed,
            self._limits.nominal_hz,
            self._ledger.narrowest_hz,
        )
        quiet = hz > max(probed.quiet_hz[0], nominal_hz - width_hz)
        quiet &= hz < min(probed.quiet_hz[1], nominal_hz + width_hz)
        allowed_hz = np.where(slow[:-1], probed.drift_hz_s * np.diff(time), probed.jitter_hz)
        per_second = math.ceil(1 / self._period_s)
        for lag in {min(4**power, per_second) for power in range(10)}:
            quiet[lag:] &= np.abs(hz[lag:] - hz[:-lag]) <= allowed_hz[lag - 1 :]
        quiet[0] = False
        return quiet

    def _begin(self, start_s: float, time: Floats, hz: Floats) -> None:
        """A recording's start is no power-up: off nominal, the supervisor is led up to it."""
        self._supervisor = self._probed.start()
        self._step, self._mode = math.ceil(start_s / self._sample_s - 1e-6), 1
        self._ledger.restart()
        level_hz = np.interp(start_s, time, hz)
        if not self._limits.lower_hz < level_hz < self._limits.upper_hz:
            return
        held = self._period_s <= self._held_up_to_s and start_s == time[0]
        if not (held and (self._probed.start().run(np.full(10, level_hz))[0] == 1).all()):
            steps, nominal = round(_PRIMING_S / self._sample_s), self._limits.nominal_hz
            ramp = np.minimum(1, 2 * np.arange(steps) / steps)
            self._supervisor.run(nominal + ramp * (level_hz - nominal))

    def _run(self, end: int, time: Floats, hz: Floats, slow: Mask, out: Replayed) -> None:
        first, slack = self._step, self._sample_s * 1e-6
        grid: Floats = np.arange(first, end, dtype=np.float64) * self._sample_s
        low, high = np.searchsorted(time, grid[[0, -1]] + slack, side="right").clip(1)
        near = slice(low - 1, high + 1)
        arrivals = np.ceil(time[low:high] / self._sample_s - 1e-6).astype(np.intp)
        lengths = np.diff(arrivals.clip(first, end), prepend=first, append=end)
        frequency = np.repeat(hz[low - 1 : high], lengths)
        if (between := slow[low - 1 : high]).any():
            line = np.interp(grid, time[near], hz[near])
            frequency = np.where(np.repeat(between, lengths), line, frequency)
        modes, margins, flags = self._supervisor.run(frequency)
        before = np.append(np.int8(self._mode), modes[:-1])
        out.changes.extend(
            ModeChange(
                grid[k],
                int(before[k]),
                int(modes[k]),
                frequency[k],
                int(flags[k]) & self._doubts > 0,
            )
            for k in np.flatnonzero(modes != before)
        )
        if (supporting := np.flatnonzero(modes != 1)).size:
            self._until_s = max(self._until_s, grid[supporting[-1]] + _RECOVERY_S)
        self._step, self._mode = end, int(modes[-1])
        self._ledger.add(first, frequency, modes)
        self._record(first, modes, margins, out)

    def _record(self, first: int, modes: NDArray, margins: Floats, out: Replayed) -> None:
        """Give each reading the steps up to it, and the mode of the last of them."""
        span = (np.array([first, first + len(modes)]) - 1e-6) * self._sample_s
        low, high = np.searchsorted(out.time, span)
        latest = (out.time[low:high] / self._sample_s + 1e-6 - first).astype(np.intp)
        latest = latest.clip(0, len(modes) - 1)
        out.mode[low:high] = modes[latest]
        # Steps after the last of these readings go to the one that follows.
        owned = out.margin[low : high + 1]
        least = np.fmin.reduceat(np.append(margins, np.nan), np.append(0, latest + 1))
        np.fmin(owned, least[: len(owned)], out=owned)
