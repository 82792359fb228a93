"""The supervisor's estimator and predictions, discretised exactly."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from freqguard.frozen_0_1_0.motion import Modes

# The estimated loss passes through two lags of this length: quiet, and settled within 0.3 s.
SMOOTHING_S = 0.05
EXTRA_STATES = 5


@dataclass(frozen=True)
class Estimator:
    """Over one sample: x += step·x + by_frequency·(change of frequency) + by_rotor·(of rotor).

    x is the plant's states, the smoothed slope, the smoothed balance, the command's rate, and
    last the slope and the balance after their first lag.
    """

    step: np.ndarray
    by_frequency: np.ndarray
    by_rotor: np.ndarray
    rotor_step: np.ndarray
    rotor_by_frequency: float
    slowest_rate: float  # at which it forgets a wrong start, 1/s


def command_filter_s(modes: Modes) -> float:
    """The case's filter or, without one, a filter long enough for the delay in its loop."""
    settings = modes.case.supervisor
    return settings.filter_s or float(f"{5 * (settings.sample_s + settings.latency_s):.6g}")


def estimator(modes: Modes, mode: int) -> Estimator:
    loop, size, sample_s = modes.plant.open_loop(mode), modes.size, modes.case.supervisor.sample_s
    count = size + EXTRA_STATES
    slope, balance, rate, rough_slope, rough_balance = range(size, count)
    # Each row is a derivative, from the estimates and then the rates of frequency and rotor.
    rows, unit = np.zeros((count, count + 2)), np.eye(count + 2)
    rows[:size, :size], rows[:size, count] = loop.a, loop.rate_input
    power = loop.balance @ unit[:size] + loop.balance_rate * unit[count]
    for index, source, time_s in (
        (rate, unit[count], command_filter_s(modes)),
        (rough_slope, unit[count], SMOOTHING_S),
        (slope, unit[rough_slope], SMOOTHING_S),
        (rough_balance, power, SMOOTHING_S),
        (balance, unit[rough_balance], SMOOTHING_S),
    ):
        rows[index] = (source - unit[index]) / time_s
    a, inputs = rows[:, :count], rows[:, count:]

    measured, rotor_step, rotor_by_frequency = [0], np.zeros(size), 0.0
    if modes.plant.rotors:
        rotor = modes.plant.rotors[0].index
        unmeasured, response = held(a, inputs, sample_s)
        rotor_step = (unmeasured - np.eye(len(a)))[rotor, :size]
        rotor_by_frequency = float(response[rotor, 0] / sample_s)
        a[rotor], inputs[rotor] = 0, (0, 1)
        measured.append(rotor)

    transition, response = held(a, inputs, sample_s)
    step, response = transition - np.eye(len(a)), response / sample_s
    # A measured state is its reading, without the exponential's rounding.
    step[measured], response[measured] = 0, inputs[measured]
    hidden = np.delete(np.delete(a, measured, axis=0), measured, axis=1)
    slowest = float(-np.linalg.eigvals(hidden).real.max())
    return Estimator(step, response[:, 0], response[:, 1], rotor_step, rotor_by_frequency, slowest)


def held(a: np.ndarray, b: np.ndarray, time_s: float) -> tuple[np.ndarray, np.ndarray]:
    """For x' = a·x + b·u with u constant: x(time_s) = first·x(0) + second·u."""
    size, columns = len(a), b.reshape(len(a), -1)
    whole = np.zeros((size + columns.shape[1],) * 2)
    whole[:size] = np.hstack([a, columns])
    moved = expm(whole * time_s)[:size]
    return moved[:, :size], moved[:, size:].reshape(b.shape)


def prediction(modes: Modes, mode: int, inertia_s: float, time_s: float) -> tuple[np.ndarray, ...]:
    """The state `time_s` from now is first·x + second·loss."""
    return held(*modes.plant.closed_loop(mode, inertia_s), time_s)
