"""The one-frequency plant in time: reduced, linear, or with each nonlinear source as its DAE.

At every level of detail the governors have their deadband and reserve, and commands are capped.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from freqguard.case import Case
from freqguard.models import LinearPlant, linear_plant
from freqguard.models.nonlinear import nonlinear_sources
from freqguard.simulation import integrator
from freqguard.simulation.compiling import residual_address
from freqguard.simulation.integrator import System
from freqguard.simulation.loop import STALLED, PlantError, Reading
from freqguard.simulation.rules import energy_pu_s
from freqguard.simulation.scenario import Signal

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
    """It rests in mode 1 at `offset_hz` from nominal, where a pre-event imbalance holds it.

    `gusts` is the wind's change at each integrator.GUST_STEP_S. The rotors feel all of it, but the
    power that it would give in mode 1 is balanced elsewhere, so a loss stays the whole imbalance.

    `others` are further plants on the same grid, whose cases differ only in their sources. Each
    plant gives an equal share of the support, and `gusts` may have a row for each.
    """

    def __init__(
        self,
        case: Case,
        detail: Detail,
        inertia_s: float,
        offset_hz: float = 0.0,
        gusts: np.ndarray | None = None,
        longest_step_s: float = _LONGEST_STEP_S,
        others: Sequence[Case] = (),
    ) -> None:
        self.cases = (case, *others)
        self.system = _system(self.cases, detail, inertia_s)
        self._grid, self._inertia_s, self._longest_step_s = case.grid, inertia_s, longest_step_s
        self._release()
        if offset_hz:
            self._settle(offset_hz)
        if gusts is not None:
            self._blow(np.broadcast_to(gusts, (1 + len(others), gusts.shape[-1])))

    @property
    def states(self) -> np.ndarray:
        return self.system.w[: self.system.states].copy()

    def read(self) -> Reading:
        (row,) = self._rows(0, 0.0, 1, 0.0, _NO_COMMANDS)
        frequency_hz, low, high, governors = row[:4].tolist()
        rotors = 4 + len(self.system.sources)
        return Reading(frequency_hz, row[rotors:], row[4:rotors], low, high, governors)

    def advance(
        self, time_s: float, mode: int, loss_pu: float, commands: np.ndarray | None
    ) -> None:
        held = _NO_COMMANDS if commands is None else np.array(commands, float)
        self._rows(1, time_s, mode, loss_pu, held)

    def coast(self, count: int, stride_s: float, mode: int, loss_pu: float) -> Course:
        """Run on under the mode's own law, and read now and after each of `count` strides."""
        rows = self._rows(count, stride_s, mode, loss_pu, _NO_COMMANDS)
        rotors = 4 + len(self.system.sources)
        return Course(rows[:, 0], rows[:, rotors:], rows[:, 4:rotors], rows[:, 3])

    def disturb(self, imbalance_pu: Signal) -> None:
        """Add this to the loss, from time 0."""
        now = self.system.now
        before = Signal(float(now["imbalance_step_s"][0]), self.system.imbalances[0])
        step_s = min(imbalance_pu.step_s, before.step_s)
        times_s = step_s * np.arange(round(max(imbalance_pu.end_s, before.end_s) / step_s) + 1)
        both = before.at(times_s) + imbalance_pu.at(times_s)
        self.system, now["imbalance_step_s"] = self.system._replace(imbalances=both[None]), step_s

    def imbalance_for(self, deviation_hz: Signal) -> Signal:
        """The imbalance under which the grid, in mode 1 and from its offset, takes this course."""
        step_s, grid = integrator.GUST_STEP_S, self._grid
        rates = np.gradient(deviation_hz.at(np.arange(0, deviation_hz.end_s + step_s, step_s)))
        rates /= step_s
        self.system = self.system._replace(course=rates[None])
        course = self._pinned(len(rates) - 1)
        self.system = self.system._replace(course=np.zeros((1, 1)))
        swing = grid.damping * (course.frequency_hz - grid.nominal_hz) + 2 * self._inertia_s * rates
        given = course.governors_pu + course.powers_pu.sum(axis=1) - swing / grid.nominal_hz
        return Signal(step_s, given - self.system.now["standing_pu"])

    def _rows(
        self, count: int, stride_s: float, mode: int, loss_pu: float, commands: np.ndarray
    ) -> np.ndarray:
        system, (modes, sources) = self.system, self.system.laws.shape
        if not 1 <= mode < modes or len(commands) not in (0, sources):  # compiled code checks none
            raise IndexError(f"there is no mode {mode}, or not one command for each source")
        rows = np.zeros((count + 1, 4 + len(system.sources) + len(system.rotors)))
        if not integrator.coast(system, float(stride_s), int(mode), float(loss_pu), commands, rows):
            raise PlantError(STALLED)
        return rows

    def _settle(self, offset_hz: float) -> None:
        now, grid = self.system.now, self._grid
        now["pinned"], now["longest_step_s"], self.system.w[0] = 1, np.inf, offset_hz
        for step_s in _SETTLING_STEPS_S:
            course = self.coast(1, step_s, 1, 0.0)
        given_pu = course.governors_pu[-1] + course.powers_pu[-1].sum()
        now["standing_pu"] = given_pu - grid.damping * offset_hz / grid.nominal_hz
        self.system.w[0] = offset_hz
        self._release()

    def _blow(self, gusts: np.ndarray) -> None:
        sources = self.system.daes["source"]
        winds = self.system.winds + gusts[sources // self.system.laws.shape[1]]
        self.system = self.system._replace(winds=winds)
        powers = self._pinned(gusts.shape[1] - 1).powers_pu / self.system.sources["share"]
        self.system = self.system._replace(balanced=(powers - powers[0]).T[sources].copy())

    def _pinned(self, count: int) -> Course:
        """Run in mode 1 with the frequency prescribed, and then go back to the start."""
        system, rest = self.system, self.system.w.copy()
        system.now["pinned"], system.now["longest_step_s"] = 1, integrator.GUST_STEP_S
        course = self.coast(count, integrator.GUST_STEP_S, 1, 0.0)
        system.w[:] = rest
        self._release()
        return course

    def _release(self) -> None:
        system, now = self.system, self.system.now
        now["pinned"] = now["time_s"] = now["fine_until_s"] = system.kept["step_s"] = 0
        now["lowest_hz"] = now["highest_hz"] = system.w[0]
        now["longest_step_s"] = self._longest_step_s
        system.daes["balanced_pu"] = system.sources["spent_pu_s"] = 0
        system.sources["moved_s"] = -np.inf
        system.sources["most_pu"], system.sources["least_pu"] = system.caps, -system.caps


def _system(cases: Sequence[Case], detail: Detail, inertia_s: float) -> System:
    case, count = cases[0], len(cases[0].sources)
    linears = [linear_plant(each, detail == "reduced") for each in cases]
    layouts = _layouts(linears)
    states = 1 + int(max(layout.max() for layout in layouts))
    daes = [
        (plant, dae)
        for plant, each in enumerate(cases if detail == "nonlinear" else ())
        for dae in nonlinear_sources(each)
    ]
    widest = max((len(dae.z0) for _, dae in daes), default=0)
    places, rest = np.zeros((len(daes), widest), np.uint32), np.zeros((len(daes), widest))
    parameters = np.zeros((len(daes), max((len(dae.parameters) for _, dae in daes), default=0)))
    records, speeds, size = [], np.zeros((len(daes), 1)), states
    for m, (plant, dae) in enumerate(daes):
        width, algebraic = len(dae.z0), len(dae.z0) - dae.state_count
        differential = layouts[plant][list(dae.plant_indices)]
        places[m, :width] = [*differential, *range(size, size + algebraic)]
        rest[m, :width], parameters[m, : len(dae.parameters)] = dae.z0, dae.parameters
        wind = -1 if dae.wind_index is None else dae.wind_index
        speeds[m] = dae.parameters[wind] if wind >= 0 else 0.0
        address, source = residual_address(dae.code), plant * count + dae.source
        power = places[m, dae.power_index]
        online = dae.fleet_scale * cases[plant].sources[dae.source].available
        records.append((address, source, width, power, wind, dae.fleet_scale, online, 0))
        size += algebraic
    size += 1

    gains, last = linears[0].governor_inputs()[2], size + count * len(cases)
    matrix = np.zeros((last + 1, last + len(gains)))
    for plant, (linear, layout) in enumerate(zip(linears, layouts, strict=True)):
        own = [*layout, size - 1, *range(size + plant * count, size + (plant + 1) * count)]
        block = np.ix_([*own, last], [*own, *range(last, last + len(gains))])
        matrix[block] = _linear_part(case, linear, inertia_s)
    for m, (plant, dae) in enumerate(daes):
        matrix[[*places[m, : dae.state_count], size + plant * count + dae.source]] = 0
    used = matrix != 0
    used[~used.any(axis=1), 0] = True
    terms = np.zeros(np.count_nonzero(used), integrator.TERM)
    terms["row"], terms["column"], terms["value"] = *np.nonzero(used), matrix[used]
    laws = [
        list(zip(m.k_inertia, m.k_droop, m.boost_pu, m.deadband_hz, strict=True))
        for m in case.modes
    ]
    governors = [
        (gain, fleet.deadband_hz, _or_unlimited(fleet.reserve_pu))
        for fleet, gain in zip(case.grid.fleets, gains, strict=True)
    ]
    rotors = [
        (layout[rotor.index], rotor.speed_hz)
        for linear, layout in zip(linears, layouts, strict=True)
        for rotor in linear.rotors
    ]
    now, sources = np.zeros(1, integrator.NOW), np.zeros(count * len(cases), integrator.SOURCE)
    now["imbalance_step_s"] = sources["mode"] = 1
    sources["share"] = 1 / len(cases)
    sources["energy_pu_s"] = [energy_pu_s(each, n) for each in cases for n in range(count)]
    for plant, (each, linear, layout) in enumerate(zip(cases, linears, layouts, strict=True)):
        for n, index in linear.ramped().items():
            record, ramped = sources[plant * count + n], each.sources[n]
            record["lagged"], record["sample_s"] = layout[index], case.supervisor.sample_s
            record["ramp_pu_s"], record["lag_s"] = ramped.ramp_limit_pu_s, ramped.command_lag_s
    return System(
        now=now,
        w=np.zeros(size),
        states=states,
        slope=len(layouts[0]) - 1 if case.supervisor.filter_s else size - 1,
        terms=terms,
        laws=np.array([[(0, 0, 0, 0)] * count, *laws], integrator.GAINS),
        sources=sources,
        caps=np.array([_or_unlimited(s.power_limit_pu) for each in cases for s in each.sources]),
        governors=np.array(governors, integrator.GOVERNOR),
        daes=np.array(records, integrator.DAE),
        places=places,
        rest=rest,
        parameters=parameters,
        winds=speeds,
        balanced=np.zeros_like(speeds),
        imbalances=np.zeros((1, 1)),
        course=np.zeros((1, 1)),
        rotors=np.array([place for place, _ in rotors], np.int64),
        levels_hz=np.array([case.grid.nominal_hz, *(hz for _, hz in rotors)], float),
        inputs=np.zeros(matrix.shape[1]),
        outputs=np.zeros(matrix.shape[0]),
        kept=np.zeros(integrator.KEPT_INVERSES, integrator.INVERSE),
        inverses=np.zeros((integrator.KEPT_INVERSES, size, size)),
        matrix=np.zeros((size, size)),
        work=np.zeros((6, size)),
    )


def _layouts(linears: Sequence[LinearPlant]) -> list[np.ndarray]:
    """Where each plant's states lie in the system's. Only those of its sources are its own."""
    layouts, taken = [np.arange(len(linears[0].states))], len(linears[0].states)
    for linear in linears[1:]:
        own = [index for span in linear.source_indices for index in span]
        layout = np.zeros(len(linear.states), int)
        first = {index for span in linears[0].source_indices for index in span}
        shared = [index for index in layouts[0] if index not in first]
        layout[[index for index in range(len(layout)) if index not in own]] = shared
        layout[own] = range(taken, taken + len(own))
        layouts.append(layout)
        taken += len(own)
    return layouts


def _linear_part(case: Case, linear: LinearPlant, inertia_s: float) -> np.ndarray:
    """From one plant's inputs to its outputs, with the commands and the demands left open."""
    loop, states, sources = linear.open_loop(1), len(linear.states), len(case.sources)
    by_command, power_by_command = linear.command_inputs()
    by_demand, power_by_demand, gains = linear.governor_inputs()
    size = states + 1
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
