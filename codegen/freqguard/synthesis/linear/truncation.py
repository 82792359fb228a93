"""Balanced truncation: the few directions in which the target states reach the limits.

Selective modal analysis keeps whole modes. Balancing also merges modes that act alike, so it
reaches the same accuracy with fewer variables, and each variable multiplies the program's size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from freqguard.linear_system import LinearSystem
from freqguard.synthesis.oracle import Oracle, time_steps


@dataclass(frozen=True)
class Truncation:
    """z = project·(x − equilibrium), and x − equilibrium ≈ restore·z."""

    project: np.ndarray
    restore: np.ndarray

    def dynamics(self, corner: Oracle) -> np.ndarray:
        return self.project @ corner.a @ self.restore

    def errors(self, corners: list[Oracle], offsets: np.ndarray) -> np.ndarray:
        """For each offset, the reduced model's largest error, as a share of a limit's margin."""
        worst = np.zeros(len(offsets))
        for corner in corners:
            small = self.dynamics(corner)
            if np.linalg.eigvals(small).real.max() >= 0:
                return worst + np.inf
            real = corner.normals / corner.room[:, None]
            shadow, gaps = real @ self.restore, []
            for length, count in time_steps(corner.a, phase_step=0.25):
                real_step, shadow_step = (
                    LinearSystem(a).transition(length) for a in (corner.a, small)
                )
                for _ in range(count):
                    gaps.append(real - shadow @ self.project)
                    real, shadow = real @ real_step, shadow @ shadow_step
            for rows in np.array_split(np.vstack(gaps), 1 + len(gaps) // 128):
                worst = np.maximum(worst, abs(offsets @ rows.T).max(axis=1))
        return worst


def truncate(corners: list[Oracle], offsets: np.ndarray, variables: int) -> Truncation:
    """In coordinates in which the offsets have unit covariance; unscaled, the solvers fail."""
    size, spread = offsets.shape[1], offsets.T @ offsets / len(offsets)
    # A floor for directions that no target state has, such as the rotor's in a mode without gain.
    spread += np.diag(1e-6 * spread.diagonal() + 1e-14 * spread.max())
    project = restore = np.eye(size)
    if variables < size:
        outputs = corners[0].normals / corners[0].room[:, None]
        reached = _gramian_root([corner.a for corner in corners], spread)
        seen = _gramian_root([corner.a.T for corner in corners], outputs.T @ outputs)
        left, values, right = np.linalg.svd(seen.T @ reached)
        weights = values[:variables] ** -0.5
        project = (left[:, :variables] * weights).T @ seen.T
        restore = reached @ right[:variables].T * weights
    whitening = np.linalg.cholesky(project @ spread @ project.T)
    return Truncation(np.linalg.solve(whitening, project), restore @ whitening)


def _gramian_root(matrices: list[np.ndarray], push: np.ndarray) -> np.ndarray:
    return root(np.sum([solve_continuous_lyapunov(a, -push) for a in matrices], axis=0))


def root(symmetric: np.ndarray) -> np.ndarray:
    """An invertible R with R·Rᵀ ≈ a matrix that is semidefinite but for rounding."""
    diagonal = abs(symmetric.diagonal())
    scale = np.sqrt(diagonal + 1e-24 * diagonal.max())
    values, vectors = np.linalg.eigh(symmetric / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 1e-14))
