"""One run: sample the plant, ask a policy for a mode, and apply it after the latency."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from freqguard.case import Case
from freqguard.errors import FreqguardError
from freqguard.simulation.results import Run, Switch, Trace

_SAME_INSTANT_S = 1e-9


class PlantError(FreqguardError):
    """The plant cannot be integrated further."""


class Reading(NamedTuple):
    frequency_hz: float
    rotors_hz: np.ndarray
    powers_pu: np.ndarray
    lowest_hz: float  # so far, between samples too
    highest_hz: float


class Plant(Protocol):
    def read(self) -> Reading: ...

    def advance(
        self, time_s: float, mode: int, loss_pu: float, commands: np.ndarray | None
    ) -> None:
        """Run on under the mode's own law or, if given, with each source's command held."""


class Policy(Protocol):
    """The generated Supervisor is one."""

    @property
    def margin(self) -> float: ...

    @property
    def flags(self) -> int: ...

    def step(self, frequency_hz: float, rotor_speed_hz: float) -> int: ...

    def power(self, source: int) -> float: ...


@dataclass(frozen=True)
class Scenario:
    loss_pu: float
    loss_at_s: float
    duration_s: float
    latency_s: float
    noise_hz: float  # each frequency reading is off by up to this much, uniformly
    seed: int
    sampled_command: bool = False


def run(case: Case, plant: Plant, policy: Policy, label: str, scenario: Scenario) -> Run:
    sample_s, sources = case.supervisor.sample_s, range(len(case.sources))
    count = round(scenario.duration_s / sample_s) + 1
    noise = np.random.default_rng(scenario.seed).uniform(-1, 1, count) * scenario.noise_hz
    readings, decisions, switches = [], [], []
    waiting: deque[tuple[float, int, np.ndarray | None]] = deque()
    now, mode, asked, commands = 0.0, 1, 1, None
    for k in range(count):
        reading = plant.read()
        rotor_hz = reading.rotors_hz[0] if len(reading.rotors_hz) else 0.0
        answer = policy.step(reading.frequency_hz + noise[k], rotor_hz)
        readings.append(reading)
        decisions.append((mode, policy.margin, policy.flags))
        if scenario.sampled_command:
            held = np.array([policy.power(source) for source in sources])
            waiting.append((now + scenario.latency_s, answer, held))
        elif answer != asked:
            waiting.append((now + scenario.latency_s, answer, None))
        asked, end = answer, min(k + 1, count - 1) * sample_s
        while now < end - _SAME_INSTANT_S:
            while waiting and waiting[0][0] <= now + _SAME_INSTANT_S:
                _, due, commands = waiting.popleft()
                if due != mode:
                    mode = due
                    switches.append(Switch(round(now, 9), mode, float(plant.read().frequency_hz)))
            lost = now >= scenario.loss_at_s - _SAME_INSTANT_S
            until = min(end, waiting[0][0] if waiting else end, end if lost else scenario.loss_at_s)
            try:
                plant.advance(until - now, mode, scenario.loss_pu if lost else 0.0, commands)
            except PlantError as error:
                raise PlantError(f"{case.name}, {label}, at {now:.2f} s: {error}") from None
            now = until
        now = end
    frequency, rotors, powers, lowest, highest = map(np.array, zip(*readings, strict=True))
    modes, margins, flags = map(np.array, zip(*decisions, strict=True))
    trace = Trace(np.arange(count) * sample_s, frequency, modes, rotors, powers, margins, flags)
    return _summary(case, label, trace, float(lowest[-1]), float(highest[-1]), tuple(switches))


def _summary(
    case: Case, label: str, trace: Trace, low: float, high: float, switches: tuple[Switch, ...]
) -> Run:
    grid, safety, sample_s = case.grid, case.safety, case.supervisor.sample_s
    crossed = low <= grid.nominal_hz - safety.below_hz or high >= grid.nominal_hz + safety.above_hz
    if safety.rotor_floor_hz is not None:
        crossed |= bool((trace.rotor_speed_hz <= safety.rotor_floor_hz).any())
    excursion = _furthest(trace.rotor_speed_hz - trace.rotor_speed_hz[0])
    energy = _furthest(np.cumsum(trace.power_pu.sum(axis=1)) * sample_s)
    support_s = round(int((trace.mode != 1).sum()) * sample_s, 9)
    in_mws = None if grid.base_mva is None else energy * grid.base_mva
    return Run(label, low, high, crossed, switches, support_s, excursion, energy, in_mws, trace)


def _furthest(values: np.ndarray) -> float:
    return float(values.flat[abs(values).argmax()]) if values.size else 0.0
