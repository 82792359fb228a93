"""One guard for a linear system: reduce, solve one convex program, round, and check."""

from dataclasses import dataclass, replace

import numpy as np
import picos
from SumOfSquares import Basis

from freqguard.errors import NoProofError
from freqguard.proof.algebra import Affine, ring
from freqguard.proof.certificate import Barrier, Proof, System
from freqguard.proof.checker import proof_failures
from freqguard.proof.conditions import conditions, fields, in_coordinates
from freqguard.synthesis.linear.remainder import bound_remainder, reach
from freqguard.synthesis.linear.task import Task, corners
from freqguard.synthesis.linear.truncation import truncate
from freqguard.synthesis.polynomial.growth import grow_from_points
from freqguard.synthesis.sos.barrier_program import exact_witnesses, state_barrier
from freqguard.synthesis.sos.program import Program
from freqguard.synthesis.sos.rounding import rounded_map, short, solved_polynomial

# Tried in turn. The flow multiplier is a share of the most it can be, the degree times the slowest
# decay rate; the larger, the larger the set. The margin inside the cone widens if rounding fails.
ATTEMPTS = ((0.85, 1e-7), (0.5, 1e-6), (0.15, 1e-4))
_FIRST_ORDER_ATTEMPTS = ((0.5, 1e-4), (0.15, 2e-3))  # SCS meets its equations to a few digits only
FLOOR = 2.0**-14  # of B on the unsafe set, where B ≥ −1 everywhere
DEPTH = 0.03  # how far below zero B is asked to be at the aimed states
_SEVERAL_STARTS = 6


@dataclass(frozen=True)
class Found:
    proof: Proof
    extent: np.ndarray  # how far from the equilibrium each state may usefully be
    remainder: float  # how much of the first limit the reduction costs


def find_guard(task: Task) -> Found:
    """Raises NoProofError with the reason. What it returns has passed the exact checker."""
    system, ends = task.system, corners(task.system)
    equilibrium = ends[0].equilibrium
    offsets = task.wanted.states - equilibrium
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
    search = _grown if task.grow_from else _direct
    barrier = search(whitened, points[useful], task.wanted.weights[useful], task)
    if barrier is None:
        raise NoProofError(f"no barrier of degree {task.degree} could be proved")
    proof = Proof(system, replace(barrier, coordinates=coordinates), reduction)
    if failures := proof_failures(proof):
        raise NoProofError(f"its proof did not pass the exact check: {failures[0]}")
    return Found(proof, extent, remainder)


def _direct(system: System, points: np.ndarray, weights: np.ndarray, task: Task) -> Barrier | None:
    size, degree, one = system.size, task.degree, ring(system.size).constant(1)
    slowest = -max(np.linalg.eigvals(corner.a).real.max() for corner in corners(system))
    for share, margin in _FIRST_ORDER_ATTEMPTS if task.solver == "scs" else ATTEMPTS:
        rate = short(share * degree * slowest, 8) * one
        rates = {f"flow {number}": rate for number, _ in enumerate(fields(system), 1)}
        program = Program(margin)
        unknown = state_barrier(program, system, degree, rates, FLOOR)
        # B + 1 is a square sum only to fix the scale; it is no part of the proof.
        squares, _ = program.sum_of_squares(Basis.from_degree(size, degree // 2))
        program.require_zero(unknown + one - squares)
        shortfall = program.hinge(unknown.at(points) + DEPTH)
        program.set_objective("min", picos.Constant(weights / weights.sum() / DEPTH) | shortfall)
        if program.run(task.solver):
            polynomial = solved_polynomial(unknown)
            witnesses = exact_witnesses(program, list(conditions(system, polynomial)))
            if witnesses is not None:
                return Barrier(Affine.identity(size), polynomial, witnesses)
    return None


def _grown(system: System, points: np.ndarray, weights: np.ndarray, task: Task) -> Barrier | None:
    """The paper's iteration, from the equilibrium alone or with safe states spread around it."""
    starts = np.zeros((1, system.size))
    if task.grow_from == "several":
        loads = np.max([corner.room_used(points) for corner in corners(system)], axis=0)
        inner = points * (0.5 / np.maximum(loads, 0.5))[:, None]
        for _ in range(_SEVERAL_STARTS - 1):
            distances = np.linalg.norm(inner[:, None] - starts, axis=2).min(axis=1)
            starts = np.vstack([starts, inner[distances.argmax()]])
    return grow_from_points(system, starts, points, weights, task.degree, task.solver)
