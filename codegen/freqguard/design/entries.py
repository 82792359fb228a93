"""What the supervisor makes of the guards: where it calls support, and whether it may rest."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from freqguard.design.corners import Corners
from freqguard.design.estimation_error import Encounter
from freqguard.design.futures import Detail, Plant
from freqguard.design.monitor import Monitor, Question
from freqguard.design.supervisor_tables import Constants
from freqguard.design.switching import Test

Accepts = Callable[[int, int], Test]  # of a mode, and a band among those of all corners
_MOST_STEPS = 4000


@dataclass(frozen=True)
class Entry:
    """In the design event at the weakest corner, with the longest latency and the slowest meter.

    The frequencies are distances from nominal.
    """

    event: str  # "loss" or "surplus"
    called_hz: float  # what the meter reads
    acts_hz: float  # the true frequency when support takes effect
    acts_s: float  # after the event


def monitor_of(constants: Constants, accepts: Accepts) -> Monitor:
    return Monitor(constants, lambda mode, model, states: 1.0 - 2.0 * accepts(mode, model)(states))


def asked(
    constants: Constants,
    states: np.ndarray,
    side: int,
    standing: float = 1.0,
    released_at: float | None = None,
) -> Question:
    """About [corner][instant][state], after rest at a share of the largest pre-event offset.

    For a step down, `released_at` is the present share of the design loss.
    """
    absent_pu = (1 - standing) * np.array(constants.standing_pu) - constants.standing_error_pu
    extra_hz = 0.0
    if released_at is not None:
        share = abs(released_at) + constants.loss_margin_pu / constants.loss_pu[0][side]
        extra_hz = constants.hysteresis_hz * min(1.0, share)
    return Question(states, side, absent_pu.clip(0).tolist(), extra_hz)


def may_rest(
    constants: Constants,
    accepts: Accepts,
    side: int,
    standing: float = 0.0,
    released_at: float | None = None,
) -> bool:
    """Whether mode 1 may run on a grid at rest at this share of the largest pre-event offset."""
    states = standing * np.array(constants.standing_states)[:, None]
    question = asked(constants, states, side, standing, released_at)
    return bool(monitor_of(constants, accepts).risk_of_running(question, 1)[0] <= 0)


def _triggered(constants: Constants, readings: np.ndarray, step_s: float) -> np.ndarray:
    """Whether either trigger is reached, at each of these deviations."""
    slopes, rates = np.diff(readings, prepend=readings[0]) / step_s, [0.0]
    kept = (1 - constants.rocof_filtering) ** (step_s * constants.sample_rate)
    for slope in slopes:
        rates.append(slope + kept * (rates[-1] - slope))
    reached = abs(readings + constants.trigger_lead_s * slopes) >= constants.trigger_hz
    return reached | (np.abs(rates[1:]) > constants.rocof_trigger_hz_s)


def entries(
    corners: Corners, constants: Constants, accepts: Accepts, triggers: bool = True
) -> Iterator[Entry]:
    """For each design event that calls support at all. Without `triggers`, by the monitor alone."""
    settings = corners.case.supervisor
    for side, event in enumerate(("loss", "surplus")):
        judge = corners.judges[-side]
        plant = Plant(judge.corners[0], corners.case.grid.inertia_s, Detail.METER_LAG, judge.clock)
        step_s = max(settings.sample_s, judge.history_s / _MOST_STEPS)
        count = math.ceil((judge.history_s + settings.dead_time_s) / step_s)
        true, *estimates = Encounter(plant, judge).design_event(step_s, count)
        states = np.array(estimates)[..., : constants.states]
        waits = monitor_of(constants, accepts).risk_of_running(Question(states, side), 1) <= 0
        if triggers:
            waits &= ~_triggered(constants, true @ plant.reading, step_s)
        if constants.support != 1 and not waits.all():
            called = int(waits.argmin())
            acts_s = called * step_s + settings.dead_time_s
            acts_hz = -np.interp(acts_s / step_s, range(len(true)), true[:, 0])
            yield Entry(event, float(-true[called] @ plant.reading) + 0.0, float(acts_hz), acts_s)


def lack_of_room(corners: Corners, constants: Constants, accepts: Accepts) -> str | None:
    """What the supervisor would do wrong for lack of margin to wait, if anything."""
    rests = partial(may_rest, constants, accepts)
    if constants.support == 1:
        return None
    if not all(rests(side) for side in (0, 1)):
        return "stays in support even at rest"
    if not all(rests(side, released_at=0.0) for side in (0, 1)):
        return "may never end support"
    if not all(rests(side, standing=1.0) for side in (0, 1)):
        return "calls support at the pre-event offset alone"
    whole_hz = constants.quiet_hz + 1 / constants.boost_per_hz
    if any(constants.boost_pu[constants.support - 1]) and any(
        entry.acts_hz < whole_hz for entry in entries(corners, constants, accepts, False)
    ):
        return "calls its boost so near nominal that not all of it is given in time"
    return None
