"""Where a guard is to answer, and where it is worth drawing; in the problem's own units."""

import numpy as np

from freqguard.proof.certificate import Claim, Interval
from freqguard.synthesis.polynomial.scaling import Frame
from freqguard.synthesis.sos.rounding import on_grid

_REACH = 1024.0  # in frames; the rounding bound grows with the state, so a wide box costs nothing
_REACH_WITH_DOMAIN = 32.0  # the box also scales the domain's polynomials, so it is kept nearer


def guard_box(frame: Frame, claim: Claim) -> tuple[Interval, ...]:
    """Well beyond every sampled state of the sets that the guard is to accept."""
    system, unit = frame.system, np.ones((1, frame.system.size))
    domain = frame.sample(system.domain)
    if claim == "global":
        parts = [_REACH * unit, -_REACH * unit, *(frame.sample(r).points for r in system.initial)]
    elif domain.bounded:
        parts = [unit, -unit, domain.points, frame.starts]
    else:
        parts = [_REACH_WITH_DOMAIN * unit, -_REACH_WITH_DOMAIN * unit, frame.starts]
    states = frame.states(np.vstack(parts))
    box = []
    for low, high in zip(states.min(axis=0), states.max(axis=0), strict=True):
        step = 2.0 ** np.floor(np.log2((high - low) / 4))
        box.append((on_grid(low - 3 * step, step), on_grid(high + 3 * step, step)))
    return tuple(box)


def plot_window(frame: Frame) -> np.ndarray:
    """For each state, the lowest and the highest value."""
    return frame.states(np.outer([-1.5, 1.5], np.ones(frame.system.size))).T
