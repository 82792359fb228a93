"""One guard for a linear system: reduce, solve one convex program, round, and check."""

from dataclasses import dataclass, replace

import numpy as np

from freqguard.errors import NoProofError
from freqguard.proof.algebra import Affine, Polynomial, ring
from freqguard.proof.certificate import Barrier, Proof, System
from freqguard.proof.checker import proof_failures
from freqguard.proof.conditions import Condition, fields, in_coordinates
from freqguard.synthesis.floating import evaluator
from freqguard.synthesis.linear.remainder import bound_remainder, reach
from freqguard.synthesis.linear.sizing import FEW_VARIABLES, LOW_DEGREE
from freqguard.synthesis.linear.task import TargetStates, Task, corners
from freqguard.synthesis.linear.truncation import truncate
from freqguard.synthesis.polynomial.growth import grow_from_points
from freqguard.synthesis.short_numbers import short
from freqguard.synthesis.sos.barrier_program import BarrierConditions, state_barrier
from freqguard.synthesis.sos.program import Program
from freqguard.synthesis.sos.rounding import rounded_map
from freqguard.synthesis.sos.unknown import Summand

# Tried in turn. The flow multiplier is a share of the most it can be, the degree times the slowest
# decay rate; the larger, the larger the set. The margin inside the cone widens if rounding fails.
ATTEMPTS = ((0.85, 1e-7), (0.5, 1e-6), (0.15, 1e-4))
_FIRST_ORDER_ATTEMPTS = ((0.5, 1e-4), (0.15, 2e-3))  # SCS meets its equations to a few digits only
FLOOR = 2.0**-14  # of B on the unsafe set, where B ≥ −1 everywhere
DEPTH = 0.03  # how far below zero B is asked to be at the target states
_SEVERAL_STARTS = 6
_UNNOTICED = 0.005  # a shortfall; a higher degree then gains a few mHz at most


@dataclass(frozen=True)
class Found:
    proof: Proof
    extent: np.ndarray  # how far from the equilibrium each state may usefully be
    remainder: float  # how much of the first limit the reduction costs


def find_guard(task: Task) -> Found:
    """Raises NoProofError with the reason. What it returns has passed the exact checker."""
    system, ends = task.system, corners(task.system)
    equilibrium = ends[0].equilibrium
    offsets = task.targets.states - equilibrium
    truncation = truncate(ends, offsets, task.variables)
    extent, reduction, remainder = abs(offsets).max(axis=0), None, 0.0
    if task.variables < system.size:
        reduction = bound_remainder(system, truncation, offsets, task.solver)
        if reduction is None:
            raise NoProofError("what the reduced model drops could not be bounded")
        coordinates, whitened = Affine.identity(task.variables), reduction.shadow
        extent = np.maximum(extent, reach(truncation, ends, offsets))
        room = -np.array([float(side(*[0] * task.variables)) for (side,) in whitened.unsafe])
        remainder = float(ends[0].room[0] - room[0])
        if room.min() <= 0:
            raise NoProofError("what the reduced model drops is more than the limit leaves")
    else:
        coordinates = rounded_map(truncation.project, -truncation.project @ equilibrium)
        whitened = in_coordinates(system, coordinates)

    points = offsets @ truncation.project.T
    useful = np.max([corner.room_used(points) for corner in corners(whitened)], axis=0) < 1
    targets = TargetStates(points[useful], task.targets.weights[useful])
    barrier = (
        _grown(whitened, targets, task) if task.grow_from else _by_need(whitened, targets, task)
    )
    if barrier is None:
        raise NoProofError(f"no barrier of degree {task.degree} could be proved")
    proof = Proof(system, replace(barrier, coordinates=coordinates), reduction)
    if failures := proof_failures(proof):
        raise NoProofError(f"its proof did not pass the exact check: {failures[0]}")
    return Found(proof, extent, remainder)


def _by_need(system: System, targets: TargetStates, task: Task) -> Barrier | None:
    """The lowest degree first; the task's own only if that gives up something noticeable."""
    if not task.by_need or task.degree <= LOW_DEGREE or task.variables <= FEW_VARIABLES:
        return _direct(system, targets, task, task.degree)
    low = _direct(system, targets, task, LOW_DEGREE)
    if low is not None and shortfall(low.polynomial, targets) < _UNNOTICED:
        return low
    return _direct(system, targets, task, task.degree) or low


def shortfall(barrier: Polynomial, targets: TargetStates) -> float:
    """By what share the target states must shrink toward the equilibrium at 0, to be accepted.

    The weighted mean. It is roughly the share of a deadband or a window that the barrier gives up.
    """
    accepted, step, values = np.zeros(len(targets.states)), 1.0, evaluator(barrier)
    for _ in range(16):
        step /= 2
        accepted += step * (values((accepted + step)[:, None] * targets.states) <= 0)
    return float(np.average(1 - accepted, weights=targets.weights))


def _direct(system: System, targets: TargetStates, task: Task, degree: int) -> Barrier | None:
    asked, one = BarrierConditions(system), ring(system.size).constant(1)
    slowest = -max(np.linalg.eigvals(corner.a).real.max() for corner in corners(system))
    for share, margin in _FIRST_ORDER_ATTEMPTS if task.solver == "scs" else ATTEMPTS:
        rate = short(share * degree * slowest, 8) * one
        rates = {f"flow {number}": rate for number, _ in enumerate(fields(system), 1)}
        program = Program(margin, task.formulation)
        unknown = state_barrier(program, asked, degree, rates, FLOOR)
        # B + 1 is a square sum only to fix the scale; it is no part of the proof.
        program.require(Condition("scale", one), [Summand(one, unknown)])
        weights = targets.weights / targets.weights.sum()
        program.minimise_hinge(unknown.at(targets.states) + DEPTH, weights)
        if program.run(task.solver) and (exact := asked.exact(unknown, program.requirements)):
            return Barrier(Affine.identity(system.size), *exact)
    return None


def _grown(system: System, targets: TargetStates, task: Task) -> Barrier | None:
    """The paper's iteration, from the equilibrium alone or with safe states spread around it."""
    starts, points = np.zeros((1, system.size)), targets.states
    if task.grow_from == "several":
        loads = np.max([corner.room_used(points) for corner in corners(system)], axis=0)
        inner = points * (0.5 / np.maximum(loads, 0.5))[:, None]
        for _ in range(_SEVERAL_STARTS - 1):
            distances = np.linalg.norm(inner[:, None] - starts, axis=2).min(axis=1)
            starts = np.vstack([starts, inner[distances.argmax()]])
    return grow_from_points(
        system, starts, points, targets.weights, task.degree, task.solver, task.formulation
    )
