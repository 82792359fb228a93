"""One run: sample the grid, ask each plant's policy for a mode, and apply it after the latency.

The loop is written once. numba compiles it for the one-frequency plant under a compiled policy;
with a network, or a policy in Python, the same function runs as it stands.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from freqguard.case import Case
from freqguard.errors import FreqguardError
from freqguard.simulation import integrator, rules
from freqguard.simulation.compiling import OPTIONS, call, compiled, inlined, load
from freqguard.simulation.meter import readings
from freqguard.simulation.policies import CompiledPolicy, Policy
from freqguard.simulation.results import Run, Switch, Trace
from freqguard.simulation.scenario import Scenario
from freqguard.simulation.summary import summary

__all__ = ["Plant", "PlantError", "Reading", "Scenario", "run"]

STALLED = "the turbine's equations have no solution any more: its rotor has stalled"
_SAME_INSTANT_S = 1e-9
_SAMPLES_AT_ONCE = 20_000  # compiled code is deaf to Ctrl-C
_CLOCK = np.dtype(
    [(name, np.float64) for name in ("time_s", "frequency_hz")]
    + [(name, np.int64) for name in ("sample", "steps")]
)
_CONTROLLER = np.dtype(
    [(name, np.float64) for name in ("latency_s", "meter_time_s", "resolution_hz")]
    + [(name, np.float64) for name in ("meter_hz", "seen_hz", "span_s", "left")]
    + [(name, np.int64) for name in ("rotor", "mode", "due")]  # the rotor's column, or -1
)
_ADDRESSES = np.dtype([(name, np.int64) for name in ("state", "step", "power", "margin", "flags")])
_DECISION = np.dtype(
    [(name, np.int64) for name in ("asked", "acting", "flags")]
    + [(name, np.float64) for name in ("margin", "lagged_hz", "seen_hz", "taken_s", "taken_hz")]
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


class _Script(NamedTuple):
    sample_s: float
    modes: int
    loss_times_s: np.ndarray  # the last is infinite
    losses_pu: np.ndarray  # the whole loss until each of those times
    readings: np.ndarray  # meter.READING for each plant and sample


class _Log(NamedTuple):
    clock: np.ndarray
    controllers: np.ndarray  # one for each plant
    readings: np.ndarray  # a row for each sample, as integrator.read writes it
    decisions: np.ndarray  # for each plant and sample
    commands: np.ndarray  # and for each source; for none under the modes' own laws


def run(
    case: Case,
    plant: Plant,
    policy: Policy,
    label: str,
    scenario: Scenario,
    others: Sequence[tuple[CompiledPolicy, Scenario]] = (),
) -> Run:
    """`others` are the further plants of an AggregatePlant, each with its latency and meter."""
    first, sample_s = plant.read(), float(case.supervisor.sample_s)
    scenarios, (times_s, losses_pu) = [scenario, *(own for _, own in others)], scenario.losses()
    script = _Script(
        sample_s,
        len(case.modes),
        np.append(times_s, np.inf),
        np.append(0, losses_pu),
        np.array([readings(own, sample_s) for own in scenarios]),
    )
    plants, count = script.readings.shape
    powers, rotors = len(first.powers_pu), len(first.rotors_hz)
    log = _Log(
        np.array([(0, first.frequency_hz, 0, 0)], _CLOCK),
        np.zeros(plants, _CONTROLLER),
        np.zeros((count, 4 + powers + rotors)),
        np.zeros((plants, count), _DECISION),
        np.zeros((plants, count, len(case.sources) * bool(scenario.sampled_command))),
    )
    controllers = log.controllers
    for name in ("latency_s", "meter_time_s", "resolution_hz"):
        controllers[name] = [getattr(own, name) for own in scenarios]
    controllers["meter_hz"] = controllers["seen_hz"] = first.frequency_hz
    controllers["rotor"] = 4 + powers + np.arange(plants) * (rotors // plants) if rotors else -1
    controllers["mode"] = 1
    cases = getattr(plant, "cases", (case,))
    drive: Any = getattr(_drive, "py_func", _drive)
    driven: tuple[Any, Any] = plant, policy
    system = getattr(plant, "system", None)
    if isinstance(system, integrator.System) and isinstance(policy, CompiledPolicy):
        policies = [_addresses(each) for each in (policy, *(other for other, _ in others))]
        drive, driven = _drive, (system, np.array(policies, _ADDRESSES))
    assert drive is _drive or not others
    try:
        stride = _SAMPLES_AT_ONCE // plants
        for last in (*range(stride, count, stride), count):
            if not drive(*driven, script, log, last):
                for asked in log.decisions["asked"][:, log.clock["sample"][0]]:
                    if not 1 <= asked <= script.modes:
                        text = f"{case.name}, {label}: there is no mode {asked} to switch to"
                        raise FreqguardError(text)
                raise PlantError(STALLED)
    except PlantError as cause:
        error = PlantError(f"{case.name}, {label}, at {log.clock['time_s'][0]:.2f} s: {cause}")
        error.so_far = _result(case, cases, label, log, log.clock["sample"][0] + 1)
        raise error from None
    return _result(case, cases, label, log, count)


def _addresses(policy: CompiledPolicy) -> tuple[int, ...]:
    assert (policy.margins.dtype, policy.raised.dtype) == (np.float64, np.int64)
    return *policy[:3], policy.margins.ctypes.data, policy.raised.ctypes.data


def _result(case: Case, cases: Sequence[Case], label: str, log: _Log, count: int) -> Run:
    rows, decisions, plants = log.readings[:count], log.decisions[:, :count], len(log.decisions)
    rotors = 4 + plants * len(case.sources)
    powers_pu = rows[:, 4:rotors].reshape(count, plants, -1)
    trace = Trace(
        time_s=np.arange(count) * case.supervisor.sample_s,
        frequency_hz=rows[:, 0],
        mode=decisions["acting"].max(axis=0),
        rotor_speed_hz=rows[:, rotors:],
        power_pu=powers_pu.sum(axis=1) if plants > 1 else powers_pu[:, 0],
        margin=decisions["margin"].min(axis=0),
        flags=np.bitwise_or.reduce(decisions["flags"]),
        governors_pu=rows[:, 3],
        measured_hz=decisions["seen_hz"][0],
        plant_modes=decisions["acting"].T,
        command_pu=log.commands[:, :count].transpose(1, 0, 2),
    )
    switches = []
    for plant, sample in zip(*np.nonzero(decisions["taken_hz"]), strict=True):
        taken_s, mode, hz = decisions[plant, sample][["taken_s", "asked", "taken_hz"]].tolist()
        switches.append(Switch(round(taken_s, 9), mode, hz, int(plant) + 1))
    extremes = float(rows[-1, 1]), float(rows[-1, 2])
    switches.sort(key=lambda switch: switch.time_s)
    found = (
        *rules.of_frequency(case, trace.frequency_hz, trace.mode),
        *rules.of_sources(cases, trace.command_pu, powers_pu),
    )
    return summary(case, label, trace, extremes, tuple(switches), found)


@compiled
def _drive(plant: Any, policies: Any, script: _Script, log: _Log, last: int) -> bool:
    """On to sample `last`. False if the plant has no solution, or a policy names no mode."""
    clock, plants = log.clock[0], len(log.controllers)
    for k in range(clock["sample"], last):
        row = log.readings[k]
        _read(plant, row)
        for n in range(plants):
            own, decision, reading = log.controllers[n], log.decisions[n, k], script.readings[n, k]
            decision["lagged_hz"] = own["meter_hz"]
            if not reading["repeats"]:
                own["seen_hz"] = _measure(log.decisions[n], reading, own["resolution_hz"])
            rotor_hz = row[own["rotor"]] + reading["rotor_error_hz"] if own["rotor"] >= 0 else 0.0
            decision["acting"], decision["seen_hz"] = own["mode"], own["seen_hz"]
            _decide(policies, n, own["seen_hz"], rotor_hz, decision, log.commands[n, k])
            if not 1 <= decision["asked"] <= script.modes:
                return False
        end_s = min(k + 1, len(log.readings) - 1) * script.sample_s
        while clock["time_s"] < end_s - _SAME_INSTANT_S:
            while script.loss_times_s[clock["steps"]] <= clock["time_s"] + _SAME_INSTANT_S:
                clock["steps"] += 1
            until_s = min(end_s, script.loss_times_s[clock["steps"]])
            for n in range(plants):
                until_s = min(until_s, _next_change_s(script, log, n))
            span_s = until_s - clock["time_s"]
            frequency_hz = _advance(plant, span_s, script.losses_pu[clock["steps"]], log)
            if math.isnan(frequency_hz):
                return False
            for n in range(plants):
                _follow(log.controllers[n], clock["frequency_hz"], frequency_hz, span_s)
            clock["frequency_hz"], clock["time_s"] = frequency_hz, until_s
        clock["time_s"], clock["sample"] = end_s, k + 1
    return True


@inlined
def _measure(past: np.ndarray, reading: Any, resolution_hz: float) -> float:
    before = int(reading["taken"])
    hz, part = past[before]["lagged_hz"], reading["taken"] - before
    if part > 0.0:
        hz += part * (past[before + 1]["lagged_hz"] - hz)
    hz += reading["error_hz"]
    return resolution_hz * np.rint(hz / resolution_hz) if resolution_hz > 0.0 else hz


@inlined
def _next_change_s(script: _Script, log: _Log, n: int) -> float:
    """Let every decision of this plant that is due take effect, and say when the next will."""
    clock, own = log.clock[0], log.controllers[n]
    while own["due"] <= clock["sample"]:
        due = own["due"]
        decision, due_s = log.decisions[n, due], due * script.sample_s + own["latency_s"]
        switches = decision["asked"] != own["mode"]
        if due_s > clock["time_s"] + _SAME_INSTANT_S:
            for source in range(log.commands.shape[2]):
                switches |= (
                    due == 0 or log.commands[n, due, source] != log.commands[n, due - 1, source]
                )
            return due_s if switches else math.inf
        if switches:
            decision["taken_s"], decision["taken_hz"] = clock["time_s"], clock["frequency_hz"]
        own["mode"] = decision["asked"]
        own["due"] += 1
    return math.inf


@inlined
def _follow(own: Any, before_hz: float, frequency_hz: float, span_s: float) -> None:
    """The meter's lag, exactly, for a frequency that has changed evenly over the span."""
    behind_hz, lag_s = 0.0, own["meter_time_s"]
    if lag_s > 0.0:
        if abs(span_s - own["span_s"]) > 1e-12:
            own["span_s"], own["left"] = span_s, math.exp(-span_s / lag_s)
        settled_hz = lag_s * (before_hz - frequency_hz) / span_s
        behind_hz = settled_hz + (own["meter_hz"] - before_hz - settled_hz) * own["left"]
    own["meter_hz"] = frequency_hz + behind_hz


