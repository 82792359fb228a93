"""Each type-3 turbine as the plant takes a DAE."""

from typing import Any, NamedTuple

import numpy as np

from freqguard.case import Case
from freqguard.models import turbine
from freqguard.models.nonlinear import kernels, turbines


class NonlinearSource(NamedTuple):
    source: int
    code: str
    kernels: Any
    z0: np.ndarray
    state_count: int
    parameters: np.ndarray
    wind_index: int | None
    power_index: int
    plant_indices: tuple[int, ...]
    fleet_scale: float


def nonlinear_sources(case: Case) -> tuple[NonlinearSource, ...]:
    wind, n = turbine.parameters.index(turbine.v), len(turbine.x)
    return tuple(
        NonlinearSource(
            t.source,
            "",
            kernels(),
            np.append(t.x0, t.y0),
            n,
            t.parameters,
            wind,
            n + turbine.POWER,
            t.plant_indices,
            t.fleet_scale,
        )
        for t in turbines(case)
    )
