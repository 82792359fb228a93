"""How far stored numbers may be from those computed here, whose last digits vary by machine."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq
from scipy.linalg import solve_continuous_lyapunov

from freqguard.proof.algebra import Polynomial, is_affine, rational, ring, substitute, terms
from freqguard.proof.certificate import Interval, System

_MODEL_TOLERANCE = 1e-9  # of each coefficient
_LIMIT_TOLERANCE = 1e-6  # of each limit: the most by which those differences together may move it
_TABLE_TOLERANCE = 1e-6  # of each entry
# An entry may also differ by this much, since a sum that should cancel leaves its rounding.
_TABLE_FLOOR = 1e-11
_TABLE_FLOOR_HZ = 1e-7  # frequencies are found by searches, which stop sooner


def system_faults(stored: System, expected: System, box: Sequence[Interval]) -> Iterator[str]:
    """Why a proof about `stored` does not hold for the linear system `expected`, inside the box."""
    if faults := list(_differences(stored, expected)):
        yield from faults
    elif not (shift := limit_shift(stored, expected, box)) <= _LIMIT_TOLERANCE:
        size = f"up to {shift:.2g} times a limit" if np.isfinite(shift) else "any amount"
        yield f"from within its box, the proved model may stray by {size} from that"


def _differences(stored: System, expected: System) -> Iterator[str]:
    # A tolerance on coefficients means nothing for a term of high degree.
    everything = (*stored.dynamics, *(side for region in stored.unsafe for side in region))
    if not all(is_affine(p, expected.size) and max(p.degrees()) <= 1 for p in everything):
        yield "the proved system is not linear, unlike that"
    if not _alike(stored.dynamics, expected.dynamics):
        yield "the proved dynamics are not those"
    # A band is proved a thousand times this tolerance wider than it is stated.
    theirs, ours = ([end for pair in s.disturbances for end in pair] for s in (stored, expected))
    share, pairs = rational(_MODEL_TOLERANCE), zip(theirs, ours, strict=False)
    if len(theirs) != len(ours) or any(abs(a - b) > share * abs(b) for a, b in pairs):
        yield "the proved inertia is not that"
    same_count = len(stored.unsafe) == len(expected.unsafe)
    if not same_count or not all(map(_alike, stored.unsafe, expected.unsafe)) or stored.domain:
        yield "the proved limit is not that"


def _alike(stored: Sequence[Polynomial], expected: Sequence[Polynomial]) -> bool:
    if [p.context() for p in stored] != [p.context() for p in expected]:
        return False
    zero = fmpq(0)
    for ours, theirs in zip(map(terms, expected), map(terms, stored), strict=True):
        sizes = {monomial: abs(float(value)) for monomial, value in ours.items()}
        speck = 1e-3 * max(sizes.values(), default=0.0)
        for monomial in ours.keys() | theirs.keys():
            allowed = rational(_MODEL_TOLERANCE * (sizes.get(monomial, 0.0) + speck))
            if abs(ours.get(monomial, zero) - theirs.get(monomial, zero)) > allowed:
                return False
    return True


def limit_shift(stored: System, expected: System, box: Sequence[Interval]) -> float:
    """How much nearer to a limit `expected` can be than `stored`, as a share of that limit.

    That is from any start in the box and at any later time. The gap e between the two motions
    follows e' = A·e + (the difference of the two fields, on the stored motion), and starts at 0.
    A band's gain is held at each end and in the middle.
    """
    if (stored.dynamics, stored.unsafe) == (expected.dynamics, expected.unsafe):
        return 0.0
    states = ring(expected.size).gens()
    limits, proved = ([side for (side,) in system.unsafe] for system in (expected, stored))
    rows, row_errors = _matrix(limits), _errors(limits, proved)
    shifts = []
    for gains in product(*((low, (low + high) / 2, high) for low, high in expected.disturbances)):
        point = (*states, *map(ring(expected.size).constant, gains))
        ours, theirs = (
            [substitute(rate, point) for rate in s.dynamics] for s in (expected, stored)
        )
        try:
            with np.errstate(all="ignore"):
                reach = np.append(_reach(_matrix(theirs), box), 1)
                push, a = _errors(ours, theirs) @ reach, _matrix(ours)[:, :-1]
                gaps = np.array([_areas(a, row[:-1]) @ push for row in rows])
                shifts.append((gaps + row_errors @ reach) / abs(rows[:, -1]))
        except (OverflowError, ValueError):  # a box past the floats, or a model that never settles
            return np.inf
    return float(np.max(shifts))


def _matrix(polynomials: Sequence[Polynomial]) -> np.ndarray:
    """[A b], of the affine polynomials A·x + b."""
    size = polynomials[0].context().nvars()
    matrix = np.zeros((len(polynomials), size + 1))
    for row, polynomial in zip(matrix, polynomials, strict=True):
        for powers, value in terms(polynomial).items():
            row[(*powers, 1).index(1)] = float(value)
    return matrix


def _errors(ours: Sequence[Polynomial], theirs: Sequence[Polynomial]) -> np.ndarray:
    return abs(_matrix([a - b for a, b in zip(ours, theirs, strict=True)]))


def _reach(field: np.ndarray, box: Sequence[Interval]) -> np.ndarray:
    """A bound on the size of each state for all time, by sup h² ≤ 2·‖h‖·‖h'‖ in L2.

    The start is a sum over n states, so its energy is at most n times the sum of theirs.
    """
    a = field[:, :-1]
    rest = np.linalg.solve(a, -field[:, -1])
    radius = abs(np.array([[float(end) for end in ends] for ends in box]) - rest[:, None]).max(1)
    sizes, rates = (_energies(a, start) for start in (np.diag(radius), a * radius))
    return abs(rest) + np.sqrt(2 * len(a) * np.sqrt(sizes * rates))


def _areas(a: np.ndarray, row: np.ndarray) -> np.ndarray:
    """A bound on each ∫|row·e^(a·t)| dt, by Cauchy and Schwarz with the weight e^(−decay·t)."""
    decay = -np.linalg.eigvals(a).real.max() / 2
    return np.sqrt(_energies(a.T + decay * np.eye(len(a)), row[:, None]) / (2 * decay))


def _energies(a: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """∫ x² dt for each state of x' = a·x, summed over the columns of `starts`."""
    if not np.linalg.eigvals(a).real.max() < 0:
        raise ValueError("the motion does not die out")
    energies = abs(solve_continuous_lyapunov(a, -starts @ starts.T).diagonal())
    return energies + 1e-12 * energies.max()  # so that the solver's rounding hides none


def table_faults(stored: Any, expected: Any) -> Iterator[str]:
    if (place := _first_difference(stored, expected, "")) is not None:
        what = place.lstrip(".") or "its list of keys"
        yield f"supervisor.json: {what} does not follow from the case in manifest.json"


def _first_difference(stored: Any, expected: Any, place: str) -> str | None:
    """Each number is compared on its own: a large neighbour earns it no slack."""
    if isinstance(expected, float):
        floor = _TABLE_FLOOR_HZ if place.endswith("hz") else _TABLE_FLOOR
        is_number = type(stored) in (int, float) and abs(stored) < 1e308
        close = is_number and abs(stored - expected) <= _TABLE_TOLERANCE * abs(expected) + floor
        return None if close else place
    if type(stored) is not type(expected):
        return place
    if isinstance(expected, dict) and stored.keys() == expected.keys():
        parts = [(stored[key], expected[key], f"{place}.{key}") for key in expected]
    elif isinstance(expected, list) and len(stored) == len(expected):
        parts = [(a, b, place) for a, b in zip(stored, expected, strict=True)]
    else:
        return None if stored == expected else place
    return next(filter(None, (_first_difference(*part) for part in parts)), None)
