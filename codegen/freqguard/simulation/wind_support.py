"""What each type-4 fleet can give in each wind, by its nonlinear model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from freqguard.case import Case, Type4
from freqguard.design.winds import WIND, Point, ends_of
from freqguard.errors import InputError
from freqguard.models.demands import USUAL_BOOST_SHARE
from freqguard.models.type4_regions import steady
from freqguard.simulation.aggregate import AggregatePlant
from freqguard.simulation.joins import DesignEvent, Weather
from freqguard.simulation.loop import PlantError

MEAN_WIND_M_S = 9.0  # of a typical site, with Rayleigh's distribution
BOOST_S = 10.0  # about what grid codes ask for
_WINDS_M_S = (4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 18)
_STRIDE_S, _WATCH_S = 0.1, 30.0
_FADED = 0.5  # of the peak


@dataclass(frozen=True)
class InWind:
    """Powers are shares of the fleet's rating. The boost's are None if it stalls the rotor."""

    wind_m_s: float
    region: str
    covered: bool  # by the case's range
    output: float
    gives: float | None  # the most that the boost adds
    sustained_s: float | None  # if it is held, until that has faded to half; or infinite
    recovery_dip: float | None  # the most by which the power falls short, after a boost of BOOST_S
    margin_hz: float | None  # to the limits, with support from the start; None if the rotor stalls
    holds: bool

    def cells(self) -> tuple[str, ...]:
        """Under WindSupport.HEADER."""
        boost = ["stalls", "-", "-"]
        if self.gives is not None and self.sustained_s is not None:
            lasts = (
                f"{self.sustained_s:.1f}" if self.sustained_s < math.inf else f"over {_WATCH_S:g}"
            )
            boost = [f"{self.gives:.1%}", lasts, f"{self.recovery_dip:.1%}"]
        return (
            f"{self.wind_m_s:g}",
            self.region,
            f"{self.output:.0%}",
            *boost,
            "stalls" if self.margin_hz is None else f"{1e3 * self.margin_hz:.0f}",
            *("yes" if each else "no" for each in (self.holds, self.covered)),
        )


@dataclass(frozen=True)
class WindSupport:
    HEADER: ClassVar = (
        *("wind m/s", "region", "output", "gives", "for s", "recovery dip"),
        *("margin mHz", "limits hold", "in the case"),
    )

    source: str  # as the case names it
    rating_pu: float
    rating_mw: float | None
    boost: float  # the command tried, as a share of the rating
    boost_s: float
    covered_m_s: tuple[float, float]
    mean_wind_m_s: float
    share_of_year: float  # of the hours, at a site with that mean wind, that the case covers
    winds: tuple[InWind, ...]

    def coverage(self) -> str:
        (low, high), mean = self.covered_m_s, self.mean_wind_m_s
        if low == high:
            return f"The case covers {self.source} in a wind of {low:g} m/s only."
        return (
            f"The case covers {self.source} from {low:g} to {high:g} m/s: {self.share_of_year:.0%} "
            f"of a year's hours at a site with a mean wind of {mean:g} m/s (Rayleigh)."
        )

    def method(self) -> str:
        rating = f"{self.rating_mw:,.0f} MW" if self.rating_mw else f"{self.rating_pu:.4g} pu"
        return (
            f"Simulated on the nonlinear turbine, in shares of its rating of {rating}. A boost of "
            f"{self.boost:.0%} lasts until it has faded to half, and the recovery dip follows one "
            f"of {self.boost_s:g} s. The margin is that of the design events on the weakest grid, "
            "with support from the first instant."
        )


def wind_support(case: Case, corner: Point) -> Iterator[WindSupport]:
    """On the grid of `corner`, with any other fleet as it is there."""
    weakest, base_mva = case.at(corner), case.grid.base_mva
    for n, farm in enumerate(case.sources):
        if not isinstance(farm, Type4):
            continue
        covered, (cut_in, cut_out) = ends_of(farm, WIND), farm.operating_winds_m_s
        winds = {cut_in, cut_out, *covered, *(v for v in _WINDS_M_S if cut_in < v < cut_out)}
        boost_pu = farm.power_limit_pu or USUAL_BOOST_SHARE * farm.rating_pu
        rows = (_in_wind(weakest, n, float(wind), covered, boost_pu) for wind in sorted(winds))
        yield WindSupport(
            source=case.user_key(f"{case.source_key(n)}.model").removesuffix(".model"),
            rating_pu=farm.rating_pu,
            rating_mw=base_mva and farm.rating_pu * base_mva,
            boost=boost_pu / farm.rating_pu,
            boost_s=BOOST_S,
            covered_m_s=covered,
            mean_wind_m_s=MEAN_WIND_M_S,
            share_of_year=_share_above(covered[0]) - _share_above(covered[1]),
            winds=tuple(row for row in rows if row),
        )


def boost_course(case: Case, index: int, boost_pu: float, for_s: float) -> np.ndarray:
    """A source's added power, at each stride of a boost and of the time after it."""
    plant = AggregatePlant(case, "nonlinear", case.grid.inertia_s, longest_step_s=_STRIDE_S / 2)
    command, powers = boost_pu * np.eye(len(case.sources))[index], []
    for stride in range(round(_WATCH_S / _STRIDE_S)):
        plant.advance(_STRIDE_S, 1, 0.0, command * (stride < round(for_s / _STRIDE_S)))
        powers.append(plant.read().powers_pu[index])
    return np.array(powers)


def _in_wind(
    case: Case, index: int, wind: float, covered: tuple[float, float], boost_pu: float
) -> InWind | None:
    """None if the datasheet gives no operating point there."""
    case = case.at({f"{case.source_key(index)}.{WIND}": wind})
    farm, gives, sustained_s, dip = case.sources[index], None, None, None
    assert isinstance(farm, Type4)
    try:
        held, ended = (
            boost_course(case, index, boost_pu, for_s) / farm.rating_pu
            for for_s in (_WATCH_S, BOOST_S)
        )
        peak, dip = int(held.argmax()), max(0.0, -float(ended.min()))
        faded = np.flatnonzero(held[peak:] < _FADED * held[peak])
        gives = float(held[peak])
        sustained_s = _STRIDE_S * float(peak + faded[0] + 1) if len(faded) else math.inf
    except PlantError:
        pass
    except InputError:
        return None
    try:
        events = (DesignEvent(case, case.grid.inertia_s, sign) for sign in (1, -1))
        margin_hz = -max(event.early_excess_hz(Weather({})) for event in events)
    except InputError:
        margin_hz = None
    point, inside = steady(farm), covered[0] <= wind <= covered[1]
    holds = margin_hz is not None and margin_hz > 0
    return InWind(
        wind, point.region, inside, point.power, gives, sustained_s, dip, margin_hz, holds
    )


def _share_above(wind_m_s: float) -> float:
    return math.exp(-math.pi / 4 * (wind_m_s / MEAN_WIND_M_S) ** 2)
