"""How tight the guards are: each deadband and window beside its exact limit."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from freqguard.design.modes import Band, Modes
from freqguard.design.switching import Leg, Test, reference_entry, truly_safe

LOSS_AT_S = 1.0  # times are on the paper's clock
Tests = Callable[[int], Test]  # mode → whether its guard accepts each state


@dataclass(frozen=True)
class Deadband:
    """How far the frequency may fall in mode 1 before `mode` must take over.

    None where even an immediate switch is not accepted, or where no switch is ever too late.
    """

    mode: int
    inertia_s: float
    guard_hz: float | None
    exact_hz: float | None
    guard_s: float | None
    exact_s: float | None
    always_accepted: bool  # by the guard
    never_too_late: bool  # in truth


@dataclass(frozen=True)
class Span:
    opens_s: float
    closes_s: float | None  # None: never


@dataclass(frozen=True)
class Window:
    """When `before`, entered at `entered_hz`, may give way to `after`. None: not at all."""

    before: int
    after: int
    inertia_s: float
    entered_hz: float
    guard: Span | None
    exact: Span | None


def deadbands(modes: Modes, band: Band, accepts: Tests) -> Iterator[Deadband]:
    leg = modes.held(1, band[0])
    for mode in modes.numbers[1:]:
        exact_s = leg.last_moment(truly_safe(modes.oracle(mode, band[0])))
        moments = (leg.last_moment(accepts(mode)), exact_s)
        times = [None if time in (None, math.inf) else time for time in moments]
        guard_hz, exact_hz = (None if time is None else _depth(leg, time) for time in times)
        clock = [None if time is None else time + LOSS_AT_S for time in times]
        always = [time == math.inf for time in moments]
        yield Deadband(mode, band[0], guard_hz, exact_hz, clock[0], clock[1], always[0], always[1])


def windows(modes: Modes, band: Band, accepts: Tests) -> Iterator[Window]:
    settings, unsupported = modes.case.supervisor, modes.held(1, band[0])
    for before in modes.numbers[1:]:
        oracle = modes.oracle(before, band[0])
        entry = reference_entry(unsupported, oracle)
        if entry is None:
            continue
        leg = unsupported.then(oracle, entry)
        lower = {1, *settings.recovery} if before == settings.support else {1}
        for after in sorted(lower - {before}):
            exact = _first_lasting(leg, truly_safe(modes.oracle(after, band[0])))
            guard = _first_lasting(leg, accepts(after))
            yield Window(before, after, band[0], _depth(unsupported, entry), guard, exact)


def _depth(leg: Leg, time: float) -> float:
    """The lowest that the frequency has been by `time`, as a distance from nominal."""
    times, states = leg.samples
    return float(-np.min(states[times <= time, 0], initial=leg.at(time)[0])) + 0.0


def _first_lasting(leg: Leg, safe: Test) -> Span | None:
    """The first span of more than a moment: right after a switch a step down may be safe."""
    spans = leg.windows(safe)
    lasting = [span for span in spans if span[1] - span[0] > 1.0] or spans
    if not lasting:
        return None
    opens, closes = lasting[0]
    return Span(opens + LOSS_AT_S, None if closes == math.inf else closes + LOSS_AT_S)
