"""Values of the folder's own guards.py, so that the page shows the code that will be shipped."""

from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np

from freqguard.design.switching import Test
from freqguard.emit.loading import load_generated
from freqguard.reporting.outlines import Values


class Guards:
    """Runs the folder's Python, so the folder must have passed `verify`."""

    def __init__(self, folder: Path) -> None:
        self._rows = _compiled(load_generated(folder, "guards"))

    def values(self, mode: int, model: int = 0) -> Values:
        return lambda states: self._rows(mode, model, np.array(states, float, order="C"))

    def accepts(self, mode: int, model: int = 0) -> Test:
        values = self.values(mode, model)
        return lambda states: values(states) <= 0


@cache
def _compiled(module: ModuleType) -> Any:
    guard = module.guard

    @numba.njit
    def rows(mode: int, model: int, states: np.ndarray) -> np.ndarray:
        values = np.empty(len(states))
        for row in range(len(states)):
            values[row] = guard(mode, model, states[row])
        return values

    return rows
