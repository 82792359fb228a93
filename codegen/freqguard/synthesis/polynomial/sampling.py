"""Finding points of a set, which may be thin, a single point, unbounded or empty."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import fmpq

from freqguard.proof.algebra import Affine, rational
from freqguard.proof.certificate import Region
from freqguard.synthesis.polynomial.numeric import Shape

NEAR = 1e-7  # a set with no interior can be approached only this well in floating point
_FAR = 1e4
_STEPS = 150


@dataclass(frozen=True)
class Sample:
    points: np.ndarray  # none if the set seems empty; only near ones if it is unbounded
    bounded: bool


def projected(shape: Shape, seeds: np.ndarray) -> np.ndarray:
    """Move each seed onto the set by Newton steps, and return those that arrive."""
    points = approached(shape, seeds)
    return points[shape.depth(points) >= -NEAR]


def approached(shape: Shape, seeds: np.ndarray) -> np.ndarray:
    """Where the Newton steps end, on the set or not."""
    points, before, moving = seeds.copy(), seeds.copy(), np.arange(len(seeds))
    for count in range(_STEPS):
        moving = moving[shape.depth(points[moving]) < 0]
        if not len(moving):
            break
        here = before[moving] = points[moving]
        steps = shape.newton_steps(here, curved=count >= _STEPS // 3 and count % 4 > 0)
        lengths = np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300
        # A little too far, so as to end inside; but never a leap from where a side is flat.
        longest = 1 + np.linalg.norm(here, axis=1, keepdims=True)
        points[moving] += (
            steps / lengths * (lengths + (lengths / 2).clip(max=1e-9)).clip(max=longest)
        )
    overshot = np.flatnonzero((shape.depth(points) > 1e-6) & (points != seeds).any(axis=1))
    for _ in range(20 if len(overshot) else 0):
        middle = (points[overshot] + before[overshot]) / 2
        inside = shape.depth(middle) >= 0
        points[overshot[inside]], before[overshot[~inside]] = middle[inside], middle[~inside]
    return points[np.isfinite(points).all(axis=1)]


def sample(shape: Shape, count: int, random: np.random.Generator) -> Sample:
    """Mostly points of the boundary and its corners, since those decide safety."""
    size = shape.size
    for spread in (1.0, 1e-2, 30.0, 1e3, 1e5):
        near = projected(shape, random.uniform(-spread, spread, (count, size)))
        if len(near):
            break
    else:
        return Sample(near, True)
    centre = np.median(near, axis=0)
    reach = max(1.0, abs(near - centre).max())
    directions = np.vstack([np.eye(size), -np.eye(size), random.normal(size=(count, size))])
    far = projected(shape, centre + _FAR * reach * directions)
    bounded = bool((abs(far - centre) < _FAR * reach / 10).all())
    outer = np.vstack([near, far]) if bounded else near
    first, second = outer[random.integers(len(outer), size=(2, count // 2))]
    inner = projected(shape, first + random.random((len(first), 1)) * (second - first))
    points = np.vstack([outer, inner])
    extremes = np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])
    return Sample(np.vstack([points[extremes], random.permutation(points)])[:count], bounded)


def exact_member(
    region: Region, back: Affine, point: np.ndarray, within: float = 1e-5
) -> tuple[fmpq, ...] | None:
    """A rational state near back(point) that lies in `region`, checked exactly.

    `back` is diagonal. Short numbers are tried first: they read well, and they hit thin sets.
    """
    for candidate in _candidates(back, point, within):
        if all(side(*candidate) >= 0 for side in region):
            return candidate
    return None


def _candidates(back: Affine, point: np.ndarray, within: float) -> Iterator[tuple[fmpq, ...]]:
    scales = [abs(back.matrix[i][i]) for i in range(len(point))]
    state = [back.matrix[i][i] * rational(z) + back.offset[i] for i, z in enumerate(point)]
    for slack in within * 0.03 ** np.arange(5):
        for shorten in (_decimal_within, _fraction_within):
            pairs = zip(state, scales, strict=True)
            yield tuple(shorten(value, scale * rational(slack)) for value, scale in pairs)
    yield tuple(state)


def _decimal_within(value: fmpq, slack: fmpq) -> fmpq:
    step = fmpq(10) ** (int(np.log10(float(slack))) + 1)
    while abs((rounded := (value / step + fmpq(1, 2)).floor() * step) - value) > slack:
        step /= 10
    return rounded


def _fraction_within(value: fmpq, slack: fmpq) -> fmpq:
    exact, denominator = Fraction(int(value.p), int(value.q)), 1
    while True:
        near = fmpq(*exact.limit_denominator(denominator).as_integer_ratio())
        if abs(near - value) <= slack:
            return near
        denominator *= 4
