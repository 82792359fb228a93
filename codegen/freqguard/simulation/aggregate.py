"""The one-frequency plant in time: reduced, linear, or with each type-3 turbine as its DAE.

The unknowns w are the plant's states, each turbine's algebraic variables, and last dΔω/dt. An
ideal derivative closes an algebraic loop through the turbine, and its fastest mode lasts 30 µs,
so the integrator is implicit: the two-stage, second-order, L-stable diagonally implicit method.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, Literal, NamedTuple

import numba
import numpy as np

from freqguard.case import Case
from freqguard.models import linear_plant, turbine
from freqguard.models.events import without_support
from freqguard.models.nonlinear import kernels, turbines
from freqguard.simulation.loop import PlantError, Reading

Detail = Literal["reduced", "linear", "nonlinear"]
_GAMMA = 1 - math.sqrt(0.5)
_LONGEST_STEP_S = 0.0025
_SHORTEST_STEP_S = 1e-4
_TOLERANCE = 1e-10
_ITERATIONS = 30
_STATES, _ALGEBRAIC = len(turbine.x), len(turbine.y)
_POWER = _STATES + turbine.POWER


class _Model(NamedTuple):
    rates: np.ndarray  # of the states, from w, with no command
    drive: np.ndarray  # and from each source's command
    power: np.ndarray  # of each source, from w
    direct: np.ndarray  # and from its command
    swing: np.ndarray  # 2H/ωs·dΔω/dt less the grid's own balance, from w
    sources: np.ndarray  # the rest have a row for each nonlinear turbine: its source,
    places: np.ndarray  # where its [x, y] lie in w,
    rest: np.ndarray  # their values before the fault,
    parameters: np.ndarray
    fleet: np.ndarray


class AggregatePlant:
    def __init__(self, case: Case, detail: Detail, inertia_s: float) -> None:
        plant = linear_plant(case, detail == "reduced")
        self._model = _model(case, detail, inertia_s)
        self._size, self._nominal_hz = len(plant.states), case.grid.nominal_hz
        self._rotors = np.array([rotor.index for rotor in plant.rotors], int)
        self._rotors_hz = np.array([rotor.speed_hz for rotor in plant.rotors])
        self._w, self._powers = np.zeros(len(self._model.swing)), np.zeros(len(case.sources))
        self._extremes, self._no_command = np.zeros(2), np.zeros(len(case.sources))
        # Row 0 is for commands that are held, row k for mode k's continuous law.
        self._laws = np.zeros((len(case.modes) + 1, len(case.sources), len(self._w)))
        for law, loop in zip(self._laws[1:], plant.open_loops, strict=True):
            law[:, : self._size], law[:, -1] = loop.command, loop.command_rate
        self._inverses: dict[tuple[int, float], np.ndarray] = {}
        self._equations, self._steps = _compiled()

    @property
    def states(self) -> np.ndarray:
        return self._w[: self._size].copy()

    def read(self) -> Reading:
        low, high = self._nominal_hz + self._extremes
        rotors_hz = self._rotors_hz + self._w[self._rotors]
        return Reading(self._nominal_hz + self._w[0], rotors_hz, self._powers.copy(), low, high)

    def advance(
        self, time_s: float, mode: int, loss_pu: float, commands: np.ndarray | None
    ) -> None:
        law, held = (mode, self._no_command) if commands is None else (0, commands)
        inputs = (self._laws[law], held, loss_pu, *self._model)

        def take(step_s: float, count: int, fresh: bool) -> bool:
            key = (law, round(step_s, 12))
            if fresh or key not in self._inverses:
                self._inverses[key] = self._iteration_inverse(step_s, inputs)
            state = (self._w, self._powers, self._extremes)
            return self._steps(*state, self._inverses[key], step_s, count, inputs)

        count = max(1, math.ceil(time_s / _LONGEST_STEP_S - 1e-9))
        tries = (False, True) if time_s >= _SHORTEST_STEP_S else ()
        if any(take(time_s / count, count, fresh) for fresh in tries):
            return
        # A step that ends inside the electrical transient of a large switch may not converge, or
        # find another root. One that passes over it is safe, and is cut back.
        before, extremes = self._w.copy(), self._extremes.copy()
        for step_s in _LONGEST_STEP_S * 2.0 ** np.arange(4):
            if take(step_s, 1, True):
                self._w[:] = before + min(1, time_s / step_s) * (self._w - before)
                self._extremes[:] = min(extremes[0], self._w[0]), max(extremes[1], self._w[0])
                if time_s > step_s:
                    self.advance(time_s - step_s, mode, loss_pu, commands)
                return
        raise PlantError("the turbine's equations have no solution any more: its rotor has stalled")

    def _iteration_inverse(self, step_s: float, inputs: tuple[Any, ...]) -> np.ndarray:
        """Newton's matrix only sets how fast the iteration converges, so differences will do."""
        nudge, size = 1e-7, len(self._w)
        values, powers = np.empty((size + 1, size)), self._powers.copy()
        for point, out in zip(self._w + nudge * np.eye(size + 1, size), values, strict=True):
            self._equations(point, out, powers, inputs)
        matrix = (values[:-1] - values[-1]).T / nudge
        matrix[: self._size] = _GAMMA * step_s * matrix[: self._size] - np.eye(self._size, size)
        return np.linalg.inv(matrix)


