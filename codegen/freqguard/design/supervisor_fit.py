"""The supervisor's constants for a case."""

import math
from typing import Any

import numpy as np

from freqguard.design.allowances import DWELL_S, allowances, hysteresis_hz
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
from freqguard.design.modes import BAND_SLACK, Modes
from freqguard.design.ranges import wind_ends
from freqguard.design.supervisor_tables import Constants, Rehearsal, SupervisorTables
from freqguard.design.switching import truly_safe
from freqguard.models.automaton import ladder, lower_modes

# The estimated loss passes through two lags of this length: quiet, and settled within the dwell.
_SMOOTHING_S = DWELL_S / 6
_AVERAGING_S = 1.0  # long beside the moment that a loss takes to leave the standing offset
_CONFIRM_S = 0.1
_PATIENCE_S = 1.0
_RELAPSE_S = 30.0
_GAP_S = 0.1
_SETTLE_S = 0.3  # outlasts a phase jump in the slower class of phasor measurement unit
_FORGETTING = 5  # time constants of warm-up: a wrong start is then under 1% of what it was
_REHEARSAL_SAMPLES = 400
_UNLIMITED_PU = 1e6
_FLOAT_ROUNDING = 2.0**-23

Fields = dict[str, Any]  # some of those of Constants


def fit_supervisor(corners: Corners) -> SupervisorTables:
    weakest, settings = corners.models[0], corners.case.supervisor
    for modes in corners.models:
        check_command_loop(modes)
    given_up = allowances(corners)
    totals = [sum(part.hz for part in given_up.get(mode, ())) for mode in weakest.numbers]
    searched = [found for _, found in corners.misjudgements(Detail.OTHER_VALUES)]
    constants = Constants(
        **_sizes(corners),
        **_counts(weakest, totals[0]),
        **_meter(weakest),
        **_loss_estimate(weakest, max(found.loss_pu for found in searched)),
        **_standing(corners),
        **_rotor(corners, totals[0]),
        **_limits(corners, totals),
        **_commands(weakest),
        **_models(corners),
    )
    deadband_hz = min(found.deadband_hz for found in searched) - settings.noise_hz
    return SupervisorTables(
        settings.sample_s,
        settings.latency_s,
        command_filter_s(weakest),
        weakest.commanded,
        given_up[weakest.waiting[0]],
        max(deadband_hz, 0.0) if math.isfinite(deadband_hz) else None,
        _rehearsal(weakest),
        constants,
    )


def _sizes(corners: Corners) -> Fields:
    case, plant, size = corners.case, corners.models[0].plant, corners.models[0].size
    return {
        "states": size,
        "estimates": size + 1 + len(case.grid.fleets) + len(case.sources),
        "governor_states": plant.governor_size,
        "fleets": len(case.grid.fleets),
        "sources": len(case.sources),
        "corners": len(corners.points),
        "inertia_bands": len(case.grid.bands),
        "bands": len(corners.points) * len(case.grid.bands),
        "support": case.supervisor.support,
        "has_rotor": int(bool(plant.rotors)),
        "rotor": plant.rotors[0].index if plant.rotors else 0,
    }


def _counts(modes: Modes, allowance_hz: float) -> Fields:
    settings, inertia_s = modes.case.supervisor, modes.case.grid.inertia_s

    def samples(time_s: float) -> int:
        return math.ceil(float(f"{time_s / settings.sample_s:.9g}"))

    # In support at once, then the latency, then the estimates' own settling.
    dwell = samples(DWELL_S + settings.latency_s + settings.meter_time_s)
    hold, relapse = max(dwell, samples(settings.hold_s)), samples(_RELAPSE_S)
    blind_s = float(f"{np.clip(4 * fall_time_s(modes), 2, 30):.2g}")

    def calm_wait_s(side: Modes) -> float:
        support = side.oracle(settings.support, inertia_s)
        safe = truly_safe(support, 1 - allowance_hz / support.room[0])
        latest_s = side.held(1, inertia_s).last_moment(safe) or 0.0
        return math.floor(100 * np.clip(latest_s - look_ahead_s(side), 0, blind_s)) / 100

    width, rows = len(ladder(modes.case)) + 1, [lower_modes(modes.case, k) for k in modes.numbers]
    return {
        "delay_samples": samples(settings.latency_s),
        "dwell_samples": dwell,
        "hold_samples": hold,
        "relapse_samples": relapse,
        "longest_wait": hold + relapse,
        "confirm_samples": samples(_CONFIRM_S),
        "patience_samples": samples(_PATIENCE_S),
        "gap_samples": max(2, samples(_GAP_S)),
        "settle_samples": max(2, samples(_SETTLE_S)),
        "blind_samples": max(3, samples(blind_s)),
        "warm_up_samples": samples(float(f"{max(_FORGETTING * _governors_s(modes), 1):.3g}")),
        "calm_wait_samples": tuple(
            int(calm_wait_s(side) / settings.sample_s + 1e-9) for side in (modes, modes.mirrored)
        ),
        "lower_modes": tuple((*row, *[0] * (width - len(row))) for row in rows),
    }


