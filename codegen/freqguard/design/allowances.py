"""How much of the limit the supervisor gives up for what the guards' proofs leave out.

Each is computed on the linear model, in floating point, as its worst effect on a future frequency.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from freqguard.case import Case
from freqguard.design.corners import Corners
from freqguard.design.estimator import estimator, forgetting_rate, look_ahead_s
from freqguard.design.futures import ERROR, METER, Detail, Plant, clock_for
from freqguard.design.meter_fit import MEMORY_S, DeclaredMeter
from freqguard.design.modes import Modes
from freqguard.design.supervisor_tables import Allowance
from freqguard.design.switching import truly_safe
from freqguard.linear_system import LinearSystem
from freqguard.models.sources import regulated
from freqguard.synthesis.oracle import Oracle

_LEAST_DWELL_S = 0.3
_SINGLE_PRECISION = 2.0**-20  # of nominal: sixteen times the spacing of floats there
_ROUNDING_GAIN = 4.0  # a reading's error moves the frequency by up to about twice itself
_MOST_TAPS = 16_384
# Hysteresis is no matter of safety, so it need not allow for noise that is timed to the swing.
_LIKELY_NOISE_GAIN = 2.0
_SEARCH_FACTOR = 1.5  # on what a search finds, for what it misses
PROVED = "closed loop"
SEARCHED = {
    Detail.INERTIA: "inertia within a band",
    Detail.SMALLER_LOSS: "smaller losses",
    Detail.LOSS_IN_STEPS: "loss in steps",
    Detail.SAMPLED_COMMAND: "sampled power command",
    Detail.METER_LAG: "meter lag",
    Detail.OTHER_VALUES: "between corners",
}


def allowances(
    corners: Corners, proved_hz: Mapping[int, float] | None = None
) -> dict[int, tuple[Allowance, ...]]:
    """For staying in each mode that the supervisor may wait in.

    The closed loop's proof gives `proved_hz`, which replaces the noise and all that is searched.
    """
    settings = corners.case.supervisor
    if proved_hz is not None:
        reserved = reserved_allowances(corners)
        return {mode: (Allowance(PROVED, hz), *reserved) for mode, hz in proved_hz.items()}
    searched = {detail: corners.estimation_errors(detail) for detail in SEARCHED}

    def parts(mode: int) -> Iterator[tuple[str, float]]:
        bounds = [
            _reading_errors_hz(modes, mode, low_s)
            for modes in corners.models
            for low_s, _ in corners.case.grid.bands
        ]
        noise_hz, rounding_hz, jump_hz = np.max(bounds, axis=0)
        yield "meter noise", noise_hz
        yield "sampling and rounding", rounding_hz
        if settings.phase_jump_deg:
            yield "phase jump", jump_hz
        before_hz = 0.0
        for detail, cause in SEARCHED.items():
            hz = max(before_hz, *(found.room_hz[mode] for _, found in searched[detail]))
            yield cause, round(_SEARCH_FACTOR * (hz - before_hz), 9)
            before_hz = hz
        yield _nonlinear(corners.case)

    return {
        mode: tuple(Allowance(cause, float(hz)) for cause, hz in parts(mode))
        for mode in corners.models[0].waiting
    }


def reserved_allowances(corners: Corners) -> tuple[Allowance, ...]:
    """For what the closed loop's proof leaves out. It is proved to stay clear of them."""
    rounding_hz = _ROUNDING_GAIN * _SINGLE_PRECISION * corners.case.grid.nominal_hz
    return Allowance("rounding", rounding_hz), Allowance(*_nonlinear(corners.case))


def _nonlinear(case: Case) -> tuple[str, float]:
    joins = " and joins between regions" * any(map(regulated, case.sources))
    return f"linearisation{joins}", case.supervisor.nonlinear_hz


def dwell_s(modes: Modes) -> float:
    """After a switch: until the meter shows its effect, and the estimates have settled."""
    settings, settling_s = modes.case.supervisor, 4 * DeclaredMeter(modes).smoothing_s
    return settings.dead_time_s + settings.meter_time_s + max(_LEAST_DWELL_S, settling_s)


