"""What the design loss does to a case: its nadirs, and how late support may begin."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from freqguard.case import Case, Mode
from freqguard.models.plant import LinearPlant, linear_plant
from freqguard.models.response import Response, advance
from freqguard.models.states import Array

_SCAN_POINTS = 64


@dataclass(frozen=True)
class Fall:
    """The design loss with no support at all, at the lowest inertia."""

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


class LatestSwitch(NamedTuple):
    time_s: float  # after the loss; infinite if mode 1 never has to be left
    deadband_hz: float  # how far the frequency has fallen by then


def without_support(case: Case) -> Case:
    idle = (0.0,) * len(case.sources)
    return replace(case, modes=(Mode(idle, idle),))


def unsupported_fall(case: Case) -> Fall:
    """For a checked case: the figures in which H mistaken for 2H, or 50 Hz for 60, show at once."""
    frequency = state_response(linear_plant(without_support(case), True), 1, case.grid.inertia_s, 0)
    loss, nominal_hz = case.safety.loss_pu, case.grid.nominal_hz
    extremes = frequency.extremes(loss)
    return Fall(
        rate_hz_s=float(frequency.loop.b[0] * loss),
        nadir_hz=nominal_hz + extremes.low,
        nadir_s=extremes.low_s,
        settles_hz=nominal_hz + extremes.final,
        crosses_limit=-extremes.low >= case.safety.below_hz,
    )


@lru_cache(maxsize=32)
def state_response(plant: LinearPlant, mode: int, inertia_s: float, state: int) -> Response:
    return Response(plant.closed_loop(mode, inertia_s), np.eye(len(plant.states))[state])


def power_response(plant: LinearPlant, mode: int, inertia_s: float, source: int) -> Response:
    loop, parts = plant.closed_loop(mode, inertia_s), plant.open_loop(mode)
    per_rate = parts.power_rate[source]
    return Response(loop, parts.power[source] + per_rate * loop.a[0], per_rate * loop.b[0])


def latest_switch(plant: LinearPlant, mode: int, inertia_s: float) -> LatestSwitch | None:
    """How long mode 1 may run under the design loss with a switch to `mode` safe throughout.

    The limits are the case's, less `margin_hz`. None if `mode` is not safe even from the start.
    """
    safety = plant.model.case.safety
    loss, rest = safety.loss_pu, np.zeros(len(plant.states))
    limits = [(0, safety.margin_hz - safety.below_hz, safety.above_hz - safety.margin_hz)]
    if safety.rotor_floor_hz is not None:
        limits += [(index, safety.rotor_floor_hz - speed, np.inf) for index, speed in plant.rotors]

    def outside(held: int, start: Array) -> float:
        """When the mode first leaves the limits."""
        first = np.inf
        for index, low, high in limits:
            response = state_response(plant, held, inertia_s, index)
            values = response.values(start, loss)
            first = response.times[(values <= low) | (values >= high)].min(initial=first)
        return float(first)

    first_mode = plant.closed_loop(1, inertia_s)

    def safe(time_s: float) -> bool:
        return outside(mode, advance(first_mode, rest, loss, time_s)) == np.inf

    if not safe(0.0):
        return None
    if (crossing_s := outside(1, rest)) == np.inf:
        return LatestSwitch(np.inf, np.inf)
    step_s = crossing_s / _SCAN_POINTS
    good = 0.0
    while good < crossing_s and safe(good + step_s):
        good += step_s
    while (step_s := step_s / 2) > 1e-6:
        good += step_s * safe(good + step_s)
    return LatestSwitch(good, abs(float(advance(first_mode, rest, loss, good)[0])))
