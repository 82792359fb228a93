"""The exact response of a stable linear mode to a constant loss, by the matrix exponential."""

import numpy as np
from scipy.linalg import expm

from freqguard.models.plant import ClosedLoop
from freqguard.models.states import Array


def advance(loop: ClosedLoop, start: Array, loss: float, time_s: float) -> Array:
    rest = np.linalg.solve(loop.a, -loop.b * loss).astype(float)
    return rest + expm(loop.a * time_s) @ (start - rest)
