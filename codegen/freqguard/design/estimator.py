"""The supervisor's estimator and predictions, discretised exactly.

The sources' states follow from the supervisor's own commands, and not from the rotor's measured
speed, which the wind moves too.
"""

import numpy as np

from freqguard.design.modes import Modes
from freqguard.linear_system import LinearSystem


def command_filter_s(modes: Modes) -> float:
    """The case's filter or, without one, a filter long enough for the delay in its loop."""
    settings = modes.case.supervisor
    return settings.filter_s or float(f"{5 * (settings.sample_s + settings.dead_time_s):.6g}")


def estimator(modes: Modes, mode: int | None) -> np.ndarray:
    """Each state's change in one sample, and last the mean power balance over that sample.

    The columns are the states, the change of frequency, what lies within each fleet's deadband,
    and what each source's command has beyond the mode's gains. With no mode, that is all of it.
    """
    plant, size, sample_s = modes.plant, modes.size, modes.case.supervisor.sample_s
    loop, (by_demand, at_once, gains) = plant.open_loop(mode or 1), plant.governor_inputs()
    drive, direct = plant.command_inputs()
    rates = np.column_stack([loop.a, loop.rate_input / sample_s, by_demand * gains, drive])
    balance = np.hstack([loop.balance, loop.balance_rate / sample_s, at_once * gains, direct])
    if mode is None:
        law = np.column_stack([loop.command, loop.command_rate / sample_s])
        rates[:, : size + 1] -= drive @ law
        balance[: size + 1] -= direct @ law
    count = len(balance)
    whole = np.zeros((count + 1, count + 1))
    whole[:size, :count], whole[count, :count] = rates, balance / sample_s
    changes = (LinearSystem(whole).transition(sample_s) - np.eye(count + 1))[
        [*range(size), count], :count
    ]
    changes[0] = np.eye(count)[size]  # the frequency is its reading, without rounding
    return changes


def forgetting_rate(modes: Modes, states: range) -> float:
    """At which the estimates of these states forget a wrong start, 1/s."""
    block = modes.plant.open_loop(1).a[np.ix_(states, states)]
    return float(-np.linalg.eigvals(block).real.max(initial=-np.inf)) if states else np.inf


def prediction(modes: Modes, mode: int, inertia_s: float, time_s: float) -> np.ndarray:
    """Each state's change in `time_s`, from the states, the loss and a constant 1."""
    field, size = modes.field(mode, inertia_s), modes.size
    return LinearSystem(field[:, :size], field[:, size:]).sampled(time_s) - np.eye(size, size + 2)


def look_ahead_s(modes: Modes) -> float:
    """From the instant that a reading shows until the answer to the next has taken effect."""
    settings = modes.case.supervisor
    return settings.sample_s + settings.dead_time_s + settings.meter_time_s
