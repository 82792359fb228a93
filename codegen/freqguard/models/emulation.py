"""The inertia and load damping that a mode emulates, which fade as the rotor slows.

With the command held constant for a time t, a source gives d + c·a⁻¹·(exp(a·t) − 1)·b for each
unit of it. So He(t) = −ωs/2·K_ie times that while the rate of fall is steady, and
De(t) = −ωs·K_pc times that once the frequency has settled. Type-3 turbines enter at first order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from freqguard.case import Case
from freqguard.linear_system import LinearSystem
from freqguard.models.frequency_response import frequency_response
from freqguard.models.reduction import System

time = sympy.Symbol("t")


class Emulation(NamedTuple):
    inertia_s: tuple[float, ...]  # adds to H
    damping: tuple[float, ...]  # adds to D


def emulation(case: Case, mode: int, times_s: Sequence[float]) -> Emulation:
    """He and De at each time since the command began."""
    systems = [source.system for source in frequency_response(case, True).sources]
    steps = np.array([[_step(system, time_s) for time_s in times_s] for system in systems])
    gains, nominal_hz = case.modes[mode - 1], case.grid.nominal_hz
    inertia = 0.0 - nominal_hz / 2 * (np.array(gains.k_inertia) @ steps)
    damping = 0.0 - nominal_hz * (np.array(gains.k_droop) @ steps)
    return Emulation(tuple(inertia.tolist()), tuple(damping.tolist()))


def emulation_formulas(case: Case, mode: int) -> tuple[sympy.Expr, sympy.Expr] | None:
    """He(t) and De(t) in `time`, as the paper gives them. None if a source is past first order."""
    steps = []
    for source in frequency_response(case, True).sources:
        a, b, c, d = source.system
        if len(a) > 1:
            return None
        fading = c[0] * b[0] / a[0, 0] * (sympy.exp(a[0, 0] * time) - 1) if len(a) else 0
        steps.append(d + fading)
    gains, nominal_hz = case.modes[mode - 1], case.grid.nominal_hz
    inertia, damping = sympy.Matrix([gains.k_inertia, gains.k_droop]) * sympy.Matrix(steps)
    return sympy.expand(-nominal_hz / 2 * inertia), sympy.expand(-nominal_hz * damping)


def _step(system: System, time_s: float) -> float:
    a, b, c, d = system
    if not len(a):
        return d
    return float(d + c @ LinearSystem(a, b).sampled(time_s)[:, -1])
