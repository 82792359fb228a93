"""What lies on top of a trip's response: the grid's wander, the meter's noise, the model's error.

They are taken as Gaussian, with sizes found from the recordings. Wander grows with time, so the
first seconds of a trip weigh most.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from freqguard.calibration.trips import Trip

_LEVEL_HZ = 1.0  # the level at the onset is free
_MISFIT_S = 2.0  # for how long the model's error keeps its sign


class Wander(NamedTuple):
    noise_hz: float = 1e-3  # of one reading
    walk_hz: float = 1e-3  # after a second of a random walk
    drift_hz_s: float = 2e-3  # a slope, which lasts for about
    drift_s: float = 5.0
    misfit: float = 5e-3  # the model's error, as a share of the fall

    def factor(self, trip: Trip) -> np.ndarray:
        """The lower Cholesky factor of the covariance of the trip's points."""
        time_s = trip.time_s
        apart_s = abs(time_s[:, None] - time_s)
        own = self._variance(abs(time_s))
        covariance = _LEVEL_HZ**2 + (own[:, None] + own - self._variance(apart_s)) / 2
        misfit_hz = self.misfit * trip.fall_hz * (time_s > 0)
        covariance += np.outer(misfit_hz, misfit_hz) * np.exp(-apart_s / _MISFIT_S)
        seen_hz = (trip.readings.survey.noise_hz or 0) / 2.6  # its bound is for 99%
        covariance += np.diag((self.noise_hz**2 + seen_hz**2) / trip.counts)
        return cholesky(covariance, lower=True, check_finite=False)

    def _variance(self, apart_s: np.ndarray) -> np.ndarray:
        """Of the change between two instants."""
        spans = apart_s / self.drift_s
        drift = 2 * (self.drift_hz_s * self.drift_s) ** 2 * (spans + np.expm1(-spans))
        return self.walk_hz**2 * apart_s + drift


# The least misfit keeps a clean recording from being trusted beyond what one frequency can show.
_LEAST, _MOST = Wander(1e-4, 1e-5, 1e-5, 0.5, 2e-3), Wander(0.1, 0.1, 0.1, 60, 0.5)


def whitened(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    return solve_triangular(factor, values, lower=True, check_finite=False)


def likeliest(
    start: Wander,
    trips: Sequence[Trip],
    errors: Sequence[np.ndarray],
    slopes: Sequence[np.ndarray],
    precision: np.ndarray,
) -> Wander:
    """By restricted likelihood, which allows for the wander that a fit has absorbed.

    `slopes` are the errors' derivatives by the fitted values, and `precision` is their prior's.
    """

    def surprise(logs: np.ndarray) -> float:
        wander = Wander(*np.exp(logs))
        total, information, pull = 0.0, np.diag(precision), np.zeros(len(precision))
        for trip, error, slope in zip(trips, errors, slopes, strict=True):
            factor = wander.factor(trip)
            white = whitened(factor, np.column_stack([error, slope]))
            total += white[:, 0] @ white[:, 0] + 2 * np.log(factor.diagonal()).sum()
            information = information + white[:, 1:].T @ white[:, 1:]
            pull += white[:, 1:].T @ white[:, 0]
        total += np.linalg.slogdet(information)[1] - pull @ np.linalg.solve(information, pull)
        return float(total)

    bounds = np.log([_LEAST, _MOST]).T
    options = {"ftol": 1e-4, "maxiter": 15, "eps": 1e-3}
    return Wander(*np.exp(minimize(surprise, np.log(start), bounds=bounds, options=options).x))
