"""Fitting the one-frequency model to a network's response to a trip.

The inertia is known. The loss is fitted with the rest, since the lines' losses and the loads'
voltages change with the trip too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from freqguard.case import Case, Grid, case_from_table
from freqguard.fitting.response import Response
from freqguard.fitting.search import best_of, refined, scattered

# Each fitted value's start and bounds. A name in `_RATIOS` is fitted as a multiple of another,
# which keeps the lags apart: equal ones would give the guards a defective pair of modes.
_SHARED = {
    "damping": (0.5, 0.001, 30),
    "droop": (0.05, 0.002, 50),
    "governor_time_s": (0.1, 0.03, 5),
}
_GOVERNORS: dict[str, dict[str, tuple[float, float, float]]] = {
    "simple": {"turbine_time_s": (4, 1.5, 1000)},
    "reheat": {
        "turbine_time_s": (2, 1.5, 100),
        "reheat_time_s": (15, 1.5, 1000),
        "high_pressure_fraction": (0.3, 0.001, 0.95),
    },
    "hydro": {
        "water_time_s": (1, 0.05, 8),
        "transient_droop": (5, 1.2, 50),
        "reset_time_s": (5, 0.5, 60),
    },
}
_RATIOS = {
    "turbine_time_s": "governor_time_s",
    "reheat_time_s": "turbine_time_s",
    "transient_droop": "droop",
}
GOVERNORS = tuple(_GOVERNORS)
_LARGEST = 100.0  # a case file takes no larger time or droop
_STARTS = 4
_NEAR_A_BOUND = 0.05  # as a share: the search slows as it nears one
# A governor with more states makes larger guards, so it has to earn its place.
_WORTH_A_STATE_HZ = 0.003


@dataclass(frozen=True)
class Fit:
    grid: Grid
    loss_pu: float
    rms_hz: float
    largest_hz: float
    on_bounds: tuple[str, ...] = ()  # each value that the fit would have taken further, in words


def fit(
    grid: Grid, dispatch_pu: float, step_s: float, fall_hz: np.ndarray, governor: str | None
) -> Fit:
    """`grid` gives the frequency, base and inertia; `fall_hz` is Δω at each step from the trip."""
    kinds = [governor] if governor else GOVERNORS
    fits = [_fit(replace(grid, governor=kind), dispatch_pu, step_s, fall_hz) for kind in kinds]
    return _first_good(fits)


def refit(grid: Grid, dispatch_pu: float, step_s: float, fall_hz: np.ndarray) -> Fit:
    """For another trip of a fitted `grid`, whose inertia is now that trip's.

    Values trade off, so free fits would make needlessly wide ranges: the lags move only if needed.
    """
    names = ("governor_time_s", *_GOVERNORS[grid.governor])
    shape = [name for name in names if not name.endswith("_time_s")]
    return _first_good([_fit(grid, dispatch_pu, step_s, fall_hz, held) for held in (names, shape)])


def _first_good(fits: list[Fit]) -> Fit:
    best_hz = min(found.largest_hz for found in fits)
    return next(found for found in fits if found.largest_hz <= best_hz + _WORTH_A_STATE_HZ)


def _fit(
    grid: Grid, dispatch_pu: float, step_s: float, fall_hz: np.ndarray, held: Sequence[str] = ()
) -> Fit:
    loss = (dispatch_pu, dispatch_pu / 4, dispatch_pu * 3)
    ranges = {"loss": loss, **_SHARED, **_GOVERNORS[grid.governor]}
    ranges = {name: span for name, span in ranges.items() if name not in held}
    start, low, high = np.log(list(ranges.values())).T

    def settings(logs: np.ndarray) -> dict[str, Any]:
        values: dict[str, float] = {}
        for name, value in zip(ranges, np.exp(logs), strict=True):
            values[name] = min(_LARGEST, value * values.get(_RATIOS.get(name, ""), 1.0))
        return values

    def errors(values: dict[str, Any]) -> np.ndarray:
        plant = {name: value for name, value in values.items() if name != "loss"}
        case = replace(_bare_case(), grid=replace(grid, **plant))
        return Response(case, step_s, len(fall_hz)).deviation_hz(values["loss"]) - fall_hz

    starts = scattered(start, np.arange(len(start)) > 0, _STARTS)
    best = best_of(lambda logs: errors(settings(logs)) / abs(fall_hz).max(), starts, low, high)
    # The margin is set by the largest error, which a higher power weighs most.
    size = abs(errors(settings(best))).max() + 1e-9
    logs = refined(lambda logs: (errors(settings(logs)) / size) ** 3, best, low, high)
    values = {name: float(f"{v:.4g}") for name, v in settings(logs).items()}
    left = errors(values)
    on_bounds = tuple(
        f"{name} at its {'least' if below < above else 'most'}"
        for name, below, above in zip(ranges, logs - low, high - logs, strict=True)
        if min(below, above) < _NEAR_A_BOUND or values[name] >= _LARGEST
    )
    loss_pu = values.pop("loss")
    rms_hz, largest_hz = float(np.sqrt(np.mean(left**2))), float(abs(left).max())
    return Fit(replace(grid, **values), loss_pu, rms_hz, largest_hz, on_bounds)  # type: ignore[arg-type]


@cache
def _bare_case() -> Case:
    """With no support. A fit gives it a grid, and reads nothing else of it."""
    grid = {"nominal_hz": 50, "inertia_s": 1, "damping": 0, "droop": 1}
    table = {
        "name": "bare",
        "grid": grid | {"governor_time_s": 1, "turbine_time_s": 1},
        "safety": {"limit_hz": 1, "loss_pu": 1},
        "turbine": {"model": "battery", "time_s": 0, "rating_pu": 1},
        "modes": [{}],
    }
    return case_from_table(table, "derive")
