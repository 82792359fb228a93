"""A network in ANDES, stepped from outside, with one bus at which the fleet measures and acts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from freqguard.case import Network
from freqguard.errors import FreqguardError, InputError
from freqguard.networks.account import corrected, limits, moved_limits
from freqguard.networks.andes_setup import quiet
from freqguard.networks.files import Files, first_error, read_system
from freqguard.networks.governors import mend_governors
from freqguard.networks.names import listed, one_line, place_of
from freqguard.networks.own_turbine import OwnTurbine
from freqguard.networks.psse.devices import STAND_IN
from freqguard.networks.psse.power_flow import largest_imbalance, solve

# After a jump, a step this short lets voltages and powers take their new values.
INSTANT_S = 2e-4
_LONGEST_STEP_S = 0.02
_HALVINGS = 6
# ANDES's model with its own defaults, and its variable for the deviation in pu.
_METERS = {"bus": ("BusFreq", "WO_y"), "pll": ("PLL2", "PI_y")}
_LOAD_MIX = ("p2p", "p2i", "p2z")


class NetworkError(FreqguardError):
    """The network cannot be integrated further."""


@dataclass(frozen=True)
class Machine:
    name: str
    bus: str
    output_mw: float
    rating_mva: float
    stored_mws: float

    def __str__(self) -> str:
        return f"{self.name} (bus {self.bus}, {self.output_mw:.4g} MW)"


class ShortCircuit(NamedTuple):
    """Of three phases to earth."""

    bus: str
    duration_s: float = 0.08
    reactance_pu: float = 0.05  # on the network's own base


class LiveNetwork:
    """At rest at time 0. The events that the network's file schedules never happen."""

    def __init__(self, settings: Network, files: Files, short: ShortCircuit | None = None) -> None:
        self.name = settings.file
        self._system, self._account, self._circuit = read_system(
            files, self.name, settings.loads == "constant_power"
        )
        self.replaced, self.differences = self._account.replaced, self._account.differences
        self.notes = self._account.notes
        self.notes[:0] = [f"{replacement}." for replacement in self.replaced]
        with quiet() as log:
            try:
                self._start(settings, short, log)
            except InputError:
                raise
            except Exception as error:  # ANDES checks little of a file before it computes with it
                raise InputError(f"{self.name}: ANDES cannot start it: {one_line(error)}") from None
        self.notes += [f"WARNING: {words}." for words in self.differences]
        system, self._mva = self._system, float(self._system.config.mva)
        self._units = [
            (model, n)
            for model in system.SynGen.models.values()
            for n in np.flatnonzero(model.ue.v)
        ]
        self.machines = tuple(
            Machine(
                one_line(model.idx.v[n]),
                one_line(model.bus.v[n]),
                float(model.p0.v[n] * self._mva),
                float(model.Sn.v[n]),
                float(model.M.v[n] / 2 * self._mva),
            )
            for model, n in self._units
        )
        self.load_mw = float(self._demands().sum() * self._mva)
        self.tripped = self._chosen(settings.trip)
        self.remaining = tuple(machine for machine in self.machines if machine not in self.tripped)
        if not self.remaining:
            raise InputError(f"{self.name}: trip: no synchronous machine would be left running")
        self._speeds = np.array([model.omega.a[n] for model, n in self._units])
        self._angles = np.array([model.delta.a[n] for model, n in self._units])
        self._first_angles = system.dae.x[self._angles]
        self._stored = np.array([machine.stored_mws for machine in self.machines])
        self._last_jump_s = 0.0

    @property
    def machines_hz(self) -> np.ndarray:
        """The speed of each machine that is still connected."""
        return self.nominal_hz * self._system.dae.x[self._speeds[self._stored > 0]]

    @property
    def frequency_hz(self) -> float:
        """Of the centre of inertia."""
        return float(
            self.nominal_hz * self._system.dae.x[self._speeds] @ self._stored / self.stored_mws
        )

    @property
    def has_meter(self) -> bool:
        return self._meter is not None

    @property
    def metered_hz(self) -> float:
        """At the fleet's bus or, with no meter, of the centre of inertia."""
        if self._meter is None:
            return self.frequency_hz
        return self.nominal_hz * (1 + float(self._meter.v[self._meter_place]))

    @property
    def stored_mws(self) -> float:
        return float(self._stored.sum())

    def trip(self) -> None:
        with quiet():
            for place in map(self.machines.index, self.tripped):
                model, n = self._units[place]
                self._system.set_status(model.class_name, model.idx.v[n], 0)
                self._stored[place] = 0
        self._last_jump_s = float(self._system.dae.t)

    def refuse_changes(self) -> None:
        """Those that would make the frequency another network's."""
        if self.differences:
            raise InputError(
                f"{self.name}: {'. '.join(self.differences)}. To go on with the network as it was "
                "read, give --accept-replaced"
            )
        if governors := [str(found) for found in self.replaced if found.is_governor]:
            raise InputError(
                f"{self.name}: {'; '.join(governors)}. The frequency would not be that of your "
                "network: use a governor model that ANDES has, or give --accept-replaced"
            )

    def line_named(self, given: str) -> Any:
        """Its index, if the network stays in one piece without it."""
        lines = self._system.Line
        place = place_of(given, lines.idx.v, lines.name.v)
        if place is None or not lines.u.v[place]:
            ends = zip(lines.idx.v, lines.bus1.v, lines.bus2.v, lines.u.v, strict=True)
            known = listed([f"{name} ({a} to {b})" for name, a, b, is_on in ends if is_on])
            raise InputError(f"{self.name}: has no line {given!r} in service; it has {known}")
        islands = self._islands(without_line=place)
        if islands[lines.bus1.v[place]] != islands[lines.bus2.v[place]]:
            raise InputError(f"{self.name}: without line {given!r} the network falls in two")
        return lines.idx.v[place]

    def open_line(self, index: Any) -> None:
        with quiet():
            self._system.set_status("Line", index, 0)
            shunts = self._system.Shunt
            for own, name in zip(shunts.idx.v, shunts.name.v, strict=True):
                if self._circuit and name == index:  # a raw file's line has its own shunts
                    self._system.set_status("Shunt", own, 0)
        self._last_jump_s = float(self._system.dae.t)

    def short_circuit(self, is_on: bool) -> None:
        """No load draws its power at no voltage, so the loads are impedances meanwhile."""
        system, loads = self._system, self._system.PQ
        with quiet():
            switch = system.Fault.apply_fault if is_on else system.Fault.clear_fault
            switch(np.arange(system.Fault.n) == system.Fault.n - 1)
            for name, share in zip(_LOAD_MIX, (0, 0, 1) if is_on else self._load_mix, strict=True):
                setattr(loads.config, name, share)
            loads.get_inputs(refresh=True)
            system.vars_to_models()
        self._last_jump_s = float(system.dae.t)

    def advance(self, time_s: float, injected_mw: float = 0.0) -> None:
        """The injection moves evenly to `injected_mw` over the first step."""
        count = math.ceil(time_s / _LONGEST_STEP_S - 1e-9)
        with quiet():
            for _ in range(count):
                self._step(time_s / count, injected_mw / self._mva, _HALVINGS)
        swung = (self._system.dae.x[self._angles] - self._first_angles)[self._stored > 0]
        if np.ptp(swung) > math.pi:
            raise NetworkError("the machines lose synchronism, so the network has no one frequency")

    def at_limit(self, upper: bool) -> list[str]:
        """The remaining machines whose governors can raise, or lower, their power no further."""
        from andes.core.discrete import DeadBand, Limiter

        held = {
            one_line(model.syn.v[n])
            for model in self._system.TurbineGov.models.values()
            for part in model.discrete.values()
            if model.n and isinstance(part, Limiter) and not isinstance(part, DeadBand)
            for n in np.flatnonzero(part.zu if upper else part.zl)
        }
        return [machine.name for machine in self.remaining if machine.name in held]

    def _step(self, step_s: float, power: float, halvings: int) -> None:
        system = self._system
        tds, dae, loads = system.TDS, system.dae, system.PQ
        # ANDES has one mix of load types for all, so each of the three is set to this power.
        volts = loads.v.v[-1]
        loads.Ppf.v[-1], loads.Ipeq.v[-1], loads.Req.v[-1] = -power / volts ** np.arange(3)
        if dae.t - self._last_jump_s < 0.1:
            tds.last_converged = False  # which makes it renew the Jacobian
        tds.h = step_s
        dae.t += step_s
        try:
            converged = tds.itm_step() and np.isfinite(dae.x).all()
        except (ArithmeticError, ValueError):  # from the sparse solver
            converged = False
        tds.chatter = False
        if converged:
            system.b_update(system.exist.pflow_tds)
            return
        dae.t -= step_s
        if not halvings or tds.busted:
            raise NetworkError("the network's equations stop converging, as when voltages collapse")
        for _ in range(2):
            self._step(step_s / 2, power, halvings - 1)

    def _start(self, settings: Network, short: ShortCircuit | None, log: Any) -> None:
        system = self._system
        machines = [model for model in system.SynGen.models.values() if model.n]
        if not machines:
            raise InputError(f"{self.name}: has no synchronous machine with a dynamic model")
        # A file may state the frequency once, and leave the machines at ANDES's 60 Hz.
        stated = {float(system.config.freq), *(float(f) for model in machines for f in model.fn.v)}
        if len(unusual := stated - {60.0}) > 1:
            raise InputError(f"{self.name}: states several nominal frequencies, {sorted(unusual)}")
        self.nominal_hz = min(unusual, default=60.0)
        self.notes += corrected(system)
        self._connect(settings)
        if short:
            fault = {"bus": self._bus_named(short.bus), "xf": short.reactance_pu}
            system.add("Fault", fault | {"tf": -1, "tc": -1})
        if not system.setup():
            raise InputError(f"{self.name}: ANDES cannot set it up: {first_error(log)}")
        # The meters that ANDES adds for stabilisers and loads are set for 60 Hz.
        for group in (system.SynGen, system.FreqMeasurement, system.PLL):
            for model in group.models.values():
                if "fn" in model.params:
                    model.fn.v[:] = self.nominal_hz
        self.notes += mend_governors(system)
        self._require_one_island(machines)
        self._solve_power_flow()
        given = limits(system)
        system.TDS.init()
        self.notes += moved_limits(system, given)
        self._load_mix = [getattr(system.PQ.config, name) for name in _LOAD_MIX]
        if self.turbine:
            self.turbine.start()
        if fixed := [one_line(system.Slack.bus.v[n]) for n in np.flatnonzero(system.Slack.u.v)]:
            raise InputError(
                f"{self.name}: the slack generator at bus {fixed[0]} has no dynamic model, so it "
                "would hold the frequency as an infinite bus; give it a machine"
            )
        if static := [one_line(system.PV.bus.v[n]) for n in np.flatnonzero(system.PV.ue.v)]:
            self.notes.append(
                f"Generators with no dynamic model hold their power and their voltage, at bus "
                f"{listed(list(dict.fromkeys(static)))}."
            )
        if system.TDS.test_ok is False:
            self.notes.append("ANDES finds that some of the network's models do not start at rest.")

    def _solve_power_flow(self) -> None:
        system, circuit = self._system, self._circuit
        if not (solve(system, circuit, self._account) if circuit else system.PFlow.run()):
            hint = f". {largest_imbalance(circuit)}" if circuit and circuit.is_solved else ""
            raise InputError(f"{self.name}: the power flow does not converge{hint}")

    def _require_one_island(self, machines: list[Any]) -> None:
        islands = self._islands()
        buses = [model.bus.v[n] for model in machines for n in np.flatnonzero(model.ue.v)]
        if len(apart := {islands[bus]: bus for bus in buses}) > 1:
            raise InputError(
                f"{self.name}: no AC line joins the machines at bus "
                f"{listed([*apart.values()], 6)}, so the network has no one frequency; keep one "
                "synchronous area, and give its DC links as loads"
            )

    def _islands(self, without_line: int | None = None) -> dict[Any, int]:
        """Each bus's."""
        system, buses = self._system, self._system.Bus
        ends = [
            buses.idx2uid([model.bus1.v[n], model.bus2.v[n]])
            for model in (system.Line, system.Jumper)
            for n in np.flatnonzero(model.u.v)
            if model is not system.Line or n != without_line
        ]
        links = np.array(ends, int).reshape(-1, 2).T
        graph = coo_array((np.ones(len(ends)), tuple(links)), (buses.n, buses.n))
        return dict(zip(buses.idx.v, connected_components(graph, directed=False)[1], strict=True))

    def _demands(self) -> np.ndarray:
        loads = self._system.PQ
        return np.multiply(loads.p0.v, loads.u.v) * [name != STAND_IN for name in loads.name.v]

    def _connect(self, settings: Network) -> None:
        """Add the meter, and the injection as the last load."""
        system, loads = self._system, self._system.PQ
        self.turbine = OwnTurbine(system, settings.turbine, self.name) if settings.turbine else None
        if settings.bus is not None:
            index = self._bus_named(settings.bus)
        elif self.turbine:
            index = self.turbine.bus
        elif loads.n:
            index = loads.bus.v[np.argmax(self._demands())]
        else:
            raise InputError(f"{self.name}: has no load; name the bus of the wind fleet")
        if self.turbine and index != self.turbine.bus:
            raise InputError(
                f"{self.name}: bus: {self.turbine.name} stands at bus {self.turbine.bus}, "
                f"not at {settings.bus}"
            )
        self.bus = one_line(index)
        system.add("PQ", {"bus": index, "p0": 0, "q0": 0, "Vn": system.Bus.get("Vn", index)})
        self._meter = None
        if settings.meter in _METERS:
            model, deviation = _METERS[settings.meter]
            system.add(model, {"bus": index, "fn": self.nominal_hz})
            self._meter_place = system.models[model].n - 1  # ANDES may add others after it
            self._meter = getattr(system.models[model], deviation)

    def _bus_named(self, given: str) -> Any:
        buses = self._system.Bus
        place = place_of(given, buses.idx.v, buses.name.v)
        if place is None:
            raise InputError(f"{self.name}: has no bus {given!r}; it has {listed(buses.idx.v)}")
        if not buses.u.v[place]:
            raise InputError(f"{self.name}: bus {given!r} is out of service")
        return buses.idx.v[place]

    def _chosen(self, names: Sequence[str] | None) -> tuple[Machine, ...]:
        """By default the first machine that the file itself trips, or else the largest output."""
        known = [machine.name for machine in self.machines]
        if not names:
            events = self._system.Toggle
            own = [
                one_line(events.dev.v[n])
                for n in np.argsort(events.t.v)
                if events.u.v[n] and events.model.v[n] in ("SynGen", *self._system.SynGen.models)
            ]
            largest = max(self.machines, key=lambda machine: machine.output_mw)
            names = [next((name for name in own if name in known), largest.name)]
        chosen = []
        for name in names:
            place = place_of(name, known, [model.name.v[n] for model, n in self._units])
            if place is None:
                raise InputError(
                    f"{self.name}: trip: no running generator is named {name!r}; "
                    f"it has {listed(self.machines)}"
                )
            chosen.append(self.machines[place])
        return tuple(dict.fromkeys(chosen))
