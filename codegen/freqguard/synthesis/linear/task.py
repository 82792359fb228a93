"""What the search for one linear guard is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from freqguard.proof.algebra import Affine, Polynomial
from freqguard.proof.certificate import System
from freqguard.proof.conditions import fields
from freqguard.synthesis.oracle import Oracle

Start = Literal["one", "several"]


@dataclass(frozen=True)
class TargetStates:
    """Truly safe states that the guard should accept, and how much each matters."""

    states: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Task:
    system: System  # affine, with half-spaces for unsafe sets and at most one disturbance
    targets: TargetStates
    variables: int  # of the barrier; fewer than the states means a reduction
    degree: int
    solver: str
    grow_from: Start | None = None  # use the paper's iteration in place of the direct program
    formulation: str = "fast"
    by_need: bool = False  # `degree` is only the most: stop lower if that gives up little


def corners(system: System) -> list[Oracle]:
    """The system in floats, at the low and the high end of its disturbance if it has one."""
    normals, offsets = _floats([side for (side,) in system.unsafe], system.size)
    found = []
    for field in fields(system):
        a, b = _floats(field.dynamics, system.size)
        found.append(Oracle(a, np.linalg.solve(a, -b), normals, -offsets))
    return found


def _floats(polynomials: Sequence[Polynomial], size: int) -> tuple[np.ndarray, np.ndarray]:
    affine = Affine.from_polynomials(polynomials, size)
    return np.array(affine.matrix, dtype=float), np.array(affine.offset, dtype=float)
