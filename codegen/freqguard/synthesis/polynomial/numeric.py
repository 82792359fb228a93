"""Floating-point copies of exact polynomials, for sampling and simulating. They prove nothing."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from freqguard.proof.algebra import Polynomial, terms
from freqguard.proof.certificate import Region


class Evaluator:
    """Some polynomials and their derivatives by the first `size` variables, at many points."""

    def __init__(self, polynomials: Sequence[Polynomial], size: int) -> None:
        self._count, self._size = len(polynomials), size
        slopes = [each.derivative(index) for each in polynomials for index in range(size)]
        self._values, self._slopes = _Table(polynomials), _Table(slopes)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._values(points)

    def jacobians(self, points: np.ndarray) -> np.ndarray:
        return self._slopes(points).reshape(len(points), self._count, self._size)


class _Table:
    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        entries = list(map(terms, polynomials))
        monomials = sorted({monomial for each in entries for monomial in each})
        rows = [[float(each.get(monomial, 0)) for each in entries] for monomial in monomials]
        self._coefficients = np.array(rows).reshape(len(monomials), len(entries))
        self._exponents = [(i, np.array(c)) for i, c in enumerate(zip(*monomials, strict=True))]
        self._exponents = [(i, column) for i, column in self._exponents if column.any()]
        self._degree = max(map(max, monomials), default=0)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        powers = np.ones((self._degree + 1, *points.T.shape))
        for power in range(self._degree):
            powers[power + 1] = powers[power] * points.T
        values = np.ones((len(self._coefficients), len(points)))
        for variable, exponents in self._exponents:
            values *= powers[exponents, variable]
        return values.T @ self._coefficients


class Shape:
    """A set, with a measure of depth that does not depend on how its polynomials are scaled."""

    def __init__(self, region: Region, size: int) -> None:
        self.size, self._region = size, [unit(side) for side in region if side]
        self._sides = Evaluator(self._region, size)

    def depth(self, points: np.ndarray) -> np.ndarray:
        """About the distance to the boundary; negative outside."""
        return self._distances(points).min(axis=1, initial=np.inf)

    def newton_steps(self, points: np.ndarray, curved: bool) -> np.ndarray:
        """Moves that bring each point's most violated side to zero, to first order.

        They follow the gradient; or, if `curved`, aim at the side's summit, which is far quicker
        for a thin ellipse.
        """
        worst = np.arange(len(points)), self._distances(points).argmin(axis=1)
        values, slopes = self._sides(points)[worst], self._sides.jacobians(points)[worst]
        directions = slopes
        if curved:
            shape = len(points), len(self._region), self.size, self.size
            hessians = self._gradients.jacobians(points).reshape(shape)[worst]
            bends, axes = np.linalg.eigh(np.nan_to_num(hessians))
            bends = abs(bends) + 1e-12 * abs(bends).max(axis=1, keepdims=True) + 1e-30
            directions = np.einsum("nij,nj,nkj,nk->ni", axes, 1 / bends, axes, slopes)
        return directions * (-values / ((slopes * directions).sum(axis=1) + 1e-300))[:, None]

    @cached_property
    def _gradients(self) -> Evaluator:
        slopes = [side.derivative(index) for side in self._region for index in range(self.size)]
        return Evaluator(slopes, self.size)

    def _distances(self, points: np.ndarray) -> np.ndarray:
        values, slopes = self._sides(points), self._sides.jacobians(points)
        # The second term stands for curvature, and keeps the ratio finite where a slope vanishes.
        return values / (np.sqrt((slopes**2).sum(axis=2) + 1e-2 * abs(values)) + 1e-150)


def union_depth(shapes: Sequence[Shape], points: np.ndarray) -> np.ndarray:
    return np.max([shape.depth(points) for shape in shapes], axis=0)


def unit(polynomial: Polynomial) -> Polynomial:
    """Divided by the size of its largest coefficient."""
    return polynomial / max(map(abs, polynomial.coeffs()), default=1)
