"""How much further the frequency deviates on the turbine's DAE than on its linearisation."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from freqguard.case import Case
from freqguard.design.corners import Corners
from freqguard.design.modes import Modes
from freqguard.design.switching import Leg, truly_safe
from freqguard.errors import InputError
from freqguard.models.sources import regulated
from freqguard.simulation.aggregate import AggregatePlant, Detail
from freqguard.simulation.joins import region_gaps
from freqguard.simulation.loop import PlantError

_STRIDE_S = 0.1
_LONGEST_STAY_S = 90.0

Schedule = list[tuple[int, float]]  # each mode in turn, and for how long


def allowing_for_turbines(corners: Corners) -> tuple[Corners, float]:
    """With the allowances that the nonlinear sources need, and the gap behind them."""
    case = corners.case
    if not any(map(regulated, case.sources)):
        gap_hz = max(map(linearisation_gap_hz, corners.in_any_wind()))
    else:
        gap_hz, recovery_hz = region_gaps(corners)
        joins_hz = max(case.supervisor.joins_hz, _with_margin(recovery_hz))
        case = replace(case, supervisor=replace(case.supervisor, joins_hz=joins_hz))
    return corners.for_case(with_allowance(case, gap_hz)), gap_hz


def with_allowance(case: Case, gap_hz: float) -> Case:
    """The case, with the supervisor's allowance raised to half as much again as the gap."""
    needed_hz = max(case.supervisor.nonlinear_hz, _with_margin(gap_hz))
    return replace(case, supervisor=replace(case.supervisor, nonlinear_hz=needed_hz))


def _with_margin(gap_hz: float) -> float:
    return math.ceil(1.5 * gap_hz * 1e4) / 1e4


def linearisation_gap_hz(case: Case) -> float:
    """The worst over both design events and both ends of the wind's range, for switches made at
    the very edge of what is safe."""
    if case.first_order or not case.has_dae:
        return 0.0
    winds = [axis for axis in case.ranges if axis.key.endswith(".wind_m_s")]
    ends = ({key: low for key, low, _ in winds}, {key: high for key, _, high in winds})
    gaps = [
        _last_extreme_hz(blown, "nonlinear", inertia_s, loss_pu, schedule)
        - _last_extreme_hz(blown, "linear", inertia_s, loss_pu, schedule)
        for blown in dict.fromkeys(map(case.at, ends))
        for inertia_s, _ in case.grid.bands
        for schedule in _schedules(Modes(blown), inertia_s)
        for loss_pu in (case.safety.loss_pu, -case.safety.surplus_pu)
    ]
    return max([0.0, *gaps])


def _schedules(modes: Modes, inertia_s: float) -> Iterator[Schedule]:
    """The latest entry into support, then each step down from it as its window closes."""
    settings, unsupported = modes.case.supervisor, modes.held(1, inertia_s)
    support = modes.oracle(settings.support, inertia_s)
    latest_s = unsupported.last_moment(truly_safe(support)) or 0.0
    if latest_s == np.inf:
        return
    supported = unsupported.then(support, latest_s)
    yield [(1, latest_s), (settings.support, min(_LONGEST_STAY_S, supported.samples[0][-1]))]
    for lower in settings.recovery:
        oracle = modes.oracle(lower, inertia_s)
        for _, closes_s in supported.windows(truly_safe(oracle))[-1:]:
            if closes_s < _LONGEST_STAY_S:
                stay_s = _past_nadir_s(supported.then(oracle, closes_s))
                yield [(1, latest_s), (settings.support, closes_s - latest_s), (lower, stay_s)]


def _past_nadir_s(leg: Leg) -> float:
    times, states = leg.samples
    return min(_LONGEST_STAY_S, 2 * (times[states[:, 0].argmin()] - leg.begins) + _STRIDE_S)


def _last_extreme_hz(
    case: Case, detail: Detail, inertia_s: float, loss_pu: float, schedule: Schedule
) -> float:
    """The furthest from nominal, toward the event's side, in the schedule's last mode."""
    offset_hz, floor_hz = -math.copysign(case.safety.offset_hz, loss_pu), case.safety.rotor_floor_hz
    plant = AggregatePlant(case, detail, inertia_s, offset_hz, longest_step_s=_STRIDE_S / 4)
    for mode, span_s in schedule:
        count = math.ceil(span_s / _STRIDE_S)
        try:
            course = plant.coast(count, span_s / max(count, 1), mode, loss_pu)
        except PlantError as error:
            raise InputError(
                f"{case.origin}: modes[{mode}]: under the design loss {error}; "
                "use less support or a larger fleet"
            ) from None
        if detail == "nonlinear" and floor_hz and (course.rotors_hz <= floor_hz).any():
            raise InputError(
                f"{case.origin}: safety.rotor_floor_hz: in mode {mode} the nonlinear turbine "
                f"slows to {floor_hz:g} Hz, though the linear one does not; lower the floor "
                "or that mode's support"
            )
    return float(max(np.sign(loss_pu) * (case.grid.nominal_hz - course.frequency_hz)))
