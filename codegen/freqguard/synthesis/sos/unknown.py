"""Polynomials with unknown coefficients, as the sympy expressions that SumOfSquares takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from math import comb

import numpy as np
import picos
import sympy
from SumOfSquares import basis_inhom, poly_variable

from freqguard.proof.algebra import Monomial, Polynomial, from_terms, rational, terms
from freqguard.synthesis.floating import monomial_values
from freqguard.synthesis.sos.rounding import GRID, on_grid

_LONGEST_PART = 15  # terms


@dataclass(frozen=True)
class Blank:
    """A polynomial with a symbol of its own for each coefficient."""

    expression: sympy.Expr
    symbols: Mapping[Monomial, sympy.Symbol]

    @cached_property
    def gradient(self) -> list[sympy.Expr]:
        """By the power rule; sympy's general `diff` takes as long as solving."""
        slopes: list[list[sympy.Expr]] = [[] for _ in next(iter(self.symbols))]
        for monomial, symbol in self.symbols.items():
            for index in np.flatnonzero(monomial):
                lower = tuple(power - (i == int(index)) for i, power in enumerate(monomial))
                power = sympy.Integer(monomial[index])
                slopes[index].append(_product(power, symbol, *_powers(lower)))
        return [sympy.Add(*parts, evaluate=False) for parts in slopes]


@dataclass(frozen=True)
class Unknown:
    """A blank polynomial whose coefficients are variables of one program."""

    size: int
    degree: int
    blank: Blank
    coefficients: picos.expressions.AffineExpression  # a column, one entry for each monomial

    @property
    def monomials(self) -> tuple[Monomial, ...]:
        return tuple(self.blank.symbols)

    def basis(self) -> list[Polynomial]:
        return [from_terms(self.size, {monomial: rational(1)}) for monomial in self.monomials]

    def solved(self, step: float = GRID) -> Polynomial:
        """With the solver's coefficients, rounded to multiples of `step`."""
        values = (on_grid(value, step) for value in np.ravel(self.coefficients.np))
        return from_terms(self.size, dict(zip(self.monomials, values, strict=True)))

    def at(self, points: np.ndarray) -> picos.expressions.AffineExpression:
        """The values at each row of `points`."""
        return picos.Constant(monomial_values(self.monomials, points)) * self.coefficients

    def mean(self, points: np.ndarray) -> picos.expressions.AffineExpression:
        row = monomial_values(self.monomials, points).mean(axis=0, keepdims=True)
        return picos.Constant(row) * self.coefficients


@dataclass(frozen=True)
class Summand:
    """A known polynomial times an unknown one, or times its derivative by the variable `by`."""

    factor: Polynomial
    unknown: Unknown
    by: int | None = None

    @property
    def degree(self) -> int:
        return int(self.factor.total_degree()) + self.unknown.degree - (self.by is not None)

    @property
    def expression(self) -> sympy.Expr:
        blank = self.unknown.blank
        return times(self.factor, blank.expression if self.by is None else blank.gradient[self.by])


@cache
def variables(size: int) -> tuple[sympy.Symbol, ...]:
    return tuple(map(_variable, range(size)))


@cache
def monomials(size: int, degree: int) -> tuple[Monomial, ...]:
    return tuple(basis_inhom(size, degree))


@lru_cache(maxsize=512)
def blank_polynomial(name: str, size: int, degree: int, ignored: tuple[int, ...] = ()) -> Blank:
    """It does not depend on the `ignored` variables."""
    used = [index for index in range(size) if index not in ignored]
    expression, symbols = _in_parts(name, tuple(map(_variable, used)), degree)
    kept = (m for m in monomials(size, degree) if not any(m[index] for index in ignored))
    return Blank(expression, {m: symbols[tuple(m[index] for index in used)] for m in kept})


def _in_parts(
    name: str, own: tuple[sympy.Symbol, ...], degree: int
) -> tuple[sympy.Expr, dict[Monomial, sympy.Symbol]]:
    """poly_variable's time grows with the square of its terms, so a long one is split by powers."""
    symbols, parts = {}, []
    if comb(len(own) + degree, degree) <= _LONGEST_PART or len(own) == 1:
        expression = poly_variable(name, list(own), degree)
        for term in sympy.Add.make_args(expression):
            powers = term.as_powers_dict()
            (symbol,) = set(powers) - set(own)
            symbols[tuple(int(powers.get(variable, 0)) for variable in own)] = symbol
        return expression, symbols
    for power in range(degree + 1):
        part, inner = _in_parts(f"{name}_{power}", own[1:], degree - power)
        parts.append(_product(own[0] ** power, part))
        symbols |= {(power, *monomial): symbol for monomial, symbol in inner.items()}
    return sympy.Add(*parts, evaluate=False), symbols


def symbolic(polynomial: Polynomial) -> sympy.Expr:
    """In floating point. Here and below sympy is kept from simplifying, which is slow."""
    products = (
        sympy.Mul(sympy.Float(float(value)), *_powers(monomial), evaluate=False)
        for monomial, value in terms(polynomial).items()
    )
    return sympy.Add(*products, evaluate=False)


def times(factor: Polynomial, expression: sympy.Expr) -> sympy.Expr:
    return _product(symbolic(factor), expression)


def _product(*parts: sympy.Expr) -> sympy.Expr:
    return sympy.Mul(
        *(each for part in parts for each in sympy.Mul.make_args(part)), evaluate=False
    )


def _variable(index: int) -> sympy.Symbol:
    """Padded with zeros, since SumOfSquares sorts variables by name."""
    return sympy.Symbol(f"x{index:03}")


@cache
def _powers(monomial: Monomial) -> tuple[sympy.Expr, ...]:
    return tuple(_variable(index) ** power for index, power in enumerate(monomial) if power)
