"""What screening needs to know of a generated supervisor, learnt by running it on test signals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from freqguard.screening.results import Floats, Limits

CHANGE_S = 0.2
RESPONSE_S = 62.0
_HOLD_S = 20.0
_LEVEL_SPARE, _CHANGE_SPARE = 0.9, 0.7
_TINY_HZ = 1e-5


@dataclass(frozen=True, eq=False)
class Probed:
    """A supervisor, and the signals that leave it in mode 1 and so need no replay.

    Those stay between `quiet_hz`, and within CHANGE_S change by less than `change_hz` at
    nominal, tapering to nothing at `reach_hz`. Pairs are deviations below and above nominal.
    """

    module: ModuleType
    start: Callable[[], Any]  # a new supervisor, told the inertia
    sample_s: float
    reach_hz: tuple[float, float]
    quiet_hz: tuple[float, float]
    change_hz: float
    loss_response: Floats  # its estimate of the loss in mode 1, after a step of 1 Hz

    def allowed_change(self, deviation: Floats) -> Floats:
        return self.change_hz * _room(deviation, self.reach_hz)


def _room(deviation: Any, reach_hz: tuple[float, float]) -> Any:
    return 1 - np.maximum(deviation / reach_hz[0], deviation / reach_hz[1])


@lru_cache(maxsize=8)
def probe(module: ModuleType, limits: Limits, inertia_s: float | None) -> Probed:
    nominal, hold = limits.nominal_hz, round(_HOLD_S / module.SAMPLE_S)

    def start() -> Any:
        supervisor = module.Supervisor()
        if inertia_s is not None:
            supervisor.set_inertia(inertia_s)
        return supervisor

    def stays(deviation: Floats) -> bool:
        return bool((start().run(nominal + deviation)[0] == 1).all())

    def reach(limit_hz: float) -> float:
        drift = (limit_hz - nominal) * np.minimum(1, np.arange(2 * hold) / hold)
        return (limit_hz - nominal) * max(1e-6, _largest(lambda share: stays(share * drift)))

    reach_hz = (reach(limits.lower_hz), reach(limits.upper_hz))
    low = max(_LEVEL_SPARE * reach_hz[0], limits.event_below_hz - nominal)
    high = min(_LEVEL_SPARE * reach_hz[1], limits.event_above_hz - nominal)

    def swings(change_hz: float) -> Floats:
        """From rest at each edge of the quiet band to the other, in the largest jumps allowed."""
        tread, levels = max(1, round(CHANGE_S / module.SAMPLE_S)), [0.0]
        for edge in (low, high, low):
            for _ in range(hold // tread):
                jump = change_hz * _room(levels[-1], reach_hz)
                levels.append(levels[-1] + min(jump, max(-jump, edge - levels[-1])))
        return np.repeat(levels, tread)

    span = (high - low) / 2
    change_hz = _CHANGE_SPARE * span * _largest(lambda share: stays(swings(share * span)))
    response = _loss_response(start(), module)
    return Probed(module, start, module.SAMPLE_S, reach_hz, (low, high), change_hz, response)


def _largest(holds: Callable[[float], bool]) -> float:
    """The largest share from 0 to 1 that holds, to within 1/128."""
    share = 0.0
    for power in range(1, 8):
        share += 2.0**-power * holds(share + 2.0**-power)
    return share


def _loss_response(supervisor: Any, module: ModuleType) -> Floats:
    """The estimate is linear in the readings, and a step this small causes no switch."""
    supervisor.step(module.NOMINAL_HZ, module.ROTOR_HZ)
    response = np.empty(round(RESPONSE_S / module.SAMPLE_S))
    for place in range(len(response)):
        supervisor.step(module.NOMINAL_HZ + _TINY_HZ, module.ROTOR_HZ)
        response[place] = supervisor.loss_pu / _TINY_HZ
    return response
