"""The corner models that the guards are proved for, and how well they stand for all the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from freqguard.case import Case
from freqguard.design.checks import check_case, is_stable, rotor_dip_hz, stall_dip_hz
from freqguard.design.estimation_error import Encounter, EstimationError, Judge
from freqguard.design.futures import Detail, Plant, at_rest, clock_for
from freqguard.design.low_wind import with_least_wind
from freqguard.design.modes import Modes
from freqguard.design.ramps import with_command_lags
from freqguard.design.ranges import Point, sample, saturated, vertices
from freqguard.design.winds import is_weather, regions_at, wind_ends
from freqguard.errors import InputError
from freqguard.models.sources import regulated

MOST_CORNERS = 4
# Of the limit. Each corner costs the controller as much again, so it must win back this much.
_WORTH_A_CORNER = 0.02
_SUPERVISORS_SHARE = 0.03  # of the limit: about what its allowances take
_EQUALLY_WEAK_HZ = 1e-6  # the last digits vary by machine


@dataclass(frozen=True, eq=False)
class Corners:
    case: Case
    points: tuple[Point, ...] = ({},)
    _models: dict[tuple[tuple[str, float], ...], Modes] = field(default_factory=dict, repr=False)

    def model_at(self, point: Point) -> Modes:
        key = tuple(sorted(point.items()))
        if key not in self._models:
            self._models[key] = Modes(self.case.at(point))
        return self._models[key]

    @cached_property
    def models(self) -> tuple[Modes, ...]:
        """The weakest first."""
        return tuple(map(self.model_at, self.points))

    def for_case(self, case: Case) -> "Corners":
        return self if case == self.case else Corners(case, self.points)

    def in_any_wind(self) -> list[Case]:
        """Each corner, with the ranges of wind and curtailment left open."""
        kept = ({k: v for k, v in p.items() if not is_weather(k)} for p in self.points)
        return list(dict.fromkeys(map(self.case.at, kept)))

    @cached_property
    def judges(self) -> list[Judge]:
        """Below nominal, and above if that side differs."""
        mirrored = [modes.mirrored for modes in self.models]
        return [Judge(self.models)] + [Judge(mirrored)] * (mirrored[0] is not self.models[0])

    def estimation_errors(self, detail: Detail) -> list[tuple[Point, EstimationError]]:
        """For each plant searched at this detail, at each edge of the bands, on each side."""
        everywhere = detail >= Detail.OTHER_VALUES
        return self._everywhere if everywhere else list(self._search(self.points, detail))

    @cached_property
    def _everywhere(self) -> list[tuple[Point, EstimationError]]:
        return list(self._search(sample(self.case, self.points), Detail.OTHER_VALUES))

    def _search(
        self, points: Sequence[Point], detail: Detail
    ) -> Iterator[tuple[Point, EstimationError]]:
        settings = self.case.supervisor
        for point in points:
            modes = self.model_at(point)
            for judge, side in zip(self.judges, (modes, modes.mirrored), strict=False):
                for inertia_s in _edges(self.case):
                    plant = Plant(side, inertia_s, detail, judge.clock)
                    spare_hz = settings.nonlinear_hz + settings.noise_hz
                    yield point, Encounter(plant, judge, spare_hz).estimation_error()

    def worst(self) -> tuple[float, Point]:
        """The largest estimation error in mode 1, and the plant that causes it."""
        point, found = max(self._everywhere, key=lambda entry: entry[1].room_hz[1])
        return found.room_hz[1], point


def weakest_corner(case: Case) -> Corners:
    """The corner at which the frequency falls furthest. Refuses a case that fails at any."""
    try:
        return _checked_corner(with_command_lags(case))
    except InputError as error:
        raise with_least_wind(case, error, holds_with_margin) or error from None


def holds_with_margin(case: Case) -> bool:
    """At every vertex, and with enough to spare for the supervisor's allowances."""
    spare_hz = _SUPERVISORS_SHARE * min(case.safety.below_hz, case.safety.above_hz)
    try:
        case = with_command_lags(case)
        models = (Modes(case.at(point)) for point in vertices(case))
        return all(_surely_holds(modes, spare_hz) and rotors_turn(modes) for modes in models)
    except InputError:
        return False


