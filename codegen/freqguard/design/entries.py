"""What the supervisor makes of the guards: where it calls support, and whether it may rest."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from freqguard.design.corners import Corners
from freqguard.design.futures import Detail, Plant
from freqguard.design.misjudgement import Encounter
from freqguard.design.probes import Probes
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


def may_wait(
    constants: Constants,
    accepts: Accepts,
    side: int,
    estimates: np.ndarray,
    released_at: float | None = None,
    standing: float = 1.0,
) -> np.ndarray:
    """Whether either reason to be in mode 1 holds, for each of [corner][instant][state]."""

    def by(mode: int) -> np.ndarray:
        holds = np.ones(estimates.shape[1], bool)
        for corner, states in enumerate(estimates):
            probes = Probes(constants, corner, side, standing)
            holds &= probes.scale(mode, released_at) is not None
            for band in range(constants.inertia_bands):
                asked = states if mode == 1 else probes.ahead(band, states)
                guard = accepts(mode, corner * constants.inertia_bands + band)
                holds &= guard(probes.of(mode, asked, released_at))
        return holds

    return by(1) | by(constants.support)


def may_rest(
    constants: Constants,
    accepts: Accepts,
    side: int,
    standing: float = 0.0,
    released_at: float | None = None,
) -> bool:
    """The same, on a grid at rest at this share of the largest standing offset."""
    states = standing * np.array(constants.standing_states)[:, None]
    return bool(may_wait(constants, accepts, side, states, released_at, standing)[0])


def entries(corners: Corners, constants: Constants, accepts: Accepts) -> Iterator[Entry]:
    """For each design event that calls support at all."""
    settings = corners.case.supervisor
    for side, event in enumerate(("loss", "surplus")):
        judge = corners.judges[-side]
        plant = Plant(judge.corners[0], corners.case.grid.inertia_s, Detail.METER_LAG, judge.clock)
        step_s = max(settings.sample_s, judge.history_s / _MOST_STEPS)
        count = math.ceil((judge.history_s + settings.latency_s) / step_s)
        true, *estimates = Encounter(plant, judge).design_event(step_s, count)
        waits = may_wait(constants, accepts, side, np.array(estimates)[..., : constants.states])
        if constants.support != 1 and not waits.all():
            called = int(waits.argmin())
            acts_s = called * step_s + settings.latency_s
            acts_hz = -np.interp(acts_s / step_s, range(len(true)), true[:, 0])
            yield Entry(event, float(-true[called] @ plant.reading) + 0.0, float(acts_hz), acts_s)


def lack_of_room(corners: Corners, constants: Constants, accepts: Accepts) -> str | None:
    """What the supervisor would do wrong for want of room to wait, if anything."""
    rests = partial(may_rest, constants, accepts)
    if constants.support == 1:
        return None
    if not all(rests(side) for side in (0, 1)):
        return "stays in support even at rest"
    if not all(rests(side, released_at=0.0) for side in (0, 1)):
        return "may never end support"
    if not all(rests(side, standing=1.0) for side in (0, 1)):
        return "calls support at the standing offset alone"
    whole_hz = constants.quiet_hz + constants.boost_ramp_hz
    if any(constants.boost_pu[constants.support - 1]) and any(
        entry.acts_hz < whole_hz for entry in entries(corners, constants, accepts)
    ):
        return "calls its boost so near nominal that not all of it is given in time"
    return None
