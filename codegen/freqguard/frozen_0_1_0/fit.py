"""The supervisor's constants for a case."""

import math
from typing import Any

import numpy as np

from freqguard.frozen_0_1_0.allowances import DWELL_S, allowances, hysteresis_hz
from freqguard.frozen_0_1_0.estimator import (
    EXTRA_STATES,
    SMOOTHING_S,
    command_filter_s,
    estimator,
    prediction,
)
from freqguard.frozen_0_1_0.motion import BAND_SLACK, Modes, from_rest, truly_safe
from freqguard.frozen_0_1_0.tables import Constants, Rehearsal, Tuning

_CONFIRM_S = 0.1
_PATIENCE_S = 1.0
_GAP_S = 0.1
_FORGETTING = 5  # time constants of warm-up: a wrong start is then under 1% of what it was
_REHEARSAL_SAMPLES = 400


def tune(modes: Modes) -> Tuning:
    settings = modes.case.supervisor
    waiting = sorted({1, *settings.recovery} - {settings.support}) or [1]
    given_up = {mode: allowances(modes, mode) for mode in waiting}
    totals = {mode: sum(part.hz for part in parts) for mode, parts in given_up.items()}
    constants = _constants(modes, [totals.get(mode, 0.0) for mode in modes.numbers])
    return Tuning(
        settings.sample_s,
        settings.latency_s,
        command_filter_s(modes),
        settings.filter_s > 0,
        given_up[waiting[0]],
        _rehearsal(modes),
        constants,
    )


def _constants(modes: Modes, allowance_hz: list[float]) -> Constants:
    case, plant, size = modes.case, modes.plant, modes.size
    settings, grid, safety = case.supervisor, case.grid, case.safety

    def samples(time_s: float) -> int:
        return math.ceil(time_s / settings.sample_s - 1e-9)

    estimators = [estimator(modes, mode) for mode in modes.numbers]
    slowest = min(running.slowest_rate for running in estimators)
    limits = modes.limits[1][:2]
    oracles = [modes.oracle(mode, grid.inertia_s) for mode in modes.numbers]
    losses = np.array([safety.loss_pu, safety.surplus_pu])
    edges = np.array([grid.inertia_s, *(high for _, high in grid.bands)])
    swing = 2 * edges / grid.nominal_hz
    edges[[0, -1]] *= 1 - BAND_SLACK / 2, 1 + BAND_SLACK / 2
    # The two lags' impulse response rises to 1/(eτ) and falls again.
    loss_noise = swing[-1] * settings.noise_hz * 2 / (math.e * SMOOTHING_S)
    rotor = plant.rotors[0] if plant.rotors else None
    rotor_hz = rotor.speed_hz if rotor else 0.0
    fastest_fall = losses.max() / swing[0]
    # In support at once, then the latency, then the estimates' own settling.
    dwell, delay = samples(DWELL_S + settings.latency_s), samples(settings.latency_s)
    hold = max(dwell, samples(settings.hold_s))

    def predictions(time_s: float, part: int) -> np.ndarray:
        rows = [[prediction(modes, k, low, time_s) for k in modes.numbers] for low, _ in grid.bands]
        return np.array([[both[part] for both in row] for row in rows])

    horizon_s = settings.sample_s + settings.latency_s
    return Constants(
        states=size,
        estimates=size + EXTRA_STATES,
        slope=size,
        balance=size + 1,
        rate=size + 2,
        rotor=rotor.index if rotor else 0,
        has_rotor=int(rotor is not None),
        sources=len(case.sources),
        bands=len(grid.bands),
        support=settings.support,
        delay_samples=delay,
        dwell_samples=dwell,
        hold_samples=hold,
        longest_wait=hold + 1,
        confirm_samples=samples(_CONFIRM_S),
        patience_samples=samples(_PATIENCE_S),
        gap_samples=max(2, samples(_GAP_S)),
        warm_up_samples=samples(float(f"{_FORGETTING / slowest:.3g}")),
        nominal_hz=float(grid.nominal_hz),
        rotor_hz=float(f"{rotor_hz:.12g}"),
        calm_hz=float(0.2 * limits.min()),
        loss_doubt_pu=float(0.1 * safety.loss_pu + loss_noise),
        hysteresis_hz=hysteresis_hz(modes),
        loss_noise_pu=float(loss_noise),
        lower_modes=_lower_modes(modes),
        sign=(1.0, -1.0),
        loss_pu=_table(losses),
        alarm_pu=_table(1.05 * losses),
        plausible_hz=(0.1 * grid.nominal_hz, 0.5 * rotor_hz),
        jump_hz=_table(
            [
                3 * fastest_fall * settings.sample_s + 8 * settings.noise_hz,
                rotor_hz * (0.005 + 0.2 * settings.sample_s),
            ]
        ),
        guard_limit_hz=_table(limits),
        stay_limit_hz=_table([limits - allowance for allowance in allowance_hz]),
        band_edges=_table(edges),
        swing=_table(swing),
        k_inertia=_table([mode.k_inertia for mode in case.modes]),
        k_droop=_table([mode.k_droop for mode in case.modes]),
        equilibrium=_table([oracle.equilibrium for oracle in oracles]),
        guard_room_hz=_table([oracle.room[0] for oracle in oracles]),
        step=_table([running.step for running in estimators]),
        by_frequency=_table([running.by_frequency for running in estimators]),
        by_rotor=_table([running.by_rotor for running in estimators]),
        rotor_step=_table([running.rotor_step for running in estimators]),
        rotor_by_frequency=_table([running.rotor_by_frequency for running in estimators]),
        rotor_settled=_table(_rotor_settled(modes)),
        drift=_table(predictions(settings.sample_s, 0)[:, :, 0]),
        drift_by_loss=_table(predictions(settings.sample_s, 1)[:, :, 0]),
        ahead=_table(predictions(horizon_s, 0)),
        ahead_by_loss=_table(predictions(horizon_s, 1)),
    )


