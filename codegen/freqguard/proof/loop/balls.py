"""Matrices of floats with a bound on each entry's error.

flint's balls do the same, but a hundred times too slowly for histories of thousands of samples.
A sum of n products errs by at most n·2⁻⁵² of the sum of their sizes, in any order of adding.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from freqguard.proof.enclosure import require

EPS = 2.0**-52
# Covers any chain of up to 2²⁰ roundings, as a share of the sum of its terms' sizes.
ROUNDING = 2.0**-32
_TAYLOR_TERMS = 16


@dataclass(frozen=True, eq=False)
class Ball:
    mid: np.ndarray
    rad: np.ndarray

    @classmethod
    def of(cls, values: Any) -> "Ball":
        """Values that were rounded at most twice."""
        mid = np.asarray(values, dtype=float)
        return cls(mid, 2 * EPS * abs(mid))

    @classmethod
    def block(cls, rows: Sequence[Sequence["Ball | np.ndarray"]]) -> "Ball":
        balls = [[x if isinstance(x, Ball) else Ball.of(x) for x in row] for row in rows]
        return cls(
            np.block([[ball.mid for ball in row] for row in balls]),
            np.block([[ball.rad for ball in row] for row in balls]),
        )

    @property
    def size(self) -> np.ndarray:
        """The most that each entry's absolute value can be."""
        return above(abs(self.mid) + self.rad)

    @property
    def T(self) -> "Ball":
        return Ball(self.mid.T, self.rad.T)

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.mid[index], self.rad[index])

    def __neg__(self) -> "Ball":
        return Ball(-self.mid, self.rad)

    def __add__(self, other: "Ball") -> "Ball":
        mid = self.mid + other.mid
        return Ball(mid, above(self.rad + other.rad + EPS * abs(mid)))

    def __sub__(self, other: "Ball") -> "Ball":
        return self + -other

    def __mul__(self, other: "Ball") -> "Ball":
        mid = self.mid * other.mid
        return Ball(mid, above(self.rad * other.size + abs(self.mid) * other.rad + EPS * abs(mid)))

    def __matmul__(self, other: "Ball") -> "Ball":
        error = other.rad + len(other.mid) * EPS * abs(other.mid)
        return Ball(self.mid @ other.mid, above(abs(self.mid) @ error + self.rad @ other.size))


def above(value: np.ndarray) -> np.ndarray:
    """A sum of products of values ≥ 0, rounded up. The last term is for underflow."""
    return value * (1 + ROUNDING) + 2.0**-200


def exponential(a: Ball, time: float) -> tuple[Ball, np.ndarray]:
    """e^(a·time), and the most that each entry of |e^(a·t)| is for t from 0 to `time`."""
    norm = float(a.size.sum(axis=1).max()) * time
    require(0 <= norm < 2.0**60, "a matrix is out of range")
    halvings = max(0, int(np.ceil(np.log2(2 * norm + EPS))))
    step = a * Ball.of(time / 2**halvings)  # of norm at most 1/2
    term = total = Ball.of(np.eye(len(a.mid)))
    reach = term.size
    for order in range(1, _TAYLOR_TERMS + 1):
        term = term @ step * Ball.of(1 / order)
        total, reach = total + term, reach + term.size
    # Each further term is under half the one before, row by row.
    rest = 2 * term.size.sum(axis=1, keepdims=True)
    total, reach = Ball(total.mid, above(total.rad + rest)), above(reach + rest)
    for _ in range(halvings):
        total, reach = total @ total, np.maximum(reach, above(total.size @ reach))
    return total, reach


def squares(a: Ball, count: int) -> list[Ball]:
    """a, a², a⁴ and so on: `count` of them."""
    found = [a]
    while len(found) < count:
        found.append(found[-1] @ found[-1])
    return found


def orbit(rows: Ball, powers: Sequence[Ball]) -> Ball:
    """rows, rows·a, rows·a² and so on, stacked, from a's `squares`. Each square doubles them."""
    for power in powers:
        rows = Ball.block([[rows], [rows @ power]])
    return rows
