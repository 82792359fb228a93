"""A proof's value in floating point, for measuring how tight it is. Generated code has its own."""

from collections.abc import Callable

import numpy as np

from freqguard.proof.algebra import Affine
from freqguard.proof.certificate import AnyProof, PolytopeProof
from freqguard.proof.conditions import Piece, pieces
from freqguard.synthesis.floating import evaluator

Value = Callable[[np.ndarray], np.ndarray]


def proof_value(proof: AnyProof) -> Value:
    """A function of rows of states, at most 0 where the proof covers the state."""
    if isinstance(proof, PolytopeProof):
        faces, (low, high) = _mapping(proof.faces), np.array(proof.box, dtype=float).T
        return lambda states: np.where(
            ((low <= states) & (states <= high)).all(axis=1), faces(states).max(axis=1), 1.0
        )
    parts = list(map(_piece_value, pieces(proof)))
    return lambda states: np.max([part(states) for part in parts], axis=0)


def _mapping(affine: Affine) -> Value:
    matrix, offset = np.array(affine.matrix, dtype=float), np.array(affine.offset, dtype=float)
    return lambda states: states @ matrix.T + offset


def _piece_value(piece: Piece) -> Value:
    coordinates, values = _mapping(piece.coordinates), evaluator(piece.polynomial)
    return lambda states: values(coordinates(states))
