"""Whether the power command is still stable once it is metered, sampled and delayed."""

import math
from functools import partial
from itertools import product

import numpy as np

from freqguard.design.modes import Modes
from freqguard.errors import InputError
from freqguard.linear_system import LinearSystem


def check_command_loop(modes: Modes) -> None:
    case, settings = modes.case, modes.case.supervisor
    if not modes.commanded:
        return
    # A shorter lag attenuates less, and a shorter delay is no help at every gain.
    lags_s = {settings.meter_time_s, settings.shortest_meter_time_s}
    delays_s = {
        settings.dead_time_s,
        settings.latency_s + settings.meter_delay_s,
        settings.latency_s,
    }
    for mode, lag_s, delay_s in product({settings.support, *settings.recovery}, lags_s, delays_s):
        if abs(np.linalg.eigvals(_transition(modes, mode, lag_s, delay_s))).max() < 1:
            continue
        key = max(("latency_s", "meter_delay_s", "meter_frame_s"), key=partial(getattr, settings))
        advice = "a shorter latency, a quicker meter or smaller gains"
        if settings.filter_s:
            key, advice = key.replace("latency_s", "filter_s"), f"a longer filter, {advice}"
        raise InputError(
            f"{case.origin}: supervisor.{key}: with {getattr(settings, key):g} s, the power "
            f"command of mode {mode} is unstable once it is sampled and delayed; use {advice}"
        )


def _transition(modes: Modes, mode: int, lag_s: float, delay_s: float) -> np.ndarray:
    """One sample of the plant, the meter, the last reading, its filtered rate, and the queue."""
    plant, settings, size = modes.plant, modes.case.supervisor, modes.size
    count, gains = len(modes.case.sources), modes.case.modes[mode - 1]
    (a, by_loss), (drive, direct) = plant.closed_loop(mode), plant.command_inputs()
    drive = drive - np.outer(by_loss, direct)
    idle = np.zeros((size + 1, size + 1))
    idle[:size, :size] = a - drive @ plant.open_loop(mode).command
    idle[size, [0, size]] = np.array([1, -1]) / (lag_s or settings.sample_s)
    moved = LinearSystem(idle, np.vstack([drive, np.zeros(count)])).sampled(settings.sample_s)

    queue = count * math.ceil(delay_s / settings.sample_s - 1e-9)
    unit = np.eye(size + 3 + queue)
    reading, last, rate = unit[size if lag_s else 0], unit[size + 1], unit[size + 2]
    share = -math.expm1(-settings.sample_s / settings.filter_s) if settings.filter_s else 1.0
    rate = rate + share * ((reading - last) / settings.sample_s - rate)
    newest = np.outer(gains.k_inertia, rate) + np.outer(gains.k_droop, reading)
    commands = np.vstack([newest, unit[size + 3 :]])
    plant_rows = moved @ np.vstack([unit[: size + 1], commands[-count:]])
    return np.vstack([plant_rows, reading, rate, commands[:queue]])
