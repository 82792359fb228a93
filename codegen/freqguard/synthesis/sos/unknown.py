"""Polynomials whose coefficients are affine in a program's variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cvxopt
import numpy as np
import picos

from freqguard.proof.algebra import Monomial, Polynomial, from_terms, rational, terms


@dataclass(frozen=True)
class Unknown:
    monomials: tuple[Monomial, ...]
    coefficients: picos.expressions.AffineExpression  # a column, one entry for each monomial

    @classmethod
    def known(cls, polynomial: Polynomial) -> "Unknown":
        entries = terms(polynomial) or {(0,) * polynomial.context().nvars(): rational(0)}
        return cls(tuple(entries), picos.Constant([float(value) for value in entries.values()]))

    @property
    def size(self) -> int:
        return len(self.monomials[0])

    @property
    def degree(self) -> int:
        return max(map(sum, self.monomials))

    def basis(self) -> list[Polynomial]:
        return [from_terms(self.size, {monomial: rational(1)}) for monomial in self.monomials]

    def mapped(self, operator: Callable[[Polynomial], Polynomial]) -> "Unknown":
        """Apply a linear operator, such as a derivative."""
        return self.with_images([operator(monomial) for monomial in self.basis()])

    def with_images(self, images: Sequence[Polynomial]) -> "Unknown":
        """Put the given polynomials in place of the monomials."""
        rows = {(0,) * images[0].context().nvars(): 0} if not any(images) else {}
        matrix: dict[tuple[int, int], float] = {}
        for column, image in enumerate(images):
            for monomial, value in terms(image).items():
                matrix[rows.setdefault(monomial, len(rows)), column] = float(value)
        return Unknown(
            tuple(rows), picos_matrix(matrix, len(rows), len(images)) * self.coefficients
        )

    def over(self, monomials: Sequence[Monomial]) -> picos.expressions.AffineExpression:
        """The coefficients, laid out over a larger set of monomials."""
        row = {monomial: index for index, monomial in enumerate(monomials)}
        entries = {(row[monomial], column): 1.0 for column, monomial in enumerate(self.monomials)}
        return picos_matrix(entries, len(row), len(self.monomials)) * self.coefficients

    def at(self, points: np.ndarray) -> picos.expressions.AffineExpression:
        """The values at each row of `points`."""
        return picos.Constant(monomial_values(self.monomials, points)) * self.coefficients

    def __add__(self, other: "Unknown | Polynomial") -> "Unknown":
        other = other if isinstance(other, Unknown) else Unknown.known(other)
        monomials = tuple(dict.fromkeys(self.monomials + other.monomials))
        return Unknown(monomials, self.over(monomials) + other.over(monomials))

    def __neg__(self) -> "Unknown":
        return Unknown(self.monomials, -self.coefficients)

    def __sub__(self, other: "Unknown | Polynomial") -> "Unknown":
        return self + -other

    def __mul__(self, factor: Polynomial) -> "Unknown":
        return self.mapped(lambda monomial: monomial * factor)


def picos_matrix(
    entries: dict[tuple[int, int], float], rows: int, columns: int
) -> picos.expressions.AffineExpression:
    at_rows, at_columns = ([place[axis] for place in entries] for axis in (0, 1))
    matrix = cvxopt.spmatrix(list(entries.values()), at_rows, at_columns, (rows, columns), "d")
    return picos.Constant(matrix)


def monomial_values(monomials: Sequence[Monomial], points: np.ndarray) -> np.ndarray:
    """One row for each point, one column for each monomial."""
    exponents = np.array(monomials)
    powers = points[:, :, None] ** np.arange(exponents.max() + 1)
    values = np.ones((len(points), len(exponents)))
    for variable, column in enumerate(exponents.T):
        values *= powers[:, variable, column]
    return values


def evaluate(polynomial: Polynomial, points: np.ndarray) -> np.ndarray:
    """Floating-point values at each row of `points`, for searching and reporting only."""
    entries = terms(polynomial)
    if not entries or not len(points):
        return np.zeros(len(points))
    coefficients = np.array([float(value) for value in entries.values()])
    chunks = np.array_split(points, -(-len(points) // 1024))
    return np.concatenate([monomial_values(list(entries), c) @ coefficients for c in chunks])
