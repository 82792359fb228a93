"""Exact polynomials at floating-point states, for searching and reporting only."""

from collections.abc import Sequence

import numpy as np

from freqguard.proof.algebra import Monomial, Polynomial, terms


def monomial_values(monomials: Sequence[Monomial], points: np.ndarray) -> np.ndarray:
    """One row for each point, one column for each monomial."""
    exponents = np.array(monomials)
    powers = points[:, :, None] ** np.arange(exponents.max() + 1)
    values = np.ones((len(points), len(exponents)))
    for variable, column in enumerate(exponents.T):
        values *= powers[:, variable, column]
    return values


def evaluate(polynomial: Polynomial, points: np.ndarray) -> np.ndarray:
    """The values at each row of `points`."""
    entries = terms(polynomial)
    if not entries or not len(points):
        return np.zeros(len(points))
    coefficients = np.array([float(value) for value in entries.values()])
    chunks = np.array_split(points, -(-len(points) // 1024))
    return np.concatenate([monomial_values(list(entries), c) @ coefficients for c in chunks])
