"""The widest fixed deadband at which one plant may switch from mode 1 into support.

It allows for the sampling, the latency, the meter and its noise, and for a loss that is smaller
than the design contingency or comes in two steps. This is a search, and proves nothing.
"""

import math

import numpy as np

from freqguard.design.estimation_error import horizon_s
from freqguard.design.futures import LOSS, Detail, Plant, at_rest, clock_for, fall_time_s
from freqguard.design.modes import Modes
from freqguard.linear_system import LinearSystem

_SAMPLES = 48  # of a history
_FINER = 16  # and between the two at which waiting ends
# The share of the design loss that comes first, and the sample at which the rest does.
_WHOLE_LOSS = ((1.0, 0),)
_SMALLER_LOSSES = tuple((share, _SAMPLES + 1) for share in (0.9, 0.8, 0.7, 0.6, 0.5, 0.35))
_TWO_STEPS = tuple((share, later) for share in (0.3, 0.6) for later in (2, 5, 9, 15))


def widest_deadband_hz(modes: Modes, inertia_s: float, any_loss: bool = True) -> float:
    """Below nominal, on the meter's reading. Infinite if support is never due, and 0 if it is due
    at rest. Without `any_loss`, for the whole design loss in one step, which is quicker."""
    settings = modes.case.supervisor
    plant = Plant(modes, inertia_s, Detail.METER_LAG, clock_for(modes))
    waiting, supported = plant.future(1), plant.future(settings.support, 1, horizon_s(modes))

    def margin_hz(vectors: np.ndarray) -> np.ndarray:
        flat = vectors.reshape(-1, plant.size)
        slack_hz = np.maximum(waiting.slack_hz(flat), supported.slack_hz(flat))
        return slack_hz.reshape(vectors.shape[:-1]) - settings.nonlinear_hz - settings.noise_hz

    times, states = modes.held(1, inertia_s).samples
    step_s = 3 * min(times[states[:, 0].argmin()], 10 * fall_time_s(modes)) / _SAMPLES
    system = LinearSystem(plant.matrix(1))
    losses = _WHOLE_LOSS + (_SMALLER_LOSSES + _TWO_STEPS) * any_loss
    histories = _histories(modes, system, step_s, losses)
    due = margin_hz(histories) <= 0
    if due[0].any():
        return 0.0
    (which,) = np.nonzero(due.any(axis=0))
    if not len(which):
        return math.inf
    finer = system.free_response(
        histories[due.argmax(axis=0)[which] - 1, which], step_s / _FINER, _FINER
    )
    margins, readings = margin_hz(finer), -finer @ plant.reading
    margins[-1] = np.minimum(margins[-1], 0)
    after, each = (margins <= 0).argmax(axis=0).clip(1), np.arange(len(which))
    share = margins[after - 1, each] / (margins[after - 1, each] - margins[after, each])
    last_hz = (1 - share) * readings[after - 1, each] + share * readings[after, each]
    return max(float(last_hz.min()) - settings.noise_hz, 0.0)


def _histories(
    modes: Modes, system: LinearSystem, step_s: float, losses: tuple[tuple[float, int], ...]
) -> np.ndarray:
    """[sample, history, entry], in mode 1."""
    starts = np.array([at_rest(modes)] * 2)
    starts[1, LOSS] += modes.case.safety.loss_pu
    calm, lost = system.free_response(starts, step_s, _SAMPLES).swapaxes(0, 1)
    response = np.vstack([np.zeros((_SAMPLES + 1, len(system.a))), lost - calm])
    now = response[_SAMPLES + 1 :]
    parts = [
        calm + share * now + (1 - share) * response[_SAMPLES + 1 - later :][: _SAMPLES + 1]
        for share, later in losses
    ]
    return np.stack(parts, axis=1)
