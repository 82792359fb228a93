"""The least support that holds a case over its ranges and within its limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from freqguard.case import Case, Synthesis
from freqguard.design.advice import assignment, boundary, rounded, unsaturated
from freqguard.design.corners import Corners
from freqguard.design.limits import Limits, design_limits
from freqguard.design.modes import Modes
from freqguard.design.ranges import Point, saturated, vertices, wind_ends
from freqguard.errors import FreqguardError, NoProofError
from freqguard.models.stability import check_stability
from freqguard.sizing.shapes import Shape, suggested, usual, with_modes
from freqguard.sizing.trials import fitted, guard_loss_hz, holds, overreaches, returns_home

_WEAKEST, _STRONGEST, _STEP = 0.02, 40.0, 1.3  # of a shape's strength
_CLOSE = 0.01
# Of the limit: the fall that must pass with no support, so that ordinary wander calls none.
_WAIT, _SHORTEST_WAIT = 0.1, 0.02
_MOST_RUNGS = 3
_MOST_FITS = 4  # for each shape: the allowances depend on the gains, and the gains on them
_MORE_ROOM, _MORE_REST = 1.05, 1.4
_LARGEST_FLEET, _WIDEST_LIMIT = 64.0, 0.2  # times the stated one; of nominal


@dataclass(frozen=True)
class Support:
    case: Case  # with the modes found
    kind: str
    limits: Limits
    called_hz: float | None

    @property
    def cost(self) -> tuple[int, float]:
        asked = self.limits.demands
        return len(asked.warnings), sum(abs(source.peak_pu) for source in asked.sources)


def least_support(case: Case) -> Support:
    """Raises NoProofError, with the fleet or the limit that would do, if none holds.

    Mode 1 is kept. So is the case's own kind of support if its sources can give it.
    """
    search = _Search.of(case)
    for point in search.points:
        check_stability(search.bare.at(point), case.first_order)
    found = search.best()
    if not found or found.cost[0]:
        tight = replace(search, wait=_SHORTEST_WAIT)
        found = min(filter(None, (found, tight.best())), key=lambda f: f.cost[0], default=None)
    if not found and case.synthesis == Synthesis():
        tightest = replace(case, synthesis=Synthesis(guard="polytope"))
        found = replace(_Search.of(tightest), wait=_SHORTEST_WAIT).best()
    if found:
        return found
    ways = " or ".join(_what_would_hold(case))
    raise NoProofError(
        f"{case.origin}: no support holds this case within its limits, with room for the "
        f"supervisor and a way back to mode 1. {''.join(search.refusals[:1])}"
        + (f"It would with {ways}." if ways else "Check the loss, the governors and the reserve.")
    )


@dataclass(frozen=True, eq=False)
class _Search:
    bare: Case  # with mode 1 alone
    own: Shape | None
    points: Sequence[Point]
    wait: float = _WAIT
    refusals: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, case: Case, points: Sequence[Point] = ()) -> "_Search":
        """At `points`, given as if there were no reserve, or else at every vertex."""
        chosen = [saturated(case, point) for point in points] or vertices(case)
        return cls(with_modes(case, [case.modes[0]]), suggested(case), chosen)

    @property
    def first_spare_hz(self) -> float:
        return 1.5 * guard_loss_hz(self.bare) + 4 * self.bare.supervisor.noise_hz

    def best(self) -> Support | None:
        if self._needs_none(self.first_spare_hz):
            fit = fitted(self.bare)
            if self._needs_none(fit.needed_hz):
                return Support(self.bare, "none", design_limits(fit.corners), None)
        best = None
        for shape, guess in self.guesses():
            if best and guess.cost >= best.cost:
                continue
            found = self._settled(shape, guess.case)
            if found and not found.cost[0]:
                return found
            best = min(filter(None, (best, found)), key=lambda each: each.cost, default=None)
        return best

    def guesses(self) -> Iterator[tuple[Shape, Support]]:
        """The case's own shape, then the others from the least demanding, by the quick test."""
        for shapes in ([self.own] if self.own else [], usual(self.bare)):
            found = []
            for shape in shapes:
                if case := self._least(shape, self.first_spare_hz):
                    limits = design_limits(Corners(case, (self.points[0],)))
                    found.append((shape, Support(case, shape.name, limits, None)))
            yield from sorted(found, key=lambda entry: entry[1].cost)

    def seems_to_hold(self) -> bool:
        shapes = filter(None, (self.own, *usual(self.bare)))
        return any(self._least(shape, self.first_spare_hz) for shape in shapes)

    def _needs_none(self, spare_hz: float) -> bool:
        return all(holds(Modes(self.bare.at(point)), spare_hz, self.wait) for point in self.points)

    def _settled(self, shape: Shape, case: Case | None) -> Support | None:
        """Stronger, until the supervisor that `generate` would fit has the room that it needs."""
        spare_hz = self.first_spare_hz
        for _ in range(_MOST_FITS):
            if case is None:
                break
            try:
                fit = fitted(case)
            except FreqguardError as error:
                reason = str(error).removeprefix(f"{case.origin}: ").partition("; ")[0]
                self.refusals.append(f"With {shape.name}, {reason}. ")
                break
            if fit.rests and fit.needed_hz <= spare_hz:
                return Support(case, shape.name, design_limits(fit.corners), fit.called_hz)
            short = fit.needed_hz > spare_hz
            spare_hz = _MORE_ROOM * fit.needed_hz if short else _MORE_REST * spare_hz
            case = self._least(shape, spare_hz)
        return None

    def _least(self, shape: Shape, spare_hz: float) -> Case | None:
        """The weakest that holds at every point, with the fewest rungs that lead home."""

        def holds_at(point: Point, strength: float) -> bool:
            return holds(Modes(shape.applied(self.bare, strength).at(point)), spare_hz, self.wait)

        strength, binding = _WEAKEST, self.points[0]
        for point in self.points:
            failing = None
            while not holds_at(point, strength):
                failing, strength, binding = strength, strength * _STEP, point
                if strength > _STRONGEST:
                    return None
            if failing:
                strength = boundary(partial(holds_at, point), failing, strength, _CLOSE)
        if not all(holds_at(point, strength) for point in self.points):
            return None
        winds = wind_ends(self.bare)[0]
        if overreaches(Modes(shape.applied(self.bare, strength).at({**binding, **winds}))):
            return None
        for rungs in range(_MOST_RUNGS + 1):
            case = shape.applied(self.bare, strength, rungs)
            if all(
                returns_home(Modes(case.at(p)), spare_hz, self.wait)
                for p in (binding, {**binding, **winds})
            ):
                return case
        return None


