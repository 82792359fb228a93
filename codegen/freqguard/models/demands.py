"""What a response asks of each source and of the governors, beside what they can give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from freqguard.case import Case
from freqguard.models.frequency_response import frequency_response

USUAL_BOOST_SHARE = 0.1  # of its rating: the most that real turbines add


@dataclass(frozen=True)
class SourceDemand:
    """Each figure in MW is None unless the case gives the system's size."""

    source: str  # as the case names it
    peak_pu: float  # the most that it added; negative if it withheld
    peak_mw: float | None
    rating_pu: float | None
    rating_mw: float | None
    share_of_rating: float | None
    lowest_rotor_hz: float | None
    min_speed_hz: float | None


@dataclass(frozen=True)
class Demands:
    sources: tuple[SourceDemand, ...]
    governors_peak_pu: float
    governors_peak_mw: float | None
    reserve_pu: float | None
    reserve_mw: float | None
    warnings: tuple[str, ...]

    def lines(self) -> list[str]:
        """In MW if the case gives the system's size."""
        lines = []
        for each in self.sources:
            line = f"{each.source}: peak power {_power(each.peak_pu, each.peak_mw)}"
            if each.rating_pu and each.share_of_rating is not None:
                rating = _power(each.rating_pu, each.rating_mw)
                line += f", {each.share_of_rating:.1%} of its rating of {rating}"
            if each.lowest_rotor_hz is not None:
                line += f"; lowest rotor speed {each.lowest_rotor_hz:.2f} Hz"
            lines.append(line + ".")
        line = f"governors: peak power {_power(self.governors_peak_pu, self.governors_peak_mw)}"
        if self.reserve_pu is not None:
            line += f", with a reserve of {_power(self.reserve_pu, self.reserve_mw)}"
        return [*lines, line + ".", *(f"WARNING: {warning}" for warning in self.warnings)]


def demands(
    case: Case, peaks_pu: Sequence[float], governors_pu: float, lowest_rotors_hz: Sequence[float]
) -> Demands:
    """From each source's peak, the governors', and the lowest speed of each rotor there is."""
    base_mva, speeds, found = case.grid.base_mva, iter(lowest_rotors_hz), []

    def in_mw(value: float | None) -> float | None:
        return None if value is None or base_mva is None else value * base_mva

    for n, model in enumerate(frequency_response(case, False).sources):
        source, peak = case.sources[n], peaks_pu[n]
        rating = source.rating_pu
        online = (rating or 0) * source.available
        share = abs(peak) / online if online else None
        speed = None if model.rotor is None else next(speeds)
        powers = (peak, in_mw(peak), rating, in_mw(rating), share)
        name = case.user_key(f"{case.source_key(n)}.model").removesuffix(".model")
        found.append(SourceDemand(name, *powers, speed, source.min_speed_hz))
    reserves = [fleet.reserve_pu for fleet in case.grid.fleets]
    reserve = None if None in reserves else sum(each or 0.0 for each in reserves)
    warnings = tuple(_warnings(case, found))
    return Demands(
        tuple(found), governors_pu, in_mw(governors_pu), reserve, in_mw(reserve), warnings
    )


def _warnings(case: Case, found: Sequence[SourceDemand]) -> Iterator[str]:
    for source, each in zip(case.sources, found, strict=True):
        share, unit = round(each.share_of_rating or 0, 3), "pu" if each.peak_mw is None else "mw"
        if share > (USUAL_BOOST_SHARE if source.is_turbine else 1):
            usual = f"; real turbines allow about {USUAL_BOOST_SHARE:.0%}" * source.is_turbine
            yield (
                f"{each.source} is asked for {share:.1%} of its rating{usual}. "
                f"Set {each.source}.power_limit_{unit} to what it can give."
            )
        if each.lowest_rotor_hz is not None and each.lowest_rotor_hz < (each.min_speed_hz or 0):
            yield (
                f"{each.source} slows to {each.lowest_rotor_hz:.2f} Hz, below its least speed of "
                f"{each.min_speed_hz:g} Hz. Set safety.rotor_floor_hz, or use less support."
            )


def _power(pu: float, mw: float | None) -> str:
    if mw is None:
        return f"{round(pu, 6) + 0.0:.4g} pu"
    return f"{mw:,.0f} MW" if abs(mw) >= 100 else f"{round(mw, 6) + 0.0:.3g} MW"
