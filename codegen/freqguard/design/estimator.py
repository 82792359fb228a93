"""The supervisor's estimator and predictions, discretised exactly."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from freqguard.design.modes import Modes

SMOOTHING_S = 0.1  # of the estimated loss: ten samples' noise, and well before the usual deadline


@dataclass(frozen=True)
class Estimator:
    """Over one sample: x += step·x + by_frequency·(change of frequency) + by_rotor·(of rotor).

    x is the plant's states, then the smoothed slope, the smoothed balance and the command's rate.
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
    slope, balance, rate = range(size, size + 3)
    a, inputs = np.zeros((size + 3, size + 3)), np.zeros((size + 3, 2))
    a[:size, :size], inputs[:size, 0] = loop.a, loop.rate_input
    for index, time_s in ((slope, SMOOTHING_S), (rate, command_filter_s(modes))):
        a[index, index], inputs[index, 0] = -1 / time_s, 1 / time_s
    a[balance, :size], a[balance, balance] = loop.balance / SMOOTHING_S, -1 / SMOOTHING_S
    inputs[balance, 0] = loop.balance_rate / SMOOTHING_S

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
    return Estimator(step, *response.T, rotor_step, rotor_by_frequency, slowest)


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