def _table(values: Any) -> Any:
    """Nested tuples, without the digits and specks that are only the exponential's rounding."""
    array = np.asarray(values, dtype=float)
    if array.ndim > 1:
        return tuple(map(_table, array))
    return tuple(float(f"{value:.12g}") if abs(value) > 1e-15 else 0.0 for value in array)


def _lower_modes(modes: Modes) -> tuple[tuple[int, ...], ...]:
    """Each row is padded with at least one 0."""
    settings = modes.case.supervisor
    rungs = list(dict.fromkeys([settings.support, *settings.recovery]))
    later = (rungs[rungs.index(k) + 1 :] if k in rungs and k != 1 else None for k in modes.numbers)
    rows = ([] if row is None else row + [1] * (1 in rungs and 1 not in row) for row in later)
    width = len(rungs) + 1
    return tuple((*row, *[0] * (width - len(row))) for row in rows)


def _rotor_settled(modes: Modes) -> np.ndarray:
    if not modes.plant.rotors:
        return np.zeros(modes.size + EXTRA_STATES)
    direction = modes.settled_with_rotor(0)
    balance = modes.plant.open_loop(1).balance @ direction
    return np.append(direction, [0.0, balance, 0.0, 0.0, balance])


def _rehearsal(modes: Modes) -> Rehearsal:
    case, settings, plant = modes.case, modes.case.supervisor, modes.plant
    leg = from_rest(modes.oracle(1, case.grid.inertia_s))
    latest = leg.last_moment(truly_safe(modes.oracle(settings.support, case.grid.inertia_s))) or 0.0
    last = max(0.0, (latest - settings.latency_s) / settings.sample_s)
    needs_support = last < _REHEARSAL_SAMPLES and leg.mode.load(leg.start)[0] >= 1
    times = np.arange(int(min(last, _REHEARSAL_SAMPLES)) + 1) * settings.sample_s
    states = np.array([leg.at(time) for time in times])
    rotor = plant.rotors[0] if plant.rotors else None
    return Rehearsal(
        _table(case.grid.nominal_hz + states[:, 0]),
        _table(rotor.speed_hz + states[:, rotor.index] if rotor else 0 * times),
        _table(states[-1, 1 : 1 + plant.governor_size]),
        bool(needs_support),
    )
