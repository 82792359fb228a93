"""The one-frequency plant in time: reduced, linear, or with each nonlinear source as its DAE.

At every level of detail the governors have their deadband and reserve, and commands are capped.
"""

from typing import Literal, NamedTuple

import numpy as np

from freqguard.case import Case
from freqguard.models import LinearPlant, linear_plant
from freqguard.models.nonlinear import NonlinearSource, nonlinear_sources
from freqguard.simulation import integrator
from freqguard.simulation.compiling import residual_address
from freqguard.simulation.integrator import System
from freqguard.simulation.loop import STALLED, PlantError, Reading

Detail = Literal["reduced", "linear", "nonlinear"]
_LONGEST_STEP_S = 0.01
_SETTLING_STEPS_S = (0.1, 1.0, 10.0, 100.0, 1e3, 1e4, 1e4)
_NO_COMMANDS = np.zeros(0)


class Course(NamedTuple):
    """A row for each reading."""

    frequency_hz: np.ndarray
    rotors_hz: np.ndarray
    powers_pu: np.ndarray
    governors_pu: np.ndarray


class AggregatePlant:
    """It rests in mode 1 at `offset_hz` from nominal, where a standing imbalance holds it.

    `gusts` is the wind's change at each integrator.GUST_STEP_S. The rotors feel all of it, but the
    power that it would give in mode 1 is balanced elsewhere, so a loss stays the whole imbalance.
    """

    def __init__(
        self,
        case: Case,
        detail: Detail,
        inertia_s: float,
        offset_hz: float = 0.0,
        gusts: np.ndarray | None = None,
        longest_step_s: float = _LONGEST_STEP_S,
    ) -> None:
        daes = nonlinear_sources(case) if detail == "nonlinear" else ()
        linear = linear_plant(case, detail == "reduced")
        self.system = _system(case, linear, daes, inertia_s, 2 if gusts is None else len(gusts))
        self._row = np.zeros(4 + len(case.sources) + len(linear.rotors))
        if offset_hz:
            self._settle(offset_hz)
        if gusts is not None:
            self._blow(gusts)
        self.system.now["longest_step_s"] = longest_step_s

    @property
    def states(self) -> np.ndarray:
        return self.system.w[: self.system.states].copy()

    def read(self) -> Reading:
        integrator.read(self.system, self._row)
        frequency_hz, low, high, governors = self._row[:4].tolist()
        powers, rotors = np.split(self._row[4:].copy(), [len(self.system.held)])
        return Reading(frequency_hz, rotors, powers, low, high, governors)

    def advance(
        self, time_s: float, mode: int, loss_pu: float, commands: np.ndarray | None
    ) -> None:
        held = _NO_COMMANDS if commands is None else np.array(commands, float)
        self._check(mode, held)
        if not integrator.advance(self.system, float(time_s), int(mode), float(loss_pu), held):
            raise PlantError(STALLED)

    def coast(self, count: int, stride_s: float, mode: int, loss_pu: float) -> Course:
        """Run on under the mode's own law, and read now and after each of `count` strides."""
        self._check(mode, _NO_COMMANDS)
        rows, rotors = np.zeros((count + 1, len(self._row))), 4 + len(self.system.held)
        if not integrator.coast(self.system, float(stride_s), int(mode), float(loss_pu), rows):
            raise PlantError(STALLED)
        return Course(rows[:, 0], rows[:, rotors:], rows[:, 4:rotors], rows[:, 3])

    def _check(self, mode: int, commands: np.ndarray) -> None:
        """Compiled code checks no index."""
        if not 1 <= mode < len(self.system.laws) or len(commands) not in (0, len(self.system.held)):
            raise IndexError(f"there is no mode {mode}, or not one command for each source")

    def _settle(self, offset_hz: float) -> None:
        now, w = self.system.now, self.system.w
        now["pinned"], now["longest_step_s"], w[0] = 1, np.inf, offset_hz
        for step_s in _SETTLING_STEPS_S:
            self.advance(step_s, 1, 0.0, None)
        self._release()
        now["lowest_hz"] = now["highest_hz"] = offset_hz
        self.read()
        now["standing_pu"] = -self.system.outputs[len(w) - 1]

    def _blow(self, gusts: np.ndarray) -> None:
        system, rest = self.system, self.system.w.copy()
        system.winds[:] += gusts
        system.now["pinned"], system.now["longest_step_s"] = 1, integrator.GUST_STEP_S
        powers = self.coast(len(gusts) - 1, integrator.GUST_STEP_S, 1, 0.0).powers_pu
        system.balanced[:] = (powers - powers[0]).T[system.daes["source"]]
        system.w[:] = rest
        self._release()

    def _release(self) -> None:
        now = self.system.now
        now["pinned"] = now["time_s"] = now["fine_until_s"] = self.system.kept["step_s"] = 0


