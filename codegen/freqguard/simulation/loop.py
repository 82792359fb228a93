"""One run: sample the plant, ask a policy for a mode, and apply it after the latency.

The loop is written once. numba compiles it for the one-frequency plant under a compiled policy;
with a network, or a policy in Python, the same function runs as it stands.
"""

import math
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numba.extending import overload

from freqguard.case import Case
from freqguard.errors import FreqguardError
from freqguard.simulation import integrator
from freqguard.simulation.compiling import OPTIONS, call, compiled, inner
from freqguard.simulation.policies import CompiledPolicy, Policy
from freqguard.simulation.results import Run, Switch, Trace
from freqguard.simulation.scenario import Scenario
from freqguard.simulation.summary import summary

__all__ = ["Plant", "PlantError", "Reading", "Scenario", "run"]

STALLED = "the turbine's equations have no solution any more: its rotor has stalled"
_SAME_INSTANT_S = 1e-9
_SAMPLES_AT_ONCE = 20_000  # compiled code is deaf to Ctrl-C
_CLOCK = np.dtype(
    [(name, np.float64) for name in ("time_s", "frequency_hz", "meter_hz", "seen_hz")]
    + [(name, np.int64) for name in ("sample", "mode", "due", "steps")]
)
_DECISION = np.dtype(
    [(name, np.int64) for name in ("asked", "acting", "flags")]
    + [(name, np.float64) for name in ("margin", "seen_hz", "taken_s", "taken_hz")]
)


class PlantError(FreqguardError):
    """The plant cannot be integrated further."""

    so_far: Run | None = None  # the run until then


class Reading(NamedTuple):
    frequency_hz: float
    rotors_hz: np.ndarray
    powers_pu: np.ndarray
    lowest_hz: float  # so far, between samples too
    highest_hz: float
    governors_pu: float


class Plant(Protocol):
    def read(self) -> Reading: ...

    def advance(
        self, time_s: float, mode: int, loss_pu: float, commands: np.ndarray | None
    ) -> float | None:
        """Run on under the mode's own law or, if given, with each source's command held.

        A plant that has a meter of its own gives that meter's reading.
        """


@runtime_checkable
class _CompiledPlant(Protocol):
    system: integrator.System


class _Script(NamedTuple):
    sample_s: float
    latency_s: float
    meter_time_s: float
    modes: int
    loss_times_s: np.ndarray  # the last is infinite
    losses_pu: np.ndarray  # the whole loss until each of those times
    errors_hz: np.ndarray
    repeats: np.ndarray
    rotor_errors_hz: np.ndarray
    rotor: int  # its column among the readings; negative without one


class _Log(NamedTuple):
    clock: np.ndarray
    readings: np.ndarray  # a row for each sample, as integrator.read writes it
    decisions: np.ndarray
    commands: np.ndarray  # with no columns under the modes' own laws


def run(case: Case, plant: Plant, policy: Policy, label: str, scenario: Scenario) -> Run:
    first, sources = plant.read(), len(case.sources)
    times_s, losses_pu = scenario.losses()
    script = _Script(
        float(case.supervisor.sample_s),
        float(scenario.latency_s),
        float(scenario.meter_time_s),
        len(case.modes),
        np.append(times_s, np.inf),
        np.append(0, losses_pu),
        *scenario.meter_errors(case.supervisor.sample_s),
        4 + sources if len(first.rotors_hz) else -1,
    )
    count = len(script.errors_hz)
    log = _Log(
        np.array([(0, *[first.frequency_hz] * 3, 0, 1, 0, 0)], _CLOCK),
        np.zeros((count, 4 + sources + len(first.rotors_hz))),
        np.zeros(count, _DECISION),
        np.zeros((count, sources * bool(scenario.sampled_command))),
    )
    drive: Any = getattr(_drive, "py_func", _drive)
    driven: Any = plant
    if isinstance(plant, _CompiledPlant) and isinstance(policy, CompiledPolicy):
        drive, driven = _drive, plant.system
    try:
        for last in (*range(_SAMPLES_AT_ONCE, count, _SAMPLES_AT_ONCE), count):
            if not drive(driven, policy, script, log, last):
                if 1 <= (asked := log.decisions["asked"][log.clock["sample"][0]]) <= script.modes:
                    raise PlantError(STALLED)
                raise FreqguardError(f"{case.name}, {label}: there is no mode {asked} to switch to")
    except PlantError as cause:
        error = PlantError(f"{case.name}, {label}, at {log.clock['time_s'][0]:.2f} s: {cause}")
        error.so_far = _result(case, label, log, log.clock["sample"][0] + 1)
        raise error from None
    return _result(case, label, log, count)


def _result(case: Case, label: str, log: _Log, count: int) -> Run:
    readings, decisions, rotors = log.readings[:count], log.decisions[:count], 4 + len(case.sources)
    trace = Trace(
        time_s=np.arange(count) * case.supervisor.sample_s,
        frequency_hz=readings[:, 0],
        mode=decisions["acting"],
        rotor_speed_hz=readings[:, rotors:],
        power_pu=readings[:, 4:rotors],
        margin=decisions["margin"],
        flags=decisions["flags"],
        governors_pu=readings[:, 3],
        measured_hz=decisions["seen_hz"],
    )
    taken = decisions[decisions["taken_hz"] > 0][["taken_s", "asked", "taken_hz"]].tolist()
    switches = tuple(Switch(round(time_s, 9), mode, hz) for time_s, mode, hz in taken)
    extremes = float(readings[-1, 1]), float(readings[-1, 2])
    return summary(case, label, trace, extremes, switches, log.commands.shape[1] > 0)


