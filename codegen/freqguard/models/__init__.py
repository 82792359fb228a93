"""From a case to its equations: the turbine's DAE, its reductions, and one linear system a mode."""

from freqguard.models.plant import LinearPlant, OpenLoop, Rotor, linear_plant
from freqguard.models.states import State

__all__ = [
    "LinearPlant",
    "OpenLoop",
    "Rotor",
    "State",
    "linear_plant",
]
