"""A recording's slow changes of frequency, for a grid to follow before and during an event."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from freqguard.errors import InputError
from freqguard.simulation.integrator import GUST_STEP_S
from freqguard.simulation.scenario import Signal

_SHORTEST_S = 30.0
_LONGEST_GAP_S = 20.0
_MOST_STARTS = 4000


@dataclass(frozen=True, eq=False)
class Wander:
    """Each second's median. What is quicker is the meter's error, and not the grid's."""

    path: str
    time_s: np.ndarray  # from the first reading
    deviation_hz: np.ndarray

    @classmethod
    def of(cls, path: str, time_s: np.ndarray, deviation_hz: np.ndarray) -> Self:
        seconds = np.floor(time_s - time_s[:1] + 1e-6)
        ordered = deviation_hz[np.lexsort((deviation_hz, seconds))]
        each, first, count = np.unique(seconds, return_index=True, return_counts=True)
        medians = (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2
        wander = cls(path, each, medians)
        if len(each) < 2 or not wander.stretches(_SHORTEST_S):
            raise InputError(
                f"{path}: wander needs {_SHORTEST_S:g} s of readings that are at most "
                f"{_LONGEST_GAP_S:g} s apart, and this has none"
            )
        return wander

    def stretches(self, duration_s: float) -> dict[float, float]:
        """By its start, the largest deviation in each of some stretches that have no gap.

        One may be cut short by the recording's end.
        """
        found, times = {}, self.time_s
        starts = times.searchsorted(times[-1] - _SHORTEST_S, "right")
        for first in range(0, starts, 1 + starts // _MOST_STARTS):
            span = slice(first, times.searchsorted(times[first] + duration_s) + 1)
            if np.diff(times[span]).max() <= _LONGEST_GAP_S:
                found[float(times[first])] = float(abs(self.deviation_hz[span]).max())
        return found

    def course(self, from_s: float, duration_s: float) -> Signal:
        """A smooth curve that never passes the readings. After the last, it stays."""
        from scipy.interpolate import PchipInterpolator  # which is slow to import

        if not from_s < self.time_s[-1]:
            raise InputError(
                f"wander_from_s: is {from_s:g}, but {self.path} lasts {self.time_s[-1]:g} s"
            )
        times = np.arange(from_s, from_s + duration_s + 2 * GUST_STEP_S, GUST_STEP_S)
        first, last = self.time_s.searchsorted(times[[0, -1]])
        span = slice(max(first - 2, 0), last + 2)
        curve = PchipInterpolator(self.time_s[span], self.deviation_hz[span])
        return Signal(GUST_STEP_S, curve(np.minimum(times, self.time_s[-1])))
