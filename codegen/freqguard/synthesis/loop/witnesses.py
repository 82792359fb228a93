"""Multipliers for one plant after another. Each first tries those that served the last."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from freqguard.proof.certificate import Multipliers
from freqguard.proof.loop.theorem import Argument, Pass, dense
from freqguard.synthesis.loop.program import Histories, Program

_NONE = Multipliers(())


@dataclass
class Memory:
    last: dict[Hashable, list[Multipliers]] = field(default_factory=dict)

    def least(self, argument: Argument, way: Pass, rows: np.ndarray) -> np.ndarray:
        """The lowest bounds."""
        return self.settle(argument, way, rows, np.isfinite)[1]

    def settle(
        self,
        argument: Argument,
        way: Pass,
        rows: np.ndarray,
        too_high: Callable[[np.ndarray], np.ndarray],
    ) -> tuple[list[Multipliers], np.ndarray]:
        """Multipliers and bounds for `rows`. Any that is still too high is as low as it can be."""
        width = argument.width(way)
        chosen = self.last.setdefault((way.name, width, len(rows)), [_NONE] * len(rows))
        solved, program = np.zeros(len(rows), bool), None
        while True:
            bounds = argument.most(rows, way, dense(chosen, width))
            wanted = np.flatnonzero(too_high(bounds) & ~solved)
            if not len(wanted):
                return list(chosen), bounds
            program = program or Program(argument, Histories(argument.history), way)
            for row in wanted:
                chosen[row], solved[row] = program.solve(rows[row], chosen[row]), True
