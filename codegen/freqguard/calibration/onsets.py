"""Finding trips in a recording: the moments at which the frequency suddenly turns away."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

_SPAN_S = 3.0  # over which the slopes before and after are compared
_FINEST_S = 0.1
_APART_S = 20.0  # nearer onsets are one event, whose swings turn too
_LEAST_HZ, _SURELY_HZ = 0.02, 0.06
_OVER_WANDER = 8.0  # times the median turn; a normal one is that large once in ten million


class Onset(NamedTuple):
    time_s: float
    turn_hz: float  # how far the frequency leaves its course within the span; a fall is negative


def find_onsets(time_s: np.ndarray, hz: np.ndarray, frame_s: float) -> list[Onset]:
    """Those that stand clear of the wander, the largest first."""
    step_s = max(frame_s, _FINEST_S)
    span = max(round(_SPAN_S / step_s), 1)
    breaks = np.flatnonzero(np.diff(time_s) > max(2 * _SPAN_S, 2.5 * frame_s)) + 1
    found, turns_hz = [], []
    for times, values in zip(np.split(time_s, breaks), np.split(hz, breaks), strict=True):
        if len(times) < 3:
            continue
        grid_s = np.arange(times[0], times[-1] + step_s / 2, step_s)
        # A median of a few readings removes a phase jump's spike, and leaves a slope as it is.
        even = median_filter(np.interp(grid_s, times, values), span // 6 * 2 + 1, mode="nearest")
        padded = np.pad(even, span, mode="edge")
        before, after = even - padded[: -2 * span], padded[2 * span :] - even
        # At a nadir the frequency turns too, but hardly moves on.
        turn = after - before
        size = np.where(after * turn > 0, np.minimum(abs(turn), abs(after)), 0)
        turns_hz.append(abs(turn))
        apart = max(round(_APART_S / step_s), 2)
        for n in find_peaks(np.pad(size, 1), _LEAST_HZ, distance=apart)[0] - 1:
            near = slice(max(n - span // 3, 0), n + span + 1)
            onset_s = _departure_s(grid_s[near], np.sign(turn[n]) * (even[near] - even[near][0]))
            found.append(Onset(onset_s, float(np.copysign(size[n], turn[n]))))
    if not found:
        return []
    # In a short file the event itself fills much of the time, so the calmest quarter counts.
    usual_hz = 2.1 * np.quantile(np.concatenate(turns_hz), 0.25)
    least_hz = min(_OVER_WANDER * usual_hz, _SURELY_HZ)
    clear = [each for each in found if abs(each.turn_hz) > least_hz]
    return sorted(clear, key=lambda each: -abs(each.turn_hz))


def _departure_s(time_s: np.ndarray, away_hz: np.ndarray) -> float:
    """Where the line through a fifth and a half of the move meets the level before it."""
    if len(time_s) < 4:
        return float(time_s[0])
    last = away_hz.argmax()
    still = np.minimum.accumulate(away_hz[last::-1])[::-1]  # so that an earlier blip does not count
    fifth_s, half_s = np.interp(np.array([0.2, 0.5]) * away_hz[last], still, time_s[: last + 1])
    return float(max(fifth_s - (half_s - fifth_s) * 2 / 3, time_s[0]))