@compiled
def _drive(plant: Any, policy: Any, script: _Script, log: _Log, last: int) -> bool:
    """On to sample `last`. False if the plant has no solution, or the policy names no mode."""
    clock = log.clock[0]
    for k in range(clock["sample"], last):
        row, decision = log.readings[k], log.decisions[k]
        _read(plant, row)
        if not script.repeats[k]:
            clock["seen_hz"] = clock["meter_hz"] + script.errors_hz[k]
        rotor_hz = row[script.rotor] + script.rotor_errors_hz[k] if script.rotor >= 0 else 0.0
        decision["acting"], decision["seen_hz"] = clock["mode"], clock["seen_hz"]
        _decide(policy, clock["seen_hz"], rotor_hz, decision, log.commands[k])
        if not 1 <= decision["asked"] <= script.modes:
            return False
        end_s = min(k + 1, len(log.decisions) - 1) * script.sample_s
        while clock["time_s"] < end_s - _SAME_INSTANT_S:
            span_s = min(end_s, _next_change_s(script, log)) - clock["time_s"]
            commands = log.commands[clock["due"] - 1] if clock["due"] else log.commands[0][:0]
            loss_pu = script.losses_pu[clock["steps"]]
            frequency_hz = _advance(plant, span_s, clock["mode"], loss_pu, commands)
            if math.isnan(frequency_hz):
                return False
            _follow(clock, frequency_hz, span_s, script.meter_time_s)
        clock["time_s"], clock["sample"] = end_s, k + 1
    return True


@inner
def _next_change_s(script: _Script, log: _Log) -> float:
    """Let every decision and loss that is due take effect, and say when the next will."""
    clock = log.clock[0]
    now_s = clock["time_s"] + _SAME_INSTANT_S
    while script.loss_times_s[clock["steps"]] <= now_s:
        clock["steps"] += 1
    while clock["due"] <= clock["sample"]:
        decision = log.decisions[clock["due"]]
        due_s = clock["due"] * script.sample_s + script.latency_s
        switches = decision["asked"] != clock["mode"]
        if due_s > now_s:
            if switches or log.commands.shape[1]:
                return min(due_s, script.loss_times_s[clock["steps"]])
            break
        if switches:
            decision["taken_s"], decision["taken_hz"] = clock["time_s"], clock["frequency_hz"]
        clock["mode"] = decision["asked"]
        clock["due"] += 1
    return script.loss_times_s[clock["steps"]]


@inner
def _follow(clock: Any, frequency_hz: float, span_s: float, lag_s: float) -> None:
    """The meter's lag, exactly, for a frequency that has changed evenly over the span."""
    behind_hz = 0.0
    if lag_s > 0.0:
        settled_hz = lag_s * (clock["frequency_hz"] - frequency_hz) / span_s
        before_hz = clock["meter_hz"] - clock["frequency_hz"]
        behind_hz = settled_hz + (before_hz - settled_hz) * math.exp(-span_s / lag_s)
    clock["frequency_hz"], clock["meter_hz"] = frequency_hz, frequency_hz + behind_hz
    clock["time_s"] += span_s


# ---- The loop's three calls, each in Python and then as numba is to compile it ----


def _read(plant: Any, row: Any) -> None:
    frequency_hz, rotors_hz, powers_pu, *others = plant.read()
    row[:] = frequency_hz, *others, *powers_pu, *rotors_hz


@overload(_read, jit_options=OPTIONS)
def _compiled_read(plant: Any, row: Any) -> Any:
    def read(plant: Any, row: Any) -> Any:
        integrator.read(plant, row)

    return read


def _advance(plant: Any, span_s: Any, mode: Any, loss_pu: Any, commands: Any) -> float:
    held = commands if len(commands) else None
    return (
        plant.advance(float(span_s), int(mode), float(loss_pu), held) or plant.read().frequency_hz
    )


@overload(_advance, jit_options=OPTIONS)
def _compiled_advance(plant: Any, span_s: Any, mode: Any, loss_pu: Any, commands: Any) -> Any:
    def advance(plant: Any, span_s: Any, mode: Any, loss_pu: Any, commands: Any) -> Any:
        solved = integrator.advance(plant, span_s, mode, loss_pu, commands)
        return plant.levels_hz[0] + plant.w[0] if solved else math.nan

    return advance


def _decide(policy: Any, frequency_hz: Any, rotor_hz: Any, decision: Any, commands: Any) -> None:
    decision["asked"] = policy.step(frequency_hz, rotor_hz)
    decision["margin"], decision["flags"] = policy.margin, policy.flags
    commands[:] = [policy.power(source) for source in range(len(commands))]


@overload(_decide, jit_options=OPTIONS)
def _compiled_decide(
    policy: Any, frequency_hz: Any, rotor_hz: Any, decision: Any, commands: Any
) -> Any:
    def decide(policy: Any, frequency_hz: Any, rotor_hz: Any, decision: Any, commands: Any) -> Any:
        decision["asked"] = call(0, policy.step_at, (policy.state, frequency_hz, rotor_hz))
        decision["margin"], decision["flags"] = policy.margins[0], policy.raised[0]
        for source in range(len(commands)):
            commands[source] = call(0.0, policy.power_at, (policy.state, source))

    return decide
