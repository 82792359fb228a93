"""Bounds what a truncation drops, with an invariant ellipsoid for the system and its shadow.

The work is done in (ξ, e): the offset from the equilibrium, and the shadow's distance from the
projection of the real state, which starts at zero.
"""

from dataclasses import replace

import numpy as np
from flint import fmpq, fmpq_mat
from SumOfSquares import Basis

from freqguard.proof.algebra import Affine, Polynomial, from_terms, rational, ring
from freqguard.proof.certificate import Reduction, Squares, System, Witness
from freqguard.proof.conditions import Condition, reduction_conditions
from freqguard.synthesis.linear.ellipsoid import invariant_ellipsoid
from freqguard.synthesis.linear.task import corners
from freqguard.synthesis.linear.truncation import Truncation
from freqguard.synthesis.oracle import Oracle
from freqguard.synthesis.short_numbers import short
from freqguard.synthesis.sos.rounding import completed

_CONE_MARGINS = (1e-4, 3e-3, 3e-2)  # widened when rounding fails
_SLACK = 1.3  # the ellipsoid reaches this much beyond the target states
_SPARE_ERROR = 1e-3  # of a limit's margin: the error that a state off the targets may add
_LEAST_MARGIN = 1e-6  # of a limit's margin: the proof needs some, even if no state moves it


def reach(truncation: Truncation, ends: list[Oracle], offsets: np.ndarray) -> np.ndarray:
    """How far each state alone may stray. No real plant lies exactly on a linear trajectory."""
    spans = abs(offsets).max(axis=0)
    harmless = _SPARE_ERROR / (truncation.errors(ends, np.eye(len(spans))) + 1e-300)
    return np.minimum(harmless, 2 * spans + 0.02 * spans.max())


def bound_remainder(
    system: System, truncation: Truncation, offsets: np.ndarray, solver: str
) -> Reduction | None:
    """The shadow, with its limits drawn in by the proved bound. None if none can be proved."""
    ends = corners(system)
    real, project = ends[0], truncation.project
    shortened = np.vectorize(lambda value: float(short(value, 32)))
    shadows = [shortened(truncation.dynamics(corner)) for corner in ends]
    normals = shortened(real.normals @ truncation.restore)
    variables, size = project.shape
    pairs = [
        np.block([[c.a, np.zeros((size, variables))], [small @ project - project @ c.a, small]])
        for c, small in zip(ends, shadows, strict=True)
    ]
    gaps = np.hstack([real.normals - normals @ project, -normals])
    cover = np.vstack([_SLACK * offsets, np.diag(reach(truncation, ends, offsets))])
    cover = np.hstack([cover, np.zeros((len(cover), variables))])
    decay = -1e-3 * max(np.linalg.eigvals(pair).real.max() for pair in pairs)
    if decay <= 0:
        return None
    centre = _exact(real.equilibrium[:, None])
    projection = Affine.of(_exact(project), -_exact(project) * centre)
    to_pair = np.eye(size + variables)
    to_pair[size:, :size] = -project
    pair_centre = _exact(np.append(real.equilibrium, np.zeros(variables))[:, None])
    thin = _distinct(gaps / real.room[:, None])
    for cone_margin in _CONE_MARGINS:
        factor = invariant_ellipsoid(pairs, thin, cover, decay, cone_margin, solver)
        if factor is None:
            continue
        margins = 1.01 * np.linalg.norm(np.linalg.solve(factor.T, gaps.T), axis=0)
        margins = np.maximum(margins, _LEAST_MARGIN * real.room)
        shadow = _shadow(system, shadows, normals, real.room - margins)
        matrix = _exact(factor) * _exact(to_pair)
        reduction = Reduction(projection, shadow, Affine.of(matrix, -matrix * pair_centre), {})
        if proved := _witnessed(system, reduction, decay, pair_centre.entries()):
            return proved
    return None


def _distinct(rows: np.ndarray) -> np.ndarray:
    """Of rows that lie along one line, as a band's two sides do, only the longest."""
    lengths = np.linalg.norm(rows, axis=1)
    kept: list[int] = []
    for index in np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]:
        if (abs(rows[kept] @ rows[index]) < (1 - 1e-12) * lengths[kept] * lengths[index]).all():
            kept.append(index)
    return rows[kept]


def _shadow(
    system: System, matrices: list[np.ndarray], normals: np.ndarray, room: np.ndarray
) -> System:
    size = len(matrices[0])
    variables = ring(size + len(system.disturbances)).gens()
    first, last = (_linear(matrix, variables[:size]) for matrix in (matrices[0], matrices[-1]))
    if len(matrices) > 1:
        ((low, high),) = system.disturbances
        share = (variables[size] - low) / (high - low)
        first = tuple(a + share * (b - a) for a, b in zip(first, last, strict=True))
    sides = zip(_linear(normals, ring(size).gens()), room, strict=True)
    unsafe = tuple((side - short(bound, 40),) for side, bound in sides)
    return System(first, unsafe, disturbances=system.disturbances)


def _witnessed(
    system: System, reduction: Reduction, decay: float, centre: list[fmpq]
) -> Reduction | None:
    """Every condition is quadratic, so its Gram matrix follows from its one multiplier."""
    witnesses = {}
    for condition in reduction_conditions(system, reduction):
        if condition.strict:
            # ‖gap‖ ≥ 1.01 where the condition's side is ≥ 0; these weights leave 1% of that.
            (side,) = condition.inequalities
            weight = (1.01 if side.total_degree() == 2 else 2.02) / -float(side(*centre))
            witness = _quadratic(condition, fmpq(1, 1000), short(weight), None)
        else:
            witness = _quadratic(condition, fmpq(0), None, short(decay))
        if witness is None:
            return None
        witnesses[condition.name] = witness
    return replace(reduction, witnesses=witnesses)


def _quadratic(
    condition: Condition, floor: fmpq, weight: fmpq | None, rate: fmpq | None
) -> Witness | None:
    size = condition.target.context().nvars()
    basis, one = Basis.from_degree(size, 1), ring(size).constant(1)
    empty = tuple((fmpq(0),) * (row + 1) for row in range(len(basis)))
    squares = [Squares((), tuple(from_terms(size, {m: fmpq(1)}) for m in basis), empty)]
    squares += [Squares((0,), (one,), ((weight,),))] if weight is not None else []
    witness = Witness(floor, tuple(squares), () if rate is None else (rate * one,))
    return completed(condition, witness, basis.sos_sym_entries)


def _exact(matrix: np.ndarray) -> fmpq_mat:
    return fmpq_mat([list(map(rational, row)) for row in matrix])


def _linear(matrix: np.ndarray, variables: tuple[Polynomial, ...]) -> tuple[Polynomial, ...]:
    return Affine.of(_exact(matrix), fmpq_mat(len(matrix), 1)).linear(variables)
