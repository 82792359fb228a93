"""What calling support sooner buys: a larger loss that can still be held. A search, not a proof."""

from collections.abc import Sequence

import numpy as np

from freqguard.design.estimation_error import horizon_s
from freqguard.design.futures import LOSS, Detail, Plant, at_rest, clock_for, fall_time_s
from freqguard.design.modes import Modes
from freqguard.linear_system import LinearSystem

MOST_LOSS = 4.0  # times the design loss: nothing larger is tried
_INSTANTS = 1500
_BISECTIONS = 14


def largest_losses_pu(modes: Modes, triggers_hz: Sequence[float]) -> list[float]:
    """For each trigger, the largest step that support holds if called at that reading.

    The step comes at the pre-event offset and the least inertia, with the meter at its worst.
    """
    case = modes.case
    settings, design_pu = case.supervisor, case.safety.loss_pu
    plant = Plant(modes, case.grid.inertia_s, Detail.METER_LAG, clock_for(modes))
    calm, per_pu = _unsupported(modes, plant)
    waiting, supported = plant.future(1), plant.future(settings.support, 1, horizon_s(modes))

    def holds(loss_pu: float, trigger_hz: float) -> bool:
        fall = calm + loss_pu * per_pu
        depth_hz = -fall @ plant.reading - settings.noise_hz
        if (after := int(np.argmax(depth_hz >= trigger_hz))) > 0:
            share = (trigger_hz - depth_hz[after - 1]) / (depth_hz[after] - depth_hz[after - 1])
            future, start = supported, (1 - share) * fall[after - 1] + share * fall[after]
        else:
            future, start = supported if depth_hz[0] >= trigger_hz else waiting, fall[0]
        beyond_hz = (future.views @ start).max(axis=1) * future.as_hz
        return bool(beyond_hz.max() + settings.nonlinear_hz < 0)

    def largest(trigger_hz: float) -> float:
        low, high = 0.0, MOST_LOSS * design_pu
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if holds(middle, trigger_hz) else (low, middle)
        return low

    return list(map(largest, triggers_hz))


def activating_losses_pu(modes: Modes, triggers_hz: Sequence[float]) -> list[float]:
    """For each trigger, the smallest step that takes the frequency there from nominal."""
    plant = Plant(modes, modes.case.grid.inertia_s, Detail.METER_LAG, clock_for(modes))
    hz_per_pu = -(_unsupported(modes, plant)[1] @ plant.reading).min()
    return [float(trigger_hz / hz_per_pu) for trigger_hz in triggers_hz]


def _unsupported(modes: Modes, plant: Plant) -> tuple[np.ndarray, np.ndarray]:
    """In mode 1 until past the nadir: the vectors with no loss, and what each pu of loss adds."""
    times, states = modes.held(1, plant.inertia_s).samples
    until_s = 1.5 * min(times[states[:, 0].argmin()], 20 * fall_time_s(modes))
    starts = np.array([at_rest(modes), np.eye(plant.size)[LOSS]])
    vectors = LinearSystem(plant.matrix(1)).free_response(
        starts, until_s / _INSTANTS, _INSTANTS - 1
    )
    return vectors[:, 0], vectors[:, 1]