# ---- The loop's three calls, each in Python and then as numba is to compile it ----

_INLINED: Any = {"forceinline": True, **OPTIONS}


def _read(plant: Any, row: Any) -> None:
    frequency_hz, rotors_hz, powers_pu, *others = plant.read()
    row[:] = frequency_hz, *others, *powers_pu, *rotors_hz


@overload(_read, jit_options=_INLINED)
def _compiled_read(plant: Any, row: Any) -> Any:
    def read(plant: Any, row: Any) -> Any:
        integrator.read(plant, row)

    return read


def _advance(plant: Any, span_s: Any, loss_pu: Any, log: Any) -> float:
    mode, due = log.controllers[0][["mode", "due"]].tolist()
    held = log.commands[0, due - 1] if due and log.commands.size else None
    return plant.advance(float(span_s), mode, float(loss_pu), held) or plant.read().frequency_hz


@overload(_advance, jit_options=_INLINED)
def _compiled_advance(plant: Any, span_s: Any, loss_pu: Any, log: Any) -> Any:
    def advance(plant: Any, span_s: Any, loss_pu: Any, log: Any) -> Any:
        for n in range(len(log.controllers)):
            mode, due = log.controllers[n]["mode"], log.controllers[n]["due"]
            held = log.commands[n, due - 1, : log.commands.shape[2] if due else 0]
            integrator.order(plant, n, mode, loss_pu, held)
        return plant.levels_hz[0] + plant.w[0] if integrator.run_on(plant, span_s) else math.nan

    return advance


def _decide(policies: Any, n: Any, hz: Any, rotor_hz: Any, decision: Any, commands: Any) -> None:
    decision["asked"] = policies.step(hz, rotor_hz)
    decision["margin"], decision["flags"] = policies.margin, policies.flags
    commands[:] = [policies.power(source) for source in range(len(commands))]


@overload(_decide, jit_options=_INLINED)
def _compiled_decide(
    policies: Any, n: Any, hz: Any, rotor_hz: Any, decision: Any, commands: Any
) -> Any:
    def decide(policies: Any, n: Any, hz: Any, rotor_hz: Any, decision: Any, commands: Any) -> Any:
        at = policies[n]
        decision["asked"] = call(0, at["step"], (at["state"], hz, rotor_hz))
        decision["margin"], decision["flags"] = load(0.0, at["margin"]), load(0, at["flags"])
        for source in range(len(commands)):
            commands[source] = call(0.0, at["power"], (at["state"], source))

    return decide
