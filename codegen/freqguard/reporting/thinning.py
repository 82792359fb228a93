"""Fewer points and fewer digits for a curve, with no visible change."""

import numpy as np

from freqguard.reporting.content import Curve

_TOLERANCE = {"line": 3e-5, "area": 4e-4}  # of the curve's own extent
_DIGITS = 5
_MOST_POINTS = 3000  # of one unbroken piece
_MOST_ROUNDS = 40


def thinned(curve: Curve) -> tuple[list[float | None], list[float | None]]:
    """The curve's x and y, with None at each break."""
    points = np.column_stack([curve.x, curve.y]).astype(float)
    real = np.isfinite(points).all(axis=1)
    if not real.any():
        return [], []
    extent = np.ptp(points[real], axis=0)
    extent = np.where(extent > 0, extent, abs(points[real][0]) + 1e-9)
    keep = ~real | (curve.kind == "points")
    for start, end in np.flatnonzero(np.diff(real, prepend=False, append=False)).reshape(-1, 2):
        if curve.kind != "points":
            keep[start + _kept(points[start:end] / extent, curve.kind)] = True
    points[~real] = np.nan
    x, y = (
        [None if np.isnan(value) else round(value, places) for value in column.tolist()]
        for column, places in zip(points[keep].T, map(_places, extent), strict=True)
    )
    return x, y


def _places(extent: float) -> int:
    return _DIGITS - int(np.floor(np.log10(extent)))


def _kept(points: np.ndarray, kind: str) -> np.ndarray:
    y, ends = points[:, 1], [0, len(points) - 1]
    if kind == "steps":
        kept: np.ndarray | None = np.union1d(np.flatnonzero(np.diff(y)) + 1, ends)
    else:
        kept = _corners(points, _TOLERANCE[kind])
    if kept is not None and len(kept) <= _MOST_POINTS:
        return kept
    # A signal that chatters is drawn by the lowest and the highest of each short stretch.
    stretches = np.array_split(np.arange(len(y)), min(len(y), _MOST_POINTS // 2))
    return np.union1d(ends, [part[[y[part].argmin(), y[part].argmax()]] for part in stretches])


def _corners(points: np.ndarray, tolerance: float) -> np.ndarray | None:
    """Douglas and Peucker's simplification, splitting every segment in each round; or None."""
    path, places = points[:, 0] + 1j * points[:, 1], np.arange(len(points))
    kept = np.unique([0, len(points) - 1])
    if len(kept) == 1:
        return kept
    for _ in range(_MOST_ROUNDS):
        segment = np.searchsorted(kept, places, "right").clip(max=len(kept) - 1) - 1
        offset, chord = path - path[kept[segment]], np.diff(path[kept])[segment]
        along = (offset * chord.conj()).real / (abs(chord) ** 2 + 1e-300)
        distance = abs(offset - along.clip(0, 1) * chord)
        furthest = np.maximum.reduceat(distance, kept[:-1])[segment]
        new = np.flatnonzero((distance == furthest) & (distance > tolerance))
        if not len(new):
            return kept
        kept = np.union1d(kept, new[np.unique(segment[new], return_index=True)[1]])
    return None
