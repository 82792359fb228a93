"""From a solver's floating-point answer to exact witnesses."""

from dataclasses import replace

import numpy as np
from flint import fmpq

from freqguard.proof.algebra import Affine, rational, terms
from freqguard.proof.certificate import Witness
from freqguard.proof.checker import flaw, residual
from freqguard.proof.conditions import Condition
from freqguard.synthesis.short_numbers import short

# Fine enough to vanish beside any margin in use, and short enough to keep certificates small.
GRID = 2.0**-36


def on_grid(value: float, step: float = GRID) -> fmpq:
    return rational(round(value / step) * step)


def rounded_map(matrix: np.ndarray, offset: np.ndarray, bits: int = 24) -> Affine:
    """Each row to `bits` bits; entries that are noise beside the row's largest become zero."""
    cleaned = np.where(abs(matrix) < 1e-13 * abs(matrix).max(axis=1, keepdims=True), 0, matrix)
    rows = tuple(tuple(short(entry, bits) for entry in row) for row in cleaned)
    return Affine(rows, tuple(short(entry, bits) for entry in offset))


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
