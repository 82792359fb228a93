"""How the further plants of a fleet differ from the first, each with its own supervisor."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from freqguard.case import Case
from freqguard.simulation.scenario import Scenario

MAX_PLANTS = 20
_LATENCIES_IN_A_SAMPLE = 4  # each one that differs ends a step of the integrator


def further_plant(
    case: Case, values: Mapping[str, float], first: Scenario, number: int
) -> tuple[dict[str, float], Scenario]:
    """Its values and its scenario. It lies within the case's ranges if the first plant does.

    A phase jump reaches every meter; any other fault is the first plant's alone.
    """
    random, own = np.random.default_rng([first.seed, 4, number]), dict(values)

    def toward(value: float, low: float, high: float) -> float:
        return value + first.spread * (random.uniform(low, high) - value)

    gust_m_s = first.gust_m_s
    for axis in case.ranges:
        if not axis.key.startswith("grid."):
            own[axis.key] = toward(values.get(axis.key, axis.weakest), axis.low, axis.high)
        if axis.key.endswith(".wind_m_s") and axis.low <= own[axis.key] <= axis.high:
            gust_m_s = min(max(gust_m_s, axis.low - own[axis.key]), axis.high - own[axis.key])
    grain_s = case.supervisor.sample_s / _LATENCIES_IN_A_SAMPLE
    sooner = math.floor((first.latency_s - toward(first.latency_s, 0, first.latency_s)) / grain_s)
    bias_hz = first.largest_bias_hz()
    return own, replace(
        first,
        seed=int(random.integers(2**53)),
        latency_s=max(first.latency_s - sooner * grain_s, 0.0),
        meter_time_s=own.get("supervisor.meter_time_s", first.meter_time_s),
        meter_delay_s=toward(first.meter_delay_s, 0, first.meter_delay_s),
        bias_hz=toward(first.bias_hz, -bias_hz, bias_hz),
        gust_m_s=gust_m_s,
        faults=tuple(fault for fault in first.faults if fault.kind == "phase"),
        claimed_inertia_s=None,
    )