def _model(case: Case, detail: Detail, inertia_s: float) -> _Model:
    idle = linear_plant(without_support(case), detail == "reduced")
    loop, size = idle.open_loop(1), len(idle.states)
    machines = turbines(case) if detail == "nonlinear" else ()
    unknowns = size + _ALGEBRAIC * len(machines) + 1

    def widened(rows: np.ndarray, by_rate: np.ndarray | float) -> np.ndarray:
        wide = np.zeros((*rows.shape[:-1], unknowns))
        wide[..., :size], wide[..., -1] = rows, by_rate
        return wide

    drive, direct = idle.command_inputs()
    places = [
        [*machine.plant_indices, *range(size + _ALGEBRAIC * n, size + _ALGEBRAIC * (n + 1))]
        for n, machine in enumerate(machines)
    ]
    width = _STATES + _ALGEBRAIC
    return _Model(
        widened(loop.a, loop.rate_input),
        drive,
        widened(loop.power, 0.0),
        direct,
        widened(loop.power.sum(axis=0) - loop.balance, 2 * inertia_s / case.grid.nominal_hz),
        np.array([machine.source for machine in machines], np.int64),
        np.array(places, np.int64).reshape(-1, width),
        np.array([[*machine.x0, *machine.y0] for machine in machines]).reshape(-1, width),
        np.array([m.parameters for m in machines]).reshape(-1, len(turbine.parameters)),
        np.array([machine.fleet_scale for machine in machines]),
    )


@cache
def _compiled() -> tuple[Callable[..., None], Callable[..., bool]]:
    dae = numba.njit(error_model="numpy")(kernels()[0])

    @numba.njit
    def dot(a: np.ndarray, b: np.ndarray) -> float:
        total = 0.0
        for i in range(a.size):
            total += a[i] * b[i]
        return total

    @numba.njit(error_model="numpy")
    def equations(w: np.ndarray, out: np.ndarray, powers: np.ndarray, inputs: Any) -> None:
        """Each state's derivative, then the residual of each algebraic equation."""
        law, held, loss, rates, drive, power, direct, swing = inputs[:8]
        sources, places, rest, parameters, fleet = inputs[8:]
        for i in range(len(rates)):
            out[i] = dot(rates[i], w)
        for n in range(len(held)):
            command = held[n] + dot(law[n], w)
            powers[n] = dot(power[n], w) + direct[n] * command
            for i in range(len(rates)):
                out[i] += drive[i, n] * command
        for m in range(len(sources)):
            n, z, values = sources[m], np.empty(rest.shape[1]), np.empty(rest.shape[1])
            for i in range(z.size):
                z[i] = rest[m, i] + w[places[m, i]]
            dae(z, (held[n] + dot(law[n], w)) / fleet[m], parameters[m], values)
            for i in range(z.size):
                out[places[m, i]] = values[i]
            powers[n] = fleet[m] * w[places[m, _POWER]]
        out[-1] = dot(swing, w) + loss
        for n in range(len(held)):
            out[-1] -= powers[n]

    @numba.njit(error_model="numpy")
    def steps(
        state: np.ndarray,
        powers: np.ndarray,
        extremes: np.ndarray,
        inverse: np.ndarray,
        step_s: float,
        count: int,
        inputs: Any,
    ) -> bool:
        """False, with the state as it was, if Newton's method does not converge."""
        size, w, low, high = len(inputs[3]), state.copy(), extremes[0], extremes[1]
        base, out = state.copy(), state.copy()
        for stage in range(2 * count):
            for i in range(size):
                base[i] = base[i] + (w[i] - base[i]) * (1 / _GAMMA - 1) if stage % 2 else w[i]
            for iteration in range(_ITERATIONS + 1):
                if iteration == _ITERATIONS:
                    return False
                equations(w, out, powers, inputs)
                for i in range(size):
                    out[i] = base[i] + _GAMMA * step_s * out[i] - w[i]
                moved = 0.0
                for i in range(w.size):
                    change = dot(inverse[i], out)
                    w[i] -= change
                    moved += abs(change)
                if moved < _TOLERANCE:
                    break
            if stage % 2:
                low, high = min(low, w[0]), max(high, w[0])
        for i in range(w.size):
            state[i] = w[i]
        extremes[0], extremes[1] = low, high
        return True

    return equations, steps
