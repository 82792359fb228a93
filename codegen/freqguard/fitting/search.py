"""Bounded least squares from several starts, since values that trade off leave false minima."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

Errors = Callable[[np.ndarray], np.ndarray]


def refined(errors: Errors, start: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The nearest minimum."""
    with np.errstate(all="ignore"):
        bounds = low, high
        return least_squares(errors, start.clip(*bounds), bounds=bounds, ftol=1e-4, max_nfev=60).x


def best_of(errors: Errors, starts: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    trials = [refined(errors, start, low, high) for start in starts]
    with np.errstate(all="ignore"):
        return min(trials, key=lambda trial: (errors(trial) ** 2).sum())


def scattered(start: np.ndarray, spread: np.ndarray, count: int) -> np.ndarray:
    """`start`, and others around it. The same on every run."""
    nudges = np.random.default_rng(0).normal(size=(count, len(start))) * spread
    nudges[0] = 0
    return start + nudges
