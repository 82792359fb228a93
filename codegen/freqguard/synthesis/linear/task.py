"""What the search for one linear guard is given."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from freqguard.proof.algebra import Polynomial, terms
from freqguard.proof.certificate import System
from freqguard.proof.conditions import fields
from freqguard.synthesis.oracle import Oracle

Start = Literal["one", "several"]


@dataclass(frozen=True)
class WantedStates:
    """Truly safe states that the guard should accept, and how much each matters."""

    states: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Task:
    system: System  # affine, with half-spaces for unsafe sets and at most one disturbance
    wanted: WantedStates
    variables: int  # of the barrier; fewer than the states means a reduction
    degree: int
    solver: str
    grow_from: Start | None = None  # use the paper's iteration in place of the direct program


def corners(system: System) -> list[Oracle]:
    """The system in floats, at the low and the high end of its disturbance if it has one."""
    normals, offsets = _affine(tuple(side for (side,) in system.unsafe))
    found = []
    for field in fields(system):
        a, b = _affine(field.dynamics)
        found.append(Oracle(a, np.linalg.solve(a, -b), normals, -offsets))
    return found


def _affine(polynomials: tuple[Polynomial, ...]) -> tuple[np.ndarray, np.ndarray]:
    size = polynomials[0].context().nvars()
    rows = np.zeros((len(polynomials), size + 1))
    for row, polynomial in zip(rows, polynomials, strict=True):
        for powers, value in terms(polynomial).items():
            row[powers.index(1) if any(powers) else size] = float(value)
    return rows[:, :size], rows[:, size]
