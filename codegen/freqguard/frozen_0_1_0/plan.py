"""The evaluation plan: which routines the generated code has, and the numbers they read.

Pieces of one shape share a kernel. Each has a table of its own, laid out as `Kernel` describes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Literal

from flint import fmpq

from freqguard.frozen_0_1_0.horner import Routine, Routines, Scheme, reached
from freqguard.frozen_0_1_0.packing import LANES, Packing, best_packing
from freqguard.frozen_0_1_0.precision import Format
from freqguard.frozen_0_1_0.rounding import Bound, rounding_bound
from freqguard.proof.algebra import Affine, Monomial, ring, terms
from freqguard.proof.certificate import Certificate, Guard, Interval
from freqguard.proof.conditions import Piece, pieces

UNPROVED = 1.0  # the value outside the box, for NaN, and after an overflow


@dataclass(frozen=True)
class Kernel:
    """A table holds each coordinate's offset and weights, the bound, then the coefficients.

    Where there are vectors, the coefficients follow once more, in the order of the packing.
    """

    name: str
    states: int
    columns: tuple[tuple[int, ...], ...]  # the states that enter each coordinate
    scheme: Scheme
    packing: Packing | None

    @cached_property
    def degree(self) -> int:
        return max(1, *map(sum, self.scheme.monomials))

    @cached_property
    def rows_at(self) -> tuple[int, ...]:
        """Where each coordinate starts in the table; last, where the bound's drift does."""
        return tuple(accumulate((len(used) + 1 for used in self.columns), initial=0))

    @property
    def value_at(self) -> int:
        return self.rows_at[-1] + self.states + 1

    @property
    def slope_at(self) -> int:
        return self.value_at + (self.degree + 1) // 2 + 1

    @property
    def coefficients_at(self) -> int:
        return self.slope_at + self.degree // 2 + 1

    @property
    def packed_at(self) -> int:
        return -(-(self.coefficients_at + len(self.scheme.monomials)) // LANES) * LANES

    @property
    def operations(self) -> tuple[int, int]:
        """Multiplications and additions, the bound's among them."""
        steps = sum(map(len, self.columns)) + self.states + len(self.columns)
        steps += self.coefficients_at - self.value_at - 1
        return self.scheme.multiplications + steps + 1, self.scheme.additions + steps + 1


@dataclass(frozen=True)
class Table:
    name: str
    kernel: Kernel
    exact: Piece  # in the kernel's coordinates
    rows: tuple[tuple[float, ...], ...]
    bound: Bound
    coefficients: tuple[float, ...]

    @property
    def packed(self) -> tuple[float, ...]:
        kernel = self.kernel
        if kernel.packing is None:
            return ()
        gap = (0.0,) * (kernel.packed_at - kernel.coefficients_at - len(self.coefficients))
        return gap + tuple(
            0.0 if i is None else self.coefficients[i] for i in kernel.packing.sources
        )


@dataclass(frozen=True)
class GuardPlan:
    name: str
    box: tuple[tuple[float, float], ...]  # rounded inward
    bands: tuple[tuple[Table, ...], ...]

    @property
    def tables(self) -> tuple[Table, ...]:
        return tuple(table for band in self.bands for table in band)


@dataclass(frozen=True)
class Plan:
    precision: Format
    routines: tuple[Routine, ...]
    kernels: tuple[Kernel, ...]
    guards: tuple[GuardPlan, ...]

    @property
    def bands(self) -> int:
        return max(len(guard.bands) for guard in self.guards)

    def needed(self, use: Literal["plain", "top", "packs"]) -> list[int]:
        """The routines of the plain schemes, or those above or below the packings' cuts."""
        roots: list[int | None] = []
        for kernel in self.kernels:
            if use == "packs":
                roots += [part.routine for part in kernel.packing.packs] if kernel.packing else []
            else:
                roots.append(
                    kernel.packing.top if use == "top" and kernel.packing else kernel.scheme.routine
                )
        return reached(self.routines, roots)

    def variables(self, routine: int) -> list[int]:
        return sorted({self.routines[n].variable for n in reached(self.routines, [routine])})


_Shape = tuple[str, int, int]


def make_plan(certificate: Certificate, states: int, precision: Format) -> Plan:
    banded = [
        [[_tidied(piece, guard.box) for piece in pieces(proof)] for proof in guard.proofs]
        for guard in certificate.guards
    ]
    alike: dict[_Shape, list[Piece]] = {}
    for piece in (piece for bands in banded for band in bands for piece in band):
        alike.setdefault(_shape(piece), []).append(piece)
    routines = Routines()
    kernels = {
        shape: _kernel(f"{shape[0]}_{number}", group, states, routines)
        for number, (shape, group) in enumerate(alike.items(), 1)
    }

    def tables(guard: Guard, band: int, parts: list[Piece]) -> Iterator[Table]:
        for number, piece in enumerate(parts):
            name = f"table_{guard.name}_{band}_{number}"
            yield _table(name, piece, kernels[_shape(piece)], precision)

    guards = tuple(
        GuardPlan(
            guard.name,
            tuple(_inward(interval, precision) for interval in guard.box),
            tuple(tuple(tables(guard, band, parts)) for band, parts in enumerate(bands)),
        )
        for guard, bands in zip(certificate.guards, banded, strict=True)
    )
    return Plan(precision, routines.listed(), tuple(kernels.values()), guards)


def _tidied(piece: Piece, box: Sequence[Interval]) -> Piece:
    """The same function without unused coordinates. It keeps one, so that no array is empty."""
    polynomial, old = piece.polynomial, piece.coordinates
    space = polynomial.context()
    if not old.matrix:
        old = Affine(((fmpq(0),) * len(box),), (fmpq(0),))
    used = [i for i, degree in enumerate(polynomial.degrees()) if degree > 0] or [0]
    # The bound takes coordinates to be of like size, which states in the user's units are not.
    scales = [_power_of_two(box[i]) if piece.name == "domain" else fmpq(1) for i in used]
    small = ring(len(used))
    values = {i: v * scale for i, v, scale in zip(used, small.gens(), scales, strict=True)}
    if not space.nvars():
        polynomial = small.constant(polynomial.leading_coefficient())
    elif len(used) < space.nvars() or piece.name == "domain":
        point = [values.get(i, small.constant(0)) for i in range(space.nvars())]
        polynomial = polynomial.compose(*point, ctx=small)
    kept = list(zip(used, scales, strict=True))
    matrix = tuple(tuple(entry / scale for entry in old.matrix[i]) for i, scale in kept)
    offset = tuple(old.offset[i] / scale for i, scale in kept)
    return Piece(piece.name, Affine(matrix, offset), polynomial)


def _power_of_two(interval: Interval) -> fmpq:
    """About a quarter of the largest size in the interval."""
    size = max(map(abs, interval))
    return fmpq(2) ** (size.p.bit_length() - size.q.bit_length() - 2)


def _shape(piece: Piece) -> _Shape:
    return piece.name, len(piece.coordinates.offset), int(piece.polynomial.total_degree())


def _kernel(name: str, group: list[Piece], states: int, routines: Routines) -> Kernel:
    size = len(group[0].coordinates.offset)
    monomials: set[Monomial] = {(0,) * size}.union(*(terms(piece.polynomial) for piece in group))
    # The first states weigh most. They are added last, where they meet the fewest roundings.
    columns = tuple(
        tuple(j for j in reversed(range(states)) if any(p.coordinates.matrix[i][j] for p in group))
        for i in range(size)
    )
    scheme = routines.scheme(monomials)
    return Kernel(name, states, columns, scheme, best_packing(scheme.monomials, routines))


def _table(name: str, piece: Piece, kernel: Kernel, precision: Format) -> Table:
    exact = terms(piece.polynomial)
    matrix, offset = piece.coordinates.matrix, piece.coordinates.offset
    coefficients = tuple(precision.round(exact.get(m, fmpq(0))) for m in kernel.scheme.monomials)
    rows = tuple(
        tuple(map(precision.round, (offset[i], *(matrix[i][j] for j in used))))
        for i, used in enumerate(kernel.columns)
    )
    bound = rounding_bound(
        piece.coordinates, kernel.columns, kernel.scheme, coefficients, precision
    )
    return Table(name, kernel, piece, rows, bound, coefficients)


def _inward(interval: Interval, precision: Format) -> tuple[float, float]:
    low, high = (max(-precision.largest, min(end, precision.largest)) for end in interval)
    return precision.round(low, "up"), precision.round(high, "down")
