"""A run's figures, from its trace."""

import numpy as np

from freqguard.case import Case
from freqguard.simulation.results import Run, Switch, Trace
from freqguard.simulation.rules import Rule

_TRANSIENT_S = 0.005  # a machine's electrical one after a switch, which is no peak of power


def summary(
    case: Case,
    label: str,
    trace: Trace,
    extremes_hz: tuple[float, float],
    switches: tuple[Switch, ...],
    rules: tuple[Rule, ...],
) -> Run:
    grid, safety, sample_s = case.grid, case.safety, case.supervisor.sample_s
    (low, high), start_hz = extremes_hz, trace.frequency_hz[0]
    clearance_hz = min(
        low - (grid.nominal_hz - safety.below_hz), grid.nominal_hz + safety.above_hz - high
    )
    plants, floor_hz = trace.plant_modes.shape[1], safety.rotor_floor_hz
    slowest = tuple(trace.rotor_speed_hz.min(axis=0).reshape(plants, -1).min(axis=0).tolist())
    energy = _furthest(np.cumsum(trace.power_pu.sum(axis=1)) * sample_s)
    side = 1 if start_hz - low >= high - start_hz else -1
    steady = np.ones(len(trace.time_s), bool)
    for switch in switches:
        first, last = trace.time_s.searchsorted(switch.time_s + np.array([1e-9, _TRANSIENT_S]))
        steady[first:last] = False
    too_slow = min(slowest, default=np.inf) <= (floor_hz or -np.inf)
    return Run(
        policy=label,
        nadir_hz=low,
        peak_hz=high,
        crossed_limit=clearance_hz <= 0 or too_slow or any(rule.crossed for rule in rules),
        switches=switches,
        support_s=round(int((trace.mode != 1).sum()) * sample_s, 9),
        rotor_excursion_hz=_furthest(trace.rotor_speed_hz - trace.rotor_speed_hz[0]),
        energy_lent_pu_s=energy,
        energy_lent_mws=None if grid.base_mva is None else energy * grid.base_mva,
        trace=trace,
        command_law="sampled" if trace.command_pu.size else "ideal",
        clearance_hz=clearance_hz,
        peak_powers_pu=tuple((side * (side * trace.power_pu[steady]).max(axis=0) + 0.0).tolist()),
        governors_peak_pu=_furthest(trace.governors_pu),
        lowest_rotors_hz=slowest,
        rules=rules,
    )


def _furthest(values: np.ndarray) -> float:
    return float(values.flat[abs(values).argmax()]) if values.size else 0.0
