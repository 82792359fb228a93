"""The outlines of sets, in a plane through the space of states."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from contourpy import contour_generator

from freqguard.design.switching import Test
from freqguard.reporting.content import Range
from freqguard.synthesis.oracle import Oracle

Outline = tuple[np.ndarray, np.ndarray]  # closed loops with NaN between; holes run clockwise
Values = Callable[[np.ndarray], np.ndarray]  # of rows of states
_OVERHANG = 0.04  # of the window; a set that goes on past it is closed out of sight
_CLOSE_ENOUGH = 1e-5  # of the window


@dataclass(frozen=True, eq=False)
class Plane:
    """Two states vary over a window. `directions` says what moves with a unit change of each."""

    through: np.ndarray
    axes: tuple[int, int]
    directions: np.ndarray
    window: tuple[Range, Range]

    def states(self, shares: np.ndarray) -> np.ndarray:
        """At rows of positions, which run from 0 to 1 across the window."""
        return (
            self.through + (self.points(shares) - self.through[list(self.axes)]) @ self.directions
        )

    def points(self, shares: np.ndarray) -> np.ndarray:
        low, high = np.transpose(self.window)
        return low + shares * (high - low)

    def grid(self, cells: int) -> np.ndarray:
        """The states at the middles of equal cells, for measuring areas."""
        return self.states(_grid((np.arange(cells) + 0.5) / cells))


def outline(plane: Plane, accepts: Test, cells: int = 100, halvings: int = 8) -> Outline:
    """Traced on a grid, then moved onto the boundary by bisection, staying on its inner side."""
    ticks = np.linspace(-_OVERHANG, 1 + _OVERHANG, cells + 1)
    inside = np.pad(accepts(plane.states(_grid(ticks))).reshape(cells + 1, -1), 1)
    tracer = contour_generator(z=inside.astype(float), line_type="Separate")
    loops = cast("list[np.ndarray]", tracer.lines(0.5))
    if not loops:
        return np.empty(0), np.empty(0)
    # Each vertex lies midway between two nodes of the grid, of which one is inside.
    vertices = np.concatenate(loops)
    first, second = np.floor(vertices).astype(int), np.ceil(vertices).astype(int)
    keep = inside[first[:, 1], first[:, 0], None]
    ticks = np.pad(ticks, 1, "edge")
    good, bad = ticks[np.where(keep, first, second)], ticks[np.where(keep, second, first)]
    for _ in range(halvings):
        middle = (good + bad) / 2
        safe = accepts(plane.states(middle))[:, None]
        good, bad = np.where(safe, middle, good), np.where(safe, bad, middle)
    breaks = np.cumsum([len(loop) for loop in loops])[:-1]
    x, y = np.insert(plane.points(good), breaks, np.nan, axis=0).T
    return x, y


def exact_outline(plane: Plane, oracle: Oracle) -> Outline:
    """A linear mode's true region is convex: each limit at each future time cuts off a side."""
    origin, right, up = plane.states(np.array([[0.0, 0], [1, 0], [0, 1]]))
    views = oracle.views.transpose(0, 2, 1)
    normals = (views @ np.transpose([right - origin, up - origin])).reshape(-1, 2)
    bounds = (oracle.room[:, None] - views @ (origin - oracle.equilibrium)).ravel()
    lengths = np.linalg.norm(normals, axis=1) + 1e-100
    normals, bounds = normals / lengths[:, None], bounds / lengths
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (1 + 2 * _OVERHANG) - _OVERHANG
    while len(corners):
        cuts = (normals @ corners.T).max(axis=1) - bounds
        deepest = cuts.argmax()
        if cuts[deepest] <= _CLOSE_ENOUGH:
            break
        corners = _cut(corners, corners @ normals[deepest] - bounds[deepest])
        normals, bounds = normals[cuts > _CLOSE_ENOUGH], bounds[cuts > _CLOSE_ENOUGH]
    x, y = plane.points(np.concatenate([corners, corners[:1]])).T
    return x, y


def _cut(corners: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The part of a convex polygon where a linear function, given at its corners, is ≤ 0."""
    following, later = np.roll(corners, -1, axis=0), np.roll(excess, -1)
    crosses = (excess <= 0) != (later <= 0)
    share = excess / np.where(crosses, excess - later, 1)
    candidates = np.stack([corners, corners + share[:, None] * (following - corners)], axis=1)
    return candidates[np.stack([excess <= 0, crosses], axis=1)]


def _grid(ticks: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
