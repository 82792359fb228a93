"""What support asks of each source and of the governors, beside what they can give."""

import math
from collections.abc import Iterator, Mapping, Sequence

from freqguard.case import Case
from freqguard.design.limits import Boost
from freqguard.models.demands import Demands, demands
from freqguard.reporting.case.units import power
from freqguard.reporting.content import Block, Items, Section, Table


def most_of(case: Case, found: Sequence[Demands]) -> Demands:
    """The worst of each figure, without its sign, and the warnings that those call for."""
    sources = list(zip(*(each.sources for each in found), strict=True))
    peaks = [max(abs(each.peak_pu) for each in source) for source in sources]
    speeds = [
        [s.lowest_rotor_hz for s in each if s.lowest_rotor_hz is not None] for each in sources
    ]
    governors_pu = max(abs(each.governors_peak_pu) for each in found)
    return demands(case, peaks, governors_pu, [min(each) for each in speeds if each])


def demands_section(
    case: Case, columns: Mapping[str, Demands], boosts: Sequence[Boost], warnings: tuple[str, ...]
) -> Section:
    note = (
        "'Support held' is the linear model in both design events, at every corner, with support "
        "begun at any safe instant and never ended. The others are the worst of this page's runs "
        "under the supervisor. Percentages are of the rating."
    )
    rows = tuple(_rows(case, list(columns.values())))
    blocks: list[Block] = [Table("", ("Of", "Its limits", *columns), rows, note, words=2)]
    if warnings:
        blocks.append(Items("Warnings", warnings))
    if boosts:
        header = ("Source", "Boost", "Rise (s)", "Needed for (s)", "Sustained (s)", "Recovery dip")
        note = (
            "On the linear model at the weakest corner, begun as late as is safe and ended as "
            "soon. It has risen at 90% of its peak and, if held, is sustained until it fades to "
            "half. The dip is the most by which the power then falls short of what it was."
        )
        rows = tuple(_boost_row(case, boost) for boost in boosts)
        blocks.append(Table("The boost, as grid codes ask about it", header, rows, note))
    return Section("demands", "Power and rotor speed", tuple(blocks))


def _rows(case: Case, found: list[Demands]) -> Iterator[tuple[str, ...]]:
    for n, source in enumerate(case.sources):
        asked = [each.sources[n] for each in found]
        name, given = asked[0].source, {"rating": source.rating_pu, "limit": source.power_limit_pu}
        able = ", ".join(f"{word} {power(case, pu)}" for word, pu in given.items() if pu)
        peaks = (_of_rating(case, abs(each.peak_pu), source.rating_pu) for each in asked)
        yield f"{name}: peak added power", able or "not given", *peaks
        if asked[0].lowest_rotor_hz is not None:
            given = {"least speed": source.min_speed_hz, "floor": case.safety.rotor_floor_hz}
            able = ", ".join(f"{word} {hz:.4g} Hz" for word, hz in given.items() if hz)
            speeds = (f"{each.lowest_rotor_hz:.2f} Hz" for each in asked)
            yield f"{name}: lowest rotor speed", able or "not given", *speeds
    reserve_pu = found[0].reserve_pu
    able = "not given" if reserve_pu is None else f"reserve {power(case, reserve_pu)}"
    yield "governors: peak power", able, *(power(case, abs(e.governors_peak_pu)) for e in found)


def _of_rating(case: Case, pu: float, rating_pu: float | None) -> str:
    return power(case, pu) + (f" ({pu / rating_pu:.1%})" if rating_pu else "")


def _boost_row(case: Case, boost: Boost) -> tuple[str, ...]:
    rating_pu = boost.boost_pu / boost.share_of_rating if boost.share_of_rating else None
    dip_pu = boost.recovery_dip_pu
    return (
        boost.source,
        _of_rating(case, boost.boost_pu, rating_pu),
        f"{boost.rise_s:.2f}",
        "no end" if boost.duration_s is None else f"{boost.duration_s:.1f}",
        "no end" if boost.sustained_s == math.inf else f"{boost.sustained_s:.1f}",
        "–" if dip_pu is None else _of_rating(case, dip_pu, rating_pu),
    )
