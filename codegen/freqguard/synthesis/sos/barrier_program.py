"""The convex program for a barrier: the checker's conditions, with the flow multiplier fixed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from flint import fmpq

from freqguard.proof.algebra import Polynomial, ring, substitute
from freqguard.proof.certificate import Claim, Region, System, Witness
from freqguard.proof.conditions import Condition, conditions
from freqguard.synthesis.sos.face_rounding import exact_on_face
from freqguard.synthesis.sos.program import Program, Requirement, least_degree
from freqguard.synthesis.sos.units import Units, is_flow
from freqguard.synthesis.sos.unknown import Summand, Unknown

Rates = Mapping[str, Polynomial]  # the multiplier λ of each flow condition, by its name


@dataclass(frozen=True)
class BarrierConditions:
    """What the checker asks of a barrier B, read off the checker itself, in units for a solver.

    Each target is known + a·B + Σ bᵢ·∂B/∂xᵢ, so its values at B = 0, 1 and each xᵢ determine it.
    """

    system: System
    claim: Claim = "global"
    pace: fmpq = fmpq(1)  # noqa: RUF009 - the unit of rates, and so of each multiplier λ
    earlier: tuple[Polynomial, ...] = ()
    ignored: tuple[int, ...] = ()  # states that B is not to depend on
    window: Region = ()  # if given, the flow is heeded only here, and so nothing is proved

    def stated(self, barrier: Polynomial) -> list[Condition]:
        return [self._units[each.name].applied(each) for each in self._plain(barrier)]

    def exact(
        self, barrier: Unknown, requirements: Mapping[str, Requirement]
    ) -> tuple[Polynomial, dict[str, Witness]] | None:
        """A solved B and its witnesses, in the system's units. None if rounding spoils them."""
        found = exact_on_face(barrier, self.stated, requirements)
        return None if found is None else (found[0], self.restored(found[1]))

    def restored(self, witnesses: Mapping[str, Witness]) -> dict[str, Witness]:
        return {name: self._units[name].restored(each) for name, each in witnesses.items()}

    @cached_property
    def blank(self) -> Sequence[Condition]:
        """For B = 0, so that each target is its known part."""
        return self.stated(ring(self.system.size).constant(0))

    def summands(self, index: int, barrier: Unknown, rate: Polynomial | None) -> list[Summand]:
        """The rest of one condition's target, less λ·B if it has a multiplier λ."""
        known = self.blank[index].target
        weight, *others = (probe[index].target - known for probe in self._probes)
        states = known.context().gens()
        parts = [Summand(weight if rate is None else weight - rate, barrier)]
        parts += [Summand(image - weight * states[i], barrier, i) for i, image in enumerate(others)]
        return [part for part in parts if part.factor and part.by not in self.ignored]

    @cached_property
    def _probes(self) -> list[Sequence[Condition]]:
        space = ring(self.system.size)
        return [self.stated(probe) for probe in (space.constant(1), *space.gens())]

    @cached_property
    def _units(self) -> dict[str, Units]:
        blank = self._plain(ring(self.system.size).constant(0))
        return {each.name: Units.of(each, self.system, self.pace) for each in blank}

    def _plain(self, barrier: Polynomial) -> list[Condition]:
        return [
            _within(condition, self.window) if is_flow(condition.name) else condition
            for condition in conditions(self.system, barrier, self.claim, self.earlier)
        ]


def _within(condition: Condition, window: Region) -> Condition:
    variables = condition.target.context().gens()
    sides = tuple(substitute(side, variables[: side.context().nvars()]) for side in window)
    return replace(condition, inequalities=condition.inequalities + sides)


def state_barrier(
    program: Program,
    asked: BarrierConditions,
    degree: int,
    rates: Rates,
    floor: float,
    extra: Mapping[str, Summand] | None = None,
    raised: Callable[[Condition, int], int] = lambda _, least: least,
) -> Unknown:
    """Add an unknown B and all its conditions; B is at least `floor` where one is strict.

    `extra` adds to the targets that it names. `raised` may lift an identity above its least degree.
    """
    barrier = program.polynomial(asked.system.size, degree, asked.ignored)
    for index, condition in enumerate(asked.blank):
        rate = rates.get(condition.name)
        summands = asked.summands(index, barrier, rate)
        summands += [extra[condition.name]] if extra and condition.name in extra else []
        identity = raised(condition, least_degree(condition, summands))
        fixed = None if rate is None else [rate]
        program.require(condition, summands, floor * condition.strict, fixed, identity)
    return barrier
