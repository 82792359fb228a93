"""Barriers that are given whole, and their proof.

With B held still the flow multiplier is free, and each condition is a small convex program of its
own. This finds the multipliers whose leading terms must cancel the flow's exactly.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from math import comb

from flint import fmpq

from freqguard.proof.algebra import Polynomial
from freqguard.proof.certificate import Squares, Witness
from freqguard.proof.conditions import Condition, fields
from freqguard.synthesis.polynomial.numeric import unit
from freqguard.synthesis.polynomial.programs import ROOM, SMALL, Task, solver_for
from freqguard.synthesis.sos.barrier_program import Rates
from freqguard.synthesis.sos.face_rounding import exact_on_face
from freqguard.synthesis.sos.program import Program, least_degree
from freqguard.synthesis.sos.units import Units


def walls(task: Task) -> Iterator[tuple[Polynomial, Rates]]:
    """Each polynomial whose zero set no trajectory crosses, as a population's 0, with its λ.

    Looked for among the factors of the rates, and the sides of the initial sets.
    """
    system, every = task.system, list(fields(task.system))
    if every[0].ranges:
        return
    found = [side for region in system.initial for side in region]
    for speeds in zip(*(field.dynamics for field in every), strict=True):
        found += [factor for factor, _ in reduce(Polynomial.gcd, speeds).factor()[1]]
    for wall in map(unit, found):
        if max(1, task.degree - 1) <= wall.total_degree() <= task.degree:
            flows = task.conditions.stated(wall)[: len(task.flows)]
            shown = {flow.name: _evident(flow) for flow in flows}
            rates = {name: witness.multipliers[0] for name, witness in shown.items() if witness}
            if len(rates) == len(flows):
                yield wall, rates


def witnesses_for(task: Task, barrier: Polynomial) -> dict[str, Witness] | None:
    """In the units of the task's conditions. None as soon as one condition gets none."""
    found = {}
    for condition in task.conditions.stated(barrier):
        witness = _evident(condition) or _found(task, condition)
        if witness is None:
            return None
        found[condition.name] = witness
    return found


def _found(task: Task, condition: Condition) -> Witness | None:
    units = Units.aligned(condition)
    moved = units.applied(condition)
    tried = (_solved(task, moved, degree) for degree in _degrees(moved))
    return next(map(units.restored, filter(None, tried)), None)


def _degrees(condition: Condition) -> Iterator[int]:
    """Of the identities that are worth trying."""
    least = least_degree(condition, ())
    if condition.equalities and condition.target.total_degree() % 2:
        yield least - 1  # with no terms above them, the flow's leading ones must cancel
    yield least
    if comb(condition.target.context().nvars() + least + 2, least + 2) <= SMALL:
        yield least + 2


def _evident(condition: Condition) -> Witness | None:
    """Where the target is a multiple of one of the sides. A solver would find no margin there."""
    one = condition.target.context().constant(1)
    if condition.strict:
        return None
    for side in filter(None, condition.equalities):
        quotient, rest = divmod(condition.target, side)
        if not rest:
            return Witness(fmpq(0), (), (quotient,))
    for index, side in enumerate(() if condition.equalities else condition.inequalities):
        if side and unit(side) == unit(condition.target):
            ratio = condition.target.leading_coefficient() / side.leading_coefficient()
            return Witness(fmpq(0), (Squares((index,), (one,), ((ratio,),)),), ())
    return None


def _solved(task: Task, condition: Condition, degree: int) -> Witness | None:
    program = Program(0.0, task.formulation)
    program.require(condition, degree=degree)
    margin = program.run_on_face(solver_for(task, program), ROOM)
    if margin is None or margin <= 0:
        return None
    asked = replace(program.requirements[condition.name], floor=margin / 2 * condition.strict)
    found = exact_on_face(condition.target, lambda _: [condition], {condition.name: asked})
    return None if found is None else found[1][condition.name]
