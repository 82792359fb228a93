"""What the design loss does to a case: its nadirs, its powers, and how late support may begin."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from freqguard.case import Case
from freqguard.design.modes import Modes
from freqguard.design.switching import Leg, Test
from freqguard.linear_system import LinearSystem
from freqguard.models.automaton import lower_modes
from freqguard.synthesis.oracle import Oracle, flow

_FINE_STEPS = 128  # between the samples on either side of an extreme
_ENTRIES = 9
_LASTING_S = 1.0  # a shorter chance to step down may be missed
_SATURATED_RUN_S = 3600.0


@dataclass(frozen=True)
class Fall:
    """The design loss with no support, which is mode 1 throughout, at the lowest inertia."""

    rate_hz_s: float  # at the first instant; negative
    nadir_hz: float  # absolute
    nadir_s: float  # after the loss; infinite if the frequency only settles there
    settles_hz: float
    crosses_limit: bool

    def __str__(self) -> str:
        when = f" after {self.nadir_s:.2f} s" if np.isfinite(self.nadir_s) else ""
        return (
            f"With no support the frequency first falls at {-self.rate_hz_s:.3f} Hz/s, reaches "
            f"{self.nadir_hz:.3f} Hz{when} and settles at {self.settles_hz:.3f} Hz: "
            + ("it crosses the limit." if self.crosses_limit else "it stays above the limit.")
        )


class Lowest(NamedTuple):
    value: float
    time_s: float  # infinite if it is only approached, as the steady state


class LatestSwitch(NamedTuple):
    time_s: float  # after the loss; infinite if mode 1 never has to be left
    deadband_hz: float  # how far the frequency has fallen by then


def at_order(case: Case, reduced: bool) -> Modes:
    """With every nonlinear source at first order or in full, whichever the proofs rest on."""
    return Modes(replace(case, synthesis=replace(case.synthesis, order=1 if reduced else None)))


def unsupported_fall(case: Case) -> Fall:
    """For a checked case: the figures in which H mistaken for 2H, or 50 Hz for 60, show at once."""
    modes, grid = Modes(case), case.grid
    leg = modes.held(1, grid.inertia_s)
    nadir, settles_hz = lowest(leg, 0), float(leg.mode.equilibrium[0])
    if any(fleet.reserve_pu is not None for fleet in grid.fleets):
        nadir, settles_hz = _saturating_fall(modes)
    return Fall(
        rate_hz_s=-modes.plant.rate_gain(1) * case.safety.loss_pu,
        nadir_hz=grid.nominal_hz + nadir.value,
        nadir_s=nadir.time_s,
        settles_hz=grid.nominal_hz + settles_hz,
        crosses_limit=-nadir.value >= case.safety.below_hz,
    )


def _saturating_fall(modes: Modes) -> tuple[Lowest, float]:
    """The nadir and the last frequency, with each fleet's demand cut off at its reserve."""
    leg, fleets = modes.held(1, modes.case.grid.inertia_s), modes.case.grid.fleets
    drive, direct, gains = modes.plant.governor_inputs()
    drive = drive - np.outer(modes.plant.closed_loop(1).b, direct)
    deadbands = np.array([fleet.deadband_hz for fleet in fleets])
    reserves = np.array([math.inf if f.reserve_pu is None else f.reserve_pu for f in fleets])

    def rates(_: float, x: np.ndarray) -> np.ndarray:
        unmet = np.maximum(gains * (-x[0] - deadbands) - reserves, 0)
        return leg.mode.a @ (x - leg.mode.equilibrium) - drive @ unmet

    run = solve_ivp(
        rates, (0, _SATURATED_RUN_S), leg.start, "LSODA", dense_output=True, rtol=1e-8, atol=1e-10
    )
    deepest, last_hz = int(run.y[0].argmin()), float(run.y[0, -1])
    if run.y[0, deepest] > last_hz - 1e-6:
        return Lowest(last_hz, math.inf), last_hz
    times = np.linspace(run.t[max(deepest - 1, 0)], run.t[deepest + 1], _FINE_STEPS)
    values = run.sol(times)[0]
    return Lowest(float(values.min()), float(times[values.argmin()])), last_hz