def _system(
    case: Case, linear: LinearPlant, daes: tuple[NonlinearSource, ...], inertia_s: float, winds: int
) -> System:
    states, sources = len(linear.states), len(case.sources)
    widest = max((len(dae.z0) for dae in daes), default=0)
    places, rest = np.zeros((len(daes), widest), np.int64), np.zeros((len(daes), widest))
    parameters = np.zeros((len(daes), max((len(dae.parameters) for dae in daes), default=0)))
    records, speeds, size = [], np.zeros((len(daes), winds)), states
    for m, dae in enumerate(daes):
        width, algebraic = len(dae.z0), len(dae.z0) - dae.state_count
        places[m, :width] = [*dae.plant_indices, *range(size, size + algebraic)]
        rest[m, :width], parameters[m, : len(dae.parameters)] = dae.z0, dae.parameters
        wind = -1 if dae.wind_index is None else dae.wind_index
        speeds[m] = dae.parameters[wind] if wind >= 0 else 0.0
        address = residual_address(dae.code)
        records.append(
            (address, dae.source, width, places[m, dae.power_index], wind, dae.fleet_scale)
        )
        size += algebraic
    size += 1

    matrix = _linear_part(case, linear, size, inertia_s)
    for dae in daes:
        matrix[[*dae.plant_indices, size + dae.source]] = 0
    terms = np.zeros(np.count_nonzero(matrix), integrator.TERM)
    terms["row"], terms["column"] = np.nonzero(matrix)
    terms["value"] = matrix[matrix != 0]
    laws = [list(zip(m.k_inertia, m.k_droop, m.boost_pu, strict=True)) for m in case.modes]
    governors = [
        (gain, fleet.deadband_hz, _or_unlimited(fleet.reserve_pu))
        for fleet, gain in zip(case.grid.fleets, linear.governor_inputs()[2], strict=True)
    ]
    now = np.zeros(1, integrator.NOW)
    now["mode"] = now["law"] = 1
    return System(
        now=now,
        w=np.zeros(size),
        states=states,
        slope=states - 1 if case.supervisor.filter_s else size - 1,
        terms=terms,
        laws=np.array([[(0, 0, 0)] * sources, *laws], integrator.GAINS),
        held=np.zeros(sources),
        caps=np.array([_or_unlimited(source.power_limit_pu) for source in case.sources]),
        governors=np.array(governors, integrator.GOVERNOR),
        daes=np.array(records, integrator.DAE),
        places=places,
        rest=rest,
        parameters=parameters,
        winds=speeds,
        balanced=np.zeros_like(speeds),
        rotors=np.array([rotor.index for rotor in linear.rotors], np.int64),
        levels_hz=np.array([case.grid.nominal_hz, *(r.speed_hz for r in linear.rotors)], float),
        inputs=np.zeros(matrix.shape[1]),
        outputs=np.zeros(matrix.shape[0]),
        kept=np.zeros(integrator.KEPT_INVERSES, integrator.INVERSE),
        inverses=np.zeros((integrator.KEPT_INVERSES, size, size)),
        matrix=np.zeros((size, size)),
        work=np.zeros((5, size)),
    )


def _linear_part(case: Case, linear: LinearPlant, size: int, inertia_s: float) -> np.ndarray:
    """From the system's inputs to its outputs, with the commands and the demands left open."""
    loop, states, sources = linear.open_loop(1), len(linear.states), len(case.sources)
    by_command, power_by_command = linear.command_inputs()
    by_demand, power_by_demand, gains = linear.governor_inputs()
    rate, commands, demands = size - 1, slice(size, size + sources), slice(size + sources, None)
    matrix = np.zeros((size + sources + 1, size + sources + len(gains)))
    rates, swing, powers, governors = matrix[:states], matrix[rate], matrix[commands], matrix[-1]
    rates[:, :states] = loop.a - by_command @ loop.command
    rates[:, 0] += by_demand @ gains
    rates[:, rate] = loop.rate_input - by_command @ loop.command_rate
    rates[:, commands], rates[:, demands] = by_command, by_demand
    powers[:, :states] = loop.power - power_by_command[:, None] * loop.command
    powers[:, commands] = np.diag(power_by_command)
    own = slice(1, 1 + linear.governor_size)
    governors[own], governors[demands] = loop.balance[own], power_by_demand
    swing -= governors
    swing[[0, rate]] = np.array([case.grid.damping, 2 * inertia_s]) / case.grid.nominal_hz
    return matrix


def _or_unlimited(limit: float | None) -> float:
    return np.inf if limit is None else float(limit)
