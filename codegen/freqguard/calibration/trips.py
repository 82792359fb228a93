"""Each event's readings, cut out around its onset and averaged to a few hundred points."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import product
from pathlib import Path

import numpy as np

from freqguard.calibration.events import Event
from freqguard.calibration.onsets import Onset, find_onsets
from freqguard.case import Case
from freqguard.errors import InputError
from freqguard.screening.context import limits_of
from freqguard.screening.readings import Readings

BEFORE_S, LONGEST_S = 30.0, 60.0
_NEAR_S = 60.0  # `at` may be given to the minute
_DAY_S = 86400.0
_DATES = ("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y")
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")
_RIVAL = 0.5  # an onset this large beside the largest may be the one that is meant
# Around the onset a meter shows the phase's jump and its own lag, which are not the grid's.
_UNSEEN_S = (-0.2, 0.4)
_EDGES_S = np.concatenate(
    [np.arange(-BEFORE_S, -5, 1), np.arange(-5, 5, 0.25), np.arange(5, 20, 0.5), np.arange(20, 61)]
)
_SLOW_S, _FRAMES_TO_NADIR = 1.05, 2.5  # slower readings must show the way down
_LEAST_AFTER = 4  # readings in the first ten seconds


@dataclass(frozen=True, eq=False)
class Trip:
    event: Event
    readings: Readings
    onset: Onset
    time_s: np.ndarray  # from the onset as it was found
    deviation_hz: np.ndarray  # from nominal
    counts: np.ndarray  # of the readings in each point

    @property
    def is_whole(self) -> bool:
        """Whether it has readings on both sides of the onset."""
        return bool((self.time_s < 0).any() and (self.time_s > 0).any())

    @property
    def start_hz(self) -> float:
        return float(self.deviation_hz[self.time_s < 0][-1])

    @property
    def furthest(self) -> int:
        """The point of the nadir, or of the peak after a loss of load."""
        away = np.sign(self.onset.turn_hz) * self.deviation_hz
        return int(np.where(self.time_s > 0, away, -np.inf).argmax())

    @property
    def fall_hz(self) -> float:
        return self.start_hz - float(self.deviation_hz[self.furthest])

    def until(self, end_s: float) -> "Trip":
        kept = self.time_s <= end_s
        points = (values[kept] for values in (self.time_s, self.deviation_hz, self.counts))
        return Trip(self.event, self.readings, self.onset, *points)

    def shortcoming(self) -> str | None:
        """Why its readings cannot show the grid's inertia, if they cannot."""
        if not self.is_whole:
            return "the recording starts or ends at the onset"
        are_few = ((self.time_s > 0) & (self.time_s <= 10)).sum() < _LEAST_AFTER
        frame_s = self.readings.survey.frame_s
        misses_nadir = self.time_s[self.furthest] < _FRAMES_TO_NADIR * frame_s
        if frame_s > _SLOW_S and (are_few or misses_nadir):
            return f"readings {frame_s:.3g} s apart give no inertia, nor the governors' lags"
        return "too few readings follow the onset" if are_few else None


def onsets_in(readings: Readings) -> list[Onset]:
    found = find_onsets(readings.time_s, readings.hz, readings.survey.frame_s)
    return [onset._replace(time_s=round(onset.time_s, 2)) for onset in found]


def trip_of(event: Event, channels: Sequence[Readings], nominal_hz: float) -> Trip:
    """Of several meters, the one at which the frequency moves furthest."""
    found, errors = [], []
    for readings in channels:
        try:
            onsets = onsets_in(readings)
            found.append(_cut(event, readings, _meant(event, readings, onsets), onsets, nominal_hz))
        except InputError as error:
            errors.append(f"{event.place}: {readings.source}: {error}")
    if not found:
        raise InputError(errors[0] if errors else f"{event.place}: {event.file} has no readings")
    return max(found, key=lambda trip: 0 if trip.shortcoming() else abs(trip.fall_hz))


