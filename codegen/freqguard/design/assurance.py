"""Whether a case's closed loop can be proved, and whether a stored proof of it holds."""

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from freqguard.case import Case
from freqguard.design.closed_loop import ClosedLoop
from freqguard.design.corners import Corners
from freqguard.design.entries import Accepts, entries, lack_of_room
from freqguard.design.supervisor_tables import Constants, table
from freqguard.design.switching import Test, truly_safe
from freqguard.proof.certificate import LoopProof
from freqguard.proof.loop.theorem import worst_deviation

LEAST_ENTRY = 0.9  # of the latest safe deviation
_MOST_DELAY = 24  # samples, each of which is a state of the proof

# The keys that the proof models, or that only ever add support. Any other must be left out.
_COVERED = {
    "safety": "below_hz above_hz loss_pu surplus_pu margin_hz rotor_floor_hz offset_hz rocof_hz_s "
    "rocof_window_s settled_hz",
    "supervisor": "spans support recovery sample_s latency_s hold_s filter_s noise_hz nonlinear_hz "
    "meter_time_s rotor_noise_hz meter_delay_s trigger_hz assurance joins_hz",
    "modes": "k_inertia k_droop deadband_hz",
}


def obstacle(corners: Corners) -> str | None:
    """What the case has that the proof does not model."""
    case, settings = corners.case, corners.case.supervisor
    if not corners.models[0].commanded:
        return "the power command has an ideal derivative; set supervisor.filter_s"
    if key := next(_uncovered_keys(case), None):
        return f"the proof does not cover {case.user_key(key)}"
    if any(fleet.reserve_pu is not None for fleet in case.grid.fleets):
        return "the proof does not cover governors that can reach their reserve"
    if settings.support == 1:
        return "mode 1 is the support mode, so there is no switch to prove"
    if settings.dead_time_s > _MOST_DELAY * settings.sample_s * (1 + 1e-9):
        return f"the latency and the meter's delay are over {_MOST_DELAY} samples together"
    return None


def _uncovered_keys(case: Case) -> Iterator[str]:
    records = [("safety", case.safety), ("supervisor", case.supervisor)]
    records += [(f"modes[{number}]", mode) for number, mode in enumerate(case.modes, 1)]
    for place, record in records:
        for entry in fields(record):  # type: ignore[arg-type]
            covered = entry.name in _COVERED[place.partition("[")[0]].split()
            if not covered and np.any(getattr(record, entry.name)):
                yield f"{place}.{entry.name}"


def loop_failures(corners: Corners, constants: Constants, proof: LoopProof) -> Iterator[str]:
    """The first thing that does not hold with these tables. None means that the loop is proved."""
    place = ""
    try:
        if reason := obstacle(corners):
            raise ValueError(reason)
        closed = ClosedLoop(corners, constants)
        for side, stored in zip(closed.sides, proof.events, strict=True):
            passes = [closed.passes(side, band) for band in range(constants.inertia_bands)]
            for variant, witnesses in zip(closed.variants, stored.plants, strict=True):
                place = f" at {variant}"
                loop, ways = closed.loop(variant, side), passes[variant.band]
                worst_deviation(loop, closed.event(side), ways, stored, witnesses)
    except (ValueError, IndexError, ArithmeticError) as error:
        yield f"the closed loop is not proved{place}: {error}"


def price(corners: Corners, constants: Constants, accepts: Accepts) -> str | None:
    """What is too much to pay for the proof with these tables, if anything."""
    if effect := lack_of_room(corners, constants, accepts):
        return f"the supervisor {effect}"
    case, weakest = corners.case, corners.models[0]
    # A trigger calls support early whatever the allowance is, so it is no part of the price.
    for entry in entries(corners, constants, accepts, triggers=False):
        side = weakest if entry.event == "loss" else weakest.mirrored
        leg = side.held(1, case.grid.inertia_s)
        support = side.as_guarded.oracle(case.supervisor.support, case.grid.inertia_s)
        times, states = leg.samples
        latest_s = leg.last_moment(truly_safe(support)) or 0.0
        reached = [*states[times <= latest_s, 0], leg.at(min(latest_s, times[-1]))[0]]
        latest_hz = min(-min(reached), case.supervisor.trigger_hz or np.inf)
        if entry.acts_hz < LEAST_ENTRY * latest_hz:
            return f"support acts before {LEAST_ENTRY:.0%} of the latest safe deviation"
    return None


def affordable_hz(corners: Corners, constants: Constants, most_hz: float) -> tuple[float, str]:
    """How much more mode 1's allowance may be with perfect guards, and the price of going past."""

    def accepts(mode: int, model: int) -> Test:
        corner, band = divmod(model, constants.inertia_bands)
        modes = corners.models[corner].as_guarded
        tests = [truly_safe(modes.oracle(mode, end)) for end in modes.case.grid.bands[band]]
        return lambda states: tests[0](states) & tests[1](states)

    def price_of(more_hz: float) -> str | None:
        limits = table(np.array(constants.stay_limit_hz) - more_hz)
        return price(corners, replace(constants, stay_limit_hz=limits), accepts)

    low_hz, high_hz, reason = 0.0, most_hz, price_of(most_hz)
    if reason is None:
        return most_hz, "too little of the limit is left"
    for _ in range(7):
        middle_hz = (low_hz + high_hz) / 2
        if found := price_of(middle_hz):
            high_hz, reason = middle_hz, found
        else:
            low_hz = middle_hz
    return round(low_hz, 6), reason
