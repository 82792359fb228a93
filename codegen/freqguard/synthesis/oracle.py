"""The true region of safety of a stable linear system, from the matrix exponential.

It guides the search and measures how tight a guard is. It proves nothing.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from freqguard.linear_system import LinearSystem

_PHASE_STEP = 0.02  # radians of the fastest live mode; a peak is then missed by under 5e-5 of it
_OFF_CHORD = 2e-5  # of the most that a state ever adds toward a limit
_DIED_OUT = 12.0  # time constants
_MOST_STEPS = 4000  # for each step length; only a nearly undamped system needs more
_ROWS, _BLOCK = 128, 2**16  # states, and products, at a time: they stay in the cache


def time_steps(a: np.ndarray, phase_step: float = _PHASE_STEP) -> list[tuple[float, int]]:
    """(length, count) of steps that follow every mode of `a` until it has died out."""
    poles = np.linalg.eigvals(a)
    lives = _DIED_OUT / -poles.real
    steps, now = [], 0.0
    for end in np.unique(lives):
        length = max(phase_step / abs(poles[lives >= end]).max(), (end - now) / _MOST_STEPS)
        if (count := int(np.ceil((end - now) / length))) > 0:
            steps.append((length, count))
            now += length * count
    return steps


def flow(a: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times from 0, and e^{a·t}·start at each of them."""
    times, values = [np.zeros(1)], [start.T.reshape(1, -1, len(a))]  # [time, column, state]
    for length, count in time_steps(a):
        times.append(times[-1][-1] + length * np.arange(1, count + 1))
        values.append(LinearSystem(a).free_response(values[-1][-1], length, count)[1:])
    return np.concatenate(times), np.concatenate(values).transpose(0, 2, 1).reshape(
        -1, *start.shape
    )


def _without_straight_runs(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Drop each time whose entries all lie on the chord between its neighbours."""
    allowed = _OFF_CHORD * abs(values).max(axis=0)
    while True:
        middle = np.arange(1, len(times) - 1, 2)
        share = (times[middle] - times[middle - 1]) / (times[middle + 1] - times[middle - 1])
        chord = values[middle - 1] + share[:, None, None] * (
            values[middle + 1] - values[middle - 1]
        )
        straight = middle[(abs(values[middle] - chord) <= allowed).all(axis=(1, 2))]
        if len(straight) <= len(times) // 20:
            return values
        times, values = np.delete(times, straight), np.delete(values, straight, axis=0)


@dataclass(frozen=True)
class Oracle:
    """For x' = a·(x − equilibrium), which is unsafe once any of normals·x ≥ bounds."""

    a: np.ndarray
    equilibrium: np.ndarray
    normals: np.ndarray
    bounds: np.ndarray

    @property
    def room(self) -> np.ndarray:
        """How far the equilibrium is from each limit."""
        return self.bounds - self.normals @ self.equilibrium

    @cached_property
    def views(self) -> np.ndarray:
        """[limit, state, time]: what a unit offset in a state adds toward a limit by that time."""
        return _without_straight_runs(*flow(self.a.T, self.normals.T)).transpose(2, 1, 0).copy()

    def peaks(self, offsets: np.ndarray) -> np.ndarray:
        """The most that each offset from the equilibrium ever adds toward each limit."""
        peaks = np.full((len(self.normals), len(offsets)), -np.inf)
        times = _BLOCK // int(np.clip(len(offsets), 1, _ROWS))
        for peak, view in zip(peaks, self.views, strict=True):
            for row, time in product(range(0, len(offsets), _ROWS), range(0, view.shape[1], times)):
                rows = slice(row, row + _ROWS)
                block = offsets[rows] @ view[:, time : time + times]
                np.maximum(peak[rows], block.max(axis=1), out=peak[rows])
        return peaks.T

    def room_used(self, states: np.ndarray) -> np.ndarray:
        """The share of the margin that each state's future uses: it is safe below 1."""
        return (self.peaks(np.atleast_2d(states) - self.equilibrium) / self.room).max(axis=1)
