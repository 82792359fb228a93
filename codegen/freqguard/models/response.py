"""Exact responses of a stable linear mode to a constant loss, by the matrix exponential."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from freqguard.models.plant import ClosedLoop
from freqguard.models.states import Array

_SETTLED = 18.0  # time constants after which a motion counts as over
_SAMPLES = 256  # in each doubling of time, or more where the response rings
_MOST_SAMPLES = 8192
_RADIANS_PER_SAMPLE = 0.05


class Extremes(NamedTuple):
    low: float
    low_s: float  # infinite if `low` is only approached, as the steady state
    high: float
    high_s: float
    final: float


def steady_state(loop: ClosedLoop, loss: float) -> Array:
    return np.linalg.solve(loop.a, -loop.b * loss).astype(float)


def advance(loop: ClosedLoop, start: Array, loss: float, time_s: float) -> Array:
    rest = steady_state(loop, loss)
    return rest + expm(loop.a * time_s) @ (start - rest)


@lru_cache(maxsize=128)
def _exponential(a: bytes, size: int, time_s: float) -> Array:
    """Cached, since every signal of one mode is sampled at the same times."""
    return expm(np.frombuffer(a).reshape(size, size) * time_s)


class Response:
    """The signal output·x + direct·loss over all time, from any starting state."""

    def __init__(self, loop: ClosedLoop, output: Array, direct: float = 0.0) -> None:
        self.loop, self.output, self.direct = loop, output, direct
        values = np.linalg.eigvals(loop.a)
        if values.real.max() >= 0:
            raise ValueError("an unstable mode has no extremes")
        times, rows = [], []
        begin, length = 0.0, min(0.25, 16 / np.abs(values).max())
        while begin * -values.real.max() < _SETTLED:
            ringing = np.abs(values.imag[begin * -values.real < _SETTLED]).max()
            count = int(np.clip(length * ringing / _RADIANS_PER_SAMPLE, _SAMPLES, _MOST_SAMPLES))
            times.append(begin + length * np.arange(count) / count)
            rows.append(self._rows(begin, length / count, count))
            begin = length = begin + length
        self.times, self.rows = np.concatenate(times), np.concatenate(rows)

    def _rows(self, begin_s: float, step_s: float, count: int) -> Array:
        """output·exp(a·t) at `count` evenly spaced times."""
        a = self.loop.a.tobytes(), len(self.output)
        rows, jump = self.output[None] @ _exponential(*a, begin_s), _exponential(*a, step_s)
        while len(rows) < count:
            rows, jump = np.concatenate([rows, rows @ jump]), jump @ jump
        return rows[:count]

    def values(self, start: Array, loss: float) -> Array:
        """The signal at `self.times`."""
        rest = steady_state(self.loop, loss)
        return self.output @ rest + self.direct * loss + self.rows @ (start - rest)

    def extremes(self, loss: float, start: Array | None = None) -> Extremes:
        """The least and greatest values, from rest unless `start` is given."""
        rest = steady_state(self.loop, loss)
        final = float(self.output @ rest + self.direct * loss)
        offset = -rest if start is None else start - rest
        dip, low_s = self._peak(-offset)
        rise, high_s = self._peak(offset)
        return Extremes(final - dip, low_s, final + rise, high_s, final)

    def _peak(self, offset: Array) -> tuple[float, float]:
        """The most that the signal exceeds its steady state by, and when."""
        best = int((self.rows @ offset).argmax())
        before, after = self.times[[max(best - 1, 0), min(best + 1, len(self.times) - 1)]]
        step_s = (after - before) / _SAMPLES
        nearby = self._rows(before, step_s, _SAMPLES + 1) @ offset
        if nearby.max() <= 1e-12 * np.abs(offset).max():
            return 0.0, np.inf
        return float(nearby.max()), float(before + step_s * nearby.argmax())
