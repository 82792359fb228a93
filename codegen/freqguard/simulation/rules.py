"""A run against the limits that its case states beside the frequency's own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from freqguard.case import Battery, Case

_SETTLED_FOR_S, _SETTLED_WITHIN_HZ = 30.0, 1e-3
_ROUNDING = 1e-6  # as a share of a limit, which a command may meet exactly


@dataclass(frozen=True)
class Rule:
    """In the unit in which the case gives it."""

    key: str
    what: str
    limit: float
    worst: float
    unit: str
    crossed: bool = False
    exhausted: bool = False  # a battery ran empty or full, which alone is no crossing

    def line(self) -> str:
        verdict = ": CROSSED" if self.crossed else ": IT RAN OUT" if self.exhausted else ""
        return f"{self.key}: {self.what} {self.worst:.4g} {self.unit}, of {self.limit:g}{verdict}."


def energy_pu_s(case: Case, source: int) -> float:
    """What the part of a battery that is online may give or take; infinite without a limit."""
    battery = case.sources[source]
    if not (isinstance(battery, Battery) and battery.energy_mwh and case.grid.base_mva):
        return np.inf
    return battery.available * battery.energy_mwh * 3600 / case.grid.base_mva


def of_frequency(case: Case, frequency_hz: np.ndarray, mode: np.ndarray) -> Iterator[Rule]:
    """The settled deviation is judged only if the run ends at rest in mode 1."""
    safety, sample_s = case.safety, case.supervisor.sample_s
    if limit := safety.rocof_hz_s:
        samples, window_s = np.arange(len(frequency_hz)), safety.rocof_window_s
        before_hz = np.interp(samples - window_s / sample_s, samples, frequency_hz)
        worst, what = (
            float(abs(frequency_hz - before_hz).max() / window_s),
            f"RoCoF over {window_s:g} s",
        )
        yield Rule("safety.rocof_hz_s", what, limit, worst, "Hz/s", worst > limit)
    last = slice(-round(_SETTLED_FOR_S / sample_s), None)
    steady = (mode[last] == 1).all() and np.ptp(frequency_hz[last]) < _SETTLED_WITHIN_HZ
    if (limit := safety.settled_hz) and steady and len(mode) * sample_s > _SETTLED_FOR_S:
        worst = float(abs(frequency_hz[-1] - case.grid.nominal_hz))
        yield Rule("safety.settled_hz", "settled deviation", limit, worst, "Hz", worst > limit)


def of_sources(
    plants: Sequence[Case], commands_pu: np.ndarray, powers_pu: np.ndarray
) -> list[Rule]:
    """Of the worst plant. Both arrays are by sample, plant and source."""
    each = (
        _of_plant(case, commands_pu[:, n], len(plants) * powers_pu[:, n])
        for n, case in enumerate(plants)
    )
    return [max(same, key=lambda rule: rule.worst) for same in zip(*each, strict=True)]


def _of_plant(case: Case, commands_pu: np.ndarray, powers_pu: np.ndarray) -> Iterator[Rule]:
    """On the whole fleet's scale. The ideal law has no commands, and obeys the ramp."""
    sample_s = case.supervisor.sample_s
    for n, source in enumerate(case.sources):
        if (limit := source.ramp_limit_pu_s) and commands_pu.size:
            key = case.user_key(f"{case.source_key(n)}.ramp_limit_pu_s")
            scale, unit = (case.grid.base_mva or 1, "MW/s") if key.endswith("mw_s") else (1, "pu/s")
            worst = float(abs(np.diff(commands_pu[..., n], axis=0)).max(initial=0) / sample_s)
            crossed = worst > limit * (1 + _ROUNDING)
            yield Rule(key, "steepest command", scale * limit, scale * worst, unit, crossed)
        if isinstance(source, Battery) and source.energy_mwh and energy_pu_s(case, n) < np.inf:
            used_pu_s = sample_s * float(abs(powers_pu[..., n].cumsum(axis=0)).max())
            share = used_pu_s / energy_pu_s(case, n) if source.available else 0.0
            key, limit = case.user_key(f"{case.source_key(n)}.energy_mwh"), source.energy_mwh
            yield Rule(key, "energy used", limit, share * limit, "MWh", exhausted=share > 0.999)
