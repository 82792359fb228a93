"""The least support that holds a case over its ranges and within its limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import islice

from freqguard.case import Case, Synthesis
from freqguard.design.advice import assignment, boundary, rounded, unsaturated
from freqguard.design.assurance import obstacle
from freqguard.design.corners import Corners
from freqguard.design.limits import Limits, design_limits
from freqguard.design.modes import Modes
from freqguard.design.ramps import with_command_lags
from freqguard.design.ranges import Point, saturated, vertices
from freqguard.design.requirements import settled_requirement
from freqguard.design.rocof import QUIET_SHARE, trigger_at
from freqguard.design.winds import wind_ends
from freqguard.errors import FreqguardError, NoProofError
from freqguard.models.stability import check_stability
from freqguard.search.closed_loop import try_loop
from freqguard.sizing.shapes import Shape, suggested, usual, with_modes
from freqguard.sizing.trials import Fitted, fitted, guard_loss_hz, holds, overreaches, returns_home

_WEAKEST, _STRONGEST, _STEP = 0.02, 40.0, 1.3  # of a shape's strength
_CLOSE = 0.01
# Of the limit: the fall that must pass with no support, so that ordinary wander calls none.
_WAIT, _SHORTEST_WAIT = 0.1, 0.02
# Of the limit: the margin and the wait that are tried for the closed loop's proof.
_FOR_A_PROOF = ((0.03, 0.87), (0.08, 0.7))
_MOST_RUNGS = 3
_MOST_FITS = 4  # for each shape: the allowances depend on the gains, and the gains on them
_MORE_ROOM, _MORE_REST = 1.05, 1.4
_RATE_KEPT = 0.995  # of a RoCoF limit
# Advice is for a little more margin than is needed, so that a new run is sure to succeed.
_ADVISED_ROOM, _ADVISED_STEP = 1.15, 1.15
_FEW_POINTS = 8  # with more vertices, a second piece of advice is not worth the wait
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
    if case.safety.settled_hz and (row := settled_requirement(case)).advice:
        raise NoProofError(f"{case.origin}: {row.key}: no support that ends can help: {row.advice}")
    found = search.best()
    if not found or found.cost[0]:
        tight = replace(search, wait=_SHORTEST_WAIT)
        found = min(filter(None, (found, tight.best())), key=lambda f: f.cost[0], default=None)
    if not found and case.synthesis == Synthesis():
        tightest = replace(case, synthesis=Synthesis(guard="polytope"))
        found = replace(_Search.of(tightest), wait=_SHORTEST_WAIT).best()
    if found:
        return _provable(case, found) or found
    ways = " or ".join(
        islice(_what_would_hold(case), 2 if len(search.points) <= _FEW_POINTS else 1)
    )
    raise NoProofError(
        f"{case.origin}: no support holds this case within its limits, with margin for the "
        f"supervisor and a way back to mode 1. {''.join(search.refusals[:1])}"
        + (f"It would with {ways}." if ways else "Check the loss, the governors and the reserve.")
    )


def _provable(case: Case, least: Support) -> Support | None:
    """Support that is strong enough for the closed loop's proof at the weakest plant.

    It is of the same kind, but a droop stands in for a boost that the user did not ask for.
    """
    if case.supervisor.assurance == "searched" or least.kind == "none":
        return None
    search, demanded = _Search.of(case), case.supervisor.assurance == "proved"
    shapes = [*usual(search.bare), *filter(None, [search.own])]
    shape = next(each for each in shapes if each.name == least.kind)
    if shape.added[2].any() and (demanded or shape is not search.own):
        shape = shapes[0]
    reason = obstacle(Corners(shape.applied(search.bare, 1.0)))
    for share, wait in () if reason else _FOR_A_PROOF:
        spare_hz = search.first_spare_hz + share * case.safety.below_hz
        stronger = replace(search, wait=wait)._least(shape, spare_hz)
        if stronger is None:
            reason = f"{shape.name} cannot leave the margin that it needs"
            continue
        try:
            fit = fitted(stronger)
            found = Support(stronger, shape.name, design_limits(fit.corners), fit.called_hz)
            if found.cost[0] > least.cost[0] and not demanded:
                break
            try_loop(fit.corners)
            return found
        except FreqguardError as error:
            reason = str(error).removeprefix(f"{case.origin}: ")
    if demanded:
        raise NoProofError(
            f"{case.origin}: supervisor.assurance: {least.kind} holds this case, but its closed "
            f'loop cannot be proved: {reason}. Use "searched" to accept searched allowances.'
        )
    return None


@dataclass(frozen=True, eq=False)
class _Search:
    bare: Case  # with mode 1 alone
    own: Shape | None
    points: Sequence[Point]
    wait: float = _WAIT
    refusals: list[str] = field(default_factory=list)
    fits: dict[Case, Fitted] = field(default_factory=dict)  # a shorter wait often finds the same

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
                    lagged = with_command_lags(case, search=False)
                    limits = design_limits(Corners(lagged, (self.points[0],)))
                    found.append((shape, Support(case, shape.name, limits, None)))
            yield from sorted(found, key=lambda entry: entry[1].cost)

    def _needs_none(self, spare_hz: float) -> bool:
        case = with_command_lags(self.bare, search=False)
        held = all(holds(Modes(case.at(point)), spare_hz, self.wait) for point in self.points)
        return held and self._keeps_rate(case)

    def _settled(self, shape: Shape, case: Case | None) -> Support | None:
        """Stronger, until the supervisor that `generate` would fit has the margin it needs."""
        spare_hz = self.first_spare_hz
        for _ in range(_MOST_FITS):
            if case is None:
                break
            try:
                fit = self.fits[case] = self.fits.get(case) or fitted(case)
            except FreqguardError as error:
                reason = str(error).removeprefix(f"{case.origin}: ").partition("; ")[0]
                self.refusals.append(f"With {shape.name}, {reason}. ")
                break
            if fit.rests and fit.needed_hz <= spare_hz:
                return Support(case, shape.name, design_limits(fit.corners), fit.called_hz)
            spare_hz = _next_spare_hz(fit, spare_hz)
            case = self._least(shape, spare_hz)
        return None

    def _least(self, shape: Shape, spare_hz: float) -> Case | None:
        """The weakest that holds at every point, with the fewest recovery modes."""

        @cache
        def trial(strength: float, rungs: int = 0) -> Case:
            return with_command_lags(shape.applied(self.bare, strength, rungs), search=False)

        def holds_at(point: Point, strength: float) -> bool:
            return holds(Modes(trial(strength).at(point)), spare_hz, self.wait)

        def keeps_rate(strength: float) -> bool:
            return self._keeps_rate(trial(strength))

        strength, binding = _WEAKEST, self.points[0]
        for point in self.points:
            if (raised := _raised(partial(holds_at, point), strength)) is None:
                return None
            strength, binding = raised, point if raised > strength else binding
        if self.bare.safety.rocof_hz_s:
            if (raised := _raised(keeps_rate, strength, partial(holds_at, binding))) is None:
                return None
            strength = raised
        if not all(holds_at(point, strength) for point in self.points):
            return None
        winds = wind_ends(self.bare)[0]
        if overreaches(Modes(trial(strength).at({**binding, **winds}))):
            return None
        for rungs in range(_MOST_RUNGS + 1):
            if all(
                returns_home(Modes(trial(strength, rungs).at(p)), spare_hz, self.wait)
                for p in (binding, {**binding, **winds})
            ):
                return shape.applied(self.bare, strength, rungs)
        return None

    def _keeps_rate(self, case: Case) -> bool:
        """At the weakest point. `fitted` tries the steepest too, so a little is kept in hand."""
        if not case.safety.rocof_hz_s:
            return True
        tighter = case.at({"safety.rocof_hz_s": _RATE_KEPT * case.safety.rocof_hz_s})
        found = trigger_at(tighter, self.points[:1])
        return found.least_share > QUIET_SHARE if self.wait == _WAIT else found.works

    def supports(self, shape: Shape, spare_hz: float) -> tuple[bool, float]:
        """Whether the least of this shape leaves the margin its supervisor needs, and the margin
        to try next."""
        if (case := self._least(shape, spare_hz)) is None:
            return False, spare_hz
        try:
            fit = fitted(case)
        except FreqguardError:
            return False, spare_hz
        return fit.rests and fit.needed_hz <= spare_hz, _next_spare_hz(fit, spare_hz)

    def first_shape(self, spare_hz: float) -> Shape | None:
        """That holds by the quick test. A boost's allowances are too erratic to advise on."""
        shapes = (*usual(self.bare), *filter(None, [self.own]))
        steady = (shape for shape in shapes if not shape.added[2].any())
        return next((shape for shape in steady if self._least(shape, spare_hz)), None)