def _checked_corner(case: Case) -> Corners:
    if case.first_order and any(map(regulated, case.sources)):
        raise InputError(
            f"{case.origin}: synthesis.order: a turbine under speed or pitch control has no "
            "first-order model; remove the key"
        )
    corners = Corners(case)
    points = vertices(case)
    if len(points) > 1:
        points.sort(key=lambda point: -_weakness_hz(corners.model_at(point)))
    check_case(case, points[0])
    chosen = Corners(case, (points[0],), corners._models)
    for point in sample(case, chosen.points)[1:]:
        if not _surely_holds(chosen.model_at(point)):
            check_case(case, point)
    return chosen


def weaker_vertex(corners: Corners) -> Point | None:
    """The vertex that `weakest_corner` would put before the first of `corners`, if any."""
    others = [point for point in vertices(corners.case) if point != corners.points[0]]
    if not others:
        return None
    weakest = max(others, key=lambda point: _weakness_hz(corners.model_at(point)))
    excess_hz = _weakness_hz(corners.model_at(weakest)) - _weakness_hz(corners.models[0])
    return weakest if excess_hz > _EQUALLY_WEAK_HZ else None


def weakest_weather(case: Case) -> Point:
    """Where a turbine has several regions, neither end of its wind's range need be the weakest."""
    if not any(map(regulated, case.sources)):
        return {}
    grid = case.at(saturated(case, {}))
    return max(wind_ends(case), key=lambda wind: _weakness_hz(Modes(grid.at(wind))))


def with_each_region(corners: Corners) -> Corners:
    """Add the weakest grid in the weakest wind of each region that has no corner yet."""
    case, first = corners.case, corners.points[0]
    found = {regions_at(case, point): point for point in corners.points}
    winds = [{**first, **wind} for wind in wind_ends(case)] if regions_at(case, first) else []
    added = []
    for point in sorted(winds, key=lambda point: -_weakness_hz(corners.model_at(point))):
        if found.setdefault(regions_at(case, point), point) is point:
            added.append(point)
    return Corners(case, (*corners.points, *added), corners._models) if added else corners


def with_further_corners(corners: Corners) -> Corners:
    """Add each region, then the plant of largest estimation error while that gains margin."""
    enough_hz = _WORTH_A_CORNER * min(corners.case.safety.below_hz, corners.case.safety.above_hz)
    best = trial = with_each_region(corners)
    most = MOST_CORNERS + len(best.points) - len(corners.points)
    while len(trial.points) < most and best.worst()[0] > enough_hz:
        if (point := saturated(trial.case, trial.worst()[1])) in trial.points:
            break
        trial = Corners(trial.case, (*trial.points, point), trial._models)
        added = len(trial.points) - len(best.points)
        if trial.worst()[0] < best.worst()[0] - added * enough_hz:
            best = trial
    return best


def _edges(case: Case) -> list[float]:
    return sorted({edge for band in case.grid.bands for edge in band})


def _slack_hz(modes: Modes, mode: int, inertia_s: float) -> float:
    """In the design event, with `mode` from the start."""
    plant = Plant(modes, inertia_s, Detail.INERTIA, clock_for(modes))
    return float(plant.future(mode).slack_hz(at_rest(modes)[None])[0])


def _weakness_hz(modes: Modes) -> float:
    if not is_stable(modes):
        return np.inf
    used = {1, modes.case.supervisor.support}
    # Rounded, so that corners which differ in nothing that matters keep their order.
    return round(-sum(_slack_hz(modes, mode, modes.case.grid.inertia_s) for mode in used), 9)


def rotors_turn(modes: Modes) -> bool:
    return all(
        rotor_dip_hz(modes, mode, n) <= stall_dip_hz(modes.case, n)
        for n in range(len(modes.case.sources))
        for mode in modes.numbers
    )


def _surely_holds(modes: Modes, spare_hz: float = 0.0) -> bool:
    grid, support = modes.case.grid, modes.case.supervisor.support
    return is_stable(modes) and all(
        _slack_hz(side, support, inertia_s) > spare_hz
        for side in {modes, modes.mirrored}
        for inertia_s in {grid.inertia_s, grid.inertia_max_s}
    )
