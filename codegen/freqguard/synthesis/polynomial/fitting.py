"""Barriers fitted to sampled states, to be proved afterwards as they are.

The flow matters only where B = 0. A sum-of-squares program says so through a polynomial λ, which
for a field of high degree has many coefficients to guess. Here each sampled point of B = 0 has a
number of its own for λ, which follows from how that point moves with B. Each step is a small
linear program. Nothing here is a proof.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from freqguard.proof.algebra import Polynomial, from_terms, rational, terms
from freqguard.proof.certificate import Region
from freqguard.synthesis.polynomial.numeric import Evaluator, Shape
from freqguard.synthesis.polynomial.programs import Task
from freqguard.synthesis.polynomial.sampling import projected
from freqguard.synthesis.polynomial.trajectories import Simulator
from freqguard.synthesis.sos.rounding import on_grid
from freqguard.synthesis.sos.unknown import monomials

MOST_COEFFICIENTS = 36
_LINES = 160  # along which the points of B = 0 are looked for
_SEEDS = 40  # for each set, at each scale
_SCALES = (1.0, 4.0, 100.0)  # in frames
_STEPS = 30
_ROWS = 250  # the nearest to failing, which are all that a short step has to heed
_NUDGE = 1e-5


@dataclass(frozen=True)
class _Fit:
    coefficients: np.ndarray  # of length 1
    rows: np.ndarray  # each condition, to first order: rows·coefficients ≥ 0

    @property
    def margin(self) -> float:
        return float((self.rows @ self.coefficients).min())


def fitted_barriers(
    task: Task, inside: np.ndarray, outside: np.ndarray, guess: Polynomial | None
) -> Iterator[Polynomial]:
    """Those that meet every condition at every sample. `guess` is one place to start from."""
    samples = _Samples(task, inside, outside)
    for start in samples.starts(guess):
        if (fit := samples.improved(start)).margin > 0:
            values = (on_grid(value, 2.0**-24) for value in fit.coefficients)
            yield from_terms(task.system.size, dict(zip(samples.powers, values, strict=True)))


class _Samples:
    def __init__(self, task: Task, inside: np.ndarray, outside: np.ndarray) -> None:
        system, size, random = task.system, task.system.size, np.random.default_rng(0)
        self.powers, self._degree = monomials(size, task.degree), task.degree
        self._basis = Evaluator([from_terms(size, {m: rational(1)}) for m in self.powers], size)
        domain = () if task.claim == "global" else system.domain
        self._domain, self._simulator = Shape(domain, size), Simulator(system, float(task.pace))
        seeds = np.vstack([scale * random.normal(size=(_SEEDS, size)) for scale in _SCALES])

        def spread(near: np.ndarray, regions: tuple[Region, ...]) -> np.ndarray:
            return np.vstack([near, *(projected(Shape(r + domain, size), seeds) for r in regions)])

        self._inside, self._outside = spread(inside, system.initial), spread(outside, system.unsafe)
        self._sets = np.vstack([-self._values(self._inside), self._values(self._outside)])
        self._signals = self._simulator.signals(len(inside), random)
        self._starts, directions = inside, random.normal(size=(_LINES, size))
        self._directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self._anchors = inside[random.integers(len(inside), size=_LINES)]
        self._anchors[::2] += random.normal(size=self._anchors[::2].shape)
        self._disturbances = np.unique(self._simulator.signals(12, random).first, axis=0)

    def starts(self, guess: Polynomial | None) -> Iterator[np.ndarray]:
        if guess:
            yield np.array([float(terms(guess).get(m, 0)) for m in self.powers])
        runs = [self._simulator.run(self._starts, self._signals, steps) for steps in (15, 50)]
        reached = np.vstack([self._starts, *(run.ends[~run.left] for run in runs)])
        rows = np.vstack([self._sets, -self._values(reached)])
        count = len(self.powers)
        if (parting := _best(rows, np.zeros(count), 1.0, np.zeros(count))) is not None:
            yield parting
        # An ellipsoid around what trajectories reach.
        reached = reached[abs(reached).max(axis=1) < _SCALES[1]]
        if len(reached) > 1:
            centre, size = reached.mean(axis=0), reached.shape[1]
            shape = np.linalg.inv(np.cov(reached.T).reshape(size, size) + 1e-2 * np.eye(size))
            points = np.vstack([reached, self._anchors])
            levels = np.einsum("ni,ij,nj->n", points - centre, shape, points - centre)
            yield np.linalg.lstsq(self._basis(points), levels - 1.2 * levels[: len(reached)].max())[
                0
            ]

    def improved(self, start: np.ndarray) -> _Fit:
        best, radius, stalls = self._fit(start), 0.2, 0
        for _ in range(_STEPS):
            nearest = best.rows[np.argsort(best.rows @ best.coefficients)[:_ROWS]]
            moved = _best(nearest, best.coefficients, radius, best.coefficients)
            trial = best if moved is None else self._fit(moved)
            gain = (trial.margin - best.margin) / (abs(best.margin) + 1e-12)
            best, radius = (trial, 1.5 * radius) if gain > 0 else (best, radius / 3)
            stalls = 0 if gain > 0.05 else stalls + 1
            if stalls == (2 if best.margin > 0 else 5):
                break
        return best

    def _fit(self, coefficients: np.ndarray) -> _Fit:
        coefficients = coefficients / (np.linalg.norm(coefficients) or 1)
        points = self._zeros(coefficients)
        slopes = coefficients @ self._basis.jacobians(points)
        steps = _NUDGE * slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-100)
        parts = [self._sets]
        for held in self._disturbances:
            rates, ahead = self._rates(points, held), self._rates(points + steps, held)
            multipliers = (ahead - rates) @ coefficients / ((slopes * steps).sum(axis=1) + 1e-100)
            parts.append(multipliers[:, None] * self._basis(points) - rates)
        rows = np.vstack(parts)
        return _Fit(coefficients, rows[np.isfinite(rows).all(axis=1)])

    def _zeros(self, coefficients: np.ndarray) -> np.ndarray:
        """Where B = 0 in the domain, by the real roots of B along each line."""
        nodes, size = np.linspace(-2, 2, self._degree + 1), self._anchors.shape[1]
        points = self._anchors + nodes[:, None, None] * self._directions
        values = (self._basis(points.reshape(-1, size)) @ coefficients).reshape(len(nodes), -1)
        along = np.linalg.solve(np.vander(nodes), values).T
        companions = np.tile(np.eye(self._degree, k=-1), (_LINES, 1, 1))
        companions[:, 0] = -along[:, 1:] / np.where(abs(along[:, :1]) > 1e-12, along[:, :1], 1e-12)
        roots = np.linalg.eigvals(companions)
        lines, which = np.nonzero((roots.imag == 0) & (abs(roots) < 10 * _SCALES[-1]))
        found = self._anchors[lines] + roots.real[lines, which, None] * self._directions[lines]
        return found[self._domain.depth(found) >= 0]

    def _values(self, points: np.ndarray) -> np.ndarray:
        return _unit_rows(self._basis(points))

    def _rates(self, points: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Each monomial's rate of change, scaled so that neither speed nor distance counts."""
        field = self._simulator.field(np.hstack([points, np.tile(held, (len(points), 1))]))
        return _unit_rows(np.einsum("nmi,ni->nm", self._basis.jacobians(points), field))


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-100)


def _best(
    rows: np.ndarray, centre: np.ndarray, radius: float, fixed: np.ndarray
) -> np.ndarray | None:
    """The point of a cube at which the least of rows·point is greatest, moving across `fixed`."""
    answer = linprog(
        np.append(0 * centre, -1),
        A_ub=np.column_stack([-rows, np.ones(len(rows))]),
        b_ub=rows @ centre,
        A_eq=np.append(fixed, 0)[None],
        b_eq=[0],
        bounds=[(-radius, radius)] * len(centre) + [(None, 1)],
    )
    return centre + answer.x[:-1] if answer.success and (centre + answer.x[:-1]).any() else None
