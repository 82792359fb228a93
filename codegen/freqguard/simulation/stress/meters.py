"""The meter of a run: the shape of its error within the case's bound, and what is beyond that."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from freqguard.case import Case
from freqguard.simulation.scenario import Fault, Scenario

Point = Mapping[str, float]
Moment = Callable[[float], float]  # from a share to a time in the run
Probe = Literal["delay", "frames", "resolution", "phase", "outage", "inertia", "wander"]
Choice = TypeVar("Choice")

SHIFTS = 4
SHAPE_AXES = (
    *("shape", "shape_at", "shape_span"),
    *(f"level_{n}" for n in range(SHIFTS)),
    *(f"gap_{n}" for n in range(1, SHIFTS)),
)
_SHAPES = ("uniform", "uniform", "shifts", "shifts", "shifts", "calm", "ripple", "rounded")
_LONGEST_SHAPE_S = 10.0  # between two shifts, and for a ripple's period
_LONGEST_CALM_S = 60.0
_SHORT_FAULTS = {"spike": (-0.11, 0.11), "phase": (-2, 2), "hold": (0, 0.03), "gap": (0, 0.05)}
_FAULT_WINDOW_S = 5.0  # after the loss
_PMU_DELAY_S = 0.033  # of the quicker class
_FRAMES_A_SECOND = (10, 25, 30, 50, 60, 100)
_COARSE_HZ = 0.01
LARGE_JUMP_DEG = 10.0
_LONGEST_OUTAGE_S = 5.0


def shaped(
    scenario: Scenario, point: Point, bound_hz: float, moment: Moment, reading_s: float
) -> Scenario:
    """`scenario` has uniform noise beside its bias. The error stays within `bound_hz`."""
    shape, rest_hz = _choice(_SHAPES, point["shape"]), scenario.noise_hz
    at_s = moment(point["shape_at"])
    if shape == "calm":  # a noisy meter turns steady
        span_s = _geometric(point["shape_span"], 10 * reading_s, _LONGEST_CALM_S)
        return _with_faults(scenario, Fault("calm", at_s, round(span_s, 3)))
    if shape == "ripple":
        period_s = _geometric(point["shape_span"], 2 * reading_s, _LONGEST_SHAPE_S)
        return replace(
            scenario, noise_hz=0.0, ripple_hz=rest_hz, ripple_period_s=round(period_s, 4)
        )
    if shape == "rounded":
        step_hz = math.floor(2e6 * rest_hz * _stretched(point["shape_span"])) / 1e6
        noise_hz = max(0.0, round(rest_hz - step_hz / 2, 12)) * (point["shape_at"] > 0.5)
        return replace(scenario, noise_hz=noise_hz, resolution_hz=step_hz)
    if shape == "uniform":
        return scenario
    level_hz, shifts = scenario.bias_hz, []
    for n in range(SHIFTS):
        if n:
            at_s += _geometric(_stretched(point[f"gap_{n}"]), reading_s, _LONGEST_SHAPE_S)
        wanted_hz = bound_hz * (2 * _stretched(point[f"level_{n}"]) - 1)
        change_hz = int(round((wanted_hz - level_hz) * 1e7, 3)) / 1e7
        if change_hz and at_s < scenario.duration_s:
            shifts.append(Fault("shift", round(at_s, 5), change_hz))
        level_hz += change_hz
    return _with_faults(replace(scenario, noise_hz=0.0), *shifts)


def shape_share(turn: int) -> float:
    """The place on the axis of each different shape in turn."""
    kinds = list(dict.fromkeys(_SHAPES))
    return (_SHAPES.index(kinds[turn % len(kinds)]) + 0.5) / len(_SHAPES)


def idle_axes(point: Point) -> tuple[str, ...]:
    """Those that the shape at this point does not read."""
    shape = _choice(_SHAPES, point["shape"])
    if shape == "shifts":
        return ("shape_span",)
    return SHAPE_AXES[1:] if shape == "uniform" else SHAPE_AXES[3:]


def with_jump(scenario: Scenario, share: float, largest_deg: float, at_s: float) -> Scenario:
    size = round(largest_deg * (2 * _stretched(share) - 1), 3)
    return _with_faults(scenario, Fault("phase", at_s, min(max(size, -largest_deg), largest_deg)))


def with_short_fault(scenario: Scenario, point: Point) -> Scenario:
    kind = _choice(tuple(_SHORT_FAULTS), point["fault"])
    size = float(np.interp(point["fault_size"], (0, 1), _SHORT_FAULTS[kind]))
    at_s = scenario.loss_at_s + point["fault_at"] * _FAULT_WINDOW_S
    return _with_faults(scenario, Fault(kind, round(at_s, 3), round(size, 4)))


def undeclared(case: Case) -> Iterator[tuple[Probe, str]]:
    """What real meters and callers do, but this case does not allow for."""
    settings = case.supervisor
    if not settings.meter_delay_s:
        yield "delay", f"a pure delay of up to {_delay_s(case):g} s, in place of the meter's lag"
    if not settings.meter_frame_s and (rates := _frame_rates(case)):
        yield "frames", f"{rates[0]} to {rates[-1]} frames a second"
    if 2 * settings.noise_hz < _COARSE_HZ:
        yield "resolution", f"readings rounded to {1e3 * _COARSE_HZ:g} mHz"
    if settings.phase_jump_deg < LARGE_JUMP_DEG:
        yield "phase", f"a phase jump of up to {LARGE_JUMP_DEG:g} degrees"
    yield "outage", f"a spike, or a gap or hold of up to {_LONGEST_OUTAGE_S:g} s, before the loss"
    yield "inertia", "set_inertia with NaN, or far out of range"


def probed(scenario: Scenario, probe: Probe, case: Case, point: Point) -> Scenario:
    share = point["amount"]
    if probe == "delay":
        delay_s = round(_delay_s(case) * min(1.0, 2 * share), 4)
        return replace(scenario, meter_time_s=0.0, meter_delay_s=delay_s)
    if probe == "frames":
        return replace(scenario, meter_frame_s=round(1 / _choice(_frame_rates(case), share), 6))
    if probe == "resolution":
        return replace(scenario, resolution_hz=_COARSE_HZ)
    if probe == "inertia":
        claims = (math.nan, 0.0, case.grid.inertia_s / 2, 2 * case.grid.inertia_max_s)
        return replace(scenario, claimed_inertia_s=_choice(claims, share))
    if probe == "outage":
        kind, free_s = _choice(("spike", "gap", "gap", "hold"), point["probe_kind"]), 1.0
        span_s = min(_LONGEST_OUTAGE_S * share, scenario.loss_at_s - 2 * free_s)
        at_s = free_s + point["probe_at"] * (scenario.loss_at_s - 2 * free_s - span_s)
        size = 2 * share - 1 if kind == "spike" else span_s
        return _with_faults(scenario, Fault(kind, round(at_s, 3), round(size, 3)))
    return scenario


def _delay_s(case: Case) -> float:
    return max(case.supervisor.meter_time_s, _PMU_DELAY_S)


def _frame_rates(case: Case) -> tuple[int, ...]:
    return tuple(rate for rate in _FRAMES_A_SECOND if rate * case.supervisor.sample_s < 1)


def _with_faults(scenario: Scenario, *faults: Fault) -> Scenario:
    return replace(scenario, faults=(*scenario.faults, *faults))


def _choice(choices: tuple[Choice, ...], share: float) -> Choice:
    return choices[min(int(share * len(choices)), len(choices) - 1)]


def _stretched(share: float) -> float:
    """Half of all shares give an end, where the worst commonly lies."""
    return min(max(2 * share - 0.5, 0.0), 1.0)


def _geometric(share: float, low: float, high: float) -> float:
    return float(low * (max(high, low) / low) ** share)
