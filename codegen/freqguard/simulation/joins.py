"""The allowances for a turbine that passes from one region of its controller to another.

No linear model holds across a join: support can use up the pitch or the headroom that it began
with, and a gust can move the turbine into another region. So the nonlinear turbine is run at the
joins, with each switch made at the very edge of what all the corners allow. The limit that they
are asked about is tightened until every run holds. This is a search, and proves nothing.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from freqguard.case import Case, Type4
from freqguard.design.corners import Corners, holds_with_margin
from freqguard.design.events import safe_in
from freqguard.design.low_wind import with_least_wind
from freqguard.design.modes import Modes
from freqguard.design.switching import Leg
from freqguard.design.winds import (
    CURTAILED,
    WIND,
    Point,
    ends_of,
    is_weather,
    largest_gust_m_s,
    wind_ends,
)
from freqguard.errors import InputError
from freqguard.models.sources import regulated
from freqguard.models.type4_regions import joins_m_s
from freqguard.simulation.aggregate import AggregatePlant
from freqguard.simulation.integrator import GUST_STEP_S
from freqguard.simulation.loop import PlantError

_STRIDE_S, _STAY_S = 0.1, 45.0
_BEYOND_M_S = (-0.3, 0.15, 0.4, 1.0)  # from a join: support itself carries the turbine across it
_HEADROOMS = (0.1, 0.4)  # shares of the range of curtailment
_GUSTS_S = ((0.0, 3.0), (1.0, 7.0), (4.0, 7.0))  # when one begins and ends, after the loss
_STALLED = 0.75  # of the least speed

Schedule = tuple[tuple[int, float], ...]  # each mode in turn, and for how long


class Weather(NamedTuple):
    values: Point
    gust_m_s: float = 0.0
    gust_s: tuple[float, float] = (0.0, 0.0)


class Gaps(NamedTuple):
    """By how much the limit must be tightened."""

    ends_hz: float  # for the ends of the wind's range
    joins_hz: float  # for those and all between them


def region_gaps(corners: Corners) -> Gaps:
    """Raises InputError if, in some wind, no timing of support holds on the nonlinear turbine."""
    case = corners.case
    winds = [{k: v for k, v in point.items() if is_weather(k)} for point in corners.points]
    events = [
        DesignEvent(grid, inertia_s, sign, winds)
        for grid in corners.in_any_wind()
        for inertia_s, _ in case.grid.bands
        for sign in (1, -1)
    ]
    first, *inner, last = map(Weather, wind_ends(case))
    try:
        ends_hz = _tightened(events, (first, last), 0.0)
        return Gaps(ends_hz, _tightened(events, (*inner, *_at_joins(case)), ends_hz))
    except InputError as error:
        holds = partial(_holds_from_the_start, corners.points[0])
        raise with_least_wind(case, error, holds) or error from None


def _tightened(
    events: Sequence["DesignEvent"], weathers: Iterable[Weather], gap_hz: float
) -> float:
    for weather in weathers:
        for event in events:
            if not weather.gust_m_s:
                event.check_early_support(weather)
            while (excess_hz := event.excess_hz(weather, gap_hz)) > 0:
                gap_hz += max(excess_hz, gap_hz / 4, 1e-4)
    return gap_hz


def _at_joins(case: Case) -> Iterator[Weather]:
    for n, source in enumerate(case.sources):
        if not regulated(source):
            continue
        (low, high), (least, most) = ends_of(source, WIND), ends_of(source, CURTAILED)
        wind, curtailed = (f"{case.source_key(n)}.{name}" for name in (WIND, CURTAILED))
        gusts = {(low, 1), (high, -1), ((low + high) / 2, -1)}
        for join in joins_m_s(source):
            steady = (round(join + beyond, 2) for beyond in _BEYOND_M_S)
            yield from (Weather({wind: each}) for each in steady if low < each < high)
            gusts |= {(round(join - way * largest_gust_m_s(join) / 2, 2), way) for way in (1, -1)}
        for start, way in sorted(gusts):
            end = min(max(start + way * largest_gust_m_s(start), low), high)
            if low <= start <= high and end != start:
                yield from (Weather({wind: start}, end - start, times_s) for times_s in _GUSTS_S)
        for share in _HEADROOMS if most > least else ():
            part = least + share * (most - least)
            yield from (Weather({wind: end, curtailed: part}) for end in {low, high})


def _holds_from_the_start(corner: Point, case: Case) -> bool:
    grid = case.at({k: v for k, v in corner.items() if not is_weather(k)})
    try:
        for sign in (1, -1):
            for wind in wind_ends(grid):
                DesignEvent(grid, grid.grid.inertia_s, sign).check_early_support(Weather(wind))
    except InputError:
        return False
    return holds_with_margin(case)


@dataclass(frozen=True, eq=False)
class DesignEvent:
    """A design event on one grid, with the turbines of each proved corner to judge it."""

    case: Case
    inertia_s: float
    sign: int  # 1 for the loss of generation
    winds: Sequence[Point] = ()
    _known: dict[float, list[Schedule]] = field(default_factory=dict)

    @cached_property
    def _models(self) -> list[Modes]:
        found = map(Modes, dict.fromkeys(map(self.case.at, self.winds)))
        return [modes if self.sign > 0 else modes.mirrored for modes in found]

    def check_early_support(self, weather: Weather) -> None:
        """A tighter limit only calls support sooner, so that must hold."""
        if self.early_excess_hz(weather) > 0:
            raise self._refusal(weather, "even with support from the first instant")

    def early_excess_hz(self, weather: Weather) -> float:
        return self._run(weather, ((self.case.supervisor.support, _STAY_S),))[0]

    def excess_hz(self, weather: Weather, gap_hz: float) -> float:
        if gap_hz not in self._known:
            self._known[gap_hz] = list(self._schedules(gap_hz))
        if not self._known[gap_hz]:
            raise self._refusal(weather, "with any allowance that its linear model leaves room for")
        return max(self._excess_hz(weather, each, gap_hz) for each in self._known[gap_hz])

    def _excess_hz(self, weather: Weather, schedule: Schedule, gap_hz: float) -> float:
        """After a step down, support is called again at the tightened limit at the latest."""
        excess_hz, last_hz = self._run(weather, schedule)
        if len(schedule) < 3 or not (late := int((last_hz > -gap_hz).argmax())):
            return excess_hz
        strides = float(np.interp(-gap_hz, last_hz[late - 1 : late + 1], (late - 1, late)))
        again = (schedule[-1][0], strides * _STRIDE_S), (schedule[1][0], _STAY_S)
        return self._run(weather, (*schedule[:-1], *again))[0]

    def _schedules(self, gap_hz: float) -> Iterator[Schedule]:
        """The latest entry into support, then each step down as its window opens and closes."""
        settings, models = self.case.supervisor, self._models

        def windows(legs: list[Leg], mode: int) -> list[tuple[float, float]]:
            found = [(0.0, math.inf)]
            for modes, leg in zip(models, legs, strict=True):
                own = leg.windows(safe_in(modes.oracle(mode, self.inertia_s), gap_hz))
                found = [(max(a, c), min(b, d)) for a, b in found for c, d in own]
            return [(opens_s, closes_s) for opens_s, closes_s in found if opens_s < closes_s]

        falls = [modes.held(1, self.inertia_s) for modes in models]
        if windows(falls, 1)[:1] == [(0.0, math.inf)]:
            yield ((1, _STAY_S),)
            return
        for _, entry_s in windows(falls, settings.support)[:1]:
            entry_s = min(entry_s, _STAY_S)
            yield (1, entry_s), (settings.support, _STAY_S)
            supported = [
                fall.then(modes.oracle(settings.support, self.inertia_s), entry_s)
                for modes, fall in zip(models, falls, strict=True)
            ]
            for lower in settings.recovery:
                for time_s in {each for span in windows(supported, lower) for each in span}:
                    if time_s < entry_s + _STAY_S:
                        yield (1, entry_s), (settings.support, time_s - entry_s), (lower, _STAY_S)

    def _run(self, weather: Weather, schedule: Schedule) -> tuple[float, np.ndarray]:
        """How far the frequency is past its limit: at most, and at each stride of the last stay."""
        case, safety, gusts = self.case.at(weather.values), self.case.safety, None
        if weather.gust_m_s:
            times_s = np.arange(0, sum(span_s for _, span_s in schedule) + 1, GUST_STEP_S)
            gusts = np.interp(times_s, weather.gust_s, (0, weather.gust_m_s))
        offset_hz, loss_pu = -self.sign * safety.offset_hz, safety.loss_pu
        limit_hz = (safety.below_hz if self.sign > 0 else safety.above_hz) - safety.margin_hz
        loss_pu = loss_pu if self.sign > 0 else -safety.surplus_pu
        plant = AggregatePlant(case, "nonlinear", self.inertia_s, offset_hz, gusts, _STRIDE_S / 2)
        least_hz = [
            max(safety.rotor_floor_hz or 0, _STALLED * (source.min_speed_hz or 0))
            for source, model in zip(case.sources, Modes(case).plant.model.sources, strict=True)
            if model.rotor is not None
        ]
        for mode, span_s in schedule:
            count = max(math.ceil(span_s / _STRIDE_S), 1)
            try:
                course = plant.coast(count, span_s / count, mode, loss_pu)
            except PlantError:
                raise self._refusal(weather, f"as its rotor stalls in mode {mode}") from None
            if (course.rotors_hz <= least_hz).any():
                slowed = f"as mode {mode} slows its rotor to {course.rotors_hz.min():.3g} Hz"
                raise self._refusal(weather, slowed)
        reading, nominal_hz = plant.read(), case.grid.nominal_hz
        furthest_hz = reading.lowest_hz if self.sign > 0 else reading.highest_hz
        past_hz = self.sign * (nominal_hz - np.append(course.frequency_hz, furthest_hz)) - limit_hz
        return float(past_hz[-1]), past_hz[:-1]

    def _refusal(self, weather: Weather, why: str) -> InputError:
        case = self.case.at(weather.values)
        farms = [(n, each) for n, each in enumerate(case.sources) if isinstance(each, Type4)]
        n, farm = next((entry for entry in farms if regulated(entry[1])), farms[0])
        gust = f" and a gust to {farm.wind_m_s + weather.gust_m_s:.4g}" * bool(weather.gust_m_s)
        curtailed = f", curtailed by {farm.curtailed_percent or 0:.3g}%" * bool(
            farm.curtailed_percent
        )
        return InputError(
            f"{case.origin}: {case.user_key(f'{case.source_key(n)}.{WIND}')}: in a wind of "
            f"{farm.wind_m_s:.4g}{gust} m/s{curtailed}, the nonlinear turbine fails the design "
            f"loss of {'generation' if self.sign > 0 else 'load'} {why}. It runs out of torque, "
            "speed or headroom, which its linear model never does. Ask less of it and add a "
            "battery, use a larger fleet, or leave this wind out"
        )
