"""A named state, and the array type that the models share."""

from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class State(NamedTuple):
    name: str  # an ASCII C identifier
    unit: str

    @property
    def symbol(self) -> sympy.Symbol:
        return sympy.Symbol(self.name)


def frozen(values: ArrayLike) -> Array:
    """A read-only copy: models are cached, so one caller's edit would reach every other."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array
