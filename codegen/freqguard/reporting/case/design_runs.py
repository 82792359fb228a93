"""A case's trajectories under the design loss, on the paper's clock, and their names."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freqguard.case import Case
from freqguard.design.corners import Corners
from freqguard.design.figures import LOSS_AT_S, Deadband, Window, deadbands, windows
from freqguard.design.modes import Modes
from freqguard.design.switching import Leg, Test, reference_entry
from freqguard.linear_system import LinearSystem
from freqguard.reporting import palette
from freqguard.reporting.content import Rule
from freqguard.reporting.guard_values import Guards

TIME, FREQUENCY = "time (s)", "frequency (Hz)"
_STATE_NAMES = {
    "d_omega": "frequency Δω",
    "d_pm": "mechanical power ΔPm",
    "d_pv": "valve position ΔPv",
    "d_omega_r": "rotor speed Δωr",
    "d_p_battery": "battery power ΔP",
    "rocof": "filtered dΔω/dt",
}


@dataclass(frozen=True, eq=False)
class DesignRuns:
    """One proved model: a corner of the ranges, and a band of inertia at its lowest value."""

    modes: Modes
    guards: Guards
    band: int = 0
    corner: int | None = None  # from 0; None if the case has only one

    @property
    def case(self) -> Case:
        return self.modes.case

    @property
    def inertia_s(self) -> float:
        return self.case.grid.bands[self.band][0]

    @property
    def label(self) -> str:
        where = "" if self.corner is None else f"corner {self.corner + 1}, "
        return f"{where}H = {self.inertia_s:.3g} s"

    @property
    def model(self) -> int:
        """Its number among each guard's proofs, which go corner by corner, then band by band."""
        return (self.corner or 0) * len(self.case.grid.bands) + self.band

    def accepts(self, mode: int) -> Test:
        return self.guards.accepts(mode, self.model)

    @cached_property
    def deadbands(self) -> tuple[Deadband, ...]:
        return tuple(deadbands(self.modes, self.case.grid.bands[self.band], self.accepts))

    @cached_property
    def windows(self) -> tuple[Window, ...]:
        return tuple(windows(self.modes, self.case.grid.bands[self.band], self.accepts))

    def held(self, mode: int) -> Leg:
        """In one mode from the moment of the loss."""
        return self.modes.held(mode, self.inertia_s)

    @cached_property
    def unsupported(self) -> Leg:
        return self.held(1)

    def entered(self, mode: int, time_s: float | None = None) -> Leg:
        """In `mode` from `time_s` after the loss; by default, from where the windows count."""
        oracle = self.modes.oracle(mode, self.inertia_s)
        if time_s is None:
            time_s = reference_entry(self.unsupported, oracle) or 0.0
        return self.unsupported.then(oracle, time_s)

    @cached_property
    def fall_s(self) -> float:
        """How long the frequency takes to get most of the way down, with no support."""
        times, states = self.unsupported.samples
        return float(times[np.argmax(states[:, 0] <= 0.98 * states[:, 0].min())])

    @property
    def early_s(self) -> float:
        """On the clock, when the first swing is over."""
        return LOSS_AT_S + float(np.ceil(5 * self.fall_s))

    @cached_property
    def late_s(self) -> float:
        """On the clock, when every mode has nearly settled."""
        oracles = (self.modes.oracle(mode, self.inertia_s) for mode in self.modes.numbers)
        slowest = max(np.linalg.eigvals(oracle.a).real.max() for oracle in oracles)
        return float(np.clip(10 * np.ceil(0.4 / -slowest), 2 * self.early_s, 8 * self.early_s + 60))

    def state_name(self, index: int) -> str:
        name = self.modes.plant.states[index].name
        stem, _, number = name.rpartition("_")
        if number.isdigit() and stem in _STATE_NAMES:
            return f"{_STATE_NAMES[stem]} {number}"
        return _STATE_NAMES.get(name, name)

    def state_label(self, index: int) -> str:
        return f"{self.state_name(index)} ({self.modes.plant.states[index].unit or 'no unit'})"

    def limit(self, above: bool = False) -> Rule:
        safety = self.case.safety
        distance = safety.above_hz if above else -safety.below_hz
        return Rule("limit", "y", self.case.grid.nominal_hz + distance, palette.LIMIT)


def proved_models(corners: Corners, guards: Guards) -> list[DesignRuns]:
    """The weakest first."""
    several = len(corners.models) > 1
    return [
        DesignRuns(modes, guards, band, corner if several else None)
        for corner, modes in enumerate(corners.models)
        for band in range(len(corners.case.grid.bands))
    ]


def follow(leg: Leg, until_s: float, count: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced times on the clock, from the leg's start to `until_s`, and the states."""
    begins = leg.begins + LOSS_AT_S
    times = np.linspace(begins, max(begins, until_s), count)
    offset = leg.start - leg.mode.equilibrium
    offsets = LinearSystem(leg.mode.a).free_response(offset, times[1] - times[0], count - 1)
    return times, offsets + leg.mode.equilibrium


def history(legs: list[Leg], until_s: float) -> tuple[np.ndarray, np.ndarray]:
    """From the pre-event state at time 0, through the loss and one leg after another."""
    ends = [leg.begins + LOSS_AT_S for leg in legs[1:]] + [until_s]
    times, states = zip(*map(follow, legs, ends), strict=True)
    return np.concatenate([[0], *times]), np.concatenate([states[0][:1], *states])
