"""What happens in one run: the losses, the weather, and what the meters make of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MAX_SAMPLES = 1_000_000
FAULTS = {"spike": "Hz", "phase": "degrees", "hold": "s", "gap": "s"}  # the unit of each one's size
_GUST_TURNS_S = (3.0, 10.0)  # the least and most time from one turn of the wind to the next


class Step(NamedTuple):
    at_s: float
    loss_pu: float  # on top of those before it


class Fault(NamedTuple):
    """Of the frequency meter."""

    kind: str
    at_s: float
    size: float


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

    def losses(self) -> tuple[np.ndarray, np.ndarray]:
        """When each step comes, and the whole loss from then on."""
        times, sizes = np.array(sorted([(self.loss_at_s, self.loss_pu), *self.steps]), float).T
        return times.copy(), np.cumsum(sizes)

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

    def meter_errors(self, sample_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each sample: the frequency's error, whether it is held, and the rotor's error."""
        count = round(self.duration_s / sample_s) + 1
        error = np.random.default_rng(self.seed).uniform(-1, 1, count) * self.noise_hz
        error += self.bias_hz
        rotor = np.random.default_rng([self.seed, 1]).uniform(-1, 1, count) * self.rotor_noise_hz
        repeats = np.zeros(count, bool)
        for kind, at_s, size in self.faults:
            first = math.ceil(at_s / sample_s - 1e-9)
            lasting = slice(first, first + max(1, round(size / sample_s)))
            if kind == "spike":
                error[first : first + 1] += size
            elif kind == "phase":  # a turn is 1 Hz·s, which the meter's lag spreads out
                left = math.exp(-sample_s / self.meter_time_s) if self.meter_time_s else 0.0
                tail = error[first : first + 1 + math.ceil(30 * self.meter_time_s / sample_s)]
                tail += size / 360 / sample_s * (1 - left) * left ** np.arange(len(tail))
            elif kind == "hold":
                repeats[lasting] = True
            else:
                error[lasting] = np.nan
        return error, repeats, rotor
