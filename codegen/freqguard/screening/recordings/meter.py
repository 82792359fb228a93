"""Telling a meter's faults from the grid's behaviour.

The rules lean toward the grid: a fault taken for an event is seen, and the reverse is not.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from freqguard.screening.results import Limits

Floats = NDArray[np.float64]

MAX_HELD = 1_000_000
_LOWEST_HZ = 20.0
# As shares of nominal. Generators trip at about 0.94, and no grid runs on below 0.9 for long.
_HIGHEST, _TRIPPED, _DOUBTFUL, _HOPELESS = 1.19, 0.94, 0.9, 0.84
_LONGEST_DOUBT_S = 120.0
_LARGEST_STEP_HZ = 2.0
_SLOWER = 8  # a fall this many times slower than the run-down is no part of it
_WOBBLE_HZ = 0.05
_CALM_HZ = 0.1
_SPIKE_HZ, _SPIKE_HZ_S = 0.1, 2.0
FROZEN_S, _FROZEN_READINGS = 300.0, 20


class Verdict(IntEnum):
    VALID = 0
    UNCHANGING = 1  # valid too
    MISSING = 2
    ZERO = 3
    OUT_OF_RANGE = 4
    SPIKE = 5
    RUN_DOWN = 6
    FROZEN = 7


def runs(mask: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each run of True starts, and where it has ended."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


class Meter:
    """Judges one column's readings. It holds back those that later ones could yet condemn."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._time, self._hz = np.empty(0), np.empty(0)
        self._trusted_hz = np.nan  # of a steady stretch that had to be cut in two

    def judge(
        self, time: Floats, hz: Floats, last: bool
    ) -> tuple[Floats, Floats, NDArray[np.int8]]:
        time, hz = np.concatenate([self._time, time]), np.concatenate([self._hz, hz])
        cut = len(hz) if last else self._last_calm(hz)
        forced = len(hz) - cut > MAX_HELD
        if forced:
            cut = len(hz) - MAX_HELD // 4
        seen = len(hz) if forced else cut + 1
        verdicts = self._verdicts(time[:seen], hz[:seen])
        if cut:
            self._trusted_hz = hz[cut] if forced and verdicts[cut] == Verdict.VALID else np.nan
        self._time, self._hz = time[cut:].copy(), hz[cut:].copy()
        return time[:cut], hz[:cut], verdicts[:cut]

    def _calm(self, hz: Floats) -> NDArray[np.bool_]:
        """Readings near nominal and rising. No fault reaches past one, so it is a place to cut."""
        near = np.abs(hz - self._limits.nominal_hz) < _CALM_HZ
        calm = np.zeros(len(hz), bool)
        step = np.diff(hz)
        small = np.abs(step) < _SPIKE_HZ
        calm[1:-1] = near[:-2] & near[1:-1] & near[2:] & (step[:-1] > 0) & small[:-1] & small[1:]
        return calm

    def _last_calm(self, hz: Floats) -> int:
        for start in (max(0, len(hz) - 1000), 0):
            if (places := np.flatnonzero(self._calm(hz[start:]))).size:
                return start + int(places[-1])
        return 0

    def _verdicts(self, time: Floats, hz: Floats) -> NDArray[np.int8]:
        verdicts = np.zeros(len(hz), np.int8)
        readable = (hz > _LOWEST_HZ) & (hz < _HIGHEST * self._limits.nominal_hz)
        places: slice | NDArray = slice(None)
        if not readable.all():
            verdicts[~readable] = Verdict.OUT_OF_RANGE
            verdicts[np.isnan(hz)] = Verdict.MISSING
            verdicts[hz == 0] = Verdict.ZERO
            places = np.flatnonzero(readable)
        time, hz, found = time[places], hz[places], verdicts[places]
        if len(hz):
            step = np.diff(hz)
            self._mark_frozen(time, hz, step, found)
            self._mark_run_down(time, hz, found)
            _mark_spikes(time, step, found)
        verdicts[places] = found
        return verdicts

    def _mark_frozen(self, time: Floats, hz: Floats, step: Floats, found: NDArray) -> None:
        starts, ends = runs(step == 0)
        long = (ends - starts >= _FROZEN_READINGS) & (time[ends] - time[starts] >= FROZEN_S)
        for start, end in zip(starts[long], ends[long], strict=True):
            if self._limits.event_below_hz <= hz[start] <= self._limits.event_above_hz:
                found[start + 1 : end + 1] = Verdict.UNCHANGING
                continue
            # A signal that was just as steady before is made of steps, not stuck.
            stepwise = start > 1 and step[start - 2] == 0 and abs(step[start - 1]) > _SPIKE_HZ
            if not stepwise and (start > 0 or hz[start] != self._trusted_hz):
                arrived = start > 0 and abs(step[start - 1]) <= _SPIKE_HZ
                found[start + arrived : end + 1] = Verdict.FROZEN

    def _mark_run_down(self, time: Floats, hz: Floats, found: NDArray) -> None:
        nominal = self._limits.nominal_hz
        if hz.min() >= _DOUBTFUL * nominal:
            return
        calm = np.flatnonzero(self._calm(hz))
        for start, end in zip(*runs(hz < _DOUBTFUL * nominal), strict=True):
            if start > 0 and end < len(hz) and self._came_back(time, hz, start, end):
                continue
            at = np.searchsorted(calm, start)
            top = calm[at - 1] if at else 0
            bottom = calm[at] + 1 if at < len(calm) else len(hz)
            before = self._slope(-time[top : start + 1][::-1], hz[top : start + 1][::-1])
            after = self._slope(time[end - 1 : bottom], hz[end - 1 : bottom])
            lone = end - start + before + after == 1
            found[start - before : end + after] = Verdict.OUT_OF_RANGE if lone else Verdict.RUN_DOWN

    def _came_back(self, time: Floats, hz: Floats, start: int, end: int) -> bool:
        """Whether the frequency left this depth as a grid would: soon, and with no jump."""
        dip = hz[start - 1 : end + 1]
        return bool(
            dip.min() > _HOPELESS * self._limits.nominal_hz
            and 0 < time[end] - time[start - 1] <= _LONGEST_DOUBT_S
            and np.abs(np.diff(dip)).max() <= _LARGEST_STEP_HZ
        )

    def _slope(self, time: Floats, hz: Floats) -> int:
        """How many readings lead from a dead one, the first here, up to the last good one.

        The run-down ends where the frequency stops climbing at a like pace, so a real event
        that came before the meter died, and had slowed or turned, is kept.
        """
        running = np.flatnonzero(hz >= _TRIPPED * self._limits.nominal_hz)
        if not running.size:
            return 0
        first = running[0]
        pace = (hz[first] - hz[0]) / max(time[first] - time[0], 1e-6)
        ahead = (hz - pace / _SLOWER * (time - time[0]))[first:]
        stalled = np.flatnonzero(ahead < np.maximum.accumulate(ahead) - _WOBBLE_HZ)
        return int(first + np.argmax(ahead[: stalled[0] if stalled.size else None])) - 1


def _mark_spikes(time: Floats, step: Floats, found: NDArray) -> None:
    """One reading far from both neighbours, which agree, and gone faster than a grid can move."""
    places = np.flatnonzero(np.abs(step[:-1]) > _SPIKE_HZ) + 1
    out, back = step[places - 1], step[places]
    longest = np.maximum(time[places] - time[places - 1], time[places + 1] - time[places])
    lone = (np.abs(out + back) < np.abs(out) / 4) & (np.abs(back) > _SPIKE_HZ_S * np.abs(longest))
    found[places[lone & (found[places] == Verdict.VALID)]] = Verdict.SPIKE
