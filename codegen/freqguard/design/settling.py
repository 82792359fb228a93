"""The quasi-steady deviation: in mode 1, with every turbine back at maximum power."""

import math

import numpy as np
from scipy.optimize import brentq

from freqguard.case import Case
from freqguard.design.ranges import searched
from freqguard.models.sources import source_model


def settled_hz(case: Case) -> float:
    """The furthest from nominal, over the ranges and both design events. Infinite if it never
    settles."""
    # The deviation is monotonic in each value by itself, so its worst end is found by itself.
    point = {span.key: span.weakest for span in searched(case)}
    for key, *ends in searched(case):
        point[key] = max(ends, key=lambda end: _settled_hz(case.at({**point, key: end})))
    return _settled_hz(case.at(point))


def _settled_hz(case: Case) -> float:
    grid, safety, first = case.grid, case.safety, case.modes[0]
    # Each is a response in pu/Hz, its deadband, and the most that it gives.
    parts = [(grid.damping / grid.nominal_hz, 0.0, math.inf)]
    parts += [
        (1 / (f.droop * grid.nominal_hz), f.deadband_hz, _or_unlimited(f.reserve_pu))
        for f in grid.fleets
    ]
    unmet_pu = 0.0  # if the meter's error turns against a droop at the loss
    for n, source in enumerate(case.sources):
        if first.k_droop[n] and not source.is_turbine:
            a, b, c, d = source_model(case, n, reduced=False).system
            if share := source.available * float(d - c @ np.linalg.solve(a, b) if len(a) else d):
                most = abs(share) * _or_unlimited(source.power_limit_pu)
                parts.append((-share * first.k_droop[n], first.deadband_hz[n], most))
                unmet_pu += abs(share * first.k_droop[n]) * 2 * case.supervisor.noise_hz

    def supply_pu(hz: float) -> float:
        return sum(min(gain * max(hz - deadband, 0), most) for gain, deadband, most in parts)

    needed_pu = supply_pu(safety.offset_hz) + max(safety.loss_pu, safety.surplus_pu) + unmet_pu
    if supply_pu(grid.nominal_hz) <= needed_pu:
        return math.inf
    return float(brentq(lambda hz: supply_pu(hz) - needed_pu, 0, grid.nominal_hz, xtol=1e-12))


def _or_unlimited(limit: float | None) -> float:
    return math.inf if limit is None else limit
