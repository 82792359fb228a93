"""The two convex programs that the search and the growth alternate between.

The flow condition holds the product of a multiplier λ and the barrier B, so it is not convex.
`barrier_step` fixes λ and finds B. `multiplier_step` moves λ a bounded way, and lets B follow to
first order. The paper holds B still in that step, which leaves λ no objective to aim at.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import comb

import numpy as np
from flint import fmpq

from freqguard.proof.algebra import Polynomial
from freqguard.proof.certificate import Claim, Region, System, Witness
from freqguard.proof.conditions import Condition
from freqguard.synthesis.polynomial.limits import equation_count, flow_degree, ignored_states
from freqguard.synthesis.sos.barrier_program import BarrierConditions, Rates, state_barrier
from freqguard.synthesis.sos.faces import Room
from freqguard.synthesis.sos.program import Program
from freqguard.synthesis.sos.units import is_flow
from freqguard.synthesis.sos.unknown import Summand, Unknown

ROOM = Room(trace=1e4)
SMALL = 220  # equations in one identity; up to here, extra degrees cost next to nothing
_SMALL_GRAM = 21


@dataclass(frozen=True)
class Task:
    """The conditions on a barrier of one degree, in units that suit a solver."""

    system: System
    claim: Claim
    pace: fmpq  # the unit of each multiplier λ
    degree: int
    solver: str | None  # None: chosen for each program by its size
    inner: Polynomial | None = None  # an earlier barrier, whose set must be contained
    last_degree: int = 0  # of a growth, which carries its multipliers up to that degree
    formulation: str = "fast"
    window: Region = ()  # for a draft, which heeds the flow only here

    @cached_property
    def conditions(self) -> BarrierConditions:
        earlier = () if self.inner is None else (self.inner,)
        ignored = ignored_states(self.system, self.degree)
        return BarrierConditions(self.system, self.claim, self.pace, earlier, ignored, self.window)

    @property
    def blank(self) -> Sequence[Condition]:
        return self.conditions.blank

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
        coefficients = comb(self.system.size + self.degree, self.degree)
        others = (len(self.blank) - len(self.flows)) * coefficients
        return max(self.largest_identity * len(self.flows) ** 0.5, others / 3)

    @property
    def work(self) -> float:
        """A rough measure of one program's time, in thousandths of a second."""
        each = comb(self.system.size + self.degree + self.degree % 2, self.system.size)
        flows = len(self.flows)
        equations = flows * self.largest_identity + (len(self.blank) - flows) * each
        return 50 + equations + equations**2 / 1000

    @cached_property
    def rate_degree(self) -> int:
        """The degree of λ: enough for λ·B to outweigh every other term of the flow condition."""
        size, natural = self.system.size, flow_degree(self.system, self.degree) - self.degree
        small = comb(size + max(self.degree, self.last_degree) + 2, size) <= SMALL
        return max(natural, 2) if small and self.degree > 1 else natural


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
        return self.unknown.solved()

    def exact(self) -> tuple[Polynomial, dict[str, Witness]] | None:
        """B and its witnesses, for the task's own system. None if they do not survive rounding."""
        if self.margin <= 0 or self.task.window:
            return None
        requirements = {}
        for condition in self.task.blank:
            # Half of the margin on the constant term is spent on making the inequality strict.
            asked = self.program.requirements[condition.name]
            floor = asked.floor + self.margin / 2 * condition.strict
            requirements[condition.name] = replace(asked, floor=floor)
        return self.task.conditions.exact(self.unknown, requirements)


def barrier_step(task: Task, rates: Rates, aim: Aim) -> Solved | None:
    program = Program(0.0, task.formulation)
    barrier = _state(program, task, rates, {}, aim)
    margin = program.run_on_face(solver_for(task, program), aim.room)
    return None if margin is None else Solved(task, rates, margin, program, barrier)


def multiplier_step(
    task: Task, rates: Rates, barrier: Polynomial, radius: float, aim: Aim
) -> Rates | None:
    """Better multipliers, with no coefficient more than `radius` from the present ones."""
    program, changes, products = Program(0.0, task.formulation), {}, {}
    for flow in task.conditions.stated(barrier)[: len(task.flows)]:
        change = program.polynomial(flow.target.context().nvars(), task.rate_degree)
        for sign in (1, -1):
            program.problem.add_constraint(sign / radius * change.coefficients <= 1)
        changes[flow.name], products[flow.name] = change, Summand(-flow.equalities[0], change)
    _state(program, task, rates, products, aim)
    if program.run_on_face(solver_for(task, program), aim.room) is None:
        return None
    # A grid coarse enough to turn the solver's noise into exact zeros.
    step = 2.0 ** (np.floor(np.log2(radius)) - 14)
    return {name: rates[name] + change.solved(step) for name, change in changes.items()}


def _state(
    program: Program, task: Task, rates: Rates, extra: Mapping[str, Summand], aim: Aim
) -> Unknown:
    raised = partial(_identity_degree, task)
    barrier = state_barrier(program, task.conditions, task.degree, rates, aim.floor, extra, raised)
    aim.state(program, barrier)
    return barrier


def _identity_degree(task: Task, condition: Condition, least: int) -> int:
    """The least that will do, or two more where that is cheap and known to help."""
    raised = comb(condition.target.context().nvars() + least + 2, least + 2)
    if condition.name.startswith("growth"):
        # With a constant multiplier, the new barrier would have to lie below the old everywhere.
        same = task.inner is not None and task.inner.total_degree() > least - 2
        return least + 2 * (same and raised <= max(SMALL, task.largest_identity))
    # Constant multipliers fit a quadratic poorly to the corners of a box.
    cornered = least == task.degree == 2 and len(condition.inequalities) > 1
    return least + 2 * (cornered and raised * len(task.blank) <= 2 * SMALL)


def solver_for(task: Task, program: Program) -> str:
    """Clarabel's work grows with the Gram entries, QICS's with the equations."""
    return task.solver or ("clarabel" if program.largest_gram <= _SMALL_GRAM else "qics")