def _next_spare_hz(fit: Fitted, spare_hz: float) -> float:
    short = fit.needed_hz > spare_hz
    return _MORE_ROOM * fit.needed_hz if short or fit.rests else _MORE_REST * spare_hz


def _raised(
    passes: Callable[[float], bool],
    strength: float,
    allowed: Callable[[float], bool] = lambda _: True,
) -> float | None:
    """The least strength from this one up that passes, for as long as they are `allowed`."""
    failing = None
    while not passes(strength):
        failing, strength = strength, strength * _STEP
        if strength > _STRONGEST:
            return None
        if not allowed(strength):
            strength = boundary(allowed, strength, failing, _CLOSE)
            if not passes(strength):
                return None
    return boundary(passes, failing, strength, _CLOSE) if failing else strength


def _what_would_hold(case: Case) -> Iterator[str]:
    sizes = {
        f"{case.source_key(n)}.{name}": value
        for n, source in enumerate(case.sources)
        for name in ("rating_pu", "power_limit_pu", "ramp_limit_pu_s", "energy_mwh")
        if (value := getattr(source, name, None))
    }
    names = ("below_hz", "above_hz", "rocof_hz_s")
    limits = {f"safety.{name}": value for name in names if (value := getattr(case.safety, name))}
    widest = _WIDEST_LIMIT * case.grid.nominal_hz / max(case.safety.below_hz, case.safety.above_hz)
    spare_hz = _Search.of(case).first_spare_hz
    for what, values, most in (
        ("a larger fleet", sizes, _LARGEST_FLEET),
        ("a wider limit", limits, widest),
    ):

        def scaled(times: float, values: dict[str, float] = values) -> dict[str, float]:
            return {key: rounded(times * value, False, 3) for key, value in values.items()}

        if values and (found := _least_factor(lambda k: case.at(scaled(k)), most, spare_hz)):
            times, spare_hz = found
            keys = (
                f"{case.user_key(key).rpartition('.')[0]}.{assignment(case, key, value, False)}"
                for key, value in scaled(times).items()
            )
            yield f"{what} ({', '.join(dict.fromkeys(keys))})"


def _least_factor(
    changed: Callable[[float], Case], most: float, spare_hz: float
) -> tuple[float, float] | None:
    """A factor with which support holds, and the margin that its supervisor needs.

    The quick test at the weaker ends finds it, and a fitted supervisor says how much margin to
    leave in that test.
    """
    weakest, times = [unsaturated(changed(1.0), vertices(changed(1.0))[0])], 1.0

    def shape_for(times: float) -> Shape | None:
        return _Search.of(changed(times), weakest).first_shape(_ADVISED_ROOM * spare_hz)

    for _ in range(_MOST_FITS):
        failing, times = times, _ADVISED_STEP * times
        while not (shape := shape_for(times)):
            if (failing := times) >= most:
                return None
            times = min(_ADVISED_STEP * times if times < 2 else 2 * times, most)
        if times > _ADVISED_STEP * failing * (1 + _CLOSE):
            times = boundary(lambda k: bool(shape_for(k)), failing, times, _ADVISED_STEP - 1)
            shape = shape_for(times) or shape
        holding, spare_hz = _Search.of(changed(times)).supports(shape, _ADVISED_ROOM * spare_hz)
        if holding:
            return times, spare_hz
    return None
