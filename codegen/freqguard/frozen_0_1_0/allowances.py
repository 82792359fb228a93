"""How much of the limit the supervisor gives up for what the guards' proofs leave out.

Each is computed on the linear model, in floating point, as its worst effect on a future frequency.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from freqguard.frozen_0_1_0.estimator import (
    EXTRA_STATES,
    SMOOTHING_S,
    estimator,
    held,
    prediction,
)
from freqguard.frozen_0_1_0.motion import (
    Leg,
    Modes,
    Oracle,
    flow,
    from_rest,
    truly_safe,
)
from freqguard.frozen_0_1_0.tables import Allowance

DWELL_S = 6 * SMOOTHING_S
_SINGLE_PRECISION = 2.0**-20  # of nominal: sixteen times the spacing of floats there
_MOST_TAPS = 20_000


def allowances(modes: Modes, mode: int) -> tuple[Allowance, ...]:
    """For staying in `mode`: the worst over the bands of inertia."""
    settings = modes.case.supervisor
    per_band = [dict(_in_band(modes, mode, *band)) for band in modes.case.grid.bands]
    found = {cause: max(band[cause] for band in per_band) for cause in per_band[0]}
    found["linearisation"] = settings.nonlinear_hz
    return tuple(Allowance(cause, float(hz)) for cause, hz in found.items())


def _in_band(modes: Modes, mode: int, low_s: float, high_s: float) -> Iterator[tuple[str, float]]:
    case, settings = modes.case, modes.case.supervisor
    own, support = modes.oracle(mode, low_s), modes.oracle(settings.support, low_s)
    horizon_s = settings.sample_s + settings.latency_s
    ahead, ahead_by_loss = prediction(modes, mode, low_s, horizon_s)

    taps = _noise_taps(modes, mode)
    gain = max(_worst_sum(own, taps), _worst_sum(support, taps @ ahead.T))
    yield "meter noise", gain * settings.noise_hz

    falling = _falling(modes, low_s)
    first = modes.oracle(1, low_s)
    start, middle, end = (expm(first.a * settings.sample_s * share)[0] for share in (0, 0.5, 1))
    between = abs((falling - first.equilibrium) @ (middle - (start + end) / 2)).max()
    yield "sampling and rounding", gain * (between + _SINGLE_PRECISION * case.grid.nominal_hz)

    # The prediction takes the band's lowest inertia; a higher one differs by this much.
    slower, slower_by_loss = prediction(modes, mode, high_s, horizon_s)
    errors = falling @ (slower - ahead).T + (slower_by_loss - ahead_by_loss) * case.safety.loss_pu
    yield "inertia within a band", max(0.0, support.peaks(errors)[:, 0].max())

    ends = {low_s, high_s}
    yield "smaller losses", max(_wrong_way(modes, mode, end, horizon_s) for end in ends)
    yield "sampled power command", _sampled_command(modes, low_s) if settings.filter_s else 0.0


def hysteresis_hz(modes: Modes) -> float:
    """The further room asked of a step down at the design loss: for noise, and unknown latency."""
    case, settings = modes.case, modes.case.supervisor
    inertia_s, size = case.grid.inertia_s, modes.size
    first, support = estimator(modes, 1), estimator(modes, settings.support)
    # If support took effect at once, the estimator has missed a latency's worth of its command.
    state = np.append(_falling(modes, inertia_s)[-1], np.zeros(EXTRA_STATES))
    fall = -modes.plant.rate_gain(1) * case.safety.loss_pu * settings.sample_s
    missed = (support.step - first.step) @ state + (
        support.by_frequency - first.by_frequency
    ) * fall
    missed *= settings.latency_s / settings.sample_s
    dwell = math.ceil(DWELL_S / settings.sample_s)
    left = (np.linalg.matrix_power(np.eye(len(state)) + support.step, dwell) @ missed)[:size]
    taps, worst = _noise_taps(modes, settings.support), 0.0
    for lower in settings.recovery:
        oracle = modes.oracle(lower, inertia_s)
        timing = oracle.peaks(left[None])[0, :2].max()
        worst = max(worst, timing + 2 * _worst_sum(oracle, taps) * settings.noise_hz)
    return float(worst)


def _falling(modes: Modes, inertia_s: float) -> np.ndarray:
    """The states of the design loss in mode 1, for as long as support may wait."""
    leg = from_rest(modes.oracle(1, inertia_s))
    latest = leg.last_moment(truly_safe(modes.oracle(modes.case.supervisor.support, inertia_s)))
    times, states = leg.samples
    return states[times <= (latest or 0.0)]


def _noise_taps(modes: Modes, mode: int) -> np.ndarray:
    """The estimate's error, one row for each age, from one frequency reading that was 1 Hz off."""
    running = estimator(modes, mode)
    transition = np.eye(len(running.step)) + running.step
    taps = [running.by_frequency, (transition @ running.by_frequency) - running.by_frequency]
    count = 6 / (running.slowest_rate * modes.case.supervisor.sample_s)
    for _ in range(min(math.ceil(count), _MOST_TAPS)):
        taps.append(transition @ taps[-1])
    return np.array(taps)[:, : modes.size]


