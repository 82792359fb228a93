"""The frequency response model as matrices, read off its sympy equations."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from freqguard.case import Case
from freqguard.linear_system import LinearSystem
from freqguard.models.frequency_response import FrequencyResponse, frequency_response
from freqguard.models.states import Array, State, frozen


class Rotor(NamedTuple):
    index: int  # type: ignore[assignment]  # of its speed deviation among the plant's states
    speed_hz: float  # absolute, before the fault


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """One mode with r = dΔω/dt as its input, which makes it free of the inertia.

    dx/dt = a·x + rate_input·r
    (2H/ωs)·r = balance·x + balance_rate·r − loss
    commands = command·x + command_rate·r, and powers = power·x + power_rate·r, a row per source
    """

    a: Array
    rate_input: Array
    balance: Array
    balance_rate: float
    command: Array
    command_rate: Array
    power: Array
    power_rate: Array


@dataclass(frozen=True, eq=False)
class LinearPlant:
    """Every state is a deviation from the point before the fault. Modes count from 1."""

    model: FrequencyResponse
    states: tuple[State, ...]
    rotors: tuple[Rotor, ...]  # the supervisor measures the first
    governor_size: int
    source_indices: tuple[range, ...]  # where each source's states lie in `states`
    open_loops: tuple[OpenLoop, ...]

    def open_loop(self, mode: int) -> OpenLoop:
        if not 1 <= mode <= len(self.open_loops):
            raise IndexError(f"there is no mode {mode}; they count from 1")
        return self.open_loops[mode - 1]

    def rate_gain(self, mode: int, inertia_s: float | None = None) -> float:
        """dΔω/dt for each pu of imbalance. Without `inertia_s`, at the lowest inertia."""
        grid = self.model.case.grid
        inertia = 2 * (grid.inertia_s if inertia_s is None else inertia_s) / grid.nominal_hz
        return 1 / (inertia - self.open_loop(mode).balance_rate)

    def command_inputs(self) -> tuple[Array, Array]:
        """What each source's command adds to the states' rates (a column), and to its power."""
        drive = np.zeros((len(self.states), len(self.source_indices)))
        for n, (source, span) in enumerate(
            zip(self.model.sources, self.source_indices, strict=True)
        ):
            drive[span, n] = source.system.b
        return drive, np.array([source.system.d for source in self.model.sources], float)

    def ramped(self) -> dict[int, int]:
        """For each source with a ramp limit, where its lagged command lies in `states`."""
        sources = self.model.case.sources
        return {
            n: span[-1] for n, span in enumerate(self.source_indices) if sources[n].command_lag_s
        }

    def governor_inputs(self) -> tuple[Array, Array, Array]:
        """What an extra demand on each fleet adds to the states' rates (a column) and to the
        balance, and each fleet's gain in pu/Hz: its own demand is −gain·d_omega."""
        size, grid = len(self.states), self.model.case.grid
        per_demand = self.model.coefficients(None)[:, size + 1 :]
        gains = np.array([1 / (fleet.droop * grid.nominal_hz) for fleet in grid.fleets])
        return per_demand[:size], per_demand[size], gains

    def closed_loop(self, mode: int, inertia_s: float | None = None) -> LinearSystem:
        """With the loss as its input."""
        loop = self.open_loop(mode)
        per_imbalance = self.rate_gain(mode, inertia_s) * loop.rate_input
        return LinearSystem(loop.a + np.outer(per_imbalance, loop.balance), 0.0 - per_imbalance)


def linear_plant(case: Case, reduced: bool = False) -> LinearPlant:
    """`reduced` replaces each nonlinear source that has a rotor by its first-order model."""
    model = frequency_response(case, reduced)
    rotors = tuple(
        Rotor(indices[source.rotor], source.rotor_speed_hz)
        for source, indices in zip(model.sources, model.source_indices, strict=True)
        if source.rotor is not None and source.rotor_speed_hz is not None
    )
    loops = tuple(_open_loop(model, mode) for mode in range(1, len(case.modes) + 1))
    return LinearPlant(
        model, model.states, rotors, model.governor_size, model.source_indices, loops
    )


def _open_loop(model: FrequencyResponse, mode: int) -> OpenLoop:
    size, count = len(model.states), len(model.sources)
    matrix = model.coefficients(mode)
    per_state, per_rate = matrix[:, :size], matrix[:, size]
    commands, powers = slice(size + 1, size + 1 + count), slice(size + 1 + count, None)
    return OpenLoop(
        a=frozen(per_state[:size]),
        rate_input=frozen(per_rate[:size]),
        balance=frozen(per_state[size]),
        balance_rate=float(per_rate[size]),
        command=frozen(per_state[commands]),
        command_rate=frozen(per_rate[commands]),
        power=frozen(per_state[powers]),
        power_rate=frozen(per_rate[powers]),
    )
