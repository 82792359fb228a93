"""`simulate --plant andes`: which network and event, on what base, and what is not proved."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from freqguard.arguments import within
from freqguard.case import Case, Network
from freqguard.case.network import network_from
from freqguard.errors import InputError
from freqguard.networks.files import locate
from freqguard.networks.live import LiveNetwork, ShortCircuit
from freqguard.simulation.loop import Scenario
from freqguard.simulation.network_plant import NetworkPlant
from freqguard.simulation.results import OnNetwork

_DEFAULT = Network("ieee14")
_SAME_INERTIA = 1e-4  # a case file rounds the stored energy


class NetworkBench:
    """`given` holds simulate's arguments for a network; its keys override the case's [network].

    The event is the trip, unless there is a line, a short circuit or, with `steps_load`, a step.
    """

    def __init__(
        self, case: Case, folder: Path, given: Mapping[str, Any], steps_load: bool
    ) -> None:
        keys = dict(given)
        line, short = keys.pop("line", None), keys.pop("short_circuit", None)
        accepts = keys.pop("accept_replaced", False)
        self._line = None if line is None else str(line)
        self._short = None if short is None else _short_circuit(short)
        self._disturbs = line is not None or short is not None
        self._steps_load = steps_load
        self._trips = trips = "trip" in keys or not (steps_load or self._disturbs)
        own = case.network
        kept = asdict(own or _DEFAULT) | ({"bus": None} if "turbine" in keys else {})
        settings = network_from("simulate", **kept | keys)
        self._is_own = own is not None and _stem(settings.file) == _stem(own.file)
        if not self._is_own:
            settings = network_from("simulate", **{"file": _DEFAULT.file, **keys})
        # A case's paths start where it lies, which is commonly beside the folder made from it.
        places = (folder.resolve().parent, folder, Path())
        typed = keys.keys() & {"file", "dynamics"}
        self._files = locate(settings, places[::-1] if typed else places)
        self._settings = settings
        self._network = network = LiveNetwork(settings, self._files, self._short)
        if typed and not accepts:  # the case's own files were accepted when it was derived
            network.refuse_changes()
        _require_match(case, network)
        stored_mws = sum(m.stored_mws for m in (network.remaining if trips else network.machines))
        base_mva = case.grid.base_mva if self._is_own else None
        self._rescaled = base_mva is None
        self._base_mva = base_mva or stored_mws / case.grid.inertia_s
        self.case = replace(case, grid=replace(case.grid, base_mva=self._base_mva))
        self.inertia_s = stored_mws / self._base_mva
        for edge_s in (case.grid.inertia_s, case.grid.inertia_max_s):
            if abs(self.inertia_s / edge_s - 1) < _SAME_INERTIA:
                self.inertia_s = edge_s
        self._output_mw = sum(machine.output_mw for machine in network.tripped)
        if trips and self._output_mw <= 0:
            raise InputError(f"{settings.file}: trip: {network.tripped[0]} generates nothing")
        same_event = own is not None and _event(settings) == _event(own)
        self._step_mw = (settings.step_mw if same_event else None) or self._output_mw
        self._plants: list[NetworkPlant] = []

    def adapted(self, scenario: Scenario, further_lag_s: float) -> Scenario:
        """A bus meter has its own lag, and a fleet that has one knows no other frequency."""
        if not self._steps_load:
            scenario = replace(scenario, loss_pu=self._trips * self._step_mw / self._base_mva)
        if self._network.has_meter:
            scenario = replace(scenario, meter_time_s=further_lag_s, sampled_command=True)
        return scenario

    def plant(self, scenario: Scenario) -> NetworkPlant:
        """A new one each time. The figures are those of the first."""
        network = self._network
        if self._plants:
            network = LiveNetwork(self._settings, self._files, self._short)
        events: list[tuple[float, Callable[[], None]]] = []
        at_s = scenario.loss_at_s
        if self._short:
            events.append((at_s, partial(network.short_circuit, True)))
            at_s += self._short.duration_s
            events.append((at_s, partial(network.short_circuit, False)))
        if self._line is not None:
            events.append((at_s, partial(network.open_line, network.line_named(self._line))))
        self._plants.append(NetworkPlant(self.case, network, self._trips, events))
        return self._plants[-1]

    def figures(self, scenario: Scenario) -> OnNetwork:
        network, plant = self._network, self._plants[0]
        loss_mw = self._output_mw if self._trips else scenario.loss_pu * self._base_mva
        return OnNetwork(
            file=self._settings.file,
            tripped=tuple(machine.name for machine in network.tripped if self._trips),
            loss_mw=loss_mw,
            bus=network.bus,
            loads=self._settings.loads,
            base_mva=self._base_mva,
            gap_hz=self._gap_hz(),
            margin_hz=self.case.safety.margin_hz,
            lowest_machine_hz=plant.lowest_machine_hz,
            notes=(*self._warnings(), *network.notes),
            event=", and ".join(self._event_words(loss_mw)),
            meter=self._settings.meter or "centre",
            turbine=network.turbine.name if network.turbine else None,
        )

    def _gap_hz(self) -> float:
        """The weakest of a range of grids is not meant to match, only to deviate further."""
        plant = self._plants[0]
        spans = {span.key for span in self.case.ranges if span.key.startswith("grid.")}
        return plant.overshoot_hz if spans - {"grid.inertia_s"} else plant.gap_hz

    def _event_words(self, loss_mw: float) -> Iterator[str]:
        if self._trips:
            names = " and ".join(machine.name for machine in self._network.tripped)
            yield f"trip of {names}, {loss_mw:.4g} MW"
        if self._steps_load:
            yield f"step of load, {loss_mw:.4g} MW"
        if self._short:
            bus, duration_s, reactance_pu = self._short
            yield f"short circuit at bus {bus} for {duration_s:g} s through {reactance_pu:g} pu"
        if self._line is not None:
            yield f"trip of line {self._line}"

    def _warnings(self) -> Iterator[str]:
        plant, floor_hz = self._plants[0], self.case.grid.nominal_hz - self.case.safety.below_hz
        if plant.lowest_machine_hz <= floor_hz < plant.read().lowest_hz:
            yield (
                "WARNING: a machine swings past the limit, though the centre of inertia does not. "
                "If relays near it would act, raise safety.margin_hz."
            )

    def outside_proof(self) -> Iterator[str]:
        network, own = self._network, self.case.network if self._is_own else None
        yield "the guards are proved on the one-frequency model; its gap from a network is measured"
        if own is None:
            yield f"the case was not derived from {self._settings.file}; see 'freqguard derive'"
        else:
            if network.has_meter and (own.meter, own.bus) != (self._settings.meter, network.bus):
                yield "supervisor.meter_time_s and noise_hz were not fitted to this meter and bus"
            if own.turbine != self._settings.turbine:
                yield "the case's source was not fitted to this turbine"
        if any(found.is_governor for found in network.replaced):
            yield "ANDES replaced a governor, so this is not the network of your files"
        if network.differences:
            yield "the network as it was read differs from your files"
        if self._rescaled:
            yield "the case is scaled to the base on which the network has the case's inertia"
        if self._disturbs:
            yield "the one-frequency model has neither lines nor short circuits"
        elif self._gap_hz() > self.case.safety.margin_hz:
            yield "the gap is larger than safety.margin_hz"


def _require_match(case: Case, network: LiveNetwork) -> None:
    if network.nominal_hz != case.grid.nominal_hz:
        raise InputError(
            f"{case.origin}: the case is for {case.grid.nominal_hz:g} Hz, but {network.name} "
            f"runs at {network.nominal_hz:g} Hz; choose another with --network"
        )
    if network.turbine and len(case.sources) > 1:
        raise InputError(
            f"{case.origin}: has {len(case.sources)} sources, but the network's own turbine "
            "stands for one"
        )


def _short_circuit(given: Any) -> ShortCircuit:
    parts = given if isinstance(given, tuple | list) else (given,)
    if not 1 <= len(parts) <= len(ShortCircuit._fields):
        raise InputError("short_circuit: expected a bus, then perhaps a duration and a reactance")
    bus, duration_s, reactance_pu = ShortCircuit(*parts)
    return ShortCircuit(
        str(bus),
        within("short_circuit: duration", duration_s, 0.01, 2),
        within("short_circuit: reactance", reactance_pu, 1e-4, 10),
    )


def _stem(file: str) -> str:
    return Path(file).stem.casefold()


def _event(settings: Network) -> tuple[object, ...]:
    return {name.casefold() for name in settings.trip or ()}, settings.loads
