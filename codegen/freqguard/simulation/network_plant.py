"""A network in ANDES, with the case's sources injecting at one bus, or driving its own turbine.

The sources run inside a one-frequency plant that is steered to follow the network: its loss is
whatever explains the network's last step. So the loop that an ideal derivative closes through a
source's own power is solved implicitly, and only the network's imbalance arrives a step late.
The network's own turbine takes only its command from that plant.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from freqguard.case import Case
from freqguard.networks.live import INSTANT_S, LiveNetwork, NetworkError
from freqguard.simulation.aggregate import AggregatePlant, Detail
from freqguard.simulation.loop import PlantError, Reading

_LONGEST_STEP_S = 0.02
_CATCH_UP_S = 0.1  # over which the sources' frequency is drawn back to the network's


class NetworkPlant:
    """The first loss trips the network's machines or, without `trips`, is a step of load.

    `events` are further changes to the network, each with its time, in order.
    """

    def __init__(
        self,
        case: Case,
        network: LiveNetwork,
        trips: bool = True,
        events: Iterable[tuple[float, Callable[[], None]]] = (),
    ) -> None:
        assert case.grid.base_mva is not None
        self._network, self._trips, self._base_mva = network, trips, case.grid.base_mva
        self._available = case.sources[0].available
        running = network.remaining if trips else network.machines
        inertia_s = sum(machine.stored_mws for machine in running) / self._base_mva
        self._swing = 2 * inertia_s / case.grid.nominal_hz
        detail: Detail = "nonlinear" if case.has_dae else "linear"
        self._sources = AggregatePlant(case, detail, inertia_s)
        modelled_s = min(max(inertia_s, case.grid.inertia_s), case.grid.inertia_max_s)
        self._model = AggregatePlant(case, detail, modelled_s)
        self._mode, self._loss_pu, self._steering_pu, self._lead_hz = 1, 0.0, 0.0, 0.0
        self._low_hz = self._high_hz = self.lowest_machine_hz = network.nominal_hz
        self._time_s, self._events = 0.0, list(events)
        # The case's rotor stands for the network's, in proportion.
        rest_pu = network.turbine.speed_pu if network.turbine else 1.0
        self._rotor_hz_per_pu = self._sources.read().rotors_hz / rest_pu
        self.gap_hz = 0.0  # between the network and the case's own plant, under the same switches

    @property
    def lead_hz(self) -> float:
        """The coupling's error: the frequency that the sources see, less the network's."""
        return self._lead_hz

    @property
    def overshoot_hz(self) -> float:
        """How much further from nominal the network has been than the case's own plant."""
        model, nominal_hz = self._model.read(), self._network.nominal_hz
        falls = nominal_hz - self._low_hz >= self._high_hz - nominal_hz
        return max(
            0.0, model.lowest_hz - self._low_hz if falls else self._high_hz - model.highest_hz
        )

    def read(self) -> Reading:
        reading = self._sources.read()
        if turbine := self._network.turbine:
            reading = reading._replace(
                rotors_hz=self._rotor_hz_per_pu * turbine.speed_pu,
                powers_pu=np.array([turbine.added_mw / self._base_mva]),
            )
        return reading._replace(
            frequency_hz=self._network.frequency_hz,
            lowest_hz=self._low_hz,
            highest_hz=self._high_hz,
        )

    def advance(
        self, time_s: float, mode: int, loss_pu: float, commands: np.ndarray | None
    ) -> float:
        """Gives the frequency that the fleet's meter shows."""
        jumps = (mode, loss_pu) != (self._mode, self._loss_pu)
        if self._trips and loss_pu and not self._loss_pu:
            self._network.trip()
        self._steering_pu += loss_pu - self._loss_pu
        self._mode, self._loss_pu = mode, loss_pu
        end_s = self._time_s + time_s
        while self._time_s < end_s:
            while self._events and self._events[0][0] <= self._time_s + INSTANT_S:
                self._events.pop(0)[1]()
                jumps = True
            next_s = self._events[0][0] if self._events else math.inf
            until_s = next_s if next_s < end_s - INSTANT_S else end_s
            count = max(1, math.ceil((until_s - self._time_s) / _LONGEST_STEP_S - 1e-6))
            for step in range(count):
                self._step((until_s - self._time_s) / count, commands, jumps and not step)
            self._time_s = until_s
        return self._network.metered_hz

    def _step(self, step_s: float, commands: np.ndarray | None, jumps: bool) -> None:
        applied_pu = self._steering_pu + self._swing * self._lead_hz / _CATCH_UP_S
        self._sources.advance(step_s, self._mode, applied_pu, commands)
        self._model.advance(step_s, self._mode, self._loss_pu, commands)
        sources = self._sources.read()
        injected_pu = 0.0 if self._trips else -self._loss_pu
        if turbine := self._network.turbine:
            system = self._sources.system
            lagged = system.sources["lagged"][0]
            command_pu = system.w[lagged] if lagged else system.inputs[len(system.w)]  # capped
            turbine.command(command_pu * self._available * self._base_mva)
        else:
            injected_pu += sources.powers_pu.sum()
        is_long = step_s > 2 * INSTANT_S
        try:
            for part_s in (INSTANT_S, step_s - INSTANT_S) if jumps and is_long else (step_s,):
                self._network.advance(part_s, injected_pu * self._base_mva)
        except NetworkError as error:
            raise PlantError(str(error)) from None
        frequency_hz = self._network.frequency_hz
        lead_hz = sources.frequency_hz - frequency_hz
        if is_long:  # the slope over an instant says nothing
            self._steering_pu = applied_pu + self._swing * (lead_hz - self._lead_hz) / step_s
        self._lead_hz = lead_hz
        self._low_hz = min(self._low_hz, frequency_hz)
        self._high_hz = max(self._high_hz, frequency_hz)
        self.lowest_machine_hz = min(self.lowest_machine_hz, float(self._network.machines_hz.min()))
        self.gap_hz = max(self.gap_hz, float(abs(self._model.read().frequency_hz - frequency_hz)))
