"""Equilibria, which show where a region of safety may lie when no initial set is given."""

import numpy as np

from freqguard.synthesis.polynomial.numeric import union_depth
from freqguard.synthesis.polynomial.trajectories import Simulator

_MOST = 3


def stable_equilibria(simulator: Simulator, seeds: np.ndarray) -> np.ndarray:
    """A few that are in the domain, not unsafe and not unstable, at the middle disturbance."""
    points, field = np.vstack([seeds[:60], 4 * seeds[:20]]), simulator.field
    middle = np.tile(simulator.ranges.mean(axis=0), (len(points), 1))
    for _ in range(60):
        at = np.hstack([points, middle])
        jacobians = np.nan_to_num(field.jacobians(at), posinf=0, neginf=0)
        points = points - np.einsum("nij,nj->ni", np.linalg.pinv(jacobians), field(at)).clip(-2, 2)
    good = abs(field(np.hstack([points, middle]))).max(axis=1, initial=0) < 1e-8 * simulator.pace
    good &= np.linalg.eigvals(jacobians).real.max(axis=1) < 1e-6 * simulator.pace
    good &= (simulator.domain.depth(points) >= 0) & (union_depth(simulator.unsafe, points) < 0)
    found: list[np.ndarray] = []
    for point in sorted(points[good], key=np.linalg.norm):
        if all(np.linalg.norm(point - other) > 1e-3 for other in found):
            found.append(point)
    return np.array(found[:_MOST]).reshape(-1, seeds.shape[1])
