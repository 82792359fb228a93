"""The two convex programs that the search and the growth alternate between.

The flow condition holds the product of a multiplier λ and the barrier B, so it is not convex.
`barrier_step` fixes λ and finds B. `multiplier_step` moves λ a bounded way, and lets B follow to
first order. The paper holds B still in that step, which leaves λ no objective to aim at.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np
from flint import fmpq

from freqguard.proof.algebra import Polynomial, from_terms, ring
from freqguard.proof.certificate import Claim, System, Witness
from freqguard.proof.conditions import Condition, conditions
from freqguard.synthesis.polynomial.limits import equation_count, flow_degree
from freqguard.synthesis.polynomial.units import Units, is_flow
from freqguard.synthesis.sos.face_rounding import exact_on_face
from freqguard.synthesis.sos.faces import Room
from freqguard.synthesis.sos.factors import useful_factors
from freqguard.synthesis.sos.program import Program, monomials
from freqguard.synthesis.sos.rounding import on_grid, solved_polynomial
from freqguard.synthesis.sos.unknown import Unknown

Rates = Mapping[str, Polynomial]  # λ for each flow condition, in units of the pace
_SMALL = 220  # equations in one identity; up to here, extra degrees cost next to nothing
_SMALL_GRAM = 21


@dataclass(frozen=True)
class Task:
    """The conditions on a barrier of one degree, in units that suit a solver."""

    system: System
    claim: Claim
    pace: fmpq
    degree: int
    solver: str | None  # None: chosen for each program by its size
    inner: Polynomial | None = None  # an earlier barrier, whose set must be contained
    last_degree: int = 0  # of a growth, which carries its multipliers up to that degree

    def stated(self, barrier: Polynomial) -> list[Condition]:
        return [self.units[each.name].applied(each) for each in self._plain(barrier)]

    @cached_property
    def units(self) -> dict[str, Units]:
        blank = self._plain(ring(self.system.size).constant(0))
        return {each.name: Units.of(each, self.system, self.pace) for each in blank}

    @cached_property
    def blank(self) -> list[Condition]:
        return self.stated(ring(self.system.size).constant(0))

    @cached_property
    def columns(self) -> list[list[Condition]]:
        """Each target is affine in B, so its value at 0 and at each monomial determine it."""
        size = self.system.size
        powers = monomials(size, self.degree)
        return [self.stated(from_terms(size, {monomial: fmpq(1)})) for monomial in powers]

    @cached_property
    def flows(self) -> list[Condition]:
        return [condition for condition in self.blank if is_flow(condition.name)]

    @cached_property
    def largest_identity(self) -> int:
        return equation_count(self.system, self.degree)

    @property
    def effort(self) -> float:
        """A rough measure of one program's cost, in equations. Iterations are budgeted by it, and
        not by the clock, so that runs repeat."""
        others = (len(self.blank) - len(self.flows)) * len(self.columns)
        return max(self.largest_identity * len(self.flows) ** 0.5, others / 3)

    @cached_property
    def rate_degree(self) -> int:
        """The degree of λ: enough for λ·B to outweigh every other term of the flow condition."""
        size, natural = self.system.size, flow_degree(self.system, self.degree) - self.degree
        small = comb(size + max(self.degree, self.last_degree) + 2, size) <= _SMALL
        return max(natural, 2) if small and self.degree > 1 else natural

    def _plain(self, barrier: Polynomial) -> list[Condition]:
        earlier = () if self.inner is None else (self.inner,)
        return list(conditions(self.system, barrier, self.claim, earlier))


@dataclass(frozen=True)
class Aim:
    """What a program optimises."""

    state: Callable[[Program, Unknown], None]  # fixes the scale of B, and may set an objective
    room: Room
    floor: float = 0.0  # the least value of B on the unsafe set


@dataclass(frozen=True)
class Solved:
    task: Task
    rates: Rates
    margin: float
    program: Program
    unknown: Unknown

    @cached_property
    def polynomial(self) -> Polynomial:
        return solved_polynomial(self.unknown)

    def exact(self) -> tuple[Polynomial, dict[str, Witness]] | None:
        """B and its witnesses, for the task's own system. None if they do not survive rounding."""
        if self.margin <= 0:
            return None
        requirements = {}
        for condition in self.task.blank:
            # Half of the margin on the constant term is spent on making the inequality strict.
            asked = self.program.requirement(condition.name)
            floor = asked.floor + self.margin / 2 * condition.strict
            requirements[condition.name] = replace(asked, floor=floor)
        found = exact_on_face(self.unknown, self.task.stated, requirements)
        if found is None:
            return None
        return found[0], {name: self.task.units[name].restored(w) for name, w in found[1].items()}


