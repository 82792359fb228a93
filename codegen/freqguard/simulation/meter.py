"""What the meters make of the frequency and the rotor's speed, beyond the first-order lag."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from freqguard.simulation.scenario import Scenario

# `taken` is the moment that a reading describes, in samples from the start.
READING = np.dtype(
    [(name, np.float64) for name in ("taken", "error_hz", "rotor_error_hz")] + [("repeats", bool)],
    align=True,
)
_TAIL_LAGS = 30  # after which nothing is left of a phase jump


def readings(scenario: Scenario, sample_s: float) -> np.ndarray:
    """A READING for each sample."""
    count = round(scenario.duration_s / sample_s) + 1
    found, samples = np.zeros(count, READING), np.arange(count, dtype=float)
    sent, frame = samples, scenario.meter_frame_s / sample_s
    if frame:
        ahead = frame * np.random.default_rng([scenario.seed, 3]).random()
        sent = frame * np.floor((samples + ahead) / frame) - ahead
        found["repeats"][1:] = sent[1:] == sent[:-1]
    found["taken"] = np.maximum(sent - scenario.meter_delay_s / sample_s, 0)
    fresh = np.flatnonzero(~found["repeats"])
    found["error_hz"][fresh] = _errors(scenario, sent[fresh] * sample_s, max(frame, 1) * sample_s)
    if scenario.rotor_noise_hz:
        draws = np.random.default_rng([scenario.seed, 1]).uniform(-1, 1, count)
        found["rotor_error_hz"] = draws * scenario.rotor_noise_hz
    for kind, at_s, size in scenario.faults:
        first = math.ceil(at_s / sample_s - 1e-9)
        lasting = slice(first, first + max(1, round(size / sample_s)))
        if kind == "hold":
            found["repeats"][lasting] = True
        elif kind == "gap":
            found["error_hz"][lasting], found["repeats"][first : first + 1] = np.nan, False
    return found


def _errors(scenario: Scenario, times_s: np.ndarray, period_s: float) -> np.ndarray:
    """Of the readings that are sent at these times, which are about `period_s` apart."""
    noise = np.random.default_rng(scenario.seed).uniform(-1, 1, len(times_s)) * scenario.noise_hz
    if scenario.ripple_hz:
        half = (2 * times_s / scenario.ripple_period_s + 1e-6).astype(int)
        noise += scenario.ripple_hz * (1 - 2 * (half & 1))
    error = np.full(len(times_s), scenario.bias_hz, float)
    if scenario.error_hz is not None:
        error += scenario.error_hz.at(times_s)
    for kind, at_s, size in scenario.faults:
        late_s = scenario.meter_delay_s if kind == "phase" else 0.0
        first = times_s.searchsorted(at_s + late_s - 1e-9)
        if kind == "spike":
            error[first : first + 1] += size
        elif kind == "shift":
            error[first:] += size
        elif kind == "calm":
            noise[first : times_s.searchsorted(at_s + size - 1e-9)] = 0
        elif kind == "phase":  # a turn is 1 Hz·s, which the meter's lag spreads out
            lag_s = scenario.meter_time_s
            left = math.exp(-period_s / lag_s) if lag_s else 0.0
            tail = error[first : first + 1 + math.ceil(_TAIL_LAGS * lag_s / period_s)]
            tail += size / 360 / period_s * (1 - left) * left ** np.arange(len(tail))
    return noise + error
