"""The paper's iterative algorithm: enlarge a proved set, step by step.

It starts from small balls at safe states, alternates between the multiplier and the barrier, and
raises the degree by two when growth stops. Two things differ from the paper as printed: each new
set is made to contain the last, and a hinge loss on states known to be safe makes it grow.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from freqguard.progress import progress_bar
from freqguard.proof.algebra import Affine, Polynomial, ring, total
from freqguard.proof.certificate import Barrier, Region, System
from freqguard.synthesis.floating import evaluate
from freqguard.synthesis.polynomial.programs import (
    Aim,
    Solved,
    Task,
    barrier_step,
    multiplier_step,
)
from freqguard.synthesis.polynomial.scaling import typical_rate
from freqguard.synthesis.polynomial.search import Attempt, largest_coefficient, search
from freqguard.synthesis.short_numbers import short
from freqguard.synthesis.sos.barrier_program import Rates
from freqguard.synthesis.sos.faces import Room
from freqguard.synthesis.sos.program import Program
from freqguard.synthesis.sos.unknown import Unknown

_LOG = logging.getLogger(__name__)
# Below the last degree, a set is kept well clear of every limit: one that is pressed against them
# cannot be enlarged. Each pair is the Gram matrices' margin, and B's least unsafe value.
_MEANWHILE = (Room(trace=1e5, least=2e-7, reward=0.05), 0.1)
_FINALLY = (Room(trace=1e5, least=2e-7, reward=0.005), 0.0)
_DEPTH = 0.01  # how far below zero the hinge wants B, beside an average of −1 inside
_HINGES = 300  # each adds an equation to the program
_LEAST_GAIN = 0.003  # in the share of the targets that is covered


@dataclass(frozen=True)
class Targets:
    """States known to be safe, for example by simulation. They steer growth; they prove nothing."""

    points: np.ndarray
    weights: np.ndarray

    def share(self, barrier: Polynomial) -> float:
        return float(self.weights[evaluate(barrier, self.points) <= 0].sum() / self.weights.sum())


def grow_from_points(
    system: System,
    starts: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    max_degree: int,
    solver: str,
    formulation: str = "fast",
) -> Barrier | None:
    """A barrier for all time, grown from balls at `starts`. `system` must be well scaled."""
    starts = np.atleast_2d(starts)
    seeded = replace(system, initial=small_balls(starts))
    pace, hint = short(typical_rate(system), 8), None
    for degree in range(2, max_degree + 1, 2):
        task = Task(seeded, "global", pace, degree, solver, None, max_degree, formulation)
        attempt = search(task, starts, np.empty((0, system.size)), hint)
        hint = attempt.rates
        if attempt.barrier is not None:
            degrees = range(degree, max_degree + 1, 2)
            return grown(attempt, system, starts, Targets(targets, weights), degrees)
    return None


def small_balls(centres: np.ndarray, radius: float = 2.0**-6) -> tuple[Region, ...]:
    variables = ring(centres.shape[1]).gens()

    def ball(centre: np.ndarray) -> Polynomial:
        squares = ((v - short(c, 16)) ** 2 for v, c in zip(variables, centre, strict=True))
        return short(radius) ** 2 - total(squares, len(variables))

    return tuple((ball(centre),) for centre in centres)


def grown(
    first: Attempt, system: System, starts: np.ndarray, targets: Targets, degrees: Sequence[int]
) -> Barrier:
    """Grow the set of `first`, which holds `starts`. The result is in `system`'s coordinates."""
    assert first.barrier is not None and first.witnesses is not None and first.rates is not None
    chain, rates, links = [first.barrier], first.rates, {}
    # The small balls were only scaffolding.
    witnesses = {
        name: witness
        for name, witness in first.witnesses.items()
        if system.initial or not name.startswith("initial")
    }
    for degree in degrees:
        if targets.share(chain[-1]) > 1 - _LEAST_GAIN:
            break
        task = replace(
            first.task, system=system, degree=degree, inner=chain[-1], last_degree=degrees[-1]
        )
        trials = _alternation(task, rates, starts, targets, degree == degrees[-1])
        for trial in sorted(trials, key=lambda each: -targets.share(each.polynomial)):
            if found := trial.exact():
                barrier, witnesses = found
                links[f"growth {len(chain)}"] = witnesses.pop("growth 1")
                chain, rates = [*chain, barrier], trial.rates
                break
    coordinates = Affine.identity(system.size)
    return Barrier(coordinates, chain[-1], witnesses | links, first.task.claim, tuple(chain[:-1]))


def _alternation(
    task: Task, rates: Rates, starts: np.ndarray, targets: Targets, last: bool
) -> list[Solved]:
    """Ever larger sets of one degree, until growth stops. Each contains the task's inner set."""
    assert task.inner is not None
    best, share = task.inner, targets.share(task.inner)
    trials: list[Solved] = []
    radius, stalls = max(largest_coefficient(rates) / 2, 1 / 64), 0.0
    room, floor = _FINALLY if last else _MEANWHILE
    with progress_bar(f"growing at degree {task.degree}", _rounds(task), "step") as bar:
        for _ in range(_rounds(task)):
            aim = Aim(_hinge_loss(task.inner, best, starts, targets), room, floor)
            # The multiplier can only be fitted to a barrier of the present degree.
            moved = multiplier_step(task, rates, best, radius, aim) if trials else rates
            solved = None if moved is None else barrier_step(task, moved, aim)
            gain = 0.0 if solved is None else targets.share(solved.polynomial) - share
            _LOG.debug(
                "degree %d: %.4f, margin %s", task.degree, share + gain, solved and solved.margin
            )
            if solved and gain > 0:
                best, share, rates = solved.polynomial, share + gain, solved.rates
                trials.append(solved)
            elif not trials:
                if not floor:
                    break
                floor = 0.0
            radius *= 1.5 if gain > 0 else 0.25
            stalls = (stalls + (1 if solved else 0.5)) * (gain < _LEAST_GAIN * min(1, 4 * share))
            bar.update()
            if stalls >= 2 or share > 1 - _LEAST_GAIN:
                break
    return trials


def _rounds(task: Task) -> int:
    return next(
        n for most, n in ((130, 10), (320, 5), (1000, 3), (np.inf, 2)) if task.effort <= most
    )


def _hinge_loss(
    inner: Polynomial, best: Polynomial, starts: np.ndarray, targets: Targets
) -> Callable[[Program, Unknown], None]:
    """Ask for B < 0 at the targets, with B's scale fixed by its mean over the best set so far.

    Targets near that set's boundary count most: a plain hinge would spend its effort on lowering
    B at states that are out of reach.
    """
    points, values = targets.points, evaluate(best, targets.points)
    inside = np.vstack([starts, points[values <= 0]])
    values = values / -evaluate(best, inside).mean()
    scale = _DEPTH + np.quantile(values[values > 0], 0.25)
    # Only a sample of the targets is used, and none that containment already covers.
    chances = targets.weights * (evaluate(inner, points) > 0) / (scale + abs(values))
    draws = (np.arange(_HINGES) + 0.5) / _HINGES * chances.sum()
    picks, counts = np.unique(np.searchsorted(chances.cumsum(), draws), return_counts=True)
    near = values[picks]
    weights = counts * (scale + abs(near)) / (scale + near.clip(0))
    weights /= weights @ (near.clip(0) + _DEPTH)  # so that the loss starts near 1

    def state(program: Program, barrier: Unknown) -> None:
        program.problem.add_constraint(barrier.mean(inside) == -1)
        program.minimise_hinge(barrier.at(points[picks]) + _DEPTH, weights)

    return state
