"""The frequency after a step of loss, in mode 1."""

import numpy as np
from scipy.signal import convolve

from freqguard.case import Case
from freqguard.linear_system import LinearSystem
from freqguard.models import linear_plant

_WILDEST_HZ = 10.0  # stands for the response of an unstable trial
_SETTLED_HZ = 1e-9
_MOST_ROUNDS = 300


class Response:
    """Of a case's weakest values, at `count` instants `step_s` apart from the loss."""

    def __init__(self, case: Case, step_s: float, count: int) -> None:
        plant = linear_plant(case)
        a, b = plant.closed_loop(1)
        drive, direct, self._gains = plant.governor_inputs()
        inputs = np.column_stack([b, drive - np.outer(b, direct)])
        size, more = inputs.shape
        # The frequency after each step of every input: a free response of the transposed system.
        whole = np.block([[a, inputs], [np.zeros((more, size + more))]])
        rows = LinearSystem(whole.T).free_response(np.eye(size + more)[0], step_s, count - 1)
        steps = np.nan_to_num(rows[:, size:], nan=1e9).clip(-1e9, 1e9).T
        self._per_loss, self._per_demand = steps[0], np.diff(steps[1:])
        self._fleets = case.grid.fleets

    def deviation_hz(self, loss_pu: float, start_hz: float = 0.0) -> np.ndarray:
        """The change from a rest at `start_hz` off nominal, which matters to a deadband.

        What deadbands and reserves withhold is an input to the linear model. It depends only on
        the past, so each round gets a longer stretch right.
        """
        linear = found = (loss_pu * self._per_loss).clip(-_WILDEST_HZ, _WILDEST_HZ)
        limited = [n for n, f in enumerate(self._fleets) if f.deadband_hz or f.reserve_pu]
        for _ in range(_MOST_ROUNDS if limited else 0):
            last, found = found, linear.copy()
            for n in limited:
                extra = self._demand(n, start_hz + last) - self._demand(n, np.array(start_hz))
                extra += self._gains[n] * last
                found[1:] += convolve((extra[1:] + extra[:-1]) / 2, self._per_demand[n])[
                    : len(extra) - 1
                ]
            found = found.clip(-_WILDEST_HZ, _WILDEST_HZ)
            if abs(found - last).max() < _SETTLED_HZ:
                break
        return found

    def _demand(self, n: int, hz: np.ndarray) -> np.ndarray:
        fleet = self._fleets[n]
        beyond_hz = hz - hz.clip(-fleet.deadband_hz, fleet.deadband_hz)
        return np.minimum(-self._gains[n] * beyond_hz, fleet.reserve_pu or np.inf)
