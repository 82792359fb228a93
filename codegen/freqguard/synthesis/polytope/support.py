"""How far a polytope reaches along a row: a linear program, whose dual gives the multipliers."""

from dataclasses import dataclass

import highspy
import numpy as np

from freqguard.errors import NoProofError
from freqguard.proof.certificate import MULTIPLIER_UNIT, Multipliers

_UNIT = float(MULTIPLIER_UNIT)
_OPTIONS: dict[str, bool | str] = {"output_flag": False, "presolve": "off", "solver": "simplex"}


@dataclass(frozen=True)
class Support:
    most: float  # as the checker will find it from the weights
    vertex: np.ndarray
    faces: np.ndarray
    weights: np.ndarray  # in MULTIPLIER_UNIT

    def multipliers(self, numbers: dict[int, int]) -> Multipliers:
        pairs = zip(self.faces.tolist(), self.weights.tolist(), strict=True)
        return Multipliers(tuple((numbers[face], int(weight)) for face, weight in pairs))


class Polytope:
    """The ξ within ±1 at which faces·ξ ≤ 1. A dropped face keeps its index."""

    def __init__(self, size: int) -> None:
        self.faces, self.kept = np.empty((0, size)), np.empty(0, dtype=bool)
        self._columns = np.arange(size, dtype=np.int32)
        # One model for all the programs: each starts from the last one's vertex.
        self._solver = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._solver.setOptionValue(name, value)
        self._solver.addVars(size, -np.ones(size), np.ones(size))

    def add(self, face: np.ndarray) -> None:
        self.faces, self.kept = np.vstack([self.faces, face]), np.append(self.kept, True)
        self._solver.addRow(-highspy.kHighsInf, 1.0, len(face), self._columns, face)

    def keep(self, face: int, kept: bool) -> None:
        self.kept[face] = kept
        self._solver.changeRowBounds(face, -highspy.kHighsInf, 1.0 if kept else highspy.kHighsInf)

    def support(self, row: np.ndarray, known: Support | None = None) -> Support:
        """`known`, an earlier answer for this row, is returned if it is still the best."""
        if known and self.kept[known.faces].all() and self._holds(known.vertex):
            return known
        if self._holds(corner := np.sign(row)):
            return Support(abs(row).sum(), corner, np.empty(0, dtype=int), np.empty(0))
        self._solver.changeColsCost(len(row), self._columns, -row)
        self._solver.run()
        solution = self._solver.getSolution()
        if not solution.dual_valid:
            raise NoProofError("a linear program could not be solved")
        weights = np.round(np.array(solution.row_dual) / -_UNIT)
        faces = np.flatnonzero((weights > 0) & self.kept)
        used = weights[faces] * _UNIT
        most = used.sum() + abs(row - used @ self.faces[faces]).sum()
        return Support(most, np.array(solution.col_value), faces, weights[faces])

    def _holds(self, point: np.ndarray) -> bool:
        return not ((self.faces @ point > 1 + 1e-6) & self.kept).any()
