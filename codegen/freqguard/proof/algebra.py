"""Exact polynomials and affine maps, on FLINT's rationals."""

import copyreg
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx

Polynomial = fmpq_mpoly
Monomial = tuple[int, ...]


def ring(size: int) -> fmpq_mpoly_ctx:
    """The polynomials in `size` variables, which are told apart by position only."""
    return fmpq_mpoly_ctx.get(("v", size), "deglex")


def rational(value: float) -> fmpq:
    """The exact value of a float."""
    return fmpq(*float(value).as_integer_ratio())


def terms(polynomial: Polynomial) -> dict[Monomial, fmpq]:
    return {tuple(map(int, powers)): value for powers, value in polynomial.to_dict().items()}


def from_terms(size: int, coefficients: Mapping[Monomial, fmpq]) -> Polynomial:
    return ring(size).from_dict(dict(coefficients))


# Modes are solved in other processes, and FLINT's polynomials do not pickle themselves.
copyreg.pickle(Polynomial, lambda p: (from_terms, (p.context().nvars(), terms(p))))


def is_affine(polynomial: Polynomial, count: int) -> bool:
    """In its first `count` variables."""
    return all(sum(powers[:count]) <= 1 for powers in terms(polynomial))


def total(polynomials: Iterable[Polynomial], size: int) -> Polynomial:
    return sum(polynomials, ring(size).constant(0))


def substitute(polynomial: Polynomial, values: Sequence[Polynomial]) -> Polynomial:
    """Replace every variable; the result lives in the ring of `values`."""
    return polynomial.compose(*values, ctx=values[0].context())


@dataclass(frozen=True)
class Affine:
    """The map x ↦ matrix·x + offset."""

    matrix: tuple[tuple[fmpq, ...], ...]
    offset: tuple[fmpq, ...]

    @classmethod
    def of(cls, matrix: fmpq_mat, offset: fmpq_mat) -> "Affine":
        return cls(tuple(map(tuple, matrix.tolist())), tuple(offset.entries()))

    @classmethod
    def from_polynomials(cls, polynomials: Sequence[Polynomial], size: int) -> "Affine":
        if any(p.context().nvars() != size or p.total_degree() > 1 for p in polynomials):
            raise ValueError(f"expected affine functions of {size} states")
        rows = [[fmpq(0)] * (size + 1) for _ in polynomials]
        for row, polynomial in zip(rows, polynomials, strict=True):
            for powers, value in terms(polynomial).items():
                row[powers.index(1) if any(powers) else size] = value
        return cls(tuple(tuple(row[:size]) for row in rows), tuple(row[size] for row in rows))

    @classmethod
    def identity(cls, size: int) -> "Affine":
        rows = tuple(tuple(fmpq(int(i == j)) for j in range(size)) for i in range(size))
        return cls(rows, (fmpq(0),) * size)

    def __call__(self, point: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
        return tuple(
            moved + shift for moved, shift in zip(self.linear(point), self.offset, strict=True)
        )

    def linear(self, vector: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
        size = vector[0].context().nvars()
        return tuple(
            total((entry * part for entry, part in zip(row, vector, strict=True)), size)
            for row in self.matrix
        )

    def after(self, inner: "Affine") -> "Affine":
        (matrix, offset), (inner_matrix, inner_offset) = self.parts(), inner.parts()
        return Affine.of(matrix * inner_matrix, matrix * inner_offset + offset)

    def inverse(self) -> "Affine":
        matrix, offset = self.parts()
        inverse = matrix.inv()
        return Affine.of(inverse, -inverse * offset)

    def parts(self) -> tuple[fmpq_mat, fmpq_mat]:
        return fmpq_mat([list(row) for row in self.matrix]), fmpq_mat([[v] for v in self.offset])