def lowest(leg: Leg, state: int) -> Lowest:
    final, (times, states) = float(leg.mode.equilibrium[state]), leg.samples
    least = int(states[:, state].argmin())
    before, after = max(least - 1, 0), min(least + 1, len(times) - 1)
    step_s = (times[after] - times[before]) / _FINE_STEPS
    offset = states[before] - leg.mode.equilibrium
    values = LinearSystem(leg.mode.a).free_response(offset, step_s, _FINE_STEPS)[:, state]
    if values.min() >= -1e-12 * abs(leg.start - leg.mode.equilibrium).max():
        return Lowest(final, math.inf)
    return Lowest(final + float(values.min()), float(times[before] + step_s * values.argmin()))


def path(mode: Oracle, starts: np.ndarray) -> np.ndarray:
    """[instant, start, state], until the mode has settled."""
    return flow(mode.a, (starts - mode.equilibrium).T)[1].transpose(0, 2, 1) + mode.equilibrium


def safe_in(mode: Oracle, spare_hz: float = 0.0) -> Test:
    """Whether the mode keeps every limit for ever, leaving the same share of each margin
    as `spare_hz` is of the frequency's."""
    if mode.room.min() <= 0:
        return lambda states: np.zeros(len(states), bool)
    return lambda states: mode.room_used(states) < 1 - spare_hz / mode.room[0]


def latest_switch(modes: Modes, mode: int, inertia_s: float) -> LatestSwitch | None:
    """How long mode 1 may run under the design loss with a switch to `mode` safe throughout.

    The limits are the case's, less `margin_hz`. None if `mode` is not safe even from the start.
    """
    leg = modes.held(1, inertia_s)
    time_s = leg.last_moment(safe_in(modes.oracle(mode, inertia_s)))
    if time_s is None:
        return None
    if time_s == math.inf or safe_in(leg.mode)(leg.start[None])[0]:
        return LatestSwitch(math.inf, math.inf)
    return LatestSwitch(time_s, abs(float(leg.at(time_s)[0])))


def entry_states(modes: Modes, inertia_s: float, latest_s: float) -> np.ndarray:
    """States from which support may begin, from the moment of the loss until `latest_s`."""
    leg = modes.held(1, inertia_s)
    return np.array([leg.at(time_s) for time_s in np.linspace(0, latest_s, _ENTRIES)])


def way_home(
    modes: Modes, inertia_s: float, entry_s: float, spare_hz: float = 0.0, late_s: float = 0.0
) -> list[tuple[int, Leg]]:
    """Support from `entry_s`, then each step down `late_s` after it is safe, while one is."""
    mode = modes.case.supervisor.support
    stays = [(mode, modes.held(1, inertia_s).then(modes.oracle(mode, inertia_s), entry_s))]
    while True:
        mode, leg = stays[-1]
        chances = [
            (max(opens_s, leg.begins + modes.case.supervisor.hold_s * (len(stays) == 1)), lower)
            for lower in lower_modes(modes.case, mode)
            for opens_s, closes_s in leg.windows(safe_in(modes.oracle(lower, inertia_s), spare_hz))
            if closes_s > max(opens_s, leg.begins + modes.case.supervisor.hold_s) + _LASTING_S
        ]
        if not chances:
            return stays
        time_s, lower = min(chances)
        stays.append((lower, leg.then(modes.oracle(lower, inertia_s), time_s + late_s)))


def source_powers(modes: Modes, mode: int, inertia_s: float, states: np.ndarray) -> np.ndarray:
    """What each source adds at each of `states`, along a new last axis."""
    loop, swing = modes.plant.open_loop(mode), modes.field(mode, inertia_s)[0]
    rates = states @ swing[:-2] + swing[-2:] @ (modes.loss_pu, 1.0)
    boosts = modes.plant.command_inputs()[1] * modes.case.modes[mode - 1].constant_pu
    return states @ loop.power.T + rates[..., None] * loop.power_rate + boosts


def governors_power(modes: Modes, states: np.ndarray) -> np.ndarray:
    own, (_, direct, gains) = slice(1, 1 + modes.plant.governor_size), modes.plant.governor_inputs()
    deadbands = np.array([fleet.deadband_hz for fleet in modes.case.grid.fleets])
    at_once = (-states[..., :1] - deadbands) @ (direct * gains)
    return states[..., own] @ modes.plant.open_loop(1).balance[own] + at_once
