"""From a fit to ranges whose weakest grid falls as far as the true one may.

Values trade off: less damping fits as well with more response. A range of each one's own
uncertainty would pair weak ends that the data rule out together. So the weak ends move out only
until their grid falls as far as the upper confidence bound of the fall itself.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from freqguard.calibration.estimate import INERTIA, Estimate, allowed, stated, without_unfixed
from freqguard.case import Case
from freqguard.fitting.response import Response

_STEP_S, _COUNT = 0.1, 600
_CONFIDENCE = 2.5  # standard deviations of the fall
_LEAST_CAUTION = 0.06  # of the fall, for what the spread does not show: wander has heavy tails
_OWN_CONFIDENCE = 2.0  # standard deviations of one value, for the strong ends and for the inertia
_WIDEST_STRONG, _LEAST_SPREAD = 0.3, 0.02  # logarithms
_OVER_PERMANENT = 1.03  # a case's transient droop must exceed its permanent one, once rounded
_FURTHEST = 50.0
_NUDGE = 1e-3

Span = tuple[float, float]


class Ranges(NamedTuple):
    spans: dict[str, Span]  # of the keys that the data fix
    estimate: Estimate  # with the others at the case's values
    fall_hz: float  # after the design loss, on the fitted grid; the furthest, if the trips differ
    spread: float  # its standard deviation, as a share
    weakest_hz: float  # on the weakest grid in the ranges


def falls_hz(case: Case, values: Mapping[str, float]) -> np.ndarray:
    """After the design loss: the furthest and, if the case limits it, the last."""
    fall = -Response(case.at(values), _STEP_S, _COUNT).deviation_hz(case.safety.loss_pu)
    return np.array([fall.max(), *[fall[-1]] * (case.safety.settled_hz is not None)])


def ranges_for(case: Case, full: Estimate) -> Ranges:
    model, covariance = full.model, full.covariance()
    grids = {tuple(model.values(full.vector, n).values()): n for n in range(len(model.trips))}
    logs, spreads = np.array(
        [
            _with_spread(lambda v, n=n: falls_hz(case, model.values(v, n)), full.vector, covariance)  # type: ignore[misc]
            for n in grids.values()
        ]
    ).swapaxes(0, 1)
    wanted = (logs + np.maximum(_CONFIDENCE * spreads, _LEAST_CAUTION)).max(axis=0)
    weakest = int(logs[:, 0].argmax())
    found = without_unfixed(full)
    own_spreads = np.sqrt(found.covariance().diagonal())
    # A lag that is left alone may be wrong, and the inertia makes up for it.
    own_spreads[0] = np.sqrt(covariance[0, 0]) + abs(found.vector[0] - full.vector[0]) / 2
    spans, weakest_hz = _spans(case, found, own_spreads, [*grids.values()], weakest, wanted)
    fall_hz, spread = float(np.exp(logs[weakest, 0])), float(spreads[weakest, 0])
    return Ranges(spans, found, fall_hz, spread, weakest_hz)


def _with_spread(
    function: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of a function's values, and their standard deviations."""
    here, free = np.log(function(vector)), covariance.diagonal() > 0
    nudges = _NUDGE * np.eye(len(vector))[free]
    slopes = np.array([np.log(function(vector + nudge)) - here for nudge in nudges]) / _NUDGE
    return here, np.sqrt(np.einsum("ik,ij,jk->k", slopes, covariance[np.ix_(free, free)], slopes))


def _spans(
    case: Case,
    found: Estimate,
    spreads: np.ndarray,
    trips: list[int],
    weakest: int,
    wanted: np.ndarray,
) -> tuple[dict[str, Span], float]:
    """With how far their weakest grid falls."""
    model = found.model
    grids = [model.values(found.vector, n) for n in trips]
    centre = grids[weakest]
    here = falls_hz(case, centre)[0]
    high_is_weak = {
        key: falls_hz(case, centre | {key: value * (1 + _NUDGE)})[0] > here
        for key, value in centre.items()
    }
    high_is_weak |= {key: key.endswith("droop") for key in centre if not key.endswith("_time_s")}
    high_is_weak[INERTIA] = False
    is_stated = any(trip.event.inertia_s for trip in model.trips)

    def spans_at(reach: float) -> dict[str, Span]:
        spans = {}
        for n, key in enumerate(model.keys):
            if not (found.free[n] or (key == INERTIA and is_stated)):
                continue
            # Where trips differ, the mean of their values is less certain than each.
            spread = max(spreads[n] * (not found.trips_differ or not _is_own(key)), _LEAST_SPREAD)
            weak = spread * (max(reach, _OWN_CONFIDENCE) if key == INERTIA else reach)
            strong = min(_OWN_CONFIDENCE * spread, _WIDEST_STRONG)
            down, up = (strong, weak) if high_is_weak[key] else (weak, strong)
            values = [grid[key] for grid in grids]
            ends = np.clip([min(values) / np.exp(down), max(values) * np.exp(up)], *allowed(key))
            spans[key] = float(ends[0]), float(ends[1])
        for key in [key for key in spans if key.endswith("transient_droop")]:
            permanent = key.replace("transient_", "")
            least = _OVER_PERMANENT * spans.get(permanent, stated(case, permanent))[1]
            spans[key] = max(spans[key][0], least), max(spans[key][1], least)
        return spans

    def weakest_hz(reach: float) -> np.ndarray:
        spans = {key: stated(case, key) for key in model.keys} | spans_at(reach)
        corner = {key: span[int(high_is_weak[key])] for key, span in spans.items()}
        return falls_hz(case, corner)

    def shortfall(reach: float) -> float:
        return float((wanted - np.log(weakest_hz(reach))).max())

    reach = 0.0
    while reach < _FURTHEST and shortfall(reach) > 0:
        short, reach = reach, 1.5 * reach + 0.25
    if 0 < reach < _FURTHEST:
        reach = brentq(shortfall, short, reach, xtol=1e-3)
    return spans_at(reach), float(weakest_hz(reach)[0])


def _is_own(key: str) -> bool:
    return key == INERTIA or key.endswith("droop")
