"""Whether some modes would do: a quick test for searching, and `generate`'s own for the result."""

import math
from dataclasses import dataclass

from freqguard.case import Battery, Case
from freqguard.design.checks import is_stable, peak_power, rotor_dip_hz, stall_dip_hz
from freqguard.design.corners import Corners, weakest_corner, with_further_corners
from freqguard.design.entries import entries, lack_of_room
from freqguard.design.estimator import look_ahead_s
from freqguard.design.events import path, safe_in, way_home
from freqguard.design.modes import Modes
from freqguard.design.requirements import require, requirements
from freqguard.design.supervisor_fit import carried_by_guards, fit_supervisor
from freqguard.design.switching import Test
from freqguard.search.guards import require_regions
from freqguard.simulation.nonlinearity import allowing_for_turbines

_POLYNOMIAL_LOSS, _POLYTOPE_LOSS_HZ = 0.02, 0.002  # of the limit; twice what its faces aim at


@dataclass(frozen=True)
class Fitted:
    corners: Corners
    needed_hz: float  # of the limit, for the supervisor's allowances and the guards
    rests: bool  # whether it stays in mode 1 at the pre-event offset, and returns to it
    called_hz: float | None  # the reading at which the design loss calls support


def guard_loss_hz(case: Case) -> float:
    """What a guard may lack of the true region."""
    most_hz = _POLYNOMIAL_LOSS * case.safety.below_hz
    return min(most_hz, _POLYTOPE_LOSS_HZ) if case.synthesis.guard == "polytope" else most_hz


def holds(modes: Modes, spare_hz: float, wait: float) -> bool:
    """Whether support, called once the share `wait` of the limit is gone, leaves `spare_hz`."""
    if not is_stable(modes):
        return False
    for side, inertia_s in _events(modes):
        support = side.oracle(modes.case.supervisor.support, inertia_s)
        if support.room.min() <= 0:
            return False
        start = side.held(1, inertia_s).at(_entry_s(side, inertia_s, wait))
        reach = (path(support, start[None])[:, 0] - support.equilibrium) @ support.normals.T
        if (reach / support.room).max() >= 1 - spare_hz / support.room[0]:
            return False
    return True


def overreaches(modes: Modes) -> bool:
    """Whether support stalls a rotor, or asks a battery for more than its rating."""
    support = modes.case.supervisor.support
    return any(
        peak_power(modes, support, n) > source.rating_pu
        if isinstance(source, Battery) and source.rating_pu
        else rotor_dip_hz(modes, support, n) > stall_dip_hz(modes.case, n)
        for n, source in enumerate(modes.case.sources)
    )


def returns_home(modes: Modes, spare_hz: float, wait: float) -> bool:
    """Whether the recovery modes lead back to mode 1 while the design loss persists."""
    return all(
        way_home(side, inertia_s, _entry_s(side, inertia_s, wait), spare_hz)[-1][0] == 1
        for side, inertia_s in _events(modes)
    )


def fitted(case: Case) -> Fitted:
    """All that `generate` does but the proofs, whose guards the true regions stand in for."""
    corners = weakest_corner(case)
    case = corners.case
    require_regions(corners.models[0])
    corners = with_further_corners(corners)
    for modes in corners.models:
        require_regions(modes)
    corners, _ = allowing_for_turbines(corners)
    corners, tables = carried_by_guards(corners, fit_supervisor(corners))
    constants, lost_hz = tables.constants, guard_loss_hz(case)
    require(case, requirements(corners.models, case, sum(part.hz for part in tables.allowances)))

    def accepts(mode: int, number: int) -> Test:
        corner, band = divmod(number, len(case.grid.bands))
        tests = [
            safe_in(corners.models[corner].as_guarded.oracle(mode, h), lost_hz)
            for h in case.grid.bands[band]
        ]
        return lambda states: tests[0](states) & tests[1](states)

    rests = not lack_of_room(corners, constants, accepts)
    given_up_hz = float(
        constants.guard_limit_hz[0] - min(row[0] for row in constants.stay_limit_hz)
    )
    called = (e.called_hz for e in entries(corners, constants, accepts) if e.event == "loss")
    return Fitted(
        corners, given_up_hz + constants.hysteresis_hz + lost_hz, rests, next(called, None)
    )


def _events(modes: Modes) -> list[tuple[Modes, float]]:
    grid = modes.case.grid
    return [
        (side, inertia_s)
        for side in dict.fromkeys((modes, modes.mirrored))
        for inertia_s in dict.fromkeys((grid.inertia_s, grid.inertia_max_s))
    ]


def _entry_s(modes: Modes, inertia_s: float, wait: float) -> float:
    safety = modes.case.safety
    depth_hz = safety.offset_hz + wait * (safety.below_hz - safety.offset_hz)
    time_s = modes.held(1, inertia_s).time_at_depth(depth_hz)
    return look_ahead_s(modes) + (0.0 if time_s == math.inf else time_s)
