"""An invariant ellipsoid that holds given points and is thin in given directions."""

import numpy as np
import picos
from scipy.linalg import solve_continuous_lyapunov, sqrtm

from freqguard.synthesis.linear.truncation import root
from freqguard.synthesis.sos.solvers import solve_problem

_MOST_SQUEEZE = 100  # of the shape matrix in one program; past that the solver loses accuracy
_PASSES = 5


def invariant_ellipsoid(
    matrices: list[np.ndarray],
    directions: np.ndarray,
    cover: np.ndarray,
    decay: float,
    margin: float,
    solver: str,
) -> np.ndarray | None:
    """An upper triangular U, with ‖U·p‖ ≤ 1 on `cover` and shrinking at `decay` under each matrix.

    Rates span six decades and sizes five, so each program is stated in the coordinates in which
    the best answer so far is the unit ball.
    """
    ball, factor = _first_guess(matrices, cover), None
    for _ in range(_PASSES):
        moved = [np.linalg.solve(ball, a @ ball) + decay * np.eye(len(a)) for a in matrices]
        points = np.linalg.solve(ball, cover.T).T
        answer = _improve(moved, directions @ ball, points, margin, solver)
        if answer is None:
            break
        shape_root, gain = answer
        factor = np.linalg.qr(shape_root @ np.linalg.inv(ball)).R
        ball = np.linalg.inv(factor)
        if gain < _MOST_SQUEEZE / 2:
            break
    return factor


def _first_guess(matrices: list[np.ndarray], cover: np.ndarray) -> np.ndarray:
    """The root of a Gramian that weighs each mode by its rate, grown until it holds the points."""
    guess = 0 * matrices[0]
    for a in matrices:
        pushed = cover @ np.real(sqrtm(-a)).T
        push = pushed.T @ pushed / len(cover)
        guess += solve_continuous_lyapunov(a, -push - np.diag(1e-9 * push.diagonal()))
    # Coordinates in which every point is zero need some width too, though little of it is used.
    unused = ~cover.any(axis=0)
    guess[unused, unused] += 1e-3 * guess.diagonal()[unused].max() + 1e-14
    ball = root(guess)
    return ball * np.linalg.norm(np.linalg.solve(ball, cover.T), axis=0).max()


def _improve(
    matrices: list[np.ndarray],
    directions: np.ndarray,
    points: np.ndarray,
    margin: float,
    solver: str,
) -> tuple[np.ndarray, float] | None:
    """The shape matrix's root, and by how much it beats the unit ball in squared thickness."""
    size, problem = len(matrices[0]), picos.Problem()
    shape, gain = picos.SymmetricVariable("shape", size), picos.RealVariable("gain")

    def require_definite(matrix: picos.expressions.AffineExpression) -> None:
        problem.add_constraint(matrix >> margin * picos.I(size))

    require_definite(shape)
    for a in matrices:
        _, rates, axes = np.linalg.svd(a)
        level = axes.T / np.sqrt(rates)  # a congruence that evens out the rates
        growth = picos.Constant(level.T) * shape * picos.Constant(a @ level)
        require_definite(-growth - growth.T)
    for direction in directions / np.linalg.norm(directions, axis=1).max():
        require_definite(shape - gain * picos.Constant(np.outer(direction, direction)))
    require_definite(_MOST_SQUEEZE * picos.I(size) - shape)
    outer = picos.Constant(np.einsum("pi,pj->pij", points, points).reshape(len(points), -1))
    problem.add_constraint(outer * shape.vec <= 1)
    problem.set_objective("max", gain)
    if not solve_problem(problem, solver):
        return None
    try:
        return np.linalg.cholesky(shape.np).T, float(gain.value)
    except np.linalg.LinAlgError:
        return None
