"""The two products in which an interior-point step spends most of its time, compiled."""

from collections.abc import Callable
from math import isqrt
from typing import Any

import numba
import numpy as np
from scipy import sparse

from freqguard.files.numba_cache import recompile_damaged_entries


class Congruence:
    """A·(W ⊗ W)·Aᵀ, for an A whose rows each hold a few entries of a symmetric matrix."""

    def __init__(self, coefficients: sparse.csr_matrix) -> None:
        size, entries = isqrt(coefficients.shape[1]), sparse.coo_array(coefficients)
        i, j = np.divmod(entries.col, size)
        places = entries.row, np.maximum(i, j) * size + np.minimum(i, j)
        folded = sparse.csr_array((entries.data, places), shape=entries.shape)
        self._rows = _parts(folded)

    def add_to(self, out: np.ndarray, weight: np.ndarray) -> None:
        """Fills the lower triangle alone."""
        _congruence(out, *self._rows, np.ascontiguousarray(weight))


def add_through(
    out: np.ndarray, places: np.ndarray, coupling: sparse.csr_array, lower: np.ndarray
) -> None:
    """Add C·M·Cᵀ to the lower triangle of `out`, at `places`. `lower`, half of M, is lost."""
    _through(out, places.astype(np.uint64), *_parts(coupling), np.ascontiguousarray(lower))


def _parts(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unsigned, so that numba need not allow for negative indices."""
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint64), matrix.data


def _compiled(function: Callable[..., None]) -> Any:
    recompile_damaged_entries()
    try:
        return numba.njit(cache=True, fastmath={"contract"})(function)
    except RuntimeError:  # there is nowhere to write a cache
        return numba.njit(fastmath={"contract"})(function)


@_compiled
def _congruence(
    out: np.ndarray, starts: np.ndarray, places: np.ndarray, values: np.ndarray, weight: np.ndarray
) -> None:
    size = len(weight)
    image = np.empty(size * size)  # W·(one row of A)·W
    for row in range(len(out)):
        if starts[row] == starts[row + 1]:
            continue
        for place in range(size * size):
            image[place] = 0
        for entry in range(starts[row], starts[row + 1]):
            first, second = weight[int(places[entry]) // size], weight[int(places[entry]) % size]
            for i in range(size):
                a, b = values[entry] / 2 * first[i], values[entry] / 2 * second[i]
                line = image[i * size : (i + 1) * size]
                for j in range(size):
                    line[j] += a * second[j] + b * first[j]
        for other in range(row + 1):
            total = 0.0
            for entry in range(starts[other], starts[other + 1]):
                total += values[entry] * image[places[entry]]
            out[row, other] += total


@_compiled
def _through(
    out: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    matrix: np.ndarray,
) -> None:
    size = len(matrix)
    for i in range(size):
        for j in range(i):
            matrix[j, i] = matrix[i, j]
    image = np.empty(size)  # one row of C·M
    for row in range(len(places)):
        for j in range(size):
            image[j] = 0
        for entry in range(starts[row], starts[row + 1]):
            line, value = matrix[columns[entry]], values[entry]
            for j in range(size):
                image[j] += value * line[j]
        for other in range(row + 1):
            total = 0.0
            for entry in range(starts[other], starts[other + 1]):
                total += values[entry] * image[columns[entry]]
            out[places[row], places[other]] += total
