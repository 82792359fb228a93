"""A proof's value in floating point, for measuring how tight it is. Generated code has its own."""

from collections.abc import Callable

import numpy as np

from freqguard.proof.certificate import Proof
from freqguard.proof.conditions import pieces
from freqguard.synthesis.sos.unknown import evaluate


def proof_value(proof: Proof) -> Callable[[np.ndarray], np.ndarray]:
    """A function of rows of states, at most 0 where the proof covers the state."""
    parts = [
        (
            piece.polynomial,
            np.array([list(map(float, row)) for row in piece.coordinates.matrix]),
            np.array(list(map(float, piece.coordinates.offset))),
        )
        for piece in pieces(proof)
    ]
    return lambda states: np.max(
        [evaluate(polynomial, states @ matrix.T + offset) for polynomial, matrix, offset in parts],
        axis=0,
    )
