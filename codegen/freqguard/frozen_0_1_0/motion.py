"""Each mode's trajectories and true region of safety, in floating point, for the fit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from freqguard.case import Case
from freqguard.models import LinearPlant, linear_plant

BAND_SLACK = 1e-6
Test = Callable[[np.ndarray], np.ndarray]  # rows of states → whether each is safe
_MOST_POINTS = 800
_BISECTIONS = 16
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

    def load(self, states: np.ndarray) -> np.ndarray:
        """The share of the room that each state's future uses: it is safe below 1."""
        return (self.peaks(np.atleast_2d(states) - self.equilibrium) / self.room).max(axis=1)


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
        return self.mode.equilibrium + expm(self.mode.a * (time - self.begins)) @ offset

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


def truly_safe(mode: Oracle, load: float = 1.0) -> Test:
    return lambda states: mode.load(states) < load


def from_rest(mode: Oracle) -> Leg:
    return Leg(mode, np.zeros(len(mode.a)))


@dataclass(frozen=True, eq=False)
class Modes:
    case: Case
    _oracles: dict[tuple[int, float], Oracle] = field(default_factory=dict, repr=False)

    @cached_property
    def plant(self) -> LinearPlant:
        return linear_plant(self.case, self.case.first_order)

    @property
    def numbers(self) -> range:
        return range(1, len(self.case.modes) + 1)

    @property
    def size(self) -> int:
        return len(self.plant.states)

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Unsafe is normals·x ≥ bounds, in any row: too low, too high, then each rotor too slow."""
        safety, axes = self.case.safety, np.eye(self.size)
        normals = [-axes[0], axes[0]]
        bounds = [safety.below_hz - safety.margin_hz, safety.above_hz - safety.margin_hz]
        if safety.rotor_floor_hz is not None:
            normals += [-axes[rotor.index] for rotor in self.plant.rotors]
            bounds += [rotor.speed_hz - safety.rotor_floor_hz for rotor in self.plant.rotors]
        return np.array(normals), np.array(bounds)

    def oracle(self, mode: int, inertia_s: float) -> Oracle:
        if (mode, inertia_s) not in self._oracles:
            loop = self.plant.closed_loop(mode, inertia_s)
            equilibrium = np.linalg.solve(loop.a, -loop.b * self.case.safety.loss_pu)
            self._oracles[mode, inertia_s] = Oracle(loop.a, equilibrium, *self.limits)
        return self._oracles[mode, inertia_s]

    def settled_with_rotor(self, which: int) -> np.ndarray:
        """The states, for each Hz by which a turbine's rotor has long been off its speed."""
        rotor = self.plant.rotors[which].index
        own = next(span for span in self.plant.source_indices if rotor in span)
        inner, a = [i for i in own if i != rotor], self.plant.open_loop(1).a
        direction = np.eye(self.size)[rotor]
        if inner:
            direction[inner] = np.linalg.lstsq(a[np.ix_(inner, inner)], -a[inner, rotor])[0]
        return direction
