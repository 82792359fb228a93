"""Fitting the equipment at the fleet's bus: its meter, and the network's own turbine."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, minimize_scalar
from scipy.signal import lsim

_LONGEST_LAG_S = 0.5
_PHASE_JUMP_S = 0.3  # for which the supervisor tolerates a phase jump
_AFTER_SWITCH_S = 0.5  # the least stay in a mode, with the meter's lag and the time to confirm
# The turbine's lag and its power for each pu of speed, on its rating: start, least and most.
_TURBINE = np.log([(0.1, 0.01, 2), (0.5, 0.05, 5)]).T


@dataclass(frozen=True)
class Readings:
    """Deviations from nominal, every `step_s` from a trip."""

    step_s: float
    centre_hz: np.ndarray
    metered_hz: np.ndarray
    switches_s: tuple[float, ...] = ()  # of the fleet, which makes the phase jump too

    def swing_hz(self, lag_s: float) -> float:
        """The most that the meter differs from the lagged centre of inertia, where it counts.

        That is from half the fall on, since nothing is decided sooner, and between phase jumps.
        """
        time_s = self.step_s * np.arange(len(self.centre_hz))
        counts = np.maximum.accumulate(self.centre_hz <= self.centre_hz.min() / 2)
        counts &= time_s >= _PHASE_JUMP_S
        for switch_s in self.switches_s:
            counts &= (time_s < switch_s) | (time_s >= switch_s + _AFTER_SWITCH_S)
        lagged_hz = lsim(([1], [lag_s, 1]), self.centre_hz, time_s)[1] if lag_s else self.centre_hz
        return float(abs(self.metered_hz - lagged_hz)[counts].max(initial=0))


def meter_lag_s(trips: list[Readings]) -> float:
    """The one that leaves the least swing."""
    found = minimize_scalar(
        lambda lag_s: max(trip.swing_hz(lag_s) for trip in trips),
        bounds=(0, _LONGEST_LAG_S),
        options={"xatol": 1e-3},
    )
    return round(float(found.x), 3)


@dataclass(frozen=True)
class TurbineFit:
    """lag_s·dP/dt = u + by_speed·Δω − P and dΔω/dt = −slowing·P, per unit on its own rating."""

    output_pu: float  # these two at rest
    speed_pu: float
    lag_s: float
    by_speed: float
    slowing: float
    largest_share: float  # the power's error, of the command


def fit_turbine(
    step_s: float,
    output_pu: float,
    command_pu: np.ndarray,
    power_pu: np.ndarray,
    speed_pu: np.ndarray,
) -> TurbineFit:
    """From a run that starts at rest. Each command is held until the next entry."""
    time_s, lent = step_s * np.arange(len(power_pu)), step_s * np.cumsum(power_pu)
    slowing = max(float(lent @ (speed_pu[0] - speed_pu) / (lent @ lent)), 1e-3)

    def errors(logs: np.ndarray) -> np.ndarray:
        lag_s, by_speed = np.exp(logs)
        model = ([1, 0], [lag_s, 1, by_speed * slowing])
        return (lsim(model, command_pu, time_s, interp=False)[1] - power_pu) / command_pu.max()

    found = least_squares(errors, _TURBINE[0], bounds=_TURBINE[1:], ftol=1e-4)
    lag_s, by_speed = np.exp(found.x).tolist()
    largest = float(abs(found.fun).max())
    return TurbineFit(output_pu, float(speed_pu[0]), lag_s, by_speed, slowing, largest)
