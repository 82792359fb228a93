"""What long recordings show: the pre-event offset, and the meter's noise and frames."""

import math
from collections.abc import Sequence

import numpy as np

from freqguard.calibration.results import Findings
from freqguard.calibration.trips import trips_in
from freqguard.case import Case, keys
from freqguard.errors import InputError
from freqguard.screening.readings import Readings
from freqguard.screening.recordings.survey import COVERED

OFFSET, NOISE, FRAME = "safety.offset_hz", "supervisor.noise_hz", "supervisor.meter_frame_s"
# A short recording can show that a bound is too low, but not that it is too high.
_TO_RAISE_S, _TO_LOWER_OFFSET_S, _TO_LOWER_METER_S = 60.0, 3600.0, 600.0
_WEEK_S = 7 * 86400.0


def duration_s(readings: Readings) -> float:
    """Without its gaps."""
    return len(readings.hz) * readings.survey.frame_s


def find_standing(case: Case, channels: Sequence[Readings], findings: Findings) -> None:
    if not channels:
        findings.unfixed |= dict.fromkeys((OFFSET, NOISE, FRAME), "no long recording was given")
        return
    _offset(case, channels, findings)
    _meter(case, channels, findings)


def _total_s(channels: Sequence[Readings]) -> float:
    """A file's columns share their time."""
    longest = {each.source: duration_s(each) for each in sorted(channels, key=duration_s)}
    return sum(longest.values())


def _offset(case: Case, channels: Sequence[Readings], findings: Findings) -> None:
    total_s, safety = _total_s(channels), case.safety
    is_long = total_s >= 0.99 * _TO_LOWER_OFFSET_S
    parts = [each.hz if is_long else _undisturbed(each, case) for each in channels]
    weights = np.repeat([each.survey.frame_s for each in channels], [*map(len, parts)])
    if weights.sum() < _TO_RAISE_S:
        findings.unfixed[OFFSET] = f"under {_TO_RAISE_S:g} s of the recordings are undisturbed"
        return
    away_hz = abs(np.concatenate(parts) - case.grid.nominal_hz)
    bound_hz = np.quantile(away_hz, COVERED, weights=weights, method="inverted_cdf")
    offset_hz = math.ceil(1000 * bound_hz - 1e-6) / 1000
    shown = f"{COVERED:.0%} of the readings are within {offset_hz:g} Hz of nominal"
    if offset_hz >= min(safety.below_hz, safety.above_hz) - safety.margin_hz:
        raise InputError(
            f"{channels[0].source}: {shown}, which leaves nothing of the limit of {case.origin}; "
            "is it a recording of this grid at rest?"
        )
    if offset_hz < safety.offset_hz and not is_long:
        findings.unfixed[OFFSET] = f"{shown}, but under an hour is too short to lower it"
        return
    findings.spans[OFFSET] = offset_hz, offset_hz
    outside = weights[away_hz > safety.offset_hz + 1e-9].sum() / weights.sum()
    findings.notes.append(
        f"{shown}; {outside:.0%} are beyond the case's former offset."
        + " A week or more would show more of the wander." * (total_s < 0.9 * _WEEK_S)
    )


def _undisturbed(readings: Readings, case: Case) -> np.ndarray:
    """In a short recording, a trip and its aftermath would pass for the grid's usual wander."""
    end_s = min((trip.onset.time_s for trip in trips_in(readings, case)), default=math.inf)
    return readings.hz[readings.time_s < end_s]


def _meter(case: Case, channels: Sequence[Readings], findings: Findings) -> None:
    meter, quick = case.supervisor, [each for each in channels if each.survey.noise_hz is not None]
    if not quick:
        frame_s = min(each.survey.frame_s for each in channels)
        reason = f"readings {frame_s:.3g} s apart, or so few, show nothing of a supervisor's meter"
        findings.unfixed |= dict.fromkeys((NOISE, FRAME), reason)
        return
    worst = max(quick, key=_error_hz)
    noise_hz = max(math.ceil(1e4 * _error_hz(worst) - 1e-6), 1) / 1e4
    if noise_hz > (most_hz := keys.SUPERVISOR["noise_hz"].high or 0):
        raise InputError(
            f"{worst.source}: the error of {worst.name!r} reaches {noise_hz:g} Hz, but {NOISE} "
            f"may be at most {most_hz:g}; the supervisor needs a better meter"
        )
    frame_s = float(f"{max(each.survey.frame_s for each in quick):.3g}")
    frame_s = 0.0 if frame_s <= meter.sample_s else frame_s
    too_short = (
        _total_s(quick) < 0.99 * _TO_LOWER_METER_S and "the recording is too short to lower it"
    )
    swings = case.network and case.network.meter and "the case's also carries the bus's swing"
    for key, shown, given, caution in (
        (NOISE, noise_hz, meter.noise_hz, swings or too_short),
        (FRAME, frame_s, meter.meter_frame_s, too_short),
    ):
        if shown < given and caution:
            findings.unfixed[key] = f"the recording shows {shown:g}, but {caution}"
        elif shown != given:
            findings.spans[key] = shown, shown
    findings.notes.append(
        f"The meter behind {worst.name!r} is taken for the supervisor's own. Its noise covers "
        "its jitter and resolution; a recording shows neither its bias, its lag nor its delay."
    )


def _error_hz(readings: Readings) -> float:
    return max(readings.survey.noise_hz or 0, (readings.survey.resolution_hz or 0) / 2)
