"""Trajectories under the design loss, and the times along them at which a switch is safe."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freqguard.linear_system import LinearSystem
from freqguard.synthesis.oracle import Oracle, flow

Test = Callable[[np.ndarray], np.ndarray]  # rows of states → whether each is safe
_MOST_POINTS = 800
_BISECTIONS = 16


@dataclass(frozen=True)
class Leg:
    """A stay in one mode, from `start` at `begins` seconds after the loss."""

    mode: Oracle
    start: np.ndarray
    begins: float = 0.0

    @cached_property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the states at them, until the leg has settled."""
        times, offsets = flow(self.mode.a, self.start - self.mode.equilibrium)
        stride = -(-len(times) // _MOST_POINTS)
        return times[::stride] + self.begins, offsets[::stride] + self.mode.equilibrium

    def at(self, time: float) -> np.ndarray:
        offset = self.start - self.mode.equilibrium
        return (
            self.mode.equilibrium
            + LinearSystem(self.mode.a).transition(time - self.begins) @ offset
        )

    def then(self, mode: Oracle, time: float) -> "Leg":
        return Leg(mode, self.at(time), time)

    def windows(self, safe: Test) -> list[tuple[float, float]]:
        """The spans in which `safe` holds. One that outlasts the leg ends at infinity."""
        times, states = self.samples
        verdicts = safe(states)
        edges = [self.begins] if verdicts[0] else []
        for index in np.flatnonzero(verdicts[1:] != verdicts[:-1]):
            inside, outside = times[[index, index + 1] if verdicts[index] else [index + 1, index]]
            for _ in range(_BISECTIONS):
                middle = (inside + outside) / 2
                if safe(self.at(middle)[None])[0]:
                    inside = middle
                else:
                    outside = middle
            edges.append(float(inside))
        return list(zip(edges[::2], [*edges[1::2], np.inf], strict=False))

    def last_moment(self, safe: Test) -> float | None:
        """Until when `safe` holds without a break from the start; None if it fails at once."""
        windows = self.windows(safe)
        return windows[0][1] if windows and windows[0][0] == self.begins else None

    def time_at_depth(self, depth_hz: float) -> float:
        """When the frequency first is `depth_hz` low; infinity if it never is."""
        moment = self.last_moment(lambda states: states[:, 0] >= -depth_hz)
        return self.begins if moment is None else moment


def truly_safe(mode: Oracle, load: float = 1.0) -> Test:
    return lambda states: mode.room_used(states) < load


def reference_entry(unsupported: Leg, support: Oracle) -> float | None:
    """When the runs that measure step-down windows enter `support`; None if it cannot hold.

    That is at 60% of the limit, as in the paper, or sooner if that would be too late.
    """
    latest = unsupported.last_moment(truly_safe(support))
    if latest is None:
        return None
    nadir = -unsupported.samples[1][:, 0].min()
    return min(unsupported.time_at_depth(0.6 * min(support.bounds[0], nadir)), 0.95 * latest)
