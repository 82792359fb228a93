"""From a solver's floating-point answer to exact witnesses."""

import math
from dataclasses import replace

import numpy as np
from flint import fmpq

from freqguard.proof.algebra import Affine, Polynomial, from_terms, rational, terms
from freqguard.proof.certificate import Squares, Witness
from freqguard.proof.checker import flaw, residual
from freqguard.proof.conditions import Condition
from freqguard.synthesis.sos.program import Gram, Requirement
from freqguard.synthesis.sos.unknown import Unknown

# Fine enough to vanish beside any margin in use, and short enough to keep certificates small.
_STEP = 2.0**-36


def on_grid(value: float, step: float = _STEP) -> fmpq:
    return rational(round(value / step) * step)


def short(value: float, bits: int = 24) -> fmpq:
    """`value` to `bits` significant bits. With 24, a float holds it exactly."""
    return on_grid(value, 2.0 ** (math.frexp(value)[1] - bits))


def rounded_map(matrix: np.ndarray, offset: np.ndarray, bits: int = 24) -> Affine:
    """Each row to `bits` bits; entries that are noise beside the row's largest become zero."""
    cleaned = np.where(abs(matrix) < 1e-13 * abs(matrix).max(axis=1, keepdims=True), 0, matrix)
    rows = tuple(tuple(short(entry, bits) for entry in row) for row in cleaned)
    return Affine(rows, tuple(short(entry, bits) for entry in offset))


def solved_polynomial(unknown: Unknown) -> Polynomial:
    values = np.ravel(unknown.coefficients.np)
    return from_terms(unknown.size, dict(zip(unknown.monomials, map(on_grid, values), strict=True)))


def exact_witness(condition: Condition, requirement: Requirement) -> Witness | None:
    """Round, make the identity exact through the first Gram matrix, and check the result."""
    multipliers = tuple(
        solved_polynomial(part) if isinstance(part, Unknown) else part
        for part in requirement.multipliers
    )
    squares = tuple(map(_rounded_squares, requirement.grams))
    witness = Witness(rational(requirement.floor), squares, multipliers)
    return completed(condition, witness, requirement.grams[0].basis.sos_sym_entries)


def completed(
    condition: Condition, witness: Witness, products: dict[tuple[int, ...], list[tuple[int, int]]]
) -> Witness | None:
    """Project the first Gram matrix onto the identity. None unless the checker then accepts it.

    `products` gives, for each monomial, the entries of that matrix which make it.
    """
    first, *others = witness.squares
    gram = [list(row) for row in first.gram]
    for monomial, excess in terms(residual(condition, witness)).items():
        pairs = products.get(monomial)
        if not pairs:
            return None
        # Equal shares on the grid; one entry takes what is left, and with it the long fraction.
        share = on_grid(float(excess) / len(pairs))
        for i, j in pairs:
            if i >= j:
                gram[i][j] += share
        j, i = sorted(pairs[0])
        gram[i][j] += (excess - share * len(pairs)) / (1 if i == j else 2)
    witness = replace(witness, squares=(replace(first, gram=tuple(map(tuple, gram))), *others))
    return None if flaw(condition, witness) else witness


def _rounded_squares(gram: Gram) -> Squares:
    values = np.atleast_2d(gram.matrix.np)
    basis = tuple(from_terms(len(monomial), {monomial: fmpq(1)}) for monomial in gram.basis)
    lower = tuple(tuple(map(on_grid, row[: i + 1])) for i, row in enumerate(values))
    return Squares(gram.factors, basis, lower)