def barrier_step(task: Task, rates: Rates, aim: Aim) -> Solved | None:
    program = Program(0.0)
    barrier = _state(program, task, rates, {}, aim)
    margin = program.run_on_face(_solver(task, program), aim.room)
    return None if margin is None else Solved(task, rates, margin, program, barrier)


def multiplier_step(
    task: Task, rates: Rates, barrier: Polynomial, radius: float, aim: Aim
) -> Rates | None:
    """Better multipliers, with no coefficient more than `radius` from the present ones."""
    program, changes, products = Program(0.0), {}, {}
    for flow in task.stated(barrier)[: len(task.flows)]:
        change = program.polynomial(monomials(flow.target.context().nvars(), task.rate_degree))
        for sign in (1, -1):
            room = program.nonnegative(len(change.monomials))
            program.add_constraint(sign * change.coefficients + radius * room == radius)
        changes[flow.name], products[flow.name] = change, change * flow.equalities[0]
    _state(program, task, rates, products, aim)
    if program.run_on_face(_solver(task, program), aim.room) is None:
        return None
    return {name: rates[name] + _coarse(change, radius) for name, change in changes.items()}


def _coarse(change: Unknown, radius: float) -> Polynomial:
    """On a grid coarse enough to turn the solver's noise into exact zeros."""
    step = 2.0 ** (np.floor(np.log2(radius)) - 14)
    values = (on_grid(value, step) for value in np.ravel(change.coefficients.np))
    return from_terms(change.size, dict(zip(change.monomials, values, strict=True)))


def _state(
    program: Program, task: Task, rates: Rates, extra: Mapping[str, Unknown], aim: Aim
) -> Unknown:
    barrier = program.polynomial(monomials(task.system.size, task.degree))
    for index, condition in enumerate(task.blank):
        name, columns = condition.name, [column[index] for column in task.columns]
        images = [column.target - condition.target for column in columns]
        if name in rates:
            images = [
                a - rates[name] * b.equalities[0] for a, b in zip(images, columns, strict=True)
            ]
        target = barrier.with_images(images) + condition.target
        if name in extra:
            target -= extra[name]
        fixed = [rates[name]] if name in rates else None
        degree = _identity_degree(task, condition, target)
        floor, factors = aim.floor * condition.strict, useful_factors(condition.inequalities)
        program.require(condition, target, floor, fixed, degree, factors)
    aim.state(program, barrier)
    return barrier


def _identity_degree(task: Task, condition: Condition, target: Unknown) -> int:
    """The least that will do, or two more where that is cheap and known to help."""
    sides = (*condition.inequalities, *condition.equalities)
    least = max(target.degree, 1, *(int(side.total_degree()) for side in sides))
    least += least % 2
    raised = comb(target.size + least + 2, least + 2)
    if condition.name.startswith("growth"):
        # With a constant multiplier, the new barrier would have to lie below the old everywhere.
        same = task.inner is not None and task.inner.total_degree() > least - 2
        return least + 2 * (same and raised <= max(_SMALL, task.largest_identity))
    # Constant multipliers fit a quadratic poorly to the corners of a box.
    cornered = least == task.degree == 2 and len(condition.inequalities) > 1
    return least + 2 * (cornered and raised * len(task.blank) <= 2 * _SMALL)


def _solver(task: Task, program: Program) -> str:
    """Clarabel's work grows with the Gram entries, QICS's with the equations."""
    return task.solver or ("clarabel" if program.largest_gram <= _SMALL_GRAM else "qics")
