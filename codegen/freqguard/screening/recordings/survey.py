"""What a recording shows of its grid and its meter: offset, noise, frame time and resolution."""

import math

import numpy as np
from numpy.typing import NDArray

from freqguard.screening.results import Floats, Survey

COVERED = 0.99  # the share of readings that the offset and the noise bound
_SLOWEST_FOR_NOISE_S = 0.2  # further apart, the grid's own movement hides the meter's noise
_LEAST_READINGS = 100
_LEAST_RUNS = 6
_OFFSET_BIN_HZ, _NOISE_BIN_HZ, _BINS = 1e-3, 2e-5, 20_000


def rows_per_reading(hz: Floats) -> float:
    """How many rows a logger writes for each new reading of its meter.

    A coarse meter on a calm grid repeats itself too, but at no steady pace, or by single digits.
    """
    steps = np.abs(np.diff(hz[np.isfinite(hz)]))
    changes = np.flatnonzero(steps)
    lengths = np.diff(changes)
    if len(lengths) < _LEAST_RUNS or steps.max() < 1.5 * steps[changes].min():
        return 1.0
    shortest = np.quantile(lengths, 0.1, method="lower")
    pace = float(lengths[np.abs(lengths - shortest) <= 1].mean())
    in_step = np.abs(lengths - pace * np.round(lengths / pace)) <= max(1, pace / 10)
    return pace if shortest > 1 and in_step.mean() >= 0.9 else 1.0


def new_readings(time: Floats, hz: Floats, frame_s: float) -> NDArray[np.bool_]:
    """The rows at which a meter with this frame time gave a reading, be it the same again."""
    changed = np.diff(hz, prepend=np.nan) != 0
    run, starts = np.cumsum(changed) - 1, time[changed]
    frames = np.floor((time - starts[run]) / frame_s + 1e-6)
    until_change = np.append(starts[1:], np.inf)[run] - time
    return changed | ((np.diff(frames, prepend=0) > 0) & (until_change > frame_s / 2))


class Surveyor:
    """Gathers a Survey from valid readings, in bounded memory."""

    def __init__(self, nominal_hz: float, frame_s: float) -> None:
        self._nominal_hz, self._frame_s = nominal_hz, frame_s
        self._offsets, self._errors = np.zeros((2, _BINS), np.int64)
        self._time, self._hz = np.empty(0), np.empty(0)  # the last two readings
        self._resolution_hz, self._frames = math.inf, 0

    def feed(self, time: Floats, hz: Floats) -> None:
        """Take readings that are new, not a logger's repeats."""
        self._offsets += _counts(hz - self._nominal_hz, _OFFSET_BIN_HZ)
        self._frames += len(hz)
        time, hz = np.concatenate([self._time, time]), np.concatenate([self._hz, hz])
        self._time, self._hz = time[-2:].copy(), hz[-2:].copy()
        steps = np.diff(hz)
        self._resolution_hz = np.abs(steps).min(where=steps != 0, initial=self._resolution_hz)
        if self._frame_s <= _SLOWEST_FOR_NOISE_S:
            # A second difference of independent errors has six times their variance.
            unbroken = np.abs(time[2:] - time[:-2]) < 2.75 * self._frame_s
            self._errors += _counts(np.diff(steps)[unbroken] / math.sqrt(6), _NOISE_BIN_HZ)

    def survey(self) -> Survey | None:
        if not self._frames:
            return None
        noisy, changing = self._errors.sum() >= _LEAST_READINGS, self._resolution_hz < math.inf
        return Survey(
            offset_hz=_bound(self._offsets, _OFFSET_BIN_HZ),
            noise_hz=_bound(self._errors, _NOISE_BIN_HZ) if noisy else None,
            frame_s=round(self._frame_s, 6),
            resolution_hz=float(f"{self._resolution_hz:.3g}") if changing else None,
        )


def _counts(values: Floats, width: float) -> NDArray[np.int64]:
    """Bin k counts the magnitudes up to k widths."""
    bins = np.minimum(np.abs(values) / width + (1 - 1e-6), _BINS - 1).astype(np.intp)
    return np.bincount(bins, minlength=_BINS)


def _bound(counts: NDArray[np.int64], width: float) -> float:
    return round(width * int(np.searchsorted(np.cumsum(counts), COVERED * counts.sum())), 9)
