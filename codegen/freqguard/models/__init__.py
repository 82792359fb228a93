"""From a case to its equations: the turbine's DAE, its reductions, and one linear system a mode."""

from freqguard.models.checks import check_case
from freqguard.models.events import Fall, unsupported_fall
from freqguard.models.plant import ClosedLoop, LinearPlant, OpenLoop, Rotor, linear_plant
from freqguard.models.states import State

__all__ = [
    "ClosedLoop",
    "Fall",
    "LinearPlant",
    "OpenLoop",
    "Rotor",
    "State",
    "check_case",
    "linear_plant",
    "unsupported_fall",
]
