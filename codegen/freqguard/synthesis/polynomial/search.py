"""The search for a barrier of one degree: fixed multipliers first, then alternation.

Each program maximises the least eigenvalue of its Gram matrices. When that is negative there is
no proof yet, but it still ranks the multipliers and shows which way to move them.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice

import numpy as np
import picos

from freqguard.proof.algebra import Polynomial, terms, total
from freqguard.proof.certificate import Witness
from freqguard.proof.conditions import fields
from freqguard.synthesis.polynomial.programs import (
    Aim,
    Solved,
    Task,
    barrier_step,
    multiplier_step,
)
from freqguard.synthesis.short_numbers import short
from freqguard.synthesis.sos.barrier_program import Rates
from freqguard.synthesis.sos.faces import Room
from freqguard.synthesis.sos.program import Program
from freqguard.synthesis.sos.unknown import Unknown

_LOG = logging.getLogger(__name__)
_ROOM = Room(trace=1e4)

# λ = constant − damping·‖z‖^k. With enough damping, a bounded safe set asks nothing of the flow
# far away. Constants are in units of the pace; dampings, of the fastest growth of B out there.
_ON_A_DOMAIN = (
    (1 / 8, 0),
    (1, 0),
    (1 / 64, 0),
    (-1 / 8, 0),
    (4, 0),
    (0, 0),
    (-1, 0),
    (1 / 2, 1 / 8),
)
_EVERYWHERE = (
    *((1 / 8, 0), (1 / 4, 1 / 2), (1, 0), (1 / 64, 0), (1 / 4, 1 / 16), (0, 0)),
    *((1, 2), (-1 / 8, 0), (1 / 4, -1 / 16), (1 / 32, 1 / 128), (-1, 0)),
)


@dataclass(frozen=True)
class Attempt:
    task: Task
    rates: Rates | None  # the best found, from which the next degree starts
    barrier: Polynomial | None = None
    witnesses: dict[str, Witness] | None = None


def search(
    task: Task, inside: np.ndarray, outside: np.ndarray, hint: Rates | None, patience: float = 1.0
) -> Attempt:
    """`inside` and `outside` hold initial and unsafe states, which fix the scale of B."""
    aim = Aim(lambda program, barrier: _fix_scale(program, barrier, inside, outside), _ROOM)
    tries = round(patience * _affordable(task))
    best: Solved | None = None
    for rates in islice(_first_rates(task, hint), max(tries, 2)):
        solved = barrier_step(task, rates, aim)
        if proved := _proved(solved):
            return proved
        if solved and (best is None or solved.margin > best.margin):
            best = solved
    for rates in _cofactors(task):
        if proved := _proved(barrier_step(task, rates, _without_slack(task, aim))):
            return proved
    if best is None:
        return Attempt(task, hint)
    radius, stalls = max(0.125, largest_coefficient(best.rates) / 2), 0
    for _ in range(tries):
        moved = multiplier_step(task, best.rates, best.polynomial, radius, aim)
        solved = None if moved is None else barrier_step(task, moved, aim)
        if proved := _proved(solved):
            return proved
        gain = -1.0 if solved is None else (solved.margin - best.margin) / abs(best.margin or 1)
        if solved and gain > 0:
            best = solved
        radius *= 1.5 if gain > 0 else 0.25
        stalls = stalls + 1 if gain < 0.1 else 0
        if stalls == 3:
            break
    return Attempt(task, best.rates)


def largest_coefficient(rates: Rates) -> float:
    return max((abs(float(c)) for rate in rates.values() for c in rate.coeffs()), default=0.0)


def _affordable(task: Task) -> int:
    """How many starts, and how many alternations."""
    return next(
        n for most, n in ((300, 12), (600, 5), (1000, 3), (np.inf, 1)) if task.effort <= most
    )


def _first_rates(task: Task, hint: Rates | None) -> Iterator[Rates]:
    """Multipliers to start from, the likeliest first."""
    fits = hint is not None and max(r.total_degree() for r in hint.values()) <= task.rate_degree
    seen = [hint] if hint and fits else []
    yield from seen.copy()
    # A linear flow is the same far away as near, and needs no damping.
    far = task.degree * _leading_size(task) if task.rate_degree > 1 else 0
    for constant, damping in _EVERYWHERE if task.claim == "global" else _ON_A_DOMAIN:
        rates = {}
        for flow in task.flows:
            variables = flow.target.context().gens()
            square = total((v**2 for v in variables[: task.system.size]), len(variables))
            power = square ** (task.rate_degree // 2)
            rates[flow.name] = short(constant) - short(damping * far, 4) * power
        if rates not in seen:
            seen.append(rates)
            yield rates


def _cofactors(task: Task) -> Iterator[Rates]:
    """Multipliers for which dB/dt = −λ·B may hold exactly, and which no alternation would hit.

    With λ = 0, B is conserved, like the energy of a lossless system. If a state's rate vanishes
    wherever the state has some value, that wall is never crossed, as with a population of zero.
    """
    yield {flow.name: flow.target * 0 for flow in task.flows}
    every = list(fields(task.system))
    if task.degree > 2 or every[0].ranges:
        return
    for state in range(task.system.size):
        rates = [field.dynamics[state] for field in every]
        for wall, _ in reduce(Polynomial.gcd, rates).factor()[1]:
            if sum(wall.degrees()) == wall.degrees()[state] <= task.degree:
                cofactors = (-wall.derivative(state) * (rate / wall) / task.pace for rate in rates)
                yield dict(zip((flow.name for flow in task.flows), cofactors, strict=True))


def _without_slack(task: Task, aim: Aim) -> Aim:
    def state(program: Program, barrier: Unknown) -> None:
        aim.state(program, barrier)
        for flow in task.flows:
            for gram in program.requirements[flow.name].grams:
                program.problem.add_constraint(picos.trace(gram.constraint.Q) == 0)

    return replace(aim, state=state)


def _leading_size(task: Task) -> float:
    """The largest coefficient among the dynamics' nonlinear terms, in units of the pace."""
    rates = (rate for field in fields(task.system) for rate in field.dynamics)
    entries = (entry for rate in rates for entry in terms(rate).items())
    return max((abs(float(c / task.pace)) for powers, c in entries if sum(powers) > 1), default=0)


def _fix_scale(program: Program, barrier: Unknown, inside: np.ndarray, outside: np.ndarray) -> None:
    """On average, B is 1 higher on the unsafe states than on the initial ones."""
    unsafe = barrier.mean(outside) if len(outside) else 0
    program.problem.add_constraint(unsafe - barrier.mean(inside) == 1)


def _proved(solved: Solved | None) -> Attempt | None:
    if solved is None:
        _LOG.debug("no point")
        return None
    task = solved.task
    _LOG.debug("%s, degree %d: margin %.2e", task.claim, task.degree, solved.margin)
    found = solved.exact()
    return None if found is None else Attempt(task, solved.rates, *found)
