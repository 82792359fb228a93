"""`simulate --plant andes`: which network and event, on what base, and what is not proved."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path

from freqguard.case import Case, Network
from freqguard.case.network import network_from
from freqguard.errors import InputError
from freqguard.networks.files import locate
from freqguard.networks.live import LiveNetwork
from freqguard.simulation.loop import Scenario
from freqguard.simulation.network_plant import NetworkPlant
from freqguard.simulation.results import OnNetwork

_DEFAULT = Network("ieee14")
_SAME_INERTIA = 1e-4  # a case file rounds the stored energy


class NetworkStudy:
    """`given` overrides the case's [network]. Without `trips` the event is a step of load."""

    def __init__(self, case: Case, folder: Path, given: Mapping[str, object], trips: bool) -> None:
        own = case.network
        settings = network_from("simulate", **asdict(own or _DEFAULT) | dict(given))
        self._is_own = own is not None and _stem(settings.file) == _stem(own.file)
        if not self._is_own:
            settings = network_from("simulate", **{"file": _DEFAULT.file, **given})
        # A case's paths start where it lies, which is commonly beside the folder made from it.
        places = (folder.resolve().parent, folder, Path())
        typed = given.keys() & {"file", "dynamics"}
        self._files = locate(settings, places[::-1] if typed else places)
        self._settings, self._trips = settings, trips
        self._network = network = LiveNetwork(settings, self._files)
        if network.nominal_hz != case.grid.nominal_hz:
            raise InputError(
                f"{case.origin}: the case is for {case.grid.nominal_hz:g} Hz, but {settings.file} "
                f"runs at {network.nominal_hz:g} Hz; choose another with --network"
            )
        stored_mws = sum(m.stored_mws for m in (network.remaining if trips else network.machines))
        base_mva = case.grid.base_mva if self._is_own else None
        self._rescaled = base_mva is None
        self._base_mva = base_mva or stored_mws / case.grid.inertia_s
        self.case = replace(case, grid=replace(case.grid, base_mva=self._base_mva))
        self.inertia_s = stored_mws / self._base_mva
        if abs(self.inertia_s / case.grid.inertia_s - 1) < _SAME_INERTIA:
            self.inertia_s = case.grid.inertia_s
        self._output_mw = sum(machine.output_mw for machine in network.tripped)
        if trips and self._output_mw <= 0:
            raise InputError(f"{settings.file}: trip: {network.tripped[0]} generates nothing")
        same_event = own is not None and _event(settings) == _event(own)
        step_mw = (settings.step_mw if same_event else None) or self._output_mw
        self.trip_pu = step_mw / self._base_mva if trips else None
        self._plants: list[NetworkPlant] = []

    def plant(self) -> NetworkPlant:
        """A new one each time. The figures are those of the first."""
        network = LiveNetwork(self._settings, self._files) if self._plants else self._network
        self._plants.append(NetworkPlant(self.case, network, self._trips))
        return self._plants[-1]

    def figures(self, scenario: Scenario) -> OnNetwork:
        network, plant = self._network, self._plants[0]
        return OnNetwork(
            file=self._settings.file,
            tripped=tuple(machine.name for machine in network.tripped if self._trips),
            loss_mw=self._output_mw if self._trips else scenario.loss_pu * self._base_mva,
            bus=network.bus,
            loads=self._settings.loads,
            base_mva=self._base_mva,
            gap_hz=plant.gap_hz,
            margin_hz=self.case.safety.margin_hz,
            lowest_machine_hz=plant.lowest_machine_hz,
            notes=(*network.notes, *self._local_swing()),
        )

    def _local_swing(self) -> Iterator[str]:
        plant, floor_hz = self._plants[0], self.case.grid.nominal_hz - self.case.safety.below_hz
        if plant.lowest_machine_hz <= floor_hz < plant.read().lowest_hz:
            yield (
                "WARNING: a machine swings past the limit, though the centre of inertia does not. "
                "If relays near it would act, raise safety.margin_hz."
            )

    def outside_proof(self) -> Iterator[str]:
        yield "the guards are proved on the one-frequency model; its gap from a network is measured"
        if not self._is_own:
            yield f"the case was not derived from {self._settings.file}; see 'freqguard derive'"
        if self._rescaled:
            yield "the case is scaled to the base on which the network has the case's inertia"
        if self._plants[0].gap_hz > self.case.safety.margin_hz:
            yield "the gap is larger than safety.margin_hz"


def _stem(file: str) -> str:
    return Path(file).stem.casefold()


def _event(settings: Network) -> tuple[object, ...]:
    return {name.casefold() for name in settings.trip or ()}, settings.loads
