"""The search for a barrier of one degree: fixed multipliers first, then alternation, then fits.

Each program maximises the least eigenvalue of its Gram matrices. When that is negative there is
no proof yet, but it still ranks the multipliers and shows which way to move them.
"""

import logging
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from math import comb

import numpy as np
import picos

from freqguard.proof.algebra import Polynomial, ring, terms, total
from freqguard.proof.certificate import Witness
from freqguard.proof.conditions import fields
from freqguard.synthesis.floating import evaluate
from freqguard.synthesis.polynomial.candidates import walls, witnesses_for
from freqguard.synthesis.polynomial.fitting import MOST_COEFFICIENTS, fitted_barriers
from freqguard.synthesis.polynomial.programs import (
    ROOM,
    Aim,
    Solved,
    Task,
    barrier_step,
    multiplier_step,
)
from freqguard.synthesis.short_numbers import short
from freqguard.synthesis.sos.barrier_program import Rates
from freqguard.synthesis.sos.program import Program
from freqguard.synthesis.sos.unknown import Unknown

_LOG = logging.getLogger(__name__)
_Trial = Solved | Polynomial | None  # a solved program; a barrier to try as it is; or a dead end
_DRAFTING = 130  # the most effort at which drafts are tried
_FITTING = 600  # and at which barriers are fitted to samples
_WINDOWS = (2, 6)  # their radii, in frames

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
    task: Task,
    inside: np.ndarray,
    outside: np.ndarray,
    hint: Rates | None,
    patience: float = 1.0,
    budget: float | None = None,
) -> Attempt:
    """`inside` and `outside` hold initial and unsafe states, which fix the scale of B.

    `budget` bounds the work of all programs together.
    """
    aim = Aim(lambda program, barrier: _fix_scale(program, barrier, inside, outside), ROOM)
    best: Solved | None = None

    def fits() -> Iterator[Polynomial]:
        count = comb(task.system.size + task.degree, task.degree)
        if task.degree > 1 and count <= MOST_COEFFICIENTS and task.effort <= _FITTING:
            yield from fitted_barriers(task, inside, outside, best.polynomial if best else None)

    trials = chain(_trials(task, aim, hint, round(patience * _affordable(task))), fits())
    for trial in islice(trials, None if budget is None else int(budget / task.work)):
        if isinstance(trial, Polynomial):
            proved = _held(task, trial) if _separates(trial, inside, outside) else None
        else:
            proved = _proved(trial)
        if proved:
            return proved
        if isinstance(trial, Solved) and trial.task is task:
            best = _better(best, trial)
    return Attempt(task, hint if best is None else best.rates)


def _trials(task: Task, aim: Aim, hint: Rates | None, tries: int) -> Iterator[_Trial]:
    yield from (sign * wall for wall, _ in walls(task) for sign in (-1, 1))
    best: Solved | None = None
    for rates in islice(_first_rates(task, hint), max(tries, 2)):
        yield (solved := barrier_step(task, rates, aim))
        best = _better(best, solved)
    for rates in _cofactors(task):
        solved = barrier_step(task, rates, _without_slack(task, aim))
        yield solved if solved and solved.margin > 0 else None
    if best is not None:
        best = yield from _alternation(best, aim, tries)
    if task.effort <= _DRAFTING:
        yield None if best is None else best.polynomial
        if task.claim == "global" or not task.system.domain:
            yield from _drafts(task, aim)


def _drafts(task: Task, aim: Aim) -> Iterator[_Trial]:
    """Barriers that heed the flow only where the action is, to be tried everywhere as they are."""
    square = total((v**2 for v in ring(task.system.size).gens()), task.system.size)
    for radius in _WINDOWS:
        near, best = replace(task, window=(radius**2 - square,)), None
        for rates in islice(_first_rates(near, None), 3):
            yield (solved := barrier_step(near, rates, aim))
            if (best := _better(best, solved)) and best.margin > 0:
                break
        if best is not None and best.margin <= 0:
            best = yield from _alternation(best, aim, 3)
        # A plane beside a tilted parabola keeps no margin, and may be right all the same.
        if best is None or best.margin < -1e-8:
            return
        yield best.polynomial


def _alternation(best: Solved, aim: Aim, tries: int) -> Generator[Solved | None, None, Solved]:
    radius, stalls = max(0.125, largest_coefficient(best.rates) / 2), 0
    for _ in range(tries):
        moved = multiplier_step(best.task, best.rates, best.polynomial, radius, aim)
        yield None
        yield (solved := None if moved is None else barrier_step(best.task, moved, aim))
        gain = -1.0 if solved is None else (solved.margin - best.margin) / abs(best.margin or 1)
        if solved and gain > 0:
            best = solved
        radius *= 1.5 if gain > 0 else 0.25
        stalls = stalls + 1 if gain < 0.1 else 0
        if stalls == 3 or (best.margin > 0 and best.task.window):
            break
    return best


def _better(best: Solved | None, other: Solved | None) -> Solved | None:
    return other if other and (best is None or other.margin > best.margin) else best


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
    for constant, damping in (
        _EVERYWHERE if task.claim == "global" and not task.window else _ON_A_DOMAIN
    ):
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

    With λ = 0, B is conserved, like the energy of a lossless system. A wall's λ may suit more
    polynomials than the wall itself.
    """
    yield {flow.name: flow.target * 0 for flow in task.flows}
    if task.degree <= 2:
        yield from (rates for _, rates in walls(task))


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
        return None
    task = solved.task
    kind = "draft" if task.window else task.claim
    _LOG.debug("%s, degree %d: margin %.2e", kind, task.degree, solved.margin)
    found = solved.exact()
    return None if found is None else Attempt(task, solved.rates, *found)


def _separates(barrier: Polynomial, inside: np.ndarray, outside: np.ndarray) -> bool:
    """To within the samples' own error. It saves solving for a barrier that is plainly wrong."""
    wrong = np.concatenate([evaluate(barrier, inside), -evaluate(barrier, outside)])
    return bool(wrong.max(initial=0) < 1e-4)


def _held(task: Task, barrier: Polynomial) -> Attempt | None:
    if (witnesses := witnesses_for(task, barrier)) is None:
        return None
    rates = {flow.name: witnesses[flow.name].multipliers[0] for flow in task.flows}
    return Attempt(task, rates, barrier, task.conditions.restored(witnesses))
