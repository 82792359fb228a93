"""A value that would do: searched over a case's ranges, and worded in the user's own keys."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from freqguard.case import Case, Mode
from freqguard.design.ranges import Point, saturated, searched, vertices

_BISECTIONS = 40
_CLOSE = 1e-4
_WANTED = ContextVar("advice_is_wanted", default=True)


@contextmanager
def without_advice() -> Iterator[None]:
    """In here a refusal gives its cause alone, since a value that would do takes long to find."""
    before = _WANTED.set(False)
    try:
        yield
    finally:
        _WANTED.reset(before)


def unsaturated(case: Case, point: Point) -> Point:
    """`point` without what the reserve takes from the governors' response."""
    return {
        span.key: min(point[span.key], span.high) for span in searched(case) if span.key in point
    }


def nearest_passing(
    changed: Callable[[float], Case], passes: Callable[[Case], bool], failing: float, far: float
) -> float | None:
    """The value nearest to `failing`, on the way to `far`, that passes at every vertex."""
    if not _WANTED.get():
        return None
    case = changed(failing)
    points = [unsaturated(case, point) for point in vertices(case)]

    def passes_at(point: Point, value: float) -> bool:
        return passes(changed(value).at(saturated(changed(value), point)))

    value = failing
    for point in points:
        if not passes_at(point, value):
            if not passes_at(point, far):
                return None
            value = boundary(lambda trial, point=point: passes_at(point, trial), value, far)  # type: ignore[misc]
    value = rounded(value, down=far < failing)
    return value if all(passes_at(point, value) for point in points) else None


def boundary(
    passes: Callable[[float], bool], bad: float, good: float, close: float = _CLOSE
) -> float:
    """A passing value within the share `close` of a failing one."""
    for _ in range(_BISECTIONS):
        if abs(good - bad) <= close * abs(good):
            break
        middle = (good + bad) / 2
        bad, good = (bad, middle) if passes(middle) else (middle, good)
    return good


def rounded(value: float, down: bool, digits: int = 4) -> float:
    """In size, toward the side on which the advice still holds."""
    context = Context(prec=digits, rounding=ROUND_FLOOR if down != (value < 0) else ROUND_CEILING)
    return float(context.create_decimal(f"{value:.12g}"))


def power(case: Case, value_pu: float) -> str:
    base = case.grid.base_mva
    return f"{value_pu:.4g} pu" + (f" ({float(f'{value_pu * base:.4g}'):g} MW)" if base else "")


def assignment(case: Case, key: str, value: float, down: bool) -> str:
    """Such as "loss_mw = 180", for a per-unit or a frequency key, in the form that was written."""
    name = case.user_key(key).rpartition(".")[2]
    in_mw = case.grid.base_mva if name.endswith(("_mw", "_mw_s", "_mws")) else None
    return f"{name} = {rounded(value * (in_mw or 1), down):g}"


def weakened(case: Case, mode: int, source: int, share: float) -> Case:
    """With `share` of one source's gains and boost in one mode."""
    old, modes = case.modes[mode - 1], list(case.modes)
    parts = (old.k_inertia, old.k_droop, old.boost_pu)
    k_inertia, k_droop, boost_pu = (
        tuple(v * share if n == source else v for n, v in enumerate(part)) for part in parts
    )
    modes[mode - 1] = Mode(k_inertia, k_droop, boost_pu, old.deadband_hz)
    return replace(case, modes=tuple(modes))


def weakened_in_words(case: Case, mode: int, source: int, share: float) -> str:
    """The same, as the keys of that mode were written."""
    words = []
    for name in ("k_inertia", "k_droop", "boost_pu"):
        if not (values := getattr(case.modes[mode - 1], name))[source]:
            continue
        key = case.user_key(f"modes[{mode}].{name}")
        written = case.written.get(key, values)
        value = written[source] if isinstance(written, list | tuple) else written
        if not isinstance(value, int | float):
            key, value = name, values[source]
        inverse = key.endswith("droop_percent")
        value = rounded(value / share if inverse else value * share, down=not inverse)
        words.append(f"{key.rpartition('.')[2]} = {value:g}")
    return " and ".join(words) + f" for source {source + 1}" * (len(case.sources) > 1)
