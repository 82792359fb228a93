"""What screening needs to know of a stored supervisor, learnt by running it on test signals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from freqguard.screening.results import Floats, Limits

RESPONSE_S = 62.0
_DRIFT_S = 20.0  # a frequency that takes longer than this to reach the limit is drifting
_SPARE = 0.9
_TINY_HZ = 1e-5


@dataclass(frozen=True, eq=False)
class Probed:
    """A supervisor, and a drift within which it was seen to stay in mode 1."""

    module: ModuleType
    start: Callable[[], Any]  # a new supervisor, told the inertia
    sample_s: float
    quiet_hz: tuple[float, float]  # the band's edges, which cross if there is none
    drift_hz_s: float
    jitter_hz: float  # by which held readings may differ within a second; negative if not at all
    loss_response: Floats  # its estimate of the loss in mode 1, after a step of 1 Hz


@lru_cache(maxsize=8)
def probe(module: ModuleType, limits: Limits, inertia_s: float | None) -> Probed:
    nominal = limits.nominal_hz
    drift_hz_s = min(nominal - limits.lower_hz, limits.upper_hz - nominal) / _DRIFT_S
    band = np.array([limits.event_below_hz, limits.event_above_hz]) - nominal

    def start() -> Any:
        supervisor = module.Supervisor()
        if inertia_s is not None:
            supervisor.set_inertia(inertia_s)
        return supervisor

    def stays(share: float, jitter_hz: float = 0.0) -> bool:
        """Through a drift from edge to edge of this share of the band, with a rest at each."""
        levels = np.repeat([0, *share / _SPARE * band[[0, 1, 0]]], 2)
        times = np.cumsum(np.abs(np.diff(levels, prepend=0)) / drift_hz_s + [0, _DRIFT_S] * 4)
        signal = np.interp(np.arange(0, times[-1], module.SAMPLE_S), times, levels)
        if jitter_hz:
            signal = _metered(signal, jitter_hz / _SPARE, module.SAMPLE_S)
        return bool((start().run(nominal + signal)[0] == 1).all())

    widest = next((share for share in np.arange(10, 0, -1) / 10 if stays(share)), -1)
    low, high = nominal + widest * band
    jitter_hz = next((hz for hz in drift_hz_s * 0.7 ** np.arange(8) if stays(widest, hz)), -1)
    response = _loss_response(start(), module)
    return Probed(module, start, module.SAMPLE_S, (low, high), drift_hz_s, jitter_hz, response)


def _metered(signal: Floats, jitter_hz: float, sample_s: float) -> Floats:
    """As from a meter that is noisy at one time, gives frames at another, and then stands still."""
    random, places = np.random.default_rng(0), np.arange(len(signal))
    seconds = (places * sample_s / 2).astype(int)
    frames = np.ceil(random.choice([0, 0, 0.04, 0.2, 0.5], seconds[-1] + 1) / sample_s).clip(1)
    held = np.maximum.accumulate(places - places % frames[seconds].astype(int))
    errors = (random.uniform(-1, 1, len(signal)) * jitter_hz).clip(-jitter_hz / 2, jitter_hz / 2)
    ending = signal[-1] + errors[: round(1 / sample_s)]
    return np.concatenate(
        [(signal + errors)[held], ending, np.full(round(_DRIFT_S / sample_s), ending[-1])]
    )


def _loss_response(supervisor: Any, module: ModuleType) -> Floats:
    """The estimate is linear in the readings, and a step this small causes no switch."""
    supervisor.step(module.NOMINAL_HZ, module.ROTOR_HZ)
    response = np.empty(round(RESPONSE_S / module.SAMPLE_S))
    for place in range(len(response)):
        supervisor.step(module.NOMINAL_HZ + _TINY_HZ, module.ROTOR_HZ)
        response[place] = supervisor.loss_pu / _TINY_HZ
    return response