def _governors_s(modes: Modes) -> float:
    """Their slowest time constant."""
    return 1 / forgetting_rate(modes, range(1, 1 + modes.plant.governor_size))


def _meter(modes: Modes) -> Fields:
    grid, safety, settings = modes.case.grid, modes.case.safety, modes.case.supervisor
    fastest_hz_s = max(safety.loss_pu, safety.surplus_pu) * grid.nominal_hz / (2 * grid.inertia_s)
    limit_hz, fall_hz = float(modes.limits[1][:2].min()), fastest_hz_s * settings.sample_s
    jump_hz, good_news_share = 3 * fall_hz + 8 * settings.noise_hz, 0.4
    return {
        "sample_rate": 1 / settings.sample_s,
        "nominal_hz": float(grid.nominal_hz),
        "plausible_hz": max(0.1 * grid.nominal_hz, 1.5 * safety.below_hz, 1.5 * safety.above_hz),
        "jump_hz": jump_hz,
        "reach_hz": 1.5 * fall_hz,
        "good_news_share": good_news_share,
        "unnoticed_hz": good_news_share * jump_hz + 2 * settings.noise_hz,
        "moving_hz_s": 0.03 * fastest_hz_s,
        "urgent_share": 0.6,
        "quiet_hz": 0.01 * limit_hz + settings.noise_hz,
        "boost_ramp_hz": 0.02 * limit_hz,
        "calm_hz": max(0.2 * limit_hz, 1.2 * safety.offset_hz + settings.noise_hz),
        "deep_hz": 0.5 * limit_hz,
    }


def _loss_estimate(modes: Modes, overestimate_pu: float) -> Fields:
    grid, safety, settings = modes.case.grid, modes.case.safety, modes.case.supervisor
    edges = np.array([grid.inertia_s, *(high for _, high in grid.bands)])
    swing = 2 * edges / grid.nominal_hz
    edges[[0, -1]] *= 1 - BAND_SLACK / 2, 1 + BAND_SLACK / 2
    smoothing = -math.expm1(-settings.sample_s / _SMOOTHING_S)
    # The two lags' impulse response rises to this and falls again.
    ages = np.arange(math.ceil(2 / smoothing))
    peak = float(((ages + 1) * smoothing**2 * (1 - smoothing) ** ages).max())
    noise_pu = float(swing[-1]) * 2 * peak * settings.noise_hz / settings.sample_s
    return {
        "smoothing": smoothing,
        "band_edges": _table(edges),
        "swing": _table(swing),
        "loss_doubt_pu": 0.1 * safety.loss_pu,
        "loss_error_pu": noise_pu + round(overestimate_pu, 9),
        "excess_rise_pu": safety.loss_pu * settings.sample_s,
        "alarm_pu": (0.05 * safety.loss_pu, 0.05 * safety.surplus_pu),
    }


def _standing(corners: Corners) -> Fields:
    grid, safety, settings = corners.case.grid, corners.case.safety, corners.case.supervisor
    slowest_s = max(_AVERAGING_S, *map(_governors_s, corners.models))
    noise_pu = 2 * grid.inertia_s / grid.nominal_hz * settings.noise_hz / _AVERAGING_S
    return {
        "per_offset": 1 / safety.offset_hz if safety.offset_hz else 0.0,
        "resting_hz": 1.2 * safety.offset_hz + 2 * settings.noise_hz * bool(safety.offset_hz),
        "averaging": -math.expm1(-settings.sample_s / _AVERAGING_S),
        "settling": _number(-math.expm1(-settings.sample_s / slowest_s)),
        # For a grid that wanders, which the lags follow late.
        "standing_doubt_pu": 0.02 * max(safety.loss_pu, safety.surplus_pu) + noise_pu,
        "standing_pu": _table([modes.standing[1] for modes in corners.models]),
        "standing_states": _table([modes.standing[0] for modes in corners.models]),
    }


def _rotor(corners: Corners, allowance_hz: float) -> Fields:
    case, modes, settings = corners.case, corners.models[0], corners.case.supervisor
    speeds, rest_hz, fading = [1.0], 0.0, 1.0
    if modes.plant.rotors:
        speeds = [corners.model_at(point).plant.rotors[0].speed_hz for point in wind_ends(case)]
        rest_hz = corners.model_at({}).plant.rotors[0].speed_hz
        fading = forgetting_rate(modes, range(1 + modes.plant.governor_size, modes.size))
    low, high = min(speeds), max(speeds)
    error_hz = settings.rotor_noise_hz + 0.005 * high
    rooms_hz = [
        room_hz
        for side in (modes, modes.mirrored)
        for room_hz in (
            side.oracle(1, case.grid.inertia_s).room[0],
            side.limits[1][0]
            + side.held(settings.support, case.grid.inertia_s).samples[1][:, 0].min(),
        )
    ]
    return {
        "rotor_hz": float(f"{rest_hz:.12g}"),
        "rotor_plausible_hz": _table([0.1 * low, 2 * high]),
        "rotor_jump_hz": _number(2 * error_hz + high * (0.2 * settings.sample_s - 0.005)),
        "rotor_range_hz": _table([low - error_hz, high + error_hz]),
        # In a lighter wind, the same energy slows the rotor more and comes back more slowly.
        "swing_doubt": _number(1.5 * (high / low) ** 2),
        "swing_fading": _number(-math.expm1(-0.5 * fading * low / high * settings.sample_s)),
        "wind_doubt_hz": _number(0.25 * max(0.0, min(rooms_hz) - allowance_hz)),
    }


