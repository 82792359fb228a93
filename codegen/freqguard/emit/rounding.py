"""Bounds on all floating-point error in one piece. docs/proofs.md derives them.

At the state x, with z the computed coordinates, generated code adds to a polynomial

    value(s) + e·slope(s),    where  e = drift[0] + Σ drift[j+1]·|x[j]|  and  s = e² + Σ z[i]².

A polytope's face needs no such work: its offset is raised by the most that it can lose in the box.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import factorial, isqrt, prod

from flint import fmpq

from freqguard.emit.horner import Scheme
from freqguard.emit.precision import Format
from freqguard.errors import InputError
from freqguard.proof.algebra import Affine, rational

SPARE = 8  # e is this many times the coordinates' error δ, so (‖z‖ + δ)² ≤ (1 + 1/SPARE²)·s
TYPICAL_RADIUS = 3  # the ‖z‖ at which odd powers are bounded by even ones without loss


@dataclass(frozen=True)
class Bound:
    drift: tuple[float, ...]
    value: tuple[float, ...]  # polynomials in s, highest power first
    slope: tuple[float, ...]


def raised_face(
    weights: Sequence[fmpq], offset: fmpq, sizes: Sequence[fmpq], precision: Format
) -> tuple[float, ...]:
    """An offset and weights whose sum, in any order, is no less than the face at |x| ≤ `sizes`."""
    stored = [precision.round(weight) for weight in weights]
    roundings = len(weights) + 1
    share = roundings * _per_rounding(roundings, precision)
    reach = lost = fmpq(0)
    for exact, near, size in zip(weights, map(rational, stored), sizes, strict=True):
        reach += abs(near) * size
        # The stored weight's error; then underflows, and a state read as zero.
        lost += abs(near - exact) * size + 2 * precision.tiny * (2 + abs(near))
    needed = offset + lost + share * reach
    if 2 * (abs(needed) + reach) > precision.largest:
        raise InputError(
            f"a polytope's face can overflow {precision.name} within the guard's box; "
            "choose units that bring the problem's numbers nearer to 1"
        )
    # The offset is itself rounded with each sum that it is part of.
    return precision.round(needed / (1 - share if needed > 0 else 1 + share), "up"), *stored


def rounding_bound(
    coordinates: Affine,
    columns: Sequence[Sequence[int]],
    scheme: Scheme,
    coefficients: Sequence[float],
    precision: Format,
) -> Bound:
    """`columns` gives, for each coordinate, the states that are added to its offset, in order."""
    value, slope = _by_radius(scheme, coefficients, precision)
    # The bound is itself computed, from positive terms. None is so small that an underflow beside
    # it costs more than a rounding does, so each operation loses a factor 1 − 2u at most.
    least = precision.tiny / precision.unit * 2
    powers = len(value) // 2 + 1
    operations = powers * (4 * len(coordinates.matrix[0]) + 2 * len(columns) + 8)
    allowance = 1 / (1 - 2 * precision.unit * operations)

    def stored(by_radius: list[fmpq]) -> tuple[float, ...]:
        by_square = reversed(_by_square(by_radius))
        return tuple(precision.round(allowance * part + least, "up") for part in by_square)

    offset, *weights = _coordinate_error(coordinates, columns, precision)
    # A subnormal state may be read as zero here too; and e² must not be small enough to underflow.
    offset += precision.tiny * sum(weights) + _root_above(least)
    drift = tuple(precision.round(SPARE * part, "up") for part in (offset, *weights))
    return Bound(drift, stored(value), stored([part / SPARE for part in slope]))


def _by_radius(
    scheme: Scheme, coefficients: Sequence[float], precision: Format
) -> tuple[list[fmpq], list[fmpq]]:
    """Bounds on the polynomial's rounding error and on its gradient, as polynomials in ‖z‖."""
    degree = max(1, *map(sum, scheme.monomials))
    plain, weighted = [fmpq(0)] * (degree + 1), [fmpq(0)] * (degree + 1)
    for monomial, count, coefficient in zip(
        scheme.monomials, scheme.roundings, coefficients, strict=True
    ):
        square = rational(coefficient) ** 2 * prod(map(factorial, monomial))
        plain[sum(monomial)] += square
        # Two more roundings: of the coefficient, and of the sum of the piece and its bound.
        weighted[sum(monomial)] += square * (count + 2) ** 2
    each = _per_rounding(max(scheme.roundings) + 2, precision)
    value = [each * _root_above(part / factorial(d)) for d, part in enumerate(weighted)]
    slope = [d * _root_above(part / factorial(d)) for d, part in enumerate(plain)][1:]
    # Whatever underflows is afterwards multiplied by a monomial, which is ≤ 1 + ‖z‖^degree.
    underflows = 2 * precision.tiny * (scheme.multiplications + 2 * len(coefficients) + 1)
    value[0] += underflows
    value[degree] += underflows
    return value, slope


def _coordinate_error(
    coordinates: Affine, columns: Sequence[Sequence[int]], precision: Format
) -> list[fmpq]:
    """w such that the computed coordinates are within w[0] + Σ w[j+1]·|x[j]| of the exact ones."""
    size, tiny = len(coordinates.matrix[0]), precision.tiny
    each = _per_rounding(size + 1, precision)
    errors = []
    for row, offset, used in zip(coordinates.matrix, coordinates.offset, columns, strict=True):
        error = [fmpq(0)] * (size + 1)
        # A term's product is rounded once, then again by its own and by each later addition.
        counts = [(j + 1, row[j], len(used) - place + 1) for place, j in enumerate(used)]
        for index, exact, count in [(0, offset, len(used)), *counts]:
            stored = rational(precision.round(exact))
            error[index] = abs(stored - exact) + count * each * abs(stored)
            error[0] += 2 * tiny * (2 + abs(stored))  # underflows, and a state read as zero
        errors.append(error)
    return [_norm_above(column) for column in zip(*errors, strict=True)]


def _per_rounding(most: int, precision: Format) -> fmpq:
    """g such that (1 + u)^m − 1 ≤ m·g for every m ≤ `most`."""
    return precision.unit / (1 - most * precision.unit)


def _by_square(by_radius: list[fmpq]) -> list[fmpq]:
    """Bound a polynomial in t = ‖z‖ + δ by one in s, through t ≤ (ρ + t²/ρ)/2."""
    even = [fmpq(0)] * (len(by_radius) // 2 + 1)
    for power, part in enumerate(by_radius):
        if power % 2:
            even[power // 2] += part * TYPICAL_RADIUS / 2
            even[power // 2 + 1] += part / TYPICAL_RADIUS / 2
        else:
            even[power // 2] += part
    return [part * (1 + fmpq(1, SPARE**2)) ** power for power, part in enumerate(even)]


def _norm_above(vector: Iterable[fmpq]) -> fmpq:
    return _root_above(sum((entry**2 for entry in vector), fmpq(0)))


def _root_above(square: fmpq) -> fmpq:
    """A rational no less than the square root, and within a billionth of it."""
    if square == 0:
        return fmpq(0)
    scale = fmpq(2) ** (32 - (square.p.bit_length() - square.q.bit_length()) // 2)
    return (isqrt(int((square * scale**2).ceil())) + 1) / scale
