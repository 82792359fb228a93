"""Finding the events in a stream of valid readings."""

import heapq
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from freqguard.screening.recordings.excursion import LEAD_S, Excursion, Setting
from freqguard.screening.recordings.replay import ModeChange, Replayed, recent
from freqguard.screening.results import Event, Floats

RELEASE = 0.75  # of the threshold: an event ends once the frequency has been inside this
SETTLE_S = 10.0  # for this long
TRACES_KEPT = 20
_LONGEST_HOLE_S = 300.0
_TRIP_S = 1.0  # for which a meter may ring at a trip, before the fall is seen to begin
_SAME_HZ = 0.02
_ORDINARY_HZ = 0.1  # support this near nominal is a false alarm, and no event of the grid's
_STRIDE = 4096


class EventFinder:
    """An event starts past the threshold, or where a guard calls for support short of it."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._events: list[Event] = []
        self._traced: list[tuple[float, int]] = []
        self._open: Excursion | None = None
        self._latest: Excursion | None = None  # it takes the switches that follow its end
        self._unexplained: list[ModeChange] = []  # the latest switches with no event
        self._past = Replayed(np.empty(0), np.empty(0), np.empty(0, np.int8), np.empty(0), [])
        self.false_alarms = 0
        self.first_false_alarm_s = math.nan

    def feed(self, new: Replayed) -> None:
        known, past = len(self._past.time), self._past
        time, hz = np.concatenate([past.time, new.time]), np.concatenate([past.hz, new.hz])
        mode = np.concatenate([past.mode, new.mode])
        seen = Replayed(time, hz, mode, np.concatenate([past.margin, new.margin]), [])
        owners = [known + int(np.searchsorted(new.time, c.time_s - 1e-7)) for c in new.changes]
        changes = list(zip(np.minimum(owners, len(time) - 1), new.changes, strict=True))[::-1]
        limits = self._setting.limits
        starts = (hz < limits.event_below_hz) | (hz > limits.event_above_hz)
        called = np.array([at for at, c in changes if c.before == 1 and not c.flagged], np.intp)
        starts[called[np.abs(hz[called] - limits.nominal_hz) > _ORDINARY_HZ]] = True
        candidates, place = np.flatnonzero(starts), known
        while place < len(time):
            if self._open is None:
                following = np.searchsorted(candidates, place)
                place = int(candidates[following]) if following < len(candidates) else len(time)
                self._share_out(changes, place)
                if place < len(time):
                    self._begin(seen, place)
            if self._open is not None:
                event, place = self._open, self._extend(self._open, seen, starts, place)
                self._share_out(changes, place, event)
        self._past = seen[recent(time, LEAD_S)]

    def interrupt(self, resumes_s: float, resumes_hz: float, changes: list[ModeChange]) -> None:
        """Readings are missing. An event carries on if they resume soon, or where they stopped."""
        past, event = self._past, self._open
        self._share_out([(0, change) for change in reversed(changes)], 1, event)
        self._past = past[:0]
        self._unexplained = []
        if event is None or not len(past.time):
            return
        hole_s, outside = resumes_s - past.time[-1], past.time[-1] == event.last_outside_s
        near = hole_s <= _LONGEST_HOLE_S or abs(resumes_hz - past.hz[-1]) <= _SAME_HZ
        event.complete &= not outside
        if not (outside and hole_s >= 0 and near and self._outside(event, np.array(resumes_hz))):
            self._open = None

    def finish(self, changes: list[ModeChange]) -> list[Event]:
        self.interrupt(math.nan, math.nan, changes)
        self._retire()
        return self._events

    def _begin(self, seen: Replayed, place: int) -> None:
        self._retire()
        self._open = self._latest = event = Excursion(self._setting, seen, place)
        # The supervisor may act before the frequency reaches the threshold: on the loss, or on
        # the jump of phase at the trip.
        changes = [c for c in self._unexplained if c.time_s > event.start_s - LEAD_S]
        entries = [n for n, change in enumerate(changes) if change.before == 1]
        in_force = entries[-1:] if entries and changes[-1].mode != 1 else []
        if own := [n for n in entries if changes[n].time_s > event.onset_s - _TRIP_S] or in_force:
            event.adopt(changes[own[0] :], seen, place)
            self.false_alarms -= len(own)
        self._unexplained = []

    def _outside(self, event: Excursion, hz: Floats) -> NDArray[np.bool_]:
        limits = self._setting.limits
        threshold = limits.event_below_hz if event.side < 0 else limits.event_above_hz
        return (hz - limits.nominal_hz) / (threshold - limits.nominal_hz) > RELEASE

    def _extend(self, event: Excursion, seen: Replayed, starts: NDArray, place: int) -> int:
        """Take the event on by one stride or to its end, and say where that is."""
        part = slice(place, place + _STRIDE)
        time, hz = seen.time[part], seen.hz[part]
        own_side = (hz - self._setting.limits.nominal_hz) * event.side >= 0
        outside = self._outside(event, hz) | (starts[part] & own_side)
        last_outside = np.maximum.accumulate(np.where(outside, time, event.last_outside_s))
        over = (starts[part] & ~own_side) | (time - last_outside > SETTLE_S)
        count = int(np.argmax(over)) if over.any() else len(time)
        if count:
            event.last_outside_s = last_outside[count - 1]
        if count < len(time):
            self._open = None
            # However far apart the readings, the first one back inside shows the recovery.
            count += not starts[place + count]
        event.take(seen, place, place + count)
        return place + count

    def _share_out(
        self, changes: list[tuple[int, ModeChange]], end: int, event: Excursion | None = None
    ) -> None:
        """Give each switch made before reading `end` to the event that it belongs to."""
        while changes and changes[-1][0] < end:
            change = changes.pop()[1]
            if event is not None:
                event.changes.append(change)
            elif change.before == 1 or self._unexplained:
                if not self.false_alarms:
                    self.first_false_alarm_s = change.time_s
                self.false_alarms += change.before == 1
                since_s = change.time_s - LEAD_S
                self._unexplained = [*(c for c in self._unexplained if c.time_s > since_s), change]
            elif self._latest is not None:
                self._latest.changes.append(change)

    def _retire(self) -> None:
        """Sum up the latest event. Only the worst few keep a trace, which bounds the memory."""
        if self._latest is None:
            return
        self._events.append(event := self._latest.summary())
        self._latest = None
        heapq.heappush(self._traced, (event.limit_share, -(len(self._events) - 1)))
        if len(self._traced) > TRACES_KEPT:
            mildest = -heapq.heappop(self._traced)[1]
            self._events[mildest] = replace(self._events[mildest], trace=None)