def _what_would_hold(case: Case) -> Iterator[str]:
    sizes = {
        f"{case.source_key(n)}.{name}": value
        for n, source in enumerate(case.sources)
        for name in ("rating_pu", "power_limit_pu")
        if (value := getattr(source, name))
    }
    limits = {f"safety.{name}": getattr(case.safety, name) for name in ("below_hz", "above_hz")}
    widest = _WIDEST_LIMIT * case.grid.nominal_hz / max(limits.values())
    for what, values, most in (
        ("a larger fleet", sizes, _LARGEST_FLEET),
        ("a wider limit", limits, widest),
    ):

        def scaled(times: float, values: dict[str, float] = values) -> dict[str, float]:
            return {key: rounded(times * value, False, 3) for key, value in values.items()}

        if values and (times := _least_factor(lambda times: case.at(scaled(times)), most)):
            keys = (
                f"{case.user_key(key).rpartition('.')[0]}.{assignment(case, key, value, False)}"
                for key, value in scaled(times).items()
            )
            yield f"{what} ({', '.join(dict.fromkeys(keys))})"


def _least_factor(changed: Callable[[float], Case], most: float) -> float | None:
    """Found by the quick test at the weaker ends, then raised until the whole search succeeds."""
    weakest = [unsaturated(changed(1.0), vertices(changed(1.0))[0])]

    def seems_to_hold(times: float) -> bool:
        return _Search.of(changed(times), weakest).seems_to_hold()

    times = 2.0
    while not seems_to_hold(times):
        if (times := 2 * times) > most:
            return None
    times = boundary(seems_to_hold, times / 2, times, 0.04)
    tried = (times * more for more in (1.03, 1.15, 1.4))
    return next((times for times in tried if _Search.of(changed(times)).best()), None)
