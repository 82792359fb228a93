"""The nonlinear DAE of each type-3 turbine, in numbers, from the equations in turbine.py.

For compiled code, `source_code()` is a module of two functions that numba jits as they are:

    residual(z, u, turbine.parameters, out)     # [f; g] at z = [x, y]
    jacobian(z, u, turbine.parameters, out)     # ∂[f; g]/∂[x, y, u]

There u is the command divided by `fleet_scale`. Write the module to a file to let numba cache it.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from freqguard.case import Case, Type3
from freqguard.models import turbine
from freqguard.models.evaluation import STATE_COUNT, jacobian, kernels, residual, source_code
from freqguard.models.frequency_response import frequency_response
from freqguard.models.sources import TURBINE_ORDER, turbine_point
from freqguard.models.states import Array

__all__ = ["Jacobians", "Turbine", "kernels", "source_code", "turbines"]


class Jacobians(NamedTuple):
    f_x: Array
    f_y: Array
    f_command: Array
    g_x: Array
    g_y: Array
    g_command: Array


@dataclass(frozen=True, eq=False)
class Turbine:
    """dx/dt = f(x, y, command) and 0 = g(x, y, command), with the command on the system base.

    x and y are absolute, in the order of turbine.STATES and turbine.ALGEBRAIC.
    """

    rotor_index: ClassVar[int] = turbine.ROTOR  # in x
    power_index: ClassVar[int] = turbine.POWER  # in y

    source: int  # its place in case.sources, from 0
    x0: Array
    y0: Array
    parameters: Array
    fleet_scale: float
    plant_indices: tuple[int, ...]  # x[k] − x0[k] is state plant_indices[k] of the full-order plant

    def f(self, x: Array, y: Array, command: float) -> Array:
        return residual(*self._arguments(x, y, command))[:STATE_COUNT]

    def g(self, x: Array, y: Array, command: float) -> Array:
        return residual(*self._arguments(x, y, command))[STATE_COUNT:]

    def jacobians(self, x: Array, y: Array, command: float) -> Jacobians:
        n, whole = STATE_COUNT, jacobian(*self._arguments(x, y, command))
        whole[:, -1] /= self.fleet_scale
        f, g = whole[:n], whole[n:]
        return Jacobians(f[:, :n], f[:, n:-1], f[:, -1], g[:, :n], g[:, n:-1], g[:, -1])

    def power(self, y: Array) -> float:
        """The fleet's change of power since the fault, on the system base."""
        return float(self.fleet_scale * (y[self.power_index] - self.y0[self.power_index]))

    def _arguments(self, x: Array, y: Array, command: float) -> tuple[Array, float, Array]:
        return np.concatenate([x, y]), command / self.fleet_scale, self.parameters


def turbines(case: Case) -> tuple[Turbine, ...]:
    """One for each type-3 source. The other sources are linear, so the plant has them exactly."""
    places = frequency_response(case, False).source_indices
    found = []
    for n, source in enumerate(case.sources):
        if isinstance(source, Type3):
            point = turbine_point(case, n)
            indices = tuple(places[n][TURBINE_ORDER.index(k)] for k in range(STATE_COUNT))
            found.append(
                Turbine(n, point.x, point.y, point.parameters, source.fleet_scale, indices)
            )
    return tuple(found)