def _reading_errors_hz(modes: Modes, mode: int, inertia_s: float) -> tuple[float, float, float]:
    """The most that noise can do, the frequency's curve between samples, and a phase jump."""
    case, settings, size = modes.case, modes.case.supervisor, modes.size
    clock, taps = clock_for(modes), _noise_taps(modes, mode)
    model, loop = (Plant(modes, inertia_s, d, clock) for d in (Detail.INERTIA, Detail.METER_LAG))
    if modes.commanded:  # past noise moved the sources just as the observer has them
        taps[1:, 1 + modes.plant.governor_size :] = 0
    gain, kick = 0.0, 0.0
    for then, for_s in ((mode, 0.0), (settings.support, look_ahead_s(modes))):
        views = model.future(then, mode, for_s).views[0, :, :size]
        by_estimate = sum(abs(chunk @ views.T).sum(axis=0) for chunk in _chunks(taps))
        # Later errors reach the grid through the command: its response to a step, and the
        # variation of that response, which bounds what any sequence can do.
        by_step, by_pulse = loop.future(then).views[0][:, [ERROR, METER]].T
        varied = np.append(0, np.cumsum(abs(np.diff(by_step))))
        by_command = np.interp(clock.times_s + for_s, clock.times_s, varied)
        gain = max(gain, (by_estimate + by_command).max())
        kick = max(kick, abs(by_pulse if settings.meter_time_s else by_step).max())
    jump_hz = DeclaredMeter(modes).missed_jump_hz * (kick + gain * _jump_left(modes, inertia_s))
    first = modes.oracle(1, inertia_s)
    start, middle, end = (
        LinearSystem(first.a).transition(settings.sample_s * share)[0] for share in (0, 0.5, 1)
    )
    between = abs((_falling(modes, inertia_s) - first.equilibrium) @ (middle - (start + end) / 2))
    rounding = between.max() + _SINGLE_PRECISION * case.grid.nominal_hz
    return gain * settings.noise_hz, gain * rounding, jump_hz


def _jump_left(modes: Modes, inertia_s: float) -> float:
    """The share of a phase jump that passed validation which can still mislead the monitor.

    In an event the monitor allows for it, but forgets a little while it lasts. One that came within
    the normal band has had only the time since to die away.
    """
    meter, settings = DeclaredMeter(modes), modes.case.supervisor
    lasts_s = max(settings.meter_time_s, settings.sample_s, settings.meter_frame_s)
    latest_hz = -_falling(modes, inertia_s)[-1, 0] - 2 * meter.missed_jump_hz
    since_s = (latest_hz - meter.normal_hz) / meter.fall_hz_s - look_ahead_s(modes)
    return max(lasts_s / MEMORY_S, math.exp(-max(since_s, 0) / lasts_s))


def hysteresis_hz(modes: Modes) -> float:
    """The extra margin for a step down at the design loss: for noise, and unknown latency."""
    settings, inertia_s, size = modes.case.supervisor, modes.case.grid.inertia_s, modes.size
    first, support = (estimator(modes, mode)[:size, : size + 1] for mode in (1, settings.support))
    # The observer takes a command to act at once, and so counts a dead time's worth too much.
    fall = -modes.plant.rate_gain(1) * modes.case.safety.loss_pu * settings.sample_s
    missed = (support - first) @ np.append(_falling(modes, inertia_s)[-1], fall)
    missed += settings.sample_s * np.subtract(
        *(modes.constant_inputs(k)[0] for k in (settings.support, 1))
    )
    missed *= settings.dead_time_s / settings.sample_s
    dwell = math.ceil(dwell_s(modes) / settings.sample_s)
    left = np.linalg.matrix_power(np.eye(size) + support[:, :size], dwell) @ missed
    taps, worst = _noise_taps(modes, settings.support), 0.0
    for lower in settings.recovery:
        oracle = modes.oracle(lower, inertia_s)
        timing = oracle.peaks(left[None])[0, :2].max()
        gain = min(_worst_sum(oracle, taps), _LIKELY_NOISE_GAIN)
        worst = max(worst, timing + 2 * gain * settings.noise_hz)
    return float(worst)


def _falling(modes: Modes, inertia_s: float) -> np.ndarray:
    """The states of the design loss in mode 1, for as long as support may wait."""
    leg = modes.held(1, inertia_s)
    latest = leg.last_moment(truly_safe(modes.oracle(modes.case.supervisor.support, inertia_s)))
    times, states = leg.samples
    return states[times <= (latest or 0.0)]


def _noise_taps(modes: Modes, mode: int) -> np.ndarray:
    """The estimate's error, one row for each age, from one frequency reading that was 1 Hz off."""
    size, changes = modes.size, estimator(modes, mode)
    jump, by_frequency = (np.eye(size) + changes[:size, :size]).T, changes[:size, size]
    count = 6 / (forgetting_rate(modes, range(1, size)) * modes.case.supervisor.sample_s)
    taps = (by_frequency @ jump - by_frequency)[None]
    while len(taps) < min(count, _MOST_TAPS):
        taps, jump = np.concatenate([taps, taps @ jump]), jump @ jump
    return np.vstack([by_frequency, taps])


def _worst_sum(oracle: Oracle, errors: np.ndarray) -> float:
    """The most that the errors, each with its worst sign, add to the frequency at any one time."""
    views = oracle.views[0][:, :: max(1, oracle.views.shape[2] // 400)]
    return float(np.sum([abs(part @ views).sum(axis=0) for part in _chunks(errors)], axis=0).max())


def _chunks(errors: np.ndarray) -> list[np.ndarray]:
    return np.array_split(errors, max(1, len(errors) // 256))
