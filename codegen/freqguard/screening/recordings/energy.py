"""The energy that a case's sources give when its modes' laws act on a recorded frequency."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from freqguard.case import Case
from freqguard.linear_system import LinearSystem
from freqguard.models.sources import source_model
from freqguard.screening.results import Floats
from freqguard.simulation.compiling import compiled

_AT_REST = 1e-9


def lend(
    case: Case, filter_s: float, deviation: Floats, modes: NDArray[np.int8], states: Floats | None
) -> tuple[float, Floats | None]:
    """The energy in pu s, and the sources' states after it. `deviation` may start earlier."""
    laws, limits, step, power = _model(case)
    states = np.zeros(len(step)) if states is None else states
    sample_s, work = case.supervisor.sample_s, np.zeros(len(power))
    share = 1 - math.exp(-sample_s / filter_s)
    energy = _lend(deviation, modes, laws, limits, step, power, states, work, share, sample_s)
    return energy, states if np.abs(states).max(initial=0) > _AT_REST else None


@lru_cache(maxsize=4)
def _model(case: Case) -> tuple[Floats, Floats, Floats, Floats]:
    """The laws and limits; and the next states and the power, from the states and the commands."""
    systems = [source_model(case, n, False).system for n in range(len(case.sources))]
    a = block_diag(*(system.a for system in systems))
    b = block_diag(*(system.b[:, None] for system in systems))
    step = LinearSystem(a, b).sampled(case.supervisor.sample_s)
    power = np.concatenate([*(system.c for system in systems), [system.d for system in systems]])
    laws = [(m.k_inertia, m.k_droop, m.boost_pu, m.deadband_hz) for m in case.modes]
    limits = [source.power_limit_pu or math.inf for source in case.sources]
    return np.array(laws, float), np.array(limits), np.ascontiguousarray(step), power


@compiled
def _lend(
    deviation: Floats,
    modes: NDArray[np.int8],
    laws: Floats,
    limits: Floats,
    step: Floats,
    power: Floats,
    states: Floats,
    work: Floats,
    share: float,
    sample_s: float,
) -> float:
    lead, size, rate, energy = len(deviation) - len(modes), len(states), 0.0, 0.0
    for k in range(len(deviation)):
        rate += share * ((deviation[k] - deviation[max(k - 1, 0)]) / sample_s - rate)
        if k < lead:
            continue
        mode, toward = modes[k - lead] - 1, -np.sign(deviation[k])
        for n in range(len(limits)):
            beyond = -toward * max(abs(deviation[k]) - laws[mode, 3, n], 0.0)
            command = (
                laws[mode, 0, n] * rate + laws[mode, 1, n] * beyond + laws[mode, 2, n] * toward
            )
            work[size + n] = min(max(command, -limits[n]), limits[n])
        added = 0.0
        for i in range(len(work)):
            if i < size:
                work[i] = states[i] if abs(states[i]) > 1e-30 else 0.0  # subnormals are slow
            added += power[i] * work[i]
        for i in range(size):
            states[i] = 0.0
            for j in range(len(work)):
                states[i] += step[i, j] * work[j]
        if mode > 0:
            energy += max(toward * added, 0.0) * sample_s
    return energy
