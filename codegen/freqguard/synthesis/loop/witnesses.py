"""Multipliers for one plant after another. Each first tries those that served before."""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from freqguard.proof.certificate import Multipliers
from freqguard.proof.loop.theorem import Argument, Pass, dense
from freqguard.synthesis.loop.program import Histories, Program

_NONE = Multipliers(())
_REMEMBERED = 6  # for each row

_histories = lru_cache(maxsize=1)(Histories)


@dataclass
class Memory:
    _served: dict[Hashable, list[deque[Multipliers]]] = field(default_factory=dict)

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
        fresh = [deque([_NONE], _REMEMBERED) for _ in rows]
        served = self._served.setdefault((way.name, width, len(rows)), fresh)
        chosen, bounds = [_NONE] * len(rows), np.full(len(rows), np.inf)

        def offer(pairs: list[tuple[int, Multipliers]]) -> None:
            if pairs:
                weights = dense([each for _, each in pairs], width)
                found = argument.most(rows[[row for row, _ in pairs]], way, weights)
                for (row, each), bound in zip(pairs, found, strict=True):
                    if bound < bounds[row]:
                        chosen[row], bounds[row] = each, bound

        offer([(row, each[0]) for row, each in enumerate(served)])
        high = np.flatnonzero(too_high(bounds)).tolist()
        offer([(row, each) for row in high for each in list(served[row])[1:]])
        solved, program = np.zeros(len(rows), bool), None
        while high := np.flatnonzero(too_high(bounds) & ~solved).tolist():
            program = program or Program(argument, _histories(argument.history), way)
            offer([(row, program.solve(rows[row], chosen[row])) for row in high])
            solved[high] = True
        for each, earlier in zip(chosen, served, strict=True):
            if each in earlier:
                earlier.remove(each)
            earlier.appendleft(each)
        return chosen, bounds
