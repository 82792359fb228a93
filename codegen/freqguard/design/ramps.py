"""The lag through which a command passes, so that it keeps to its source's ramp limit.

A short lag lets only a small command through, so support must begin early; a long one delivers it
late. The lag that lets support begin latest is chosen, and stored with the case.
"""

import math
from dataclasses import replace

import numpy as np

from freqguard.case import Case
from freqguard.case.keys import SOURCE
from freqguard.design.advice import rounded
from freqguard.design.events import safe_in
from freqguard.design.modes import Modes
from freqguard.design.ranges import saturated

_USED = 0.9  # of the ramp limit; the rest is for the meter's noise and the guards' own margin
_STEP, _MOST_STEPS = 0.88, 20


def with_command_lags(case: Case, search: bool = True) -> Case:
    """Each source that has a ramp limit and no `command_time_s` is given one.

    Without `search`, it is the lag that passes the largest command that support could begin with.
    """
    open_ = [n for n, s in enumerate(case.sources) if s.ramp_limit_pu_s and not s.command_time_s]
    if not open_:
        return case
    weakest = saturated(case, {})
    modes = Modes(case.at(weakest))
    if np.linalg.eigvals(modes.plant.closed_loop(1).a).real.max() >= 0:
        return case  # the checks refuse it
    ends = {n: _commands_pu(modes, n) for n in open_}

    def lagged(share: float) -> Case:
        sources, (_, low, high, _) = list(case.sources), SOURCE["command_time_s"]
        for n, (settled_pu, largest_pu) in ends.items():
            lag_s = max(share * largest_pu, settled_pu) / (
                _USED * (sources[n].ramp_limit_pu_s or 0)
            )
            lag_s = min(max(rounded(lag_s, down=False, digits=3), low or 0), high or 0)
            sources[n] = replace(sources[n], command_time_s=lag_s)
        return replace(case, sources=tuple(sources))

    best, best_s = lagged(1.0), -math.inf
    for step in range(_MOST_STEPS * search):
        trial = lagged(_STEP**step)
        entry_s = _latest_entry_s(Modes(trial.at(weakest)))
        if entry_s > best_s:
            best, best_s = trial, entry_s
        elif best_s > -math.inf:
            break
    return best


def _commands_pu(modes: Modes, source: int) -> tuple[float, float]:
    """The most that a mode must hand back once the frequency has settled, and the most that it
    commands while the frequency falls to its limit."""
    settled, largest, inertia_s = [], [], modes.case.grid.inertia_s
    for side in {modes, modes.mirrored}:
        leg = side.held(1, inertia_s)
        times, states = leg.samples
        falling = states[times <= leg.time_at_depth(side.limits[1][0])]
        for mode in side.numbers:
            row = side.command(mode, source, inertia_s)
            largest.append(abs(falling @ row[:-1] + row[-1]).max())
            settled.append(abs(leg.mode.equilibrium @ row[:-1] + row[-1]))
    cap = modes.case.sources[source].power_limit_pu or math.inf
    return min(max(settled), cap), min(max(largest), cap)


def _latest_entry_s(modes: Modes) -> float:
    """With part of each ramp limit unused. Minus infinity if support is never safe."""
    case = modes.case
    sources = tuple(
        replace(s, ramp_limit_pu_s=s.ramp_limit_pu_s and 1.001 * _USED * s.ramp_limit_pu_s)
        for s in case.sources
    )
    modes = Modes(replace(case, sources=sources))
    if not modes.is_stable:
        return -math.inf
    inertia_s, support = case.grid.inertia_s, case.supervisor.support
    moments = [
        side.held(1, inertia_s).last_moment(safe_in(side.oracle(support, inertia_s)))
        for side in {modes, modes.mirrored}
    ]
    return min(-math.inf if moment is None else moment for moment in moments)
