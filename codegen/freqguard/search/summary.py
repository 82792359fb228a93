"""The end of `generate`: how tight the guards are, and what the user should be told."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from freqguard.design.corners import Corners
from freqguard.design.entries import Accepts, Entry, entries, lack_of_room, may_rest, monitor_of
from freqguard.design.figures import Deadband, Tests, Window, deadbands, windows
from freqguard.design.requirements import require_lasting_energy
from freqguard.design.rocof import QUIET_SHARE, rate_trigger
from freqguard.design.supervisor_tables import Constants, SupervisorTables
from freqguard.design.switching import Test
from freqguard.design.way_back import no_way_back
from freqguard.errors import NoProofError
from freqguard.search.problems import Kind, Searched
from freqguard.synthesis.values import proof_value


@dataclass(frozen=True)
class Figures:
    """Measured at the weakest corner, with the loss at t = 1 s and each band's lowest inertia."""

    variables: int  # the most in any barrier polynomial
    degree: int
    remainder_hz: float  # the most that bounding the dropped dynamics costs any guard
    linearisation_gap_hz: float  # how much worse the turbine's DAE was, at the edge of safety
    deadbands: tuple[Deadband, ...]
    windows: tuple[Window, ...]
    guard: Kind
    faces: int  # the most in any polytope
    entries: tuple[Entry, ...]  # where the supervisor really switches
    fixed_deadband_hz: float | None  # the widest that is safe over the ranges; None: any is


def measure(corners: Corners, fitted: SupervisorTables, found: Searched, gap_hz: float) -> Figures:
    modes, accepts = corners.models[0], accepting(found)

    def in_band(number: int) -> Tests:
        return lambda mode: accepts(mode, number)

    tests = {band: in_band(number) for number, band in enumerate(modes.case.grid.bands)}
    return Figures(
        found.variables,
        found.degree,
        found.remainder_hz,
        gap_hz,
        tuple(row for band, test in tests.items() for row in deadbands(modes, band, test)),
        tuple(row for band, test in tests.items() for row in windows(modes, band, test)),
        found.kind,
        found.faces,
        tuple(entries(corners, fitted.constants, accepts)),
        fitted.fixed_deadband_hz,
    )


def notes_on(corners: Corners, constants: Constants, found: Searched) -> Iterator[str]:
    """Raises NoProofError if the supervisor could be late on one side, or with its boost;
    and InputError if a battery lacks the energy for support that may not end."""
    case, accepts = corners.case, accepting(found)
    legs = [modes.held(1, low_s) for modes in corners.models for low_s, _ in case.grid.bands]
    trigger = rate_trigger(case) if case.safety.rocof_hz_s else None
    if trigger and trigger.rate_hz_s < math.inf:
        yield (
            f"{'WARNING: for' if trigger.least_share < QUIET_SHARE else 'For'} the RoCoF limit, "
            f"support is called once the rate of change, through a lag of {trigger.filter_s:g} s, "
            f"passes {trigger.rate_hz_s:.3g} Hz/s. With the worst noise, "
            f"{trigger.least_share:.0%} of the design loss could reach that."
        )
    elif all(leg.mode.room_used(leg.start)[0] < 1 for leg in legs):
        yield "Mode 1 holds this loss with no help, so the supervisor has little to do."
    if constants.support == 1:
        return

    advice = "Shorten the latency, raise the gains or widen the limit."
    below, above = (may_rest(constants, accepts, side) for side in (0, 1))
    if below != above:
        # At nominal only one side is watched, so it would wait where the other side cannot.
        raise NoProofError(
            f"{case.origin}: after latency and allowances there is no margin to wait for a "
            f"loss of {'load' if below else 'generation'}, so no supervisor is written. {advice}"
        )
    effect = lack_of_room(corners, constants, accepts)
    stuck = None if effect else no_way_back(corners, constants, monitor_of(constants, accepts))
    if effect or stuck:
        require_lasting_energy(corners.models, case)
    if not effect:
        yield from filter(None, [stuck])
        return
    tight = f"after latency and allowances so little margin is left that the supervisor {effect}."
    if any(case.modes[constants.support - 1].boost_pu):
        raise NoProofError(
            f"{case.origin}: {tight} A boost holds a loss only if it is still unused when the loss "
            "comes, so no supervisor is written. Shorten the latency, raise the boost or widen "
            "the limit."
        )
    yield f"WARNING: {tight} {advice}"


def accepting(found: Searched) -> Accepts:
    @cache
    def accepts(mode: int, band: int) -> Test:
        guard = found.guards[mode - 1]
        value, (low, high) = proof_value(guard.proofs[band]), np.array(guard.box, float).T
        return lambda states: (
            (value(states) <= 0) & ((low <= states) & (states <= high)).all(axis=1)
        )

    return accepts
