"""From a case to its equations: the turbine's DAE, its reductions, and one linear system a mode."""

from freqguard.models.plant import ClosedLoop, LinearPlant, OpenLoop, Rotor, linear_plant
from freqguard.models.states import State

__all__ = [
    "ClosedLoop",
    "LinearPlant",
    "OpenLoop",
    "Rotor",
    "State",
    "linear_plant",
]
