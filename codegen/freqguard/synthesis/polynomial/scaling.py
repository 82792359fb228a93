"""Coordinates in which the action spans about ±1, whatever units the problem was written in.

A first guess comes from balancing the coefficients. It moves exactly with a change of units, and
each later step sees only the balanced problem, so the final one does not depend on the units.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import log

import numpy as np
from flint import fmpq

from freqguard.proof.algebra import Affine, Polynomial, terms
from freqguard.proof.certificate import Region, System
from freqguard.proof.conditions import in_coordinates
from freqguard.synthesis.polynomial.equilibria import stable_equilibria
from freqguard.synthesis.polynomial.numeric import Evaluator, Shape
from freqguard.synthesis.polynomial.sampling import Sample, projected, sample
from freqguard.synthesis.polynomial.trajectories import Runs, Simulator
from freqguard.synthesis.short_numbers import short
from freqguard.synthesis.sos.rounding import on_grid

_SAMPLES = 200
_STEPS = 400
_STRETCH = 20


@dataclass(frozen=True)
class Frame:
    """A problem in the coordinates z = (x − centre)/width, and what sampling finds in it."""

    original: System
    centre: np.ndarray
    width: np.ndarray
    core: "Frame | None" = None  # fits the sets alone, if trajectories go far beyond them

    @cached_property
    def coordinates(self) -> Affine:
        factors = [short(1 / width) for width in self.width]
        span = range(len(factors))
        matrix = tuple(tuple(factors[i] if i == j else fmpq(0) for j in span) for i in span)
        shifts = (
            on_grid(-float(a) * c, 2.0**-16) for a, c in zip(factors, self.centre, strict=True)
        )
        return Affine(matrix, tuple(shifts))

    @cached_property
    def system(self) -> System:
        return in_coordinates(self.original, self.coordinates)

    @cached_property
    def initial(self) -> tuple[Sample, ...]:
        """Of each initial set, the part in the domain."""
        return tuple(self.sample(region + self.system.domain) for region in self.system.initial)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.vstack([np.empty((0, self.system.size)), *(s.points for s in self.initial)])

    @cached_property
    def threats(self) -> np.ndarray:
        """Unsafe states in the domain, near the initial ones or else near the equilibria."""
        seeds = self.starts if len(self.starts) else self._anchors
        regions = [region + self.system.domain for region in self.system.unsafe]
        near = [projected(Shape(region, self.system.size), seeds) for region in regions]
        # From a point where a polynomial is flat, Newton's method goes nowhere.
        pairs = zip(near, regions, strict=True)
        return np.vstack([a if len(a) else self._nearest(region) for a, region in pairs])

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.system, typical_rate(self.system))

    @cached_property
    def runs(self) -> Runs:
        """Trajectories from the initial set."""
        starts = np.tile(self.starts, (2 if self.system.disturbances else 1, 1))
        signals = self.simulator.signals(len(starts), np.random.default_rng(0))
        return self.simulator.run(starts, signals, _STEPS)

    def sample(self, region: Region) -> Sample:
        return sample(Shape(region, self.system.size), _SAMPLES, np.random.default_rng(0))

    def states(self, points: np.ndarray) -> np.ndarray:
        """Back to the problem's own units."""
        back = self.coordinates.inverse()
        return points @ np.array(back.matrix, dtype=float).T + np.array(back.offset, dtype=float)

    def around(self, points: np.ndarray) -> "Frame":
        """The frame that fits `points`. A side much shorter than the longest is lengthened."""
        if not len(points):
            return self
        low, high = points.min(axis=0), points.max(axis=0)
        half = (high - low) / 2
        least = min(1.0, half.max()) / 4 if half.max() > 1e-6 else 1.0
        width, centre = self.width * half.clip(least), self.states((low + high) / 2)
        # An origin that is nearly central is kept, and with it the zeros among the coefficients.
        moved = Frame(self.original, np.where(abs(centre) < width / 5, 0, centre), width)
        pairs = zip(self.initial, moved.initial, strict=True)
        return self if any(len(a.points) and not len(b.points) for a, b in pairs) else moved

    @cached_property
    def _anchors(self) -> np.ndarray:
        """Small clouds at the equilibria that may be safe; failing those, any states."""
        anywhere = self.sample(self.system.domain).points
        rests = stable_equilibria(self.simulator, anywhere)
        if not len(rests):
            return anywhere
        return np.resize(rests, anywhere.shape) + 1e-4 * (anywhere - anywhere.mean(axis=0))

    def around_anchors(self) -> "Frame":
        """With no initial set to go by: a cube that reaches from the anchors to the threats."""
        anchors = self._anchors
        if not len(anchors) or not len(self.threats):
            return self
        reach = np.median(abs(self.threats[:, None] - anchors).max(axis=2).min(axis=1))
        return self.around(np.vstack([anchors - reach, anchors + reach]))

    def _nearest(self, region: Region) -> np.ndarray:
        points = self.sample(region).points
        return points[np.argsort(np.linalg.norm(points, axis=1))[: _SAMPLES // 4]]


def fitted_frame(system: System) -> Frame:
    frame = Frame(system, np.zeros(system.size), balanced_widths(system))
    if not system.initial:
        return frame.around_anchors()
    for _ in range(3):
        frame = frame.around(np.vstack([frame.starts, frame.threats]))
    if not len(frame.starts):
        return frame
    # A trajectory on its way to infinity would stretch the frame without end.
    runs, kept = frame.runs, ~frame.runs.escaped
    wide = frame.around(np.vstack([frame.starts, frame.threats, runs.low[kept], runs.high[kept]]))
    return replace(wide, core=frame) if (wide.width > _STRETCH * frame.width).any() else wide


def balanced_widths(system: System) -> np.ndarray:
    """Scales of the states that bring all coefficients nearest to 1, by least squares on logs."""
    size = system.size
    sides = [side for region in (*system.initial, *system.unsafe, system.domain) for side in region]
    reach = [max(map(abs, ends)) or fmpq(1) for ends in system.disturbances]
    # The unknowns are the logs of: each state's scale, the time's, and each side's.
    units = np.eye(size + 1 + len(sides))
    rows, logs = [np.zeros(len(units))], [0.0]
    owners = [units[size] - units[i] for i in range(size)] + list(units[size + 1 :])
    for polynomial, owner in zip((*system.dynamics, *sides), owners, strict=True):
        for powers, value in _logs(polynomial, size, reach):
            rows.append(owner + np.array(powers) @ units[:size])
            logs.append(-value)
    return np.exp(np.linalg.lstsq(np.array(rows), np.array(logs))[0][:size].clip(-200, 200))


def _logs(
    polynomial: Polynomial, size: int, reach: Sequence[fmpq]
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Each term's powers of the states, and the log of its size at the largest disturbance."""
    for monomial, value in terms(polynomial).items():
        for bound, power in zip(reach, monomial[size:], strict=False):
            value *= bound**power
        yield monomial[:size], log(abs(int(value.p))) - log(int(value.q))


def typical_rate(system: System) -> float:
    """In 1/time: the lower median of the Jacobian's eigenvalues, or the speed if they vanish."""
    random = np.random.default_rng(0)
    low, high = np.array(system.disturbances, dtype=float).reshape(-1, 2).T
    points = np.hstack(
        [random.uniform(-1, 1, (64, system.size)), random.uniform(low, high, (64, len(low)))]
    )
    field = Evaluator(system.dynamics, system.size)
    speed = float(np.median(abs(field(points)).max(axis=1)))
    rates = abs(np.linalg.eigvals(np.nan_to_num(field.jacobians(points))))
    rates = rates[rates > 1e-7 * speed]
    return float(np.quantile(rates, 0.4)) if len(rates) else speed or 1.0
