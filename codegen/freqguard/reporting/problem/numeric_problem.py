"""A polynomial problem in floating point: its sets, its trajectories, and what they find safe."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import LSODA

from freqguard.design.switching import Test
from freqguard.proof.certificate import Proof, Region
from freqguard.reporting.guard_values import Guards
from freqguard.synthesis.polynomial.extent import plot_window
from freqguard.synthesis.polynomial.numeric import Evaluator
from freqguard.synthesis.polynomial.scaling import Frame, fitted_frame

Path = tuple[np.ndarray, np.ndarray]  # times, and the states at them
_PATHS = 8
_PATH_STEPS = 1500
_PATH_LENGTH = 12.0  # in the frame, where the action spans about ±1
_OUT_OF_SIGHT = 4.0
_RUN_STEPS = 250
_SIGNALS = 3  # for each state, where there are disturbances


@dataclass(frozen=True, eq=False)
class NumericProblem:
    names: tuple[str, ...]
    proof: Proof
    guards: Guards

    @cached_property
    def frame(self) -> Frame:
        """The one in which the barrier was found, since it was fitted to what matters."""
        if self.proof.reduction is not None:
            return fitted_frame(self.proof.system)
        back = self.proof.barrier.coordinates.inverse()
        widths = abs(np.array(back.matrix, float)).sum(axis=1)
        return Frame(self.proof.system, np.array(back.offset, float), widths)

    @cached_property
    def window(self) -> np.ndarray:
        """For each state, its range in the plots. It takes in the nearest unsafe state."""
        threats = self.frame.threats
        nearest = threats[np.argsort(abs(threats).max(axis=1))[:1]]
        seen = self.frame.states(1.15 * nearest[abs(nearest).max(axis=1) < _OUT_OF_SIGHT])
        corners = np.vstack([plot_window(self.frame).T, seen])
        return np.column_stack([corners.min(axis=0), corners.max(axis=0)])

    def within(self, regions: tuple[Region, ...]) -> Test:
        parts = [Evaluator(region, len(self.names)) for region in regions]
        return lambda states: np.any([(part(states) >= 0).all(axis=1) for part in parts], axis=0)

    def simulated_safe(self, states: np.ndarray) -> np.ndarray:
        """Whether the proof's claim holds along some simulated trajectories from each state."""
        simulator, claim = self.frame.simulator, self.proof.barrier.claim
        count = _SIGNALS if self.proof.system.disturbances else 1
        signals = simulator.signals(count, np.random.default_rng(0))
        if count > 1:  # two of them stay at the ends of the ranges
            signals.first[:2] = signals.second[:2] = simulator.ranges
        points = np.repeat((states - self.frame.centre) / self.frame.width, count, axis=0)
        runs = simulator.run(points, signals[np.arange(len(points)) % count], _RUN_STEPS)
        bad = {
            "global": runs.hit,
            "confined": runs.hit | runs.left,
            "until_exit": (runs.depth >= 0) | (simulator.domain.depth(points) < 0),
        }[claim]
        return ~bad.reshape(-1, count).any(axis=1)

    @cached_property
    def samples(self) -> np.ndarray:
        """States spread evenly over the window."""
        low, high = self.window.T
        return np.random.default_rng(0).uniform(low, high, (4000, len(self.names)))

    @cached_property
    def starts(self) -> np.ndarray:
        """States of the initial set; and of the proved one, if that was grown. Far apart."""
        states = self.frame.states(self.frame.starts)
        if self.proof.barrier.earlier or not len(states):
            states = np.vstack([states, self.samples[self.guards.accepts(1)(self.samples)]])
        seen = ((states >= self.window[:, 0]) & (states <= self.window[:, 1])).all(axis=1)
        states = states[seen] if seen.any() else states
        if not len(states):
            return self.frame.centre[None]
        scaled = states / self.frame.width
        picked = [int(np.linalg.norm(scaled - scaled.mean(axis=0), axis=1).argmin())]
        for _ in range(_PATHS - 1):
            distances = np.linalg.norm(scaled[:, None] - scaled[picked], axis=2).min(axis=1)
            picked.append(int(distances.argmax()))
        return states[list(dict.fromkeys(picked))]

    @cached_property
    def paths(self) -> list[Path]:
        """From each start, with the disturbances at the low and the high ends in turn."""
        ends = self.frame.simulator.ranges
        return [self._path(start, ends[n % 2]) for n, start in enumerate(self.starts)]

    def _path(self, start: np.ndarray, disturbance: np.ndarray) -> Path:
        frame, simulator = self.frame, self.frame.simulator

        def field(_: float, point: np.ndarray) -> np.ndarray:
            return simulator.field(np.append(point, disturbance)[None])[0]

        times, points = [0.0], [(start - frame.centre) / frame.width]
        solver = LSODA(field, 0, points[0], 1e4 / simulator.pace, rtol=1e-7, atol=1e-9)
        length, claim_ends = 0.0, self.proof.barrier.claim == "until_exit"
        while solver.status == "running" and len(times) < _PATH_STEPS and length < _PATH_LENGTH:
            if solver.step() is not None:
                break
            # A step may be long where the path is straight, or where it is merely easy.
            count = int(min(np.linalg.norm(solver.y - points[-1]) / 0.02, 400)) + 2
            moments = np.linspace(times[-1], solver.t, count)[1:]
            for time, point in zip(moments, solver.dense_output()(moments).T, strict=True):
                left = claim_ends and simulator.domain.depth(point[None])[0] < 0
                if left or not abs(point).max() < _OUT_OF_SIGHT:
                    length = np.inf
                    break
                length += float(np.linalg.norm(point - points[-1]))
                times.append(time)
                points.append(point)
        return np.array(times), frame.states(np.array(points))

    @cached_property
    def horizon(self) -> float:
        """When the paths have done nearly all of their moving."""
        ends = []
        for times, states in self.paths:
            moves = np.linalg.norm(np.diff(states, axis=0) / self.frame.width, axis=1)
            gone = np.append(0, np.cumsum(moves))
            ends.append(times[np.searchsorted(gone, 0.995 * gone[-1])])
        return float(max(ends)) or 1 / self.frame.simulator.pace
