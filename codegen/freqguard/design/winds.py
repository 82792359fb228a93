"""The regions of a turbine's controller that a case's winds reach. Each has its own linear model,
so the ends of the wind's range alone do not stand for what lies between them."""

import math
from collections.abc import Iterator, Mapping

from freqguard.case import Case, Source, Type4
from freqguard.models.sources import regulated
from freqguard.models.type4_regions import joins_m_s, steady

Point = Mapping[str, float]
WIND, CURTAILED = "wind_m_s", "curtailed_percent"
_GUST_SHARE, _GUST_M_S = 0.25, 2.0
# Of the speed. A loop that holds it lets a gust through first; real turbines trip at the overspeed.
_UNDERSPEED, _OVERSPEED = 0.1, 0.2
_TRACKING_ERROR = 0.05  # a controller that tracks an estimated wind overshoots


def wind_ends(case: Case) -> list[Point]:
    """The turbines at both ends of every region in their ranges: the lowest wind first, and the
    highest last. A fleet that has passed through all its regions stays at its highest wind."""
    courses = [_course(case, n) for n in range(len(case.sources))]
    return [
        {key: value for course in courses for key, value in course[min(k, len(course) - 1)].items()}
        for k in range(max(2, *map(len, courses)))
    ]


def largest_gust_m_s(wind_m_s: float) -> float:
    """That the supervisor allows for: a fleet's mean wind changes far less than one rotor's."""
    return min(_GUST_SHARE * wind_m_s, _GUST_M_S)


def covered_gust_m_s(case: Case) -> float:
    """The same, in the winds that the case has fixed. A turbine that only tracks sets no bound."""
    winds = (source.wind_m_s for source in case.sources if regulated(source))
    return min(map(largest_gust_m_s, winds), default=math.inf)


def is_weather(key: str) -> bool:
    return key.endswith((WIND, CURTAILED))


def regions_at(case: Case, point: Point) -> tuple[str, ...]:
    """Of each turbine that has more than one."""
    return tuple(steady(source).region for source in case.at(point).sources if regulated(source))


def is_tracking(source: Source) -> bool:
    return not regulated(source) or steady(source).region == "tracking"


def speed_excursions(case: Case, index: int) -> tuple[float, float]:
    """By what shares gusts within the case's winds may take a rotor below its lowest steady speed,
    and above its highest."""
    if not regulated(case.sources[index]):
        return 0.0, 0.0
    first, *_, last = (case.at(point).sources[index] for point in wind_ends(case))
    return (
        _TRACKING_ERROR if is_tracking(first) else _UNDERSPEED,
        _TRACKING_ERROR if is_tracking(last) else _OVERSPEED,
    )


def ends_of(source: Type4, name: str) -> tuple[float, float]:
    value = getattr(source, name) or 0.0
    return next(((low, high) for key, low, high in source.ranges() if key == name), (value, value))


def _course(case: Case, index: int) -> list[Point]:
    source, prefix = case.sources[index], case.source_key(index) + "."
    spans = {span.key: span for span in source.ranges()}
    if not regulated(source):
        return [{prefix + WIND: end} for end in spans[WIND][1:]] if WIND in spans else [{}]
    (low, high), (least, most) = ends_of(source, WIND), ends_of(source, CURTAILED)
    # Curtailed, it pitches in every wind.
    winds = [low, *(() if least else _beside_joins(source, low, high)), high]
    values = [(wind, least) for wind in winds]
    values[-1:-1] = [(low, most), (high, most)] * (most > least)
    return [
        {prefix + key: value for key, value in ((WIND, wind), (CURTAILED, cut)) if key in spans}
        for wind, cut in dict.fromkeys(values)
    ]


def _beside_joins(source: Type4, low: float, high: float) -> Iterator[float]:
    """Clear of each join, where the equations have no one slope."""
    for join in joins_m_s(source):
        near = (math.floor(100 * join - 0.1) / 100, math.ceil(100 * join + 0.1) / 100)
        yield from (wind for wind in near if low < wind < high)
