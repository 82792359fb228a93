"""The refusal of a wind in which the turbines have too little to give, and the least that holds."""

import math
from collections.abc import Callable
from dataclasses import replace

from freqguard.case import Case, Range, Type4
from freqguard.design.advice import boundary
from freqguard.design.winds import WIND, ends_of
from freqguard.errors import InputError


def with_least_wind(
    case: Case, refusal: InputError, holds: Callable[[Case], bool]
) -> InputError | None:
    """`refusal` in the name of the wind, if the case `holds` but for its lowest winds."""
    farms = {n: source for n, source in enumerate(case.sources) if isinstance(source, Type4)}
    if not farms:
        return None
    first = min(farms, key=lambda n: ends_of(farms[n], WIND)[0])
    low, high = ends_of(farms[first], WIND)
    lowest = {key: low for key, low, _ in case.ranges if key.endswith(WIND)}
    if holds(case.at(lowest)):
        return None
    top = min(farm.operating_winds_m_s[1] for farm in farms.values())
    trials = (low + more for more in (1, 2, 3, 5, 8, 12) if low + more <= top)
    good = next((wind for wind in trials if holds(from_wind(case, wind))), None)
    if good is None:
        return None
    found = boundary(lambda wind: holds(from_wind(case, wind)), low, good, close=0.01)
    least = math.ceil(10 * found) / 10
    least = least if holds(from_wind(case, least)) else good
    winds = f"[{least:g}, {high:g}]" if least < high else f"{least:g}"
    others = " and no less for the other farms" * (len(farms) > 1)
    return InputError(
        f"{case.origin}: {case.user_key(f'{case.source_key(first)}.{WIND}')}: at {low:g} m/s the "
        f"turbines have too little to give. The least wind that holds is {least:g} m/s: use "
        f"{WIND} = {winds}{others}, or add a battery beside the farm. At {low:g} m/s, "
        + str(refusal).removeprefix(f"{case.origin}: ")
    )


def from_wind(case: Case, least_m_s: float) -> Case:
    """The case with no type-4 turbine in less wind than this."""
    sources = (
        _raised(source, least_m_s) if isinstance(source, Type4) else source
        for source in case.sources
    )
    return replace(case, sources=tuple(sources))


def _raised(farm: Type4, least_m_s: float) -> Type4:
    low, high = (max(end, least_m_s) for end in ends_of(farm, WIND))
    farm = farm.fixed(WIND, high)
    farm = farm if farm.tracks_only else farm.with_controller()
    return replace(farm, spans=(*farm.spans, *[Range(WIND, low, high)] * (low < high)))
