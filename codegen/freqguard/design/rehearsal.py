"""The event that the supervisor's self-test plays."""

import math

import numpy as np

from freqguard.design.estimator import estimator
from freqguard.design.modes import Modes
from freqguard.design.supervisor_tables import Rehearsal, table
from freqguard.design.switching import truly_safe

_MOST_KNOTS = 400
_GROWTH = 1.25  # of a loss that needs no support, until one does
_LARGEST_SHARE = 2.5  # of the design loss: meter validation follows that at once


def rehearsal(modes: Modes) -> Rehearsal:
    """From the pre-event offset in mode 1, up to a sample at which support must be on."""
    case, settings, plant = modes.case, modes.case.supervisor, modes.plant
    times, states = modes.held(1, case.grid.inertia_s).samples
    first_s = min(float(times[states[:, 0].argmin()]), 60.0)
    count, share = math.ceil(first_s / settings.sample_s) + 1, 1.0
    stride = math.ceil(count / _MOST_KNOTS)
    support = truly_safe(modes.oracle(settings.support, case.grid.inertia_s))
    alone = truly_safe(modes.oracle(1, case.grid.inertia_s))
    while True:
        states = _fall(modes, share * case.safety.loss_pu, count)[::stride]
        late = np.flatnonzero(~(support(states) | alone(states)))
        if len(late) or share * _GROWTH > _LARGEST_SHARE:
            break
        share *= _GROWTH
    states = states[: late[0] + 1] if len(late) else states
    rotor = plant.rotors[0] if plant.rotors else None
    return Rehearsal(
        table(case.grid.nominal_hz + states[:, 0]),
        table(rotor.speed_hz + states[:, rotor.index] if rotor else np.zeros(len(states))),
        table(states[-1, 1 : 1 + plant.governor_size]),
        bool(len(late)),
        stride,
    )


def _fall(modes: Modes, loss_pu: float, count: int) -> np.ndarray:
    """The swing equation closed around the observer's model, which has the true deadbands."""
    grid, size, changes = modes.case.grid, modes.size, estimator(modes, 1)
    swing = 2 * grid.inertia_s / grid.nominal_hz / modes.case.supervisor.sample_s
    deadbands_hz = np.array([fleet.deadband_hz for fleet in grid.fleets])
    start, standing_pu = modes.standing
    vector, states = np.zeros(changes.shape[1]), [start]
    for _ in range(count):
        vector[:size], vector[size] = states[-1], 0.0
        withheld = np.minimum(np.maximum(vector[0], -deadbands_hz), deadbands_hz)
        vector[size + 1 : size + 1 + len(withheld)] = withheld
        imbalance_pu = changes[size] @ vector - standing_pu - loss_pu
        vector[size] = imbalance_pu / (swing - changes[size, size])
        states.append(states[-1] + changes[:size] @ vector)
    return np.array(states)
