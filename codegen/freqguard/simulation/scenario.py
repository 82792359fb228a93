"""What happens in one run: the losses, the weather, and what the meters make of it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from freqguard.simulation.meter import readings

MAX_SAMPLES = 1_000_000
# The unit of each one's size.
FAULTS = {"spike": "Hz", "shift": "Hz", "phase": "degrees", "hold": "s", "gap": "s", "calm": "s"}
_GUST_TURNS_S = (3.0, 10.0)  # the least and most time from one turn of the wind to the next


class Step(NamedTuple):
    at_s: float
    loss_pu: float  # on top of those before it


class Fault(NamedTuple):
    """Of the frequency meter."""

    kind: str
    at_s: float
    size: float


@dataclass(frozen=True, eq=False)
class Signal:
    """Values at even steps from time 0, joined by straight lines. The last one stays."""

    step_s: float
    values: np.ndarray

    @property
    def end_s(self) -> float:
        return self.step_s * (len(self.values) - 1)

    def at(self, times_s: np.ndarray) -> np.ndarray:
        return np.interp(times_s / self.step_s, np.arange(len(self.values)), self.values)


@dataclass(frozen=True)
class Scenario:
    loss_pu: float
    loss_at_s: float
    duration_s: float
    latency_s: float
    noise_hz: float  # each frequency reading is off by up to this much, uniformly
    seed: int
    sampled_command: bool = False
    steps: tuple[Step, ...] = ()  # further losses
    faults: tuple[Fault, ...] = ()
    meter_time_s: float = 0.0
    bias_hz: float = 0.0  # added to each frequency reading, beside the noise
    rotor_noise_hz: float = 0.0
    offset_hz: float = 0.0  # from nominal, at which the grid rests before the loss
    gust_m_s: float = 0.0  # the wind wanders between its speed and that speed plus this
    meter_delay_s: float = 0.0
    meter_frame_s: float = 0.0  # for which each reading is repeated
    resolution_hz: float = 0.0  # to which each reading is rounded
    ripple_hz: float = 0.0  # a square wave in the frequency's error, beside the noise
    ripple_period_s: float = 1.0
    wander_from_s: float | None = None  # where in a recording the run starts, if it follows one
    claimed_inertia_s: float | None = None  # given to set_inertia, whatever the grid has
    plants: int = 1
    spread: float = 1.0  # how far further plants differ from the first, from 0 to 1
    # Any further signals: one that adds to the loss, and one that adds to each frequency reading.
    imbalance_pu: Signal | None = field(default=None, repr=False)
    error_hz: Signal | None = field(default=None, repr=False)

    def losses(self) -> tuple[np.ndarray, np.ndarray]:
        """When each step comes, and the whole loss from then on."""
        times, sizes = np.array(sorted([(self.loss_at_s, self.loss_pu), *self.steps]), float).T
        return times.copy(), np.cumsum(sizes)

    def meter_errors(self, sample_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each sample: the frequency's error, whether it is held, and the rotor's error."""
        found = readings(self, sample_s)
        return found["error_hz"], found["repeats"], found["rotor_error_hz"]

    def largest_bias_hz(self) -> float:
        """Over the whole run, as the shifts change it."""
        changes: dict[float, float] = {}
        for kind, at_s, size in sorted(self.faults, key=lambda fault: fault.at_s):
            changes[at_s] = changes.get(at_s, 0.0) + size * (kind == "shift")
        return float(abs(np.cumsum([self.bias_hz, *changes.values()])).max())

    def gusts(self, step_s: float) -> np.ndarray:
        """The wind's change at each step: half a cosine from each random level to the next."""
        count = math.ceil(self.duration_s / _GUST_TURNS_S[0]) + 2
        spans, levels = np.random.default_rng([self.seed, 2]).random((count, 2)).T
        turns = np.append(0, np.cumsum(np.interp(spans, (0, 1), _GUST_TURNS_S)))
        levels = np.append(0, np.clip(1.5 * levels - 0.25, 0, 1))  # it often reaches both ends
        times = step_s * np.arange(math.ceil(self.duration_s / step_s) + 2)
        part, turn = np.modf(np.interp(times, turns, np.arange(len(turns))))
        before, after = levels[turn.astype(int)], levels[turn.astype(int) + 1]
        return self.gust_m_s * (before + (after - before) * (1 - np.cos(np.pi * part)) / 2)
