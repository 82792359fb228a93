"""The worst history as a linear program, with each input constant over each block.

Its dual gives the multipliers. Of its many constraints few are ever active, so they are added as
they are found to be violated.
"""

from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np

from freqguard.proof.certificate import MULTIPLIER_UNIT, Multipliers
from freqguard.proof.loop.history import History, Inputs
from freqguard.proof.loop.theorem import Argument, Pass

_OPTIONS: dict[str, bool | str | int] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_strategy": 4,  # primal, since it is the objective that changes
}
_ANSWERS = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)
_VIOLATED = 2e-4  # of the most that a constraint's variables can move it
_ADDED_AT_ONCE = 40
_NEGLIGIBLE = 1e-6
_LARGEST_WEIGHT = 1e9


@dataclass(frozen=True, eq=False)
class Histories:
    """The variables are each block's inputs, then the state at the start. All lie within 0 and 1.

    For the loss, a variable is the share of the whole that is added at the block's start.
    """

    history: History

    @cached_property
    def maps(self) -> tuple[np.ndarray, np.ndarray]:
        """From the variables and a constant 1: the state, and each block's mean of each fact."""
        history, size = self.history, len(self.history.box)
        inputs, loss, (count, outputs) = (
            history.inputs,
            history.loop.sources,
            history.inputs.facts.shape,
        )
        total = size + len(history.blocks) * outputs
        rows, weights = np.hsplit(np.eye(total), [size])
        swept = list(history.sweep(rows, weights.reshape(total, len(history.blocks), outputs)))
        sums = np.stack([whole @ block.sums for block, whole in swept], axis=1)
        start = swept[-1][1] @ swept[-1][0].leap * history.box
        constant = sums.sum(axis=1) @ inputs.low - start.sum(axis=1)
        sums[..., loss] = sums[..., loss].cumsum(axis=1)
        scaled = (sums * (inputs.high - inputs.low)).reshape(total, -1)
        state, means = np.vsplit(np.column_stack([scaled, 2 * start, constant]), [size])
        facts = -inputs.facts @ means.reshape(len(history.blocks), outputs, -1)
        return state, facts.reshape(len(history.blocks) * count, -1)

    @cached_property
    def is_loss(self) -> np.ndarray:
        history = self.history
        each = np.arange(len(history.inputs.low)) == history.loop.sources
        return np.r_[np.tile(each, len(history.blocks)), np.zeros(len(history.box), bool)]

    def ends(self, narrower: Inputs) -> np.ndarray:
        """The least and the most of each variable."""
        history, (low, high) = self.history, (self.history.inputs.low, self.history.inputs.high)
        each = (np.array([narrower.low, narrower.high]) - low) / np.maximum(high - low, 1e-12)
        return np.c_[np.tile(each, len(history.blocks)), np.indices((2, len(history.box)))[0]]

    def inputs(self, variables: np.ndarray) -> np.ndarray:
        """[block, input], back from the present."""
        history, loss = self.history, self.history.loop.sources
        low, high = history.inputs.low, history.inputs.high
        shares = variables[: len(history.blocks) * len(low)].reshape(-1, len(low)).copy()
        shares[:, loss] = shares[::-1, loss].cumsum()[::-1]
        return low + shares * (high - low)


class Program:
    """For one way of passing. Each row starts from the last one's solution."""

    def __init__(self, argument: Argument, histories: Histories, way: Pass) -> None:
        (state, facts), inputs = histories.maps, argument.inputs[way.commanded]
        on_state, on_unknowns, offsets = argument.premises(way)
        whole = np.vstack([on_state @ state, facts])
        unknowns = np.vstack(
            [on_unknowns * way.unknowns, np.zeros((len(facts), len(way.unknowns)))]
        )
        rows = np.hstack([whole[:, :-1], unknowns])
        self._scales = abs(rows).sum(axis=1) + 1e-12
        self._rows = rows / self._scales[:, None]
        offsets = np.r_[offsets, np.tile(inputs.offsets, len(argument.history.blocks))]
        self._offsets = (offsets - whole[:, -1]) / self._scales
        self._state = np.pad(state[:, :-1], ((0, 0), (0, len(way.unknowns))))
        self._columns = np.arange(rows.shape[1], dtype=np.int32)
        self._added: list[int] = []
        self._solver = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._solver.setOptionValue(name, value)
        ends = histories.ends(inputs)
        self._solver.addVars(rows.shape[1], *np.c_[ends, np.indices((2, len(way.unknowns)))[0]])
        self._add_row(np.pad(histories.is_loss * 1.0, (0, len(way.unknowns))), 1.0)
        self.variables = np.zeros(rows.shape[1])

    def solve(self, row: np.ndarray, likely: Multipliers) -> Multipliers:
        """For the most of row·X. `likely` names constraints that may well be active."""
        costs = row @ self._state
        scale = abs(costs).sum() + 1e-12
        self._solver.changeColsCost(len(costs), self._columns, -costs / scale)
        wanted = [index for index, _ in likely.weights]
        self._drop_idle(wanted)
        while True:
            for index in wanted:
                if index not in self._added:
                    self._added.append(index)
                    self._add_row(self._rows[index], self._offsets[index])
            self._solver.run()
            if self._solver.getModelStatus() not in _ANSWERS:  # the last basis was ill-conditioned
                self._solver.clearSolver()
                self._solver.run()
            if self._solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return self._from_ray() or likely
            solution = self._solver.getSolution()
            self.variables = np.array(solution.col_value)
            excess = self._rows @ self.variables - self._offsets
            excess[self._added] = 0
            wanted = [
                i for i in np.argsort(-excess)[:_ADDED_AT_ONCE].tolist() if excess[i] > _VIOLATED
            ]
            if not wanted:
                return self._multipliers(-np.array(solution.row_dual) * scale)

    def _drop_idle(self, wanted: list[int]) -> None:
        if not self._added:
            return
        slack = self._offsets[self._added] - self._rows[self._added] @ self.variables
        idle = (slack > _VIOLATED) & ~np.isin(self._added, wanted)
        self._solver.deleteRows(int(idle.sum()), np.flatnonzero(idle).astype(np.int32) + 1)
        self._added = np.array(self._added)[~idle].tolist()

    def _from_ray(self) -> Multipliers | None:
        """The monitor cannot pass in this way at all, so any bound holds."""
        _, found, ray = self._solver.getDualRay()  # type: ignore[attr-defined]
        if not found:
            return None
        ray = abs(np.array(ray))
        return self._multipliers(ray * 1e4 / ray.max())

    def _add_row(self, row: np.ndarray, offset: float) -> None:
        kept = self._columns[abs(row) > _NEGLIGIBLE]
        self._solver.addRow(-highspy.kHighsInf, offset, len(kept), kept, row[kept])

    def _multipliers(self, duals: np.ndarray) -> Multipliers:
        weights = np.minimum(duals[1:] / self._scales[self._added], _LARGEST_WEIGHT)
        units = np.round(weights / float(MULTIPLIER_UNIT)).tolist()
        pairs = zip(self._added, units, strict=True)
        return Multipliers(tuple(sorted((index, int(unit)) for index, unit in pairs if unit > 0)))
