"""The generated supervisor in closed loop with a plant."""

from freqguard.simulation.results import Run, Simulation, Switch, Trace
from freqguard.simulation.study import simulate

__all__ = ["Run", "Simulation", "Switch", "Trace", "simulate"]
