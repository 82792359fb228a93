"""Telling a meter's faults from the grid's behaviour.

The rules lean toward the grid: a fault taken for an event is seen, and the reverse is not.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from freqguard.screening.recordings.survey import new_readings
from freqguard.screening.recordings.timeline import runs
from freqguard.screening.results import Floats, Limits

MAX_HELD = 1_000_000
_LOWEST_HZ = 20.0
# As shares of nominal. Generators may leave at 0.95, and no grid runs on below 0.9 for long.
_HIGHEST, _COLLAPSED, _DOUBTFUL, _HOPELESS = 1.19, 0.95, 0.9, 0.84
_LARGEST_STEP_HZ, _FASTEST_HZ_S = 2.0, 10.0  # beyond either, it is the meter that moves
_CALM_HZ = 0.1
_SPIKE_HZ, _SPIKE_S, _SPIKE_HZ_S = 0.1, 0.2, 2.0  # no grid goes so far and is back so soon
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


@dataclass(frozen=True)
class Judged:
    time: Floats
    hz: Floats
    verdicts: NDArray[np.int8]
    repeats: float | None  # the meter's frame time, if the logger writes each reading again

    @cached_property
    def valid(self) -> NDArray[np.bool_]:
        return self.verdicts <= Verdict.UNCHANGING

    @cached_property
    def new(self) -> NDArray[np.bool_]:
        """Valid, and not the logger's repeat of a reading."""
        new = self.valid.copy()
        if self.repeats and new.any():
            new[self.valid] = new_readings(self.time[new], self.hz[new], self.repeats)
        return new


class Meter:
    """Judges one column's readings. It holds back those that later ones could yet condemn."""

    def __init__(self, limits: Limits, period_s: float, rows_per_reading: float) -> None:
        self._limits, self.frame_s = limits, period_s * rows_per_reading
        self._repeats = self.frame_s if rows_per_reading > 1 else None
        self._reach = max(1, min(round(_SPIKE_S / period_s), MAX_HELD // 8))  # rows on each side
        self._time, self._hz = np.empty(0), np.empty(0)
        self._trusted_hz = np.nan  # of a steady stretch that had to be cut in two

    def judge(self, time: Floats, hz: Floats, last: bool = False) -> Judged:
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
        return Judged(time[:cut], hz[:cut], verdicts[:cut], self._repeats)

    def _last_calm(self, hz: Floats) -> int:
        """The last reading that rises amid calm ones. No fault reaches past it, so cut there."""
        reach = self._reach
        for part in (hz[-100 * reach :], hz):
            restless = np.cumsum(~(np.abs(part - self._limits.nominal_hz) < _CALM_HZ))
            places = (
                reach + 1 + np.flatnonzero(restless[2 * reach + 1 :] == restless[: -2 * reach - 1])
            )
            if (places := places[part[places] > part[places - 1]]).size:
                return len(hz) - len(part) + int(places[-1])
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
            self._mark_spikes(time, hz, found)
            self._mark_frozen(time, hz, np.diff(hz), found)
            self._mark_run_down(time, hz, found)
        verdicts[places] = found
        return verdicts

    def _mark_spikes(self, time: Floats, hz: Floats, found: NDArray) -> None:
        """Readings far from the median of their neighbours. A fall or a step is its own median."""
        reach, padded = self._reach, np.pad(hz, self._reach, "edge")
        # The median is sought only where two blocks, which hold a reading's window, are uneven.
        blocks = np.arange(0, len(padded), 2 * reach)
        highs, lows = np.maximum.reduceat(padded, blocks), np.minimum.reduceat(padded, blocks)
        uneven = np.maximum(highs[:-1], highs[1:]) - np.minimum(lows[:-1], lows[1:]) > _SPIKE_HZ / 2
        sought = np.repeat(uneven, 2 * reach)[: len(hz)]
        near = np.repeat(np.append(uneven, False) | np.append(False, uneven), 2 * reach)
        near, places = np.flatnonzero(near[: len(padded)]), np.flatnonzero(sought)
        medians = pl.Series(padded[near]).rolling_median(2 * reach + 1).to_numpy()
        apart = np.abs(hz[places] - medians[np.searchsorted(near, places + 2 * reach)])
        steps = [np.abs(time.take(places + n, mode="clip") - time[places]) for n in (-1, 1)]
        allowed = np.maximum(_SPIKE_HZ, _SPIKE_HZ_S * np.maximum(*steps))
        # Half as far will do beside a spike, where the meter is known to be ringing.
        sure, places = places[apart > allowed], places[apart > allowed / 2]
        beside = np.searchsorted(sure, places - reach) < np.searchsorted(sure, places + reach + 1)
        found[places[beside]] = Verdict.SPIKE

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
                falling = hz[start - 1] < self._limits.event_below_hz
                arrived = start > 0 and (falling or abs(step[start - 1]) <= _SPIKE_HZ)
                found[start + arrived : end + 1] = Verdict.FROZEN

    def _mark_run_down(self, time: Floats, hz: Floats, found: NDArray) -> None:
        """A fall with no way back is a collapse. Only the readings after it are a dead meter's."""
        nominal, usual = self._limits.nominal_hz, self._limits.event_below_hz
        if hz.min() >= _DOUBTFUL * nominal:
            return
        step = np.diff(hz)
        sudden = -step > _FASTEST_HZ_S * np.diff(time)
        for start, end in zip(*runs(hz <= _COLLAPSED * nominal), strict=True):
            lowest, steps = hz[start:end].min() / nominal, np.abs(step[max(start - 1, 0) : end])
            returned = start > 0 and end < len(hz) and steps.max() <= _LARGEST_STEP_HZ
            if lowest >= _DOUBTFUL or (returned and lowest > _HOPELESS):
                continue
            if end < len(hz) and (end - start == 1 or (found[start:end] == Verdict.SPIKE).all()):
                found[start:end] = Verdict.OUT_OF_RANGE
                continue
            while start > 1 and sudden[start - 1] and sudden[start - 2]:
                start -= 1
            if start > 0 and not sudden[start - 1] and hz[start] > _HOPELESS * nominal:
                start += 1  # the collapse's last reading
            while end < len(hz) and 0 < step[end - 1] <= _LARGEST_STEP_HZ and hz[end] < usual:
                end += 1  # the meter runs up again
            found[start:end] = Verdict.RUN_DOWN
