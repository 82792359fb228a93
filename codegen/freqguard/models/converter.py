"""A source as the grid sees it: behind its command's lag, and with only part of it online.

The command u is for the whole fleet. With a ramp limit, the source follows v, where
dv/dt = (u − v)/command_time_s. The share `available` of the fleet follows it, and the rest gives
nothing, so that share scales the power and leaves each rotor's motion as it is.
"""

from dataclasses import replace

import numpy as np

from freqguard.case import Source
from freqguard.models.reduction import System
from freqguard.models.sources import SourceModel
from freqguard.models.states import State, frozen

COMMAND = State("d_command", "pu")


def delivered(source: Source, model: SourceModel) -> SourceModel:
    """The lag's state comes last."""
    if source.available == 1 and not source.command_lag_s:
        return model
    a, b, c, d = delivered_system(source, model.system)
    states = model.states + (COMMAND,) * bool(source.command_lag_s)
    return replace(model, states=states, system=System(frozen(a), frozen(b), frozen(c), d))


def delivered_system(source: Source, system: System) -> System:
    """Its entries may be numbers or symbols."""
    a, b, c, d = system
    if source.command_lag_s:
        b_lag = np.append(np.zeros(len(b)), 1 / source.command_lag_s)
        a, b, c, d = np.vstack([np.column_stack([a, b]), -b_lag]), b_lag, np.append(c, d), 0.0
    if source.available != 1:
        c, d = source.available * c, source.available * d
    return System(a, b, c, d)
