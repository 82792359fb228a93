"""The allowances for a turbine that passes from one region of its controller to another.

No linear model holds across a join: support can use up the pitch or the headroom that it began
with, and a gust can move the turbine into another region. So the nonlinear turbine is run at the
joins, with each switch made at the very edge of what all the corners allow. The limit that they
are asked about is tightened until every run holds. This is a search, and proves nothing.

Most of the error comes after support, when a gust changes how fast the rotor takes its energy back.
That part is an allowance of its own, which does not make the first call for support any earlier.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from freqguard.case import Case, Type4
from freqguard.design.corners import Corners, holds_with_margin
from freqguard.design.estimator import look_ahead_s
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

_STRIDE_S, _STAY_S = 0.1, 30.0
_BEYOND_M_S = (-0.3, 0.15, 0.4, 1.0)  # from a join: support itself carries the turbine across it
_HEADROOMS = (0.1, 0.4)  # shares of the range of curtailment
_BEFORE_JOIN = (0.5, 0.9)  # shares of a gust that come before it reaches a join
# When a gust begins and ends, in seconds after the loss; and the same for its way back, if any.
_GUSTS_S = ((0, 3), (4, 7), (8, 11), (12, 15), (0, 3, 8, 11))
_SUPPORTED_S = (9.0, 15.0)  # before a step down, besides at the edges of its windows
_STALLED = 0.75  # of the least speed

Schedule = tuple[tuple[int, float], ...]  # each mode in turn, and for how long


class Weather(NamedTuple):
    values: Point
    gust_m_s: float = 0.0
    gust_s: tuple[float, ...] = ()


class Gaps(NamedTuple):
    """By how much the limit must be tightened."""

    entry_hz: float  # always
    recovery_hz: float  # further, after support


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
    trials, entry_hz, recovery_hz = [*map(Weather, wind_ends(case)), *_at_joins(case)], 0.0, 0.0
    try:
        for weather, event in product(trials, events):
            if not weather.gust_m_s:
                event.check_early_support(weather)
            entry_hz = _tightened(partial(event.entry_excess_hz, weather), entry_hz)
        for weather, event in product(trials, events):
            recovery_hz = _tightened(
                partial(event.recovery_excess_hz, weather, entry_hz), recovery_hz
            )
        return Gaps(entry_hz, recovery_hz)
    except InputError as error:
        holds = partial(_holds_from_the_start, corners.points[0])
        raise with_least_wind(case, error, holds) or error from None


def _tightened(excess_hz: Callable[[float], float], gap_hz: float) -> float:
    while (more_hz := excess_hz(gap_hz)) > 0:
        gap_hz += max(more_hz, gap_hz / 20, 1e-4)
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
            for share, way in product(_BEFORE_JOIN, (1, -1)):
                gusts.add((round(join - way * share * largest_gust_m_s(join), 2), way))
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
    _entries: dict[float, float | None] = field(default_factory=dict)
    _known: dict[tuple[float, ...], list[Schedule]] = field(default_factory=dict)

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

    def entry_excess_hz(self, weather: Weather, gap_hz: float) -> float:
        """With support called as late as the corners allow, and then held."""
        entry_s, support = self._entry_s(gap_hz), self.case.supervisor.support
        if entry_s is None:
            raise self._refusal(weather, "with any allowance that its linear model has margin for")
        return self._run(weather, ((1, min(entry_s, _STAY_S)), (support, _STAY_S)))[0]

    def recovery_excess_hz(self, weather: Weather, entry_hz: float, more_hz: float) -> float:
        """After a step down, the monitor foresees none of the fall that the joins cause. So support
        is back only a look-ahead after the frequency has reached the tightened limit."""
        gap_hz, worst_hz = entry_hz + more_hz, -math.inf
        if (entry_hz, gap_hz) not in self._known:
            self._known[entry_hz, gap_hz] = list(self._step_downs(entry_hz, gap_hz))
        for *before, (lower, stay_s) in self._known[entry_hz, gap_hz]:
            excess_hz, past_hz = self._run(weather, (*before, (lower, stay_s)))
            if past_hz[0] > -gap_hz:  # no guard allows this step down
                continue
            if excess_hz > 0 and (late := int((past_hz > -gap_hz).argmax())):
                strides = np.interp(-gap_hz, past_hz[late - 1 : late + 1], (late - 1, late))
                stay_s = float(strides) * _STRIDE_S + look_ahead_s(self._models[0])
                again = (self.case.supervisor.support, _STAY_S)
                excess_hz = self._run(weather, (*before, (lower, stay_s), again))[0]
            worst_hz = max(worst_hz, excess_hz)
        return worst_hz

    def _windows(self, legs: list[Leg], mode: int, gap_hz: float) -> list[tuple[float, float]]:
        """In which every corner allows a switch to `mode`."""
        found = [(0.0, math.inf)]
        for modes, leg in zip(self._models, legs, strict=True):
            own = leg.windows(safe_in(modes.oracle(mode, self.inertia_s), gap_hz))
            found = [(max(a, c), min(b, d)) for a, b in found for c, d in own]
        return [(opens_s, closes_s) for opens_s, closes_s in found if opens_s < closes_s]

    @cached_property
    def _falls(self) -> list[Leg]:
        return [modes.held(1, self.inertia_s) for modes in self._models]

    def _entry_s(self, gap_hz: float) -> float | None:
        """Infinite if no support is needed, and None if it is never safe."""
        if gap_hz not in self._entries:
            unaided = self._windows(self._falls, 1, gap_hz)[:1] == [(0.0, math.inf)]
            windows = self._windows(self._falls, self.case.supervisor.support, gap_hz)
            self._entries[gap_hz] = math.inf if unaided else windows[0][1] if windows else None
        return self._entries[gap_hz]

    def _step_downs(self, entry_hz: float, gap_hz: float) -> Iterator[Schedule]:
        settings, entry_s = self.case.supervisor, self._entry_s(entry_hz)
        if entry_s is None or entry_s == math.inf:
            return
        supported = [
            fall.then(modes.oracle(settings.support, self.inertia_s), entry_s)
            for modes, fall in zip(self._models, self._falls, strict=True)
        ]
        steps = {
            at_s: lower
            for lower in settings.recovery
            for span in self._windows(supported, lower, gap_hz)
            for at_s in span
        }
        # In a gust the observer's corners may agree sooner than they do in a steady wind, so take
        # the largest step that any one of them allows.
        for wait_s, lower in product(_SUPPORTED_S, settings.recovery):
            at_s = entry_s + wait_s
            for modes, leg in zip(self._models, supported, strict=True):
                if safe_in(modes.oracle(lower, self.inertia_s), entry_hz)(leg.at(at_s)[None])[0]:
                    steps[at_s] = lower
        for at_s, lower in steps.items():
            if at_s < entry_s + _STAY_S:
                yield (1, entry_s), (settings.support, at_s - entry_s), (lower, _STAY_S)

    def _run(self, weather: Weather, schedule: Schedule) -> tuple[float, np.ndarray]:
        """How far the frequency is past its limit: at most, and at each stride of the last stay."""
        case, safety, gusts = self.case.at(weather.values), self.case.safety, None
        if weather.gust_m_s:
            times_s = np.arange(0, sum(span_s for _, span_s in schedule) + 1, GUST_STEP_S)
            gusts = np.interp(times_s, weather.gust_s, (0, 1, 1, 0)[: len(weather.gust_s)])
            gusts *= weather.gust_m_s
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