def trips_in(readings: Readings, case: Case) -> list[Trip]:
    """In order of time and of unknown size: those that fall as far as an event of `screen`."""
    onsets, event = onsets_in(readings), Event(readings.source, Path(readings.source))
    nominal_hz = case.grid.nominal_hz
    least_hz = nominal_hz - limits_of(case, None).event_below_hz
    large = sorted(each for each in onsets if abs(each.turn_hz) > least_hz / 2)
    trips = (_cut(event, readings, onset, onsets, nominal_hz) for onset in large)
    return [trip for trip in trips if trip.is_whole and abs(trip.fall_hz) > least_hz]


def _cut(
    event: Event, readings: Readings, onset: Onset, others: Sequence[Onset], nominal_hz: float
) -> Trip:
    """It keeps clear of other events. Turns in the first seconds after it are its own swings."""
    time_s = readings.time_s - onset.time_s
    apart_s = [
        each.time_s - onset.time_s
        for each in others
        if each.turn_hz / onset.turn_hz > _RIVAL or each.turn_hz / onset.turn_hz < -1
    ]
    end_s = min([LONGEST_S, *(gap - 1 for gap in apart_s if gap > 0)])
    start_s = max([-BEFORE_S, *(min(gap + LONGEST_S, -5) for gap in apart_s if gap < 0)])
    kept = (time_s >= start_s) & (time_s < end_s)
    kept &= (time_s <= _UNSEEN_S[0]) | (time_s >= _UNSEEN_S[1])
    _, bins, counts = np.unique(
        np.digitize(time_s[kept], _EDGES_S), return_inverse=True, return_counts=True
    )
    means = (
        np.bincount(bins, values[kept]) / counts for values in (time_s, readings.hz - nominal_hz)
    )
    return Trip(event, readings, onset, *means, counts)  # type: ignore[call-arg]


def _meant(event: Event, readings: Readings, onsets: list[Onset]) -> Onset:
    at_s = None if event.at is None else _moment_s(event.at, readings)
    near = [each for each in onsets if at_s is None or abs(each.time_s - at_s) <= _NEAR_S]
    if not near:
        where = f" within {_NEAR_S:g} s of {event.at}" * (at_s is not None)
        raise InputError(f"no trip stands clear of the frequency's wander{where}")
    same_way = [each for each in near if each.turn_hz * (event.loss_pu or -each.turn_hz) < 0]
    if not same_way or (at_s is None and abs(same_way[0].turn_hz) < _RIVAL * abs(near[0].turn_hz)):
        moves = "rises" if near[0].turn_hz > 0 else "falls"
        raise InputError(
            f"the frequency {moves} at {readings.label(near[0].time_s)}; a loss of generation is "
            "positive and a loss of load negative, and the column 'at' picks another event"
        )
    # With no time to go by, the largest is the cautious choice: it makes the grid look weakest.
    least = _RIVAL if at_s is None else _RIVAL / 2
    rivals = [each for each in same_way if each.turn_hz / same_way[0].turn_hz > least]
    if at_s is not None:
        return min(rivals, key=lambda each: abs(each.time_s - at_s))
    if len(rivals) > 1:
        times = ", ".join(str(readings.label(each.time_s)) for each in sorted(rivals[:5]))
        raise InputError(f"holds several events, as at {times}; say which in a column 'at'")
    return same_way[0]


def _moment_s(at: str, readings: Readings) -> float:
    """A date such as 03/02/2025 is read in the way that puts it within the recording."""
    first_s, last_s = readings.time_s[[0, -1]]
    moments_s = {readings.seconds(form) for form in _as_iso(at) or [at]}
    if re.match(r"\d\d?:", at):  # a time of day may be rounded to before the first reading
        moments_s = {s - _DAY_S if s > last_s + _NEAR_S else s for s in moments_s}
    within = [s for s in moments_s if first_s - _NEAR_S <= s <= last_s + _NEAR_S]
    if len(within) != 1:
        cause = "may have its day or its month first" if within else "is not within it"
        raise InputError(
            f"at: {at} {cause}; it runs from {readings.label(first_s)} to {readings.label(last_s)}"
        )
    return within[0]


def _as_iso(at: str) -> list[str]:
    """Each reading of a date and time as a spreadsheet may have saved it."""
    found = []
    for date, clock in product(_DATES, _CLOCKS):
        with suppress(ValueError):
            found.append(datetime.strptime(at, f"{date} {clock}").isoformat())
    return found
