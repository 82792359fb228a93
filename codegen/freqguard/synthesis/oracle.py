"""The true region of safety of a stable linear system, from the matrix exponential.

It aims the search and measures how tight a guard is. It proves nothing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

_PHASE_STEP = 0.02  # radians of the fastest live mode; a peak is then missed by under 5e-5 of it
_DIED_OUT = 12.0  # time constants
_MOST_STEPS = 4000  # for each step length; only a nearly undamped system needs more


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
    times, values = [0.0], [start]
    for length, count in time_steps(a):
        step = expm(a * length)
        for _ in range(count):
            times.append(times[-1] + length)
            values.append(step @ values[-1])
    return np.array(times), np.array(values)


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
        return flow(self.a.T, self.normals.T)[1].transpose(2, 1, 0).copy()

    def peaks(self, offsets: np.ndarray) -> np.ndarray:
        """The most that each offset from the equilibrium ever adds toward each limit."""
        chunks = np.array_split(offsets, max(1, len(offsets) // 512))
        return np.concatenate([(chunk @ self.views).max(axis=2).T for chunk in chunks])

    def room_used(self, states: np.ndarray) -> np.ndarray:
        """The share of the room that each state's future uses: it is safe below 1."""
        return (self.peaks(np.atleast_2d(states) - self.equilibrium) / self.room).max(axis=1)
