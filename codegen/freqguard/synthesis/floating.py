"""Exact polynomials at floating-point states, for searching and reporting only."""

from collections.abc import Callable, Sequence

import numpy as np

from freqguard.proof.algebra import Monomial, Polynomial, terms


def monomial_values(monomials: Sequence[Monomial] | np.ndarray, points: np.ndarray) -> np.ndarray:
    """One row for each point, one column for each monomial."""
    exponents = np.array(monomials)
    powers = points[:, :, None] ** np.arange(exponents.max() + 1)
    values = np.ones((len(points), len(exponents)))
    for variable, column in enumerate(exponents.T):
        values *= powers[:, variable, column]
    return values


def evaluate(polynomial: Polynomial, points: np.ndarray) -> np.ndarray:
    """The values at each row of `points`."""
    return evaluator(polynomial)(points)


def evaluator(polynomial: Polynomial) -> Callable[[np.ndarray], np.ndarray]:
    """For many calls: reading the coefficients takes longer than using them on a few points."""
    entries = terms(polynomial)
    powers, coefficients = np.array(list(entries)), np.array(list(map(float, entries.values())))

    def values(points: np.ndarray) -> np.ndarray:
        if not entries or not len(points):
            return np.zeros(len(points))
        chunks = np.array_split(points, -(-len(points) // 1024))
        return np.concatenate([monomial_values(powers, chunk) @ coefficients for chunk in chunks])

    return values
