"""How much further the frequency strays on the turbine's DAE than on its linearisation."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from freqguard.case import Case
from freqguard.design.modes import Modes
from freqguard.design.switching import Leg, from_rest, truly_safe
from freqguard.errors import InputError
from freqguard.simulation.aggregate import AggregatePlant, Detail
from freqguard.simulation.loop import PlantError

_STRIDE_S = 0.1
_LONGEST_STAY_S = 90.0

Schedule = list[tuple[int, float]]  # each mode in turn, and for how long


def with_allowance(case: Case, gap_hz: float) -> Case:
    """The case, with the supervisor's allowance raised to half as much again as the gap."""
    needed_hz = max(case.supervisor.nonlinear_hz, math.ceil(1.5 * gap_hz * 1e4) / 1e4)
    return replace(case, supervisor=replace(case.supervisor, nonlinear_hz=needed_hz))


def linearisation_gap_hz(case: Case) -> float:
    """The worst over both design events, for switches made at the very edge of what is safe."""
    if case.first_order or not case.has_dae:
        return 0.0
    modes = Modes(case)
    gaps = [
        _last_extreme_hz(case, "nonlinear", inertia_s, loss_pu, schedule)
        - _last_extreme_hz(case, "linear", inertia_s, loss_pu, schedule)
        for inertia_s, _ in case.grid.bands
        for schedule in _schedules(modes, inertia_s)
        for loss_pu in (case.safety.loss_pu, -case.safety.surplus_pu)
    ]
    return max([0.0, *gaps])


def _schedules(modes: Modes, inertia_s: float) -> Iterator[Schedule]:
    """The latest entry into support, then each step down from it as its window closes."""
    settings, unsupported = modes.case.supervisor, from_rest(modes.oracle(1, inertia_s))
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
    plant, depths = AggregatePlant(case, detail, inertia_s), [0.0]
    floor_hz = case.safety.rotor_floor_hz
    for mode, span_s in schedule:
        count, depths = int(np.ceil(span_s / _STRIDE_S)), depths[-1:]
        for _ in range(count):
            try:
                plant.advance(span_s / count, mode, loss_pu, None)
            except PlantError as error:
                raise InputError(
                    f"{case.origin}: modes[{mode}]: under the design loss {error}; "
                    "use smaller gains or a larger fleet"
                ) from None
            if detail == "nonlinear" and floor_hz and plant.read().rotors_hz.min() <= floor_hz:
                raise InputError(
                    f"{case.origin}: safety.rotor_floor_hz: in mode {mode} the nonlinear turbine "
                    f"slows to {floor_hz:g} Hz, though the linear one does not; lower the floor "
                    "or that mode's gains"
                )
            depths.append(-np.sign(loss_pu) * plant.states[0])
    return float(max(depths))