def _worst_sum(oracle: Oracle, errors: np.ndarray) -> float:
    """The most that the errors, each with its worst sign, add to the frequency at any one time."""
    views = oracle.views[0][:, ::8]
    chunks = np.array_split(errors, max(1, len(errors) // 1000))
    return float(np.sum([abs(chunk @ views).sum(axis=0) for chunk in chunks], axis=0).max())


def _wrong_way(modes: Modes, mode: int, inertia_s: float, horizon_s: float) -> float:
    """How much worse than the design loss a smaller one can be.

    It is never worse while the step response keeps its sign. That is checked here, for the mode
    alone and for the mode followed by support; a hydro governor can make it swing past zero.
    """
    own = from_rest(modes.oracle(mode, inertia_s))
    support = modes.oracle(modes.case.supervisor.support, inertia_s)
    worst = 0.0
    for leg in (own, own.then(support, horizon_s)):
        states = leg.mode.equilibrium + flow(leg.mode.a, leg.start - leg.mode.equilibrium)[1]
        helpful = -(states @ leg.mode.normals.T).min(axis=0)
        # Room on a rotor's floor is bought through the frequency's, in proportion.
        as_frequency = np.delete(helpful / leg.mode.room * leg.mode.room[0], 1)
        worst = max(worst, as_frequency.max())
    safety = modes.case.safety
    return worst * max(1.0, safety.surplus_pu / safety.loss_pu)


def _sampled_command(modes: Modes, inertia_s: float) -> float:
    """How much lower the nadir is with the supervisor's held and delayed command.

    The proof is of a filter that runs continuously in the converter.
    """
    case, settings = modes.case, modes.case.supervisor
    entry = _falling(modes, inertia_s)[-1]
    support = modes.oracle(settings.support, inertia_s)
    continuous = Leg(support, entry).samples[1][:, 0].min()
    transition, by_loss, fill = _sampled_loop(modes, settings.support, inertia_s)
    state, lowest = fill @ entry, entry[0]
    times, states = Leg(support, entry).samples
    for _ in range(
        min(_MOST_TAPS, int(2 * times[states[:, 0].argmin()] / settings.sample_s) + 100)
    ):
        state = transition @ state + by_loss * case.safety.loss_pu
        lowest = min(lowest, state[0])
    return max(0.0, float(continuous - lowest))


def _sampled_loop(modes: Modes, mode: int, inertia_s: float) -> tuple[np.ndarray, ...]:
    """One sample of the plant and its queue of commands: the transition, the loss's share in it,
    and the map from a plant state to that state with a full queue."""
    plant, settings, size = modes.plant, modes.case.supervisor, modes.size
    count, command = len(modes.case.sources), plant.open_loop(mode).command
    drive, direct = plant.command_inputs()
    drive += np.outer(plant.open_loop(mode).rate_input * plant.rate_gain(mode, inertia_s), direct)
    a, b = plant.closed_loop(mode, inertia_s)
    moved, inputs = held(a - drive @ command, np.column_stack([drive, b]), settings.sample_s)
    queue = count * math.ceil(settings.latency_s / settings.sample_s - 1e-9)
    newest = np.hstack([command, np.zeros((count, queue))])
    commands = np.vstack([newest, np.eye(size + queue)[size:]])
    plant_rows = np.hstack([moved, np.zeros((size, queue))]) + inputs[:, :count] @ commands[-count:]
    by_loss = np.append(inputs[:, count], np.zeros(queue))
    fill = np.vstack([np.eye(size), *[command] * (queue // count)])
    return np.vstack([plant_rows, commands[:queue]]), by_loss, fill
