"""The plants that a case's ranges allow: points to search, and points to prove at."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product

from freqguard.case import Case, Range
from freqguard.design.winds import wind_ends

Point = Mapping[str, float]  # values of dotted keys, for `Case.at`

# Inertia is proved in bands. The other two only ever withhold or delay, so their high end is worst.
_NOT_SEARCHED = ("grid.inertia_s", "deadband_hz", "meter_time_s")
_MOST_VERTICES = 32
_INNER_POINTS = 16
_LEAST_RESERVE_PU = 1e-7  # stands in for none at all
_SATURATION_ROUNDING = 1e-8  # a saturated value keeps nine digits


def searched(case: Case) -> tuple[Range, ...]:
    return tuple(span for span in case.ranges if not span.key.endswith(_NOT_SEARCHED))


def saturated(case: Case, point: Point) -> Point:
    """`point` with each fleet's response lowered until it meets its reserve only at the limit.

    Inside the limit, a governor that saturates gives at least that much.
    """
    changed, grid = dict(point), case.at(point).grid
    for number, fleet in enumerate(grid.fleets, 1):
        if fleet.reserve_pu is None:
            continue
        demand_pu = (case.safety.below_hz - fleet.deadband_hz) / (fleet.droop * grid.nominal_hz)
        # The droop is rounded, which must not call for lowering it again.
        if demand_pu > (reserve_pu := max(fleet.reserve_pu, _LEAST_RESERVE_PU)) * (
            1 + _SATURATION_ROUNDING
        ):
            share = reserve_pu / demand_pu
            prefix = f"grid.governors[{number}]." if grid.governors else "grid."
            for name in ("droop", "transient_droop"):
                if getattr(fleet, name):
                    changed[prefix + name] = float(f"{getattr(fleet, name) / share:.9g}")
    return changed


def vertices(case: Case) -> list[Point]:
    """Every corner of the ranges or, if there are too many, the presumably weakest, those beside
    it and a spread of others. Each is also tried where a turbine's regions meet."""
    spans = searched(case)
    if 2 ** len(spans) <= _MOST_VERTICES:
        shares: Sequence[Sequence[float]] = list(product((0.0, 1.0), repeat=len(spans)))
    else:
        shares = [[round(share) for share in row] for row in _spread(len(spans), _MOST_VERTICES)]
    weakest = {span.key: span.weakest for span in spans}
    points = [weakest, *_beside(spans, weakest, (0.0, 1.0)), *(_at(spans, row) for row in shares)]
    points += [{**point, **wind} for point in points for wind in wind_ends(case)[1:-1]]
    return _distinct([saturated(case, point) for point in points])


def sample(case: Case, corners: Sequence[Point]) -> list[Point]:
    """The vertices, the inside, and the surroundings of `corners`. The same on every machine."""
    spans = searched(case)
    inner = [_at(spans, row) for row in _spread(len(spans), _INNER_POINTS)]
    near = [point for corner in corners for point in _beside(spans, corner, (0.0, 0.3, 0.7, 1.0))]
    near += [{**corner, **wind} for corner in corners for wind in wind_ends(case)[1:-1]]
    # A governor that does not saturate may swing further than one that does.
    free = [{span.key: span.weakest for span in spans}, *inner]
    capped = [saturated(case, point) for point in (*inner, *near)]
    return _distinct([*corners, *vertices(case), *capped, *free])


def inside(case: Case, count: int, extra: int) -> list[tuple[Point, list[float]]]:
    """Points spread over the ranges, each with `extra` further shares between 0 and 1."""
    spans = searched(case)
    rows = _spread(len(spans) + extra, count)
    return [(_at(spans, row[: len(spans)]), row[len(spans) :]) for row in rows]


def is_within(case: Case, point: Point, earlier: Sequence[Point] = ()) -> bool:
    """Whether `point` may be a corner after those `earlier`: a plant in the ranges, saturated.

    Saturation hides the values that it changed, so those are worked out again from the case.
    """
    spans = searched(case)
    if not all(span.key in point for span in spans):
        return False
    nearest = {span.key: min(max(point[span.key], span.low), span.high) for span in spans}
    if _same(saturated(case, nearest), point):
        return True
    plants = sample(case, earlier)
    return any(
        _same(each, point) for each in (*vertices(case), *map(partial(saturated, case), plants))
    )


def in_words(point: Point) -> str:
    return ", ".join(f"{key} = {value:.4g}" for key, value in point.items())


def _same(wanted: Point, given: Point) -> bool:
    return wanted.keys() == given.keys() and all(
        math.isclose(given[key], value, rel_tol=_SATURATION_ROUNDING)
        for key, value in wanted.items()
    )


def _at(spans: Sequence[Range], shares: Sequence[float]) -> Point:
    return {span.key: _between(span, share) for span, share in zip(spans, shares, strict=True)}


def _between(span: Range, share: float) -> float:
    inside = float(f"{span.low + share * (span.high - span.low):.6g}")
    return (
        span.high
        if share == 1
        else span.low
        if share == 0
        else min(max(inside, span.low), span.high)
    )


def _beside(spans: Sequence[Range], point: Point, shares: Sequence[float]) -> Iterator[Point]:
    for span, share in product(spans, shares):
        yield {**point, span.key: _between(span, share)}


def _spread(size: int, count: int) -> list[list[float]]:
    """Points spread evenly over the unit cube, by multiples of irrational numbers."""
    primes = (n for n in range(2, 10**4) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    steps = [math.sqrt(prime) for _, prime in zip(range(size), primes, strict=False)]
    return [[k * step % 1 for step in steps] for k in range(1, count + 1)]


def _distinct(points: Sequence[Point]) -> list[Point]:
    return list({tuple(sorted(point.items())): point for point in points}.values())
