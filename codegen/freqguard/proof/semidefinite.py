"""Exact tests of positive semidefiniteness."""

import numpy as np
from flint import fmpq, fmpq_mat

from freqguard.proof.algebra import rational


def is_semidefinite(matrix: list[list[fmpq]]) -> bool:
    """For a symmetric matrix. Floating point only suggests; every verdict is exact."""
    return _dominant_after_congruence(matrix) or _pivots_stay_nonnegative(matrix)


def _dominant_after_congruence(matrix: list[list[fmpq]]) -> bool:
    """The quick way, for definite matrices.

    If C·M·Cᵀ is strictly diagonally dominant with a positive diagonal, it is positive definite.
    Then C is invertible and M is positive definite too, wherever C came from.
    """
    try:
        guess = np.linalg.inv(np.linalg.cholesky(np.array([list(map(float, r)) for r in matrix])))
        hint = fmpq_mat([list(map(rational, row)) for row in np.tril(guess)])
    except (np.linalg.LinAlgError, OverflowError, ValueError):
        return False
    rows = (hint * fmpq_mat(matrix) * hint.transpose()).tolist()
    return all(2 * row[i] > sum(map(abs, row)) for i, row in enumerate(rows))


def _pivots_stay_nonnegative(matrix: list[list[fmpq]]) -> bool:
    """The LDLᵀ elimination, which also decides singular matrices."""
    rows = matrix
    while rows:
        (pivot, *first), rest = rows[0], rows[1:]
        if pivot < 0 or (pivot == 0 and any(first)):
            return False
        ratios = [entry / pivot if entry else entry for entry in first]
        rows = [
            [entry - row[0] * ratio for entry, ratio in zip(row[1:], ratios, strict=True)]
            for row in rest
        ]
    return True
