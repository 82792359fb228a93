"""Known answers for the self-test: states, and the range that exact arithmetic allows there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, count
from operator import mul

from flint import fmpq, fmpq_mat

from freqguard.frozen_0_1_0.plan import UNPROVED, GuardPlan, Table
from freqguard.frozen_0_1_0.precision import FLOAT32, Format
from freqguard.proof.algebra import rational

Point = tuple[float, ...]
RAYS = 3
HALVINGS = 12


@dataclass(frozen=True)
class Vector:
    state: Point
    low: float
    high: float


@dataclass(frozen=True)
class Answers:
    """For one guard. Its first vector is the safest."""

    vectors: tuple[Vector, ...]
    bands: tuple[Vector, ...]  # one for each band on its own


def known_answers(guard: GuardPlan, precision: Format) -> Answers:
    """The middle of the safe set, pairs astride its boundary, and a state outside the box."""
    middle = _inside(_middle(guard), guard, precision)
    states = [middle]
    for ray in range(RAYS):
        # Spread by the golden ratio, which needs no library's random numbers.
        shares = (n * n * 40503 % 65536 / 65536 for n in count(ray * len(middle) + 1))
        far = tuple(lo * (1 - t) + hi * t for (lo, hi), t in zip(guard.box, shares, strict=False))
        states += [_inside(state, guard, precision) for state in _astride(guard, middle, far)]
    vectors = [_vector(guard, guard.tables, state, precision) for state in states]
    if (edge := rational(guard.box[-1][1])) < precision.largest:
        beyond = (*middle[:-1], precision.round(edge + precision.tiny, "up"))
        vectors.append(_vector(guard, guard.tables, beyond, precision))
    bands = tuple(_vector(guard, band, states[1], precision) for band in guard.bands)
    return Answers(tuple(vectors), bands)


def _middle(guard: GuardPlan) -> Point:
    """The state whose coordinates are least, by least squares in exact arithmetic."""
    size, rows, targets = len(guard.box), [], []
    for table in guard.bands[0]:
        if table.exact.name != "domain":
            for (offset, *weights), used in zip(table.rows, table.kernel.columns, strict=True):
                row = dict(zip(used, weights, strict=True))
                rows.append([rational(row.get(j, 0.0)) for j in range(size)])
                targets.append([-rational(offset)])
    for j, (low, high) in enumerate(guard.box):  # a faint pull, which makes the answer unique
        pull = fmpq(1, 1024) / (abs(rational(high) - rational(low)) or 1)
        rows.append([pull * (i == j) for i in range(size)])
        targets.append([pull * (rational(low) + rational(high)) / 2])
    matrix = fmpq_mat(rows)
    best = (matrix.transpose() * matrix).solve(matrix.transpose() * fmpq_mat(targets))
    limits = ((rational(low), rational(high)) for low, high in guard.box)
    clipped = (max(lo, min(v, hi)) for v, (lo, hi) in zip(best.entries(), limits, strict=True))
    return tuple(int(value.p) / int(value.q) for value in clipped)


def _inside(state: Point, guard: GuardPlan, precision: Format) -> Point:
    """A state in the box, in few digits where float32 has the range."""
    short = (FLOAT32 if 1e-30 < abs(value) < 1e30 else precision for value in state)
    rounded = (form.round(rational(value)) for form, value in zip(short, state, strict=True))
    return tuple(max(lo, min(v, hi)) for v, (lo, hi) in zip(rounded, guard.box, strict=True))


def _astride(guard: GuardPlan, near: Point, far: Point) -> tuple[Point, Point]:
    """Bisect for the first band's boundary."""

    def at(share: float) -> Point:
        return tuple(a * (1 - share) + b * share for a, b in zip(near, far, strict=True))

    def is_safe(share: float) -> bool:
        return all(_estimate(table, at(share)) <= 0 for table in guard.bands[0])

    low, high = 0.0, 1.0
    while high > 2**-24 and not is_safe(high / 8):
        high /= 8
    for _ in range(HALVINGS):
        half = (low + high) / 2
        low, high = (half, high) if is_safe(half) else (low, half)
    return at(low), at(high)


def _estimate(table: Table, state: Point) -> float:
    """Floats use + and * only here: `sum` and `**` round differently from machine to machine."""
    powers = []
    for (z, *weights), used in zip(table.rows, table.kernel.columns, strict=True):
        for weight, j in zip(weights, used, strict=True):
            z += weight * state[j]
        powers.append(list(accumulate([z] * table.kernel.degree, mul, initial=1.0)))
    total = 0.0
    for coefficient, monomial in zip(
        table.coefficients, table.kernel.scheme.monomials, strict=True
    ):
        total += reduce(mul, map(list.__getitem__, powers, monomial), coefficient)
    return total


def _coordinates(table: Table, state: Point) -> Iterator[fmpq]:
    point, affine = [rational(value) for value in state], table.exact.coordinates
    for row, offset in zip(affine.matrix, affine.offset, strict=True):
        yield sum((weight * value for weight, value in zip(row, point, strict=True)), offset)


def _vector(guard: GuardPlan, tables: Sequence[Table], state: Point, precision: Format) -> Vector:
    if not all(low <= value <= high for value, (low, high) in zip(state, guard.box, strict=True)):
        return Vector(state, UNPROVED, UNPROVED)
    ranges = [_range(table, state, precision) for table in tables]
    low, high = (max(ends) for ends in zip(*ranges, strict=True))
    return Vector(state, precision.round(low, "down"), precision.round(high, "up"))


def _range(table: Table, state: Point, precision: Format) -> tuple[fmpq, fmpq]:
    """The emitted value is the exact one, plus the bound, give or take the bound."""
    z, bound = list(_coordinates(table, state)), table.bound
    sizes = zip(bound.drift, (1.0, *state), strict=True)
    e = sum((rational(weight) * abs(rational(value)) for weight, value in sizes), fmpq(0))
    s = sum((value**2 for value in z), e**2) * fmpq(8, 7)  # at least the s of the computed z
    value, slope = (
        sum((rational(part) * s**power for power, part in enumerate(reversed(parts))), fmpq(0))
        for parts in (bound.value, bound.slope)
    )
    exact, error = table.exact.polynomial(*z), value + e * slope
    if max(s, slope, error / precision.unit) > precision.largest / 2**16:  # it may overflow
        return max(-precision.largest, min(exact, rational(UNPROVED))), precision.largest
    return exact, exact + 3 * error
