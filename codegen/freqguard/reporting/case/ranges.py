"""What the case gives only as a range, and how much of each range is proved."""

from collections.abc import Iterator

from freqguard.case import Case, Range
from freqguard.design.corners import Corners
from freqguard.design.ranges import searched
from freqguard.reporting.case.units import as_written, number
from freqguard.reporting.content import Table


def ranges_tables(corners: Corners) -> Iterator[Table]:
    case, spans = corners.case, {span.key: span for span in corners.case.ranges}
    # A governor that can saturate has a lowered response at each corner, range or no range.
    keys = dict.fromkeys([*spans, *(key for point in corners.points for key in point)])
    points = corners.points if any(corners.points) else ()

    def shown(key: str, *values: float) -> str:
        return " to ".join(map(number, sorted(as_written(case, key, each) for each in values)))

    rows = tuple(
        (
            case.user_key(key),
            _cover(corners, key, spans.get(key)),
            shown(key, spans[key].low, spans[key].high) if key in spans else "–",
            *(shown(key, point[key]) if key in point else "–" for point in points),
        )
        for key in keys
    )
    header = ("Key", "Is", "Range", *(f"Corner\u00a0{n}" for n in range(1, len(points) + 1)))
    note = (
        "A search is in floating point, and is no proof. The supervisor carries what it found as "
        "the allowance 'between corners'. Corner 1 is the weakest."
    )
    if rows:
        yield Table("The ranges", header, rows, note if searched(case) else "", words=2)


def _cover(corners: Corners, key: str, span: Range | None) -> str:
    if span is None or any(point.get(key, span.high) > span.high for point in corners.points):
        return "proved with the response lowered for the reserve; saturation is searched"
    if span in searched(corners.case):
        return "proved at the corners; the rest is only searched"
    if key == "grid.inertia_s":
        return f"proved throughout{_in_bands(corners.case)}"
    if key.endswith("deadband_hz"):
        return "proved at its widest"
    return "not proved; the supervisor looks ahead by its longest"


def _in_bands(case: Case) -> str:
    return f", in {case.grid.inertia_bands} bands" if case.grid.inertia_bands > 1 else ""
