"""Many trajectories at once, each with its own step size and its own disturbance.

SciPy integrates one trajectory at a time, and thousands are needed, of systems that may be stiff.
The method is RODAS3, a third-order Rosenbrock scheme. Its results only guide the search.
"""

from dataclasses import dataclass

import numpy as np

from freqguard.proof.certificate import System
from freqguard.synthesis.polynomial.numeric import Evaluator, Shape, union_depth
from freqguard.synthesis.polynomial.sampling import NEAR

_TOLERANCE = 2e-4
_ESCAPE = 1e4
_HORIZON = 1e14  # in units of 1/pace; the count of steps usually ends a run long before
_DEEP = 0.01  # a run stops once it is this far into an unsafe set


@dataclass(frozen=True)
class Signals:
    """Square waves, indexed by run and disturbance: `first` for `duty` of each period."""

    first: np.ndarray
    second: np.ndarray
    period: np.ndarray
    duty: np.ndarray

    def __getitem__(self, runs: np.ndarray | slice) -> "Signals":
        return Signals(self.first[runs], self.second[runs], self.period[runs], self.duty[runs])

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values just after `times`, and how long they all last."""
        phase = (times[:, None] / self.period + 1e-9) % 1
        early = phase < self.duty
        left = (np.where(early, self.duty, 1) - phase + 1e-9) * self.period
        left[self.first == self.second] = np.inf
        return np.where(early, self.first, self.second), left.min(axis=1, initial=np.inf)


@dataclass(frozen=True)
class Runs:
    starts: np.ndarray
    signals: Signals
    depth: np.ndarray  # the greatest in an unsafe set before leaving the domain; < 0 if it missed
    when: np.ndarray  # that depth was reached
    left: np.ndarray  # whether it left the domain
    hit: np.ndarray  # whether it reached an unsafe set, inside the domain or not
    escaped: np.ndarray  # whether it ran off towards infinity, inside the domain
    low: np.ndarray  # the corners of a box around its part in the domain
    high: np.ndarray
    ends: np.ndarray


class Simulator:
    def __init__(self, system: System, pace: float) -> None:
        """`pace` is a typical rate of the system, in 1/time."""
        self.system, self.pace = system, pace
        self.field = Evaluator(system.dynamics, system.size)
        self.unsafe = [Shape(region, system.size) for region in system.unsafe]
        self.domain = Shape(system.domain, system.size)
        self.ranges = np.array(system.disturbances, dtype=float).reshape(-1, 2).T

    def signals(self, count: int, random: np.random.Generator) -> Signals:
        """Mostly at the ends of the ranges; a third constant, the rest switching fast or slowly."""
        shape = count, self.ranges.shape[1]
        level = np.clip(random.uniform(-2, 3, shape), 0, 1)
        other = np.where(random.random((count, 1)) < 1 / 3, level, level < 0.5)
        low, high = self.ranges
        period = 10 ** random.uniform(-0.3, 2, shape) / self.pace
        duty = np.clip(random.normal(0.5, 0.15, shape), 0.05, 0.95)
        return Signals(low + level * (high - low), low + other * (high - low), period, duty)

    def run(self, starts: np.ndarray, signals: Signals, steps: int) -> Runs:
        count = len(starts)
        states, low, high = starts.copy(), starts.copy(), starts.copy()
        times, when, lengths = np.zeros(count), np.zeros(count), np.full(count, 1e-3 / self.pace)
        best, now = np.full(count, -np.inf), np.zeros(count)
        left, hit = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
        live = np.arange(count)
        # A stiff system may swing far beyond its sets and come back; its first rates say how far.
        first = self.field(np.hstack([starts, signals.first]))
        far = _ESCAPE * (abs(first).max(axis=1) / self.pace).clip(1, 1e8)
        for _ in range(steps):
            here = states[live]
            now[live] = union_depth(self.unsafe, here)
            left[live] |= self.domain.depth(here) < -NEAR
            hit[live] |= now[live] >= 0
            inside = live[~left[live]]
            low[inside] = np.minimum(low[inside], states[inside])
            high[inside] = np.maximum(high[inside], states[inside])
            deeper = inside[now[inside] > best[inside]]
            best[deeper], when[deeper] = now[deeper], times[deeper]
            going = (now[live] < _DEEP) & (abs(here).max(axis=1) < far[live])
            live = live[going & (times[live] < _HORIZON / self.pace)]
            if not len(live):
                break
            values, lasting = signals[live].at(times[live])
            states[live], taken, lengths[live] = self._step(
                states[live], values, np.minimum(lengths[live], lasting), now[live]
            )
            times[live] += taken
        escaped = (np.maximum(-low, high).max(axis=1) > far / 100) & ~left
        return Runs(starts, signals, best, when, left, hit, escaped, low, high, states)

    def _step(
        self, states: np.ndarray, values: np.ndarray, lengths: np.ndarray, depth: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The new states, the time each advanced (0 if refused), and the next step lengths."""

        def field(points: np.ndarray) -> np.ndarray:
            return self.field(np.hstack([points, values]))

        h, rates = lengths[:, None], field(states)
        matrices = np.eye(states.shape[1]) * 2 / h[:, :, None]
        matrices -= self.field.jacobians(np.hstack([states, values]))
        try:
            inverses = np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            return states, np.zeros(len(states)), lengths * 0.9

        def stage(right: np.ndarray) -> np.ndarray:
            return np.einsum("nij,nj->ni", inverses, right)

        k1 = stage(rates)
        k2 = stage(rates + 4 * k1 / h)
        k3 = stage(field(states + 2 * k1) + (k1 - k2) / h)
        k4 = stage(field(states + 2 * k1 + k3) + (k1 - k2 - 8 / 3 * k3) / h)
        move = 2 * k1 + k3 + k4
        error = (abs(k4) / (_TOLERANCE * (0.2 + abs(states)))).max(axis=1)
        stride = self._strides(states, move, depth)
        good = (error <= 1) & (stride <= 1.5)
        change = np.nan_to_num(np.minimum(0.85 * error ** (-1 / 3), 1 / stride), nan=0.2)
        new = np.where(good[:, None], states + move, states)
        return new, lengths * good, np.maximum(lengths * np.clip(change, 0.2, 4), 1e-200)

    def _strides(self, states: np.ndarray, move: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Each move as a share of the way to the unsafe set, so that a small one is not jumped.

        Of a long move only what changes the depth counts: in a chain, the fast states travel far
        while the slow one that matters hardly starts.
        """
        lengths, room = np.linalg.norm(move, axis=1), np.maximum(abs(depth), _DEEP)
        strides = lengths / room
        if len(far := np.flatnonzero(strides > 0.5)):
            points = np.vstack([states[far] + move[far] / 2, states[far] + move[far]])
            middle, end = np.split(union_depth(self.unsafe, points), 2)
            change = (abs(middle - depth[far]) + abs(end - middle)) / room[far]
            # A move as long as the state itself may have leapt across an escape to infinity.
            leap = 2 * lengths[far] / (1 + np.linalg.norm(states[far], axis=1))
            strides[far] = np.fmin(strides[far], np.maximum(change, leap))
        return strides
