"""A network in ANDES, stepped from outside, with one bus at which power can be injected."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from freqguard.case import Network
from freqguard.errors import FreqguardError, InputError
from freqguard.networks.andes_setup import quiet
from freqguard.networks.files import Files, first_error, one_line, read_system

# After a jump, a step this short lets voltages and powers take their new values.
INSTANT_S = 2e-4
_LONGEST_STEP_S = 0.02
_HALVINGS = 6
_MOST_LISTED = 60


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


class LiveNetwork:
    """At rest at time 0. The events that the network's file schedules never happen."""

    def __init__(self, settings: Network, files: Files) -> None:
        self.name = settings.file
        self._system, self.notes = read_system(files, self.name, settings.loads == "constant_power")
        with quiet() as log:
            try:
                self._start(settings.bus, log)
            except InputError:
                raise
            except Exception as error:  # ANDES checks little of a file before it computes with it
                raise InputError(f"{self.name}: ANDES cannot start it: {one_line(error)}") from None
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
        self.load_mw = float((system.PQ.p0.v * system.PQ.u.v).sum() * self._mva)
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
    def stored_mws(self) -> float:
        return float(self._stored.sum())

    def trip(self) -> None:
        with quiet():
            for place in map(self.machines.index, self.tripped):
                model, n = self._units[place]
                self._system.set_status(model.class_name, model.idx.v[n], 0)
                self._stored[place] = 0
        self._last_jump_s = float(self._system.dae.t)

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

    def _start(self, bus: str | None, log: Any) -> None:
        system = self._system
        machines = [model for model in system.SynGen.models.values() if model.n]
        if not machines:
            raise InputError(f"{self.name}: has no synchronous machine with a dynamic model")
        # A raw file states the frequency once, and ANDES does not hand it on to the machines.
        stated = {float(system.config.freq), *(float(f) for model in machines for f in model.fn.v)}
        if len(unusual := stated - {60.0}) > 1:
            raise InputError(f"{self.name}: states several nominal frequencies, {sorted(unusual)}")
        self.nominal_hz = min(unusual, default=60.0)
        for model in machines:
            model.fn.v[:] = [self.nominal_hz] * model.n
        index = self._injection_bus(bus)
        self.bus = one_line(index)
        system.add("PQ", {"bus": index, "p0": 0, "q0": 0, "Vn": system.Bus.get("Vn", index)})
        if not system.setup():
            raise InputError(f"{self.name}: ANDES cannot set it up: {first_error(log)}")
        if not system.PFlow.run():
            raise InputError(f"{self.name}: the power flow does not converge")
        system.TDS.init()
        if fixed := [one_line(system.Slack.bus.v[n]) for n in np.flatnonzero(system.Slack.u.v)]:
            raise InputError(
                f"{self.name}: the slack generator at bus {fixed[0]} has no dynamic model, so it "
                "would hold the frequency as an infinite bus; give it a machine"
            )
        if system.TDS.test_ok is False:
            self.notes.append("ANDES finds that some of the network's models do not start at rest.")

    def _injection_bus(self, given: str | None) -> Any:
        buses, loads = self._system.Bus, self._system.PQ
        if given is None:
            if not loads.n:
                raise InputError(f"{self.name}: has no load; name the bus of the wind fleet")
            return loads.bus.v[np.argmax(np.multiply(loads.p0.v, loads.u.v))]
        place = _place(given, buses.idx.v, buses.name.v)
        if place is None:
            raise InputError(f"{self.name}: has no bus {given!r}; it has {_listed(buses.idx.v)}")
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
            place = _place(name, known, [model.name.v[n] for model, n in self._units])
            if place is None:
                raise InputError(
                    f"{self.name}: trip: no running generator is named {name!r}; "
                    f"it has {_listed(self.machines)}"
                )
            chosen.append(self.machines[place])
        return tuple(dict.fromkeys(chosen))


def _place(wanted: str, indices: Sequence[object], names: Sequence[object]) -> int | None:
    """By ANDES's index or, failing that, by a name that only one device has."""
    for labels in (indices, names):
        for plain in (str, str.casefold):
            found = [
                n for n, it in enumerate(labels) if plain(one_line(it)) == plain(wanted.strip())
            ]
            if len(found) == 1:
                return found[0]
    return None


def _listed(items: Sequence[object]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(map(one_line, items[:_MOST_LISTED])) + more