def _limits(corners: Corners, allowances_hz: list[float]) -> Fields:
    limits = corners.models[0].limits[1][:2]
    return {
        "sign": (1.0, -1.0),
        "guard_limit_hz": _table(limits),
        "stay_limit_hz": _table([limits - allowance_hz for allowance_hz in allowances_hz]),
        "hysteresis_hz": max(map(hysteresis_hz, corners.models)),
    }


def _commands(modes: Modes) -> Fields:
    case = modes.case
    limits = [source.power_limit_pu or _UNLIMITED_PU for source in case.sources]
    return {
        "filtering": -math.expm1(-case.supervisor.sample_s / command_filter_s(modes)),
        "deadband_hz": _table([fleet.deadband_hz for fleet in case.grid.fleets]),
        "k_inertia": _table([mode.k_inertia for mode in case.modes]),
        "k_droop": _table([mode.k_droop for mode in case.modes]),
        "boost_pu": _table([mode.boost_pu for mode in case.modes]),
        # So that the nearest float is not above the limit.
        "power_limit_pu": _table(np.array(limits) * (1 - _FLOAT_ROUNDING)),
    }


def _models(corners: Corners) -> Fields:
    grid, models, numbers = corners.case.grid, corners.models, corners.models[0].numbers

    def each(entry: Any) -> Any:
        return _table([[entry(modes, mode) for mode in numbers] for modes in models])

    def predictions(time_s: float) -> Any:
        bands = [(modes, low_s) for modes in models for low_s, _ in grid.bands]
        return _table([[prediction(m, k, low_s, time_s) for k in numbers] for m, low_s in bands])

    def by_loss(modes: Modes, mode: int) -> np.ndarray:
        a, b = modes.plant.closed_loop(mode)
        return np.linalg.solve(a, -b)

    return {
        "loss_pu": _table([[modes.loss_pu, modes.mirrored.loss_pu] for modes in models]),
        "equilibrium": each(lambda modes, mode: modes.oracle(mode, grid.inertia_s).equilibrium),
        "by_loss": each(by_loss),
        "guard_room_hz": each(lambda modes, mode: modes.oracle(mode, grid.inertia_s).room[0]),
        "least_scale": each(_least_scales),
        "estimator": each(estimator),
        "drift": predictions(corners.case.supervisor.sample_s),
        "ahead": predictions(look_ahead_s(models[0])),
    }


def _least_scales(modes: Modes, mode: int) -> list[float]:
    """A wider limit of frequency on one side must not widen the power limits with it."""

    def rooms(side: Modes) -> np.ndarray:
        return side.oracle(mode, modes.case.grid.inertia_s).room[len(side.limits[1]) :]

    ratios = (rooms(modes) / np.maximum(rooms(side), 1e-9) for side in (modes, modes.mirrored))
    return [ratio.max(initial=0.0) for ratio in ratios]


def _number(value: float) -> float:
    """Without the digits and specks that are only the exponential's rounding."""
    return float(f"{value:.12g}") if abs(value) > 1e-15 else 0.0


def _table(values: Any) -> Any:
    array = np.asarray(values, dtype=float)
    return tuple(map(_table if array.ndim > 1 else _number, array))


def _rehearsal(modes: Modes) -> Rehearsal:
    case, settings, plant = modes.case, modes.case.supervisor, modes.plant
    leg = modes.held(1, case.grid.inertia_s)
    latest = leg.last_moment(truly_safe(modes.oracle(settings.support, case.grid.inertia_s))) or 0.0
    last = max(0.0, (latest - settings.latency_s) / settings.sample_s)
    needs_support = last < _REHEARSAL_SAMPLES and leg.mode.room_used(leg.start)[0] >= 1
    times = np.arange(int(min(last, _REHEARSAL_SAMPLES)) + 1) * settings.sample_s
    states = np.array([leg.at(time) for time in times])
    rotor = plant.rotors[0] if plant.rotors else None
    return Rehearsal(
        _table(case.grid.nominal_hz + states[:, 0]),
        _table(rotor.speed_hz + states[:, rotor.index] if rotor else 0 * times),
        _table(states[-1, 1 : 1 + plant.governor_size]),
        bool(needs_support),
    )
