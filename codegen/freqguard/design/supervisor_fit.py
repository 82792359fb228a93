"""The supervisor's constants for a case."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from freqguard.design.allowances import allowances, dwell_s, hysteresis_hz
from freqguard.design.closed_loop import DRIFT_S
from freqguard.design.command_loop import check_command_loop
from freqguard.design.corners import Corners
from freqguard.design.estimator import (
    command_filter_s,
    estimator,
    forgetting_rate,
    look_ahead_s,
    prediction,
)
from freqguard.design.futures import Detail, fall_time_s
from freqguard.design.meter_fit import DeclaredMeter, samples
from freqguard.design.modes import BAND_SLACK, Modes
from freqguard.design.monitor import monitor_fields
from freqguard.design.rehearsal import rehearsal
from freqguard.design.rocof import rate_trigger
from freqguard.design.supervisor_tables import Constants, Fields, SupervisorTables, number, table
from freqguard.design.switching import truly_safe
from freqguard.design.winds import is_tracking, speed_excursions, wind_ends
from freqguard.errors import InputError
from freqguard.models.automaton import lower_modes

_CONFIRM_S = 0.1  # longer than noise, through the two lags, takes to turn
_PATIENCE_S = 1.0  # a window for a step down that opens later is not worth waiting for
_EVENT_S = 30.0  # primary response is complete by then
_FORGETTING = 5  # time constants of warm-up: a wrong start is then under 1% of what it was
_LOSS_MARGIN = 0.1  # of the design loss: what noise may take from its estimate
_ALARM = 0.05  # of the design loss
_DEEP = 0.5  # of the limit: short of it, there is time for the estimated loss to settle
_QUIET, _BOOST_RAMP = 0.01, 0.02  # of the limit: a boost that switched at once would chatter
_GUARD_LOSS = 0.02  # of the limit: what a polynomial guard may lack of the true region
_UNKNOWN_WIND = 0.25  # of the margin that the design event leaves
_ROTOR_RATE = 0.2  # of its speed a second: several times what full torque gives any rotor
_ROTOR_ERROR = 0.005  # of its speed: what the model leaves out
_MOST_CARRIED = 0.8  # of the margin that any mode leaves once the frequency has settled
_RAMP_KEPT = 1e-3  # of a ramp limit: the rounding of the lag's gain, in single precision
_UNLIMITED = 1e6
_FLOAT_ROUNDING = 2.0**-23


def fit_supervisor(
    corners: Corners, proved_hz: Mapping[int, float] | None = None
) -> SupervisorTables:
    """With each waiting mode's allowance from the closed loop's proof, or else by search."""
    weakest, settings = corners.models[0], corners.case.supervisor
    for modes in corners.models:
        check_command_loop(modes)
    trigger = _trigger(weakest)
    given_up = allowances(corners, proved_hz)
    totals = [sum(part.hz for part in given_up.get(mode, ())) for mode in weakest.numbers]
    searched = [found for _, found in corners.estimation_errors(Detail.OTHER_VALUES)]
    deadband_hz = min(found.deadband_hz for found in searched) - settings.noise_hz
    constants = Constants(
        **_meter_and_joins(corners, totals[0] if proved_hz else None),
        **_rotor(corners),
        **_observer(corners),
        **_imbalance(corners, max(found.loss_pu for found in searched)),
        **_noise_at_rest(corners, totals[0], deadband_hz),
        **_monitor(corners, totals),
        **_logic(corners, totals[0]),
        **trigger,
        **_rate_trigger(corners),
        **_commands(weakest),
    )
    if corners.case.safety.rocof_hz_s:
        deadband_hz = min(deadband_hz, rate_trigger(corners.case).deadband_hz)
    return SupervisorTables(
        settings.sample_s,
        settings.latency_s,
        command_filter_s(weakest),
        weakest.commanded,
        given_up[weakest.waiting[0]],
        max(deadband_hz, 0.0) if math.isfinite(deadband_hz) else None,
        rehearsal(weakest),
        constants,
    )


def carried_by_guards(
    corners: Corners, tables: SupervisorTables
) -> tuple[Corners, SupervisorTables]:
    """With a ramp or RoCoF limit, have the guards proved with the allowance already taken off.

    The monitor takes an allowance by scaling the state, which tightens every other limit by the
    same share. Those two have no such share to give.
    """
    case, constants, carried_hz = corners.case, tables.constants, 0.0
    totals = [constants.guard_limit_hz[0] - row[0] for row in constants.stay_limit_hz]
    if case.safety.rocof_hz_s or any(source.ramp_limit_pu_s for source in case.sources):
        rooms_hz = [
            modes.oracle(mode, case.grid.inertia_s).room[:2].min()
            for modes in corners.models
            for mode in modes.numbers
        ]
        least_hz = min(totals[mode - 1] for mode in corners.models[0].waiting)
        carried_hz = round(float(min(least_hz, _MOST_CARRIED * min(rooms_hz))), 6)
    if carried_hz == case.synthesis.allowance_hz:
        return corners, tables
    corners = corners.for_case(case.at({"synthesis.allowance_hz": carried_hz}))
    return corners, replace(tables, constants=replace(constants, **_monitor(corners, totals)))


def _meter_and_joins(corners: Corners, proved_hz: float | None) -> Fields:
    """The joins between regions, and an undeclared jump that validation misses, each ask for a
    margin beyond the searched allowances. What the closed loop's proof keeps beyond those counts
    toward either, but not toward both at once."""
    meter, joins_hz = DeclaredMeter(corners.models[0]).fields(), corners.case.supervisor.joins_hz
    spare_hz = 0.0
    if proved_hz is not None:
        spare_hz = max(proved_hz - sum(part.hz for part in allowances(corners).get(1, ())), 0.0)
    return meter | {
        "joins_hz": number(max(joins_hz - spare_hz, 0.0)),
        "missed_hz": number(max(meter["missed_hz"] - spare_hz, 0.0)),
    }


def _monitor(corners: Corners, allowances_hz: Sequence[float]) -> Fields:
    guarded = [modes.as_guarded for modes in corners.models]
    return monitor_fields(guarded, look_ahead_s(guarded[0]), allowances_hz)


def _rotor(corners: Corners) -> Fields:
    case, modes, settings = corners.case, corners.models[0], corners.case.supervisor
    speeds, rest_hz, fading = [1.0], 0.0, 1.0
    if modes.plant.rotors:
        speeds = [corners.model_at(point).plant.rotors[0].speed_hz for point in wind_ends(case)]
        rest_hz = corners.model_at({}).plant.rotors[0].speed_hz
        fading = forgetting_rate(modes, range(1 + modes.plant.governor_size, modes.size))
    low, high = min(speeds), max(speeds)
    error_hz = settings.rotor_noise_hz + _ROTOR_ERROR * high
    source = next((n for n, m in enumerate(modes.plant.model.sources) if m.rotor is not None), 0)
    slower, faster = speed_excursions(case, source)
    # Only a rotor that no loop holds stays slow for as long as support lasts.
    free = (n for n, each in enumerate(corners.models) if is_tracking(each.case.sources[source]))
    return {
        "has_rotor": int(bool(modes.plant.rotors)),
        "rotor": modes.plant.rotors[0].index if modes.plant.rotors else 0,
        "rotor_hz": number(rest_hz),
        "rotor_plausible_hz": table([0.1 * low, 2 * high]),
        "rotor_step_hz": number(
            2 * settings.rotor_noise_hz + high * (_ROTOR_ERROR + _ROTOR_RATE * settings.sample_s)
        ),
        "rotor_range_hz": table([low * (1 - slower) - error_hz, high * (1 + faster) + error_hz]),
        "rotor_corner": next(free, 0),
        # In a lighter wind, the same energy slows the rotor more and comes back more slowly.
        "rotor_excursion_gain": number(1.5 * (high / low) ** 2),
        "rotor_memory": number(math.exp(-0.5 * fading * low / high * settings.sample_s)),
    }


def _governors_s(modes: Modes) -> float:
    """Their slowest time constant."""
    return 1 / forgetting_rate(modes, range(1, 1 + modes.plant.governor_size))


def _observer(corners: Corners) -> Fields:
    case, models, numbers = corners.case, corners.models, corners.models[0].numbers
    grid, sample_s = case.grid, case.supervisor.sample_s
    laws: Sequence[int | None] = [None] if models[0].commanded else numbers
    edges = np.array([grid.inertia_s, *(high for _, high in grid.bands)])
    swing = 2 * edges / grid.nominal_hz
    edges[[0, -1]] *= 1 - BAND_SLACK / 2, 1 + BAND_SLACK / 2
    return {
        "inputs": 1 + len(grid.fleets) + len(case.sources),
        "governor_states": models[0].plant.governor_size,
        "fleets": len(grid.fleets),
        "ideal_derivative": int(not models[0].commanded),
        "sample_rate": 1 / sample_s,
        "fading": math.exp(-sample_s / _EVENT_S),
        "sign": (1.0, -1.0),
        "band_edges": table(edges),
        "swing": table(swing),
        "deadband_hz": table([fleet.deadband_hz for fleet in grid.fleets]),
        "next": table(
            [[prediction(models[0], k, low, sample_s)[0] for k in numbers] for low, _ in grid.bands]
        ),
        "estimator": table([[estimator(modes, k) for k in laws] for modes in models]),
    }


def _imbalance(corners: Corners, overestimate_pu: float) -> Fields:
    grid, safety, settings = corners.case.grid, corners.case.safety, corners.case.supervisor
    weakest, swing = corners.models[0], 2 * grid.inertia_max_s / grid.nominal_hz
    meter, per_offset = DeclaredMeter(weakest), 1 / safety.offset_hz if safety.offset_hz else 0.0

    def standing_error_pu(modes: Modes) -> float:
        """The governors take up a drifting imbalance late, by the time that the inertia buys."""
        states = modes.held(1, grid.inertia_max_s).samples[1]
        late_s = swing * np.ptp(states[:, 0]) / safety.loss_pu + 2 * meter.smoothing_s
        return modes.standing[1] * (late_s / DRIFT_S + settings.noise_hz * per_offset)

    slowest_s = max(1.0, *map(_governors_s, corners.models))
    return {
        "smoothing": meter.smoothing,
        "settling": number(-math.expm1(-settings.sample_s / slowest_s)),
        "per_offset": per_offset,
        "deep_hz": _DEEP * float(weakest.limits[1][:2].min()),
        "loss_margin_pu": _LOSS_MARGIN * safety.loss_pu,
        "loss_error_pu": swing * meter.slope_error_hz_s + round(overestimate_pu, 9),
        "excess_rise_pu": safety.loss_pu * settings.sample_s,
        "alarm_pu": (_ALARM * safety.loss_pu, _ALARM * safety.surplus_pu),
        "standing_pu": table([modes.standing[1] for modes in corners.models]),
        "standing_error_pu": table(list(map(standing_error_pu, corners.models))),
        "standing_states": table([modes.standing[0] for modes in corners.models]),
    }


def _noise_at_rest(corners: Corners, allowance_hz: float, deadband_hz: float) -> Fields:
    """Through the derivative's filter, noise can look like a command on its way past its limit.

    The monitor then discounts it, but only at readings at which a fixed deadband would wait too.
    """
    case, settings = corners.case, corners.case.supervisor
    at_rest_hz = case.safety.offset_hz + settings.noise_hz + _FLOAT_ROUNDING * case.grid.nominal_hz
    rate_hz_s = 0.0
    if settings.filter_s and deadband_hz > at_rest_hz:
        rate_hz_s = -2 * settings.noise_hz * math.expm1(-settings.sample_s / settings.filter_s)
        rate_hz_s /= settings.sample_s
        states = np.array([modes.standing[0] for modes in corners.models])[:, None]
        states[..., [0, -1]] -= settings.noise_hz, rate_hz_s
        slacks_hz = (
            judge.slack_hz(states, 1, band, settings.meter_time_s)[0]
            for judge, band in product(corners.judges, range(len(case.grid.bands)))
        )
        rate_hz_s *= min(slacks_hz) < allowance_hz + _GUARD_LOSS * case.safety.below_hz
    return {"at_rest_hz": at_rest_hz, "rate_noise_hz_s": float(rate_hz_s)}


def _logic(corners: Corners, allowance_hz: float) -> Fields:
    case, modes, settings = corners.case, corners.models[0], corners.case.supervisor
    inertia_s, sides = case.grid.inertia_s, (modes, modes.mirrored)
    dwell, relapse = samples(case, dwell_s(modes)), samples(case, _EVENT_S)
    # No guard sees the window that began at the loss, so support outlasts it.
    hold_s = max(settings.hold_s, case.safety.rocof_window_s if case.safety.rocof_hz_s else 0)
    hold, patience = max(dwell, samples(case, hold_s)), samples(case, _PATIENCE_S)

    def calm_wait_s(side: Modes) -> float:
        support = side.oracle(settings.support, inertia_s)
        safe = truly_safe(support, 1 - allowance_hz / support.room[0])
        latest_s = side.held(1, inertia_s).last_moment(safe) or 0.0
        return float(np.clip(latest_s - look_ahead_s(side), 0, min(4 * fall_time_s(modes), 30)))

    margins_hz = [
        margin_hz
        for side in sides
        for margin_hz in (
            side.oracle(1, inertia_s).room[0],
            side.limits[1][0] + side.held(settings.support, inertia_s).samples[1][:, 0].min(),
        )
    ]
    rows = [lower_modes(case, mode) or [0] for mode in modes.numbers]
    width, warm_up_s = max(map(len, rows)), max(_FORGETTING * _governors_s(modes), 1)
    wait_s = math.floor(100 * min(map(calm_wait_s, sides))) / 100
    lost = DeclaredMeter(modes).fields()["lost_samples"]
    return {
        "dwell_samples": dwell,
        "hold_samples": hold,
        "relapse_samples": relapse,
        "confirm_samples": samples(case, _CONFIRM_S),
        "patience_samples": patience,
        "longest_samples": hold + relapse + patience,
        "warm_up_samples": samples(case, float(f"{warm_up_s:.3g}")),
        "calm_wait_samples": min(int(wait_s / settings.sample_s + 1e-9) + 1, lost),
        "candidates": width,
        "hysteresis_hz": max(map(hysteresis_hz, corners.models)),
        "unknown_wind_hz": number(_UNKNOWN_WIND * max(0.0, min(margins_hz) - allowance_hz)),
        "lower_modes": tuple(tuple((row * width)[:width]) for row in rows),
    }


def _trigger(modes: Modes) -> Fields:
    case, settings = modes.case, modes.case.supervisor
    lead_s = look_ahead_s(modes) - settings.latency_s
    if settings.trigger_hz is None:
        return {"trigger_hz": _UNLIMITED, "trigger_lead_s": lead_s, "reset_hz": 0.0}
    # Noise must neither reach the trigger from rest, nor carry a reading from it back to the reset.
    noise_hz = 2 * settings.noise_hz * (1 + 2 * lead_s / DeclaredMeter(modes).smoothing_s)
    if settings.trigger_hz <= (least_hz := case.safety.offset_hz + 2 * noise_hz):
        raise InputError(
            f"{case.origin}: supervisor.trigger_hz: {settings.trigger_hz:g} Hz is within reach of "
            f"safety.offset_hz and the meter's noise, so a grid at rest would call support; use "
            f"{math.floor(1000 * least_hz + 1) / 1000:g} Hz or more"
        )
    return {
        "trigger_hz": settings.trigger_hz - settings.noise_hz,
        "trigger_lead_s": lead_s,
        "reset_hz": (settings.trigger_hz + case.safety.offset_hz) / 2,
    }


def _rate_trigger(corners: Corners) -> Fields:
    case, modes, sample_s = corners.case, corners.models[0], corners.case.supervisor.sample_s
    trigger = rate_trigger(case) if case.safety.rocof_hz_s else None
    # Governors with no lag of their own still take as long as the inertia lets the frequency fall.
    settling_s = _FORGETTING * max(_governors_s(modes), fall_time_s(modes))
    return {
        "rocof_filtering": -math.expm1(-sample_s / trigger.filter_s) if trigger else 0.0,
        "rocof_trigger_hz_s": min(trigger.rate_hz_s, _UNLIMITED) if trigger else _UNLIMITED,
        "rocof_per_pu": case.grid.nominal_hz / (2 * case.grid.inertia_s),
        "lent_fading_pu": number(case.safety.loss_pu * sample_s / min(settling_s, _EVENT_S)),
    }


def _commands(modes: Modes) -> Fields:
    case, limit_hz = modes.case, float(modes.limits[1][:2].min())
    limits = [source.power_limit_pu or _UNLIMITED for source in case.sources]
    sample_s, kept, gaps = case.supervisor.sample_s, [], []
    for source in case.sources:
        kept.append(math.exp(-sample_s / source.command_lag_s) if source.command_lag_s else 0.0)
        largest_pu = source.power_limit_pu or max(case.safety.loss_pu, case.safety.surplus_pu)
        step_pu = (1 - _RAMP_KEPT) * (source.ramp_limit_pu_s or math.inf) * sample_s
        step_pu = max(step_pu - 2 * _FLOAT_ROUNDING * largest_pu, step_pu / 2)
        gaps.append(min(step_pu / (1 - kept[-1]), _UNLIMITED))
    return {
        "sources": len(case.sources),
        "filtering": -math.expm1(-case.supervisor.sample_s / command_filter_s(modes)),
        "quiet_hz": case.safety.offset_hz + case.supervisor.noise_hz + _QUIET * limit_hz,
        "boost_per_hz": 1 / (_BOOST_RAMP * limit_hz),
        "k_inertia": table([mode.k_inertia for mode in case.modes]),
        "k_droop": table([mode.k_droop for mode in case.modes]),
        "boost_pu": table([mode.boost_pu for mode in case.modes]),
        "droop_deadband_hz": table([mode.deadband_hz for mode in case.modes]),
        "lag_kept": table(kept),
        "ramp_gap_pu": table(gaps),
        # So that the nearest float is not above the limit.
        "power_limit_pu": table(np.array(limits) * (1 - _FLOAT_ROUNDING)),
    }
