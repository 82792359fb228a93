"""One frequency column, from its judged readings to its events and its counts."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from freqguard.screening.recordings.events import EventFinder
from freqguard.screening.recordings.excursion import Setting
from freqguard.screening.recordings.meter import Judged, Verdict
from freqguard.screening.recordings.replay import LONGEST_PERIOD_S, ModeChange, Replay, Replayed
from freqguard.screening.recordings.usage import Ledger
from freqguard.screening.results import Column, Event, Floats

_BRIDGED_S, _BRIDGED_PERIODS = 2.0, 5  # a hole up to the longer of these is bridged


class _Holes:
    """Finds where a stream of times breaks off for too long to be bridged."""

    def __init__(self, period_s: float) -> None:
        self._bridged_s = max(_BRIDGED_S, _BRIDGED_PERIODS * period_s)
        self._last_s = self._last_step_s = math.nan

    def before(self, time: Floats) -> set[int]:
        steps = np.diff(time, prepend=self._last_s)
        holes = np.flatnonzero((steps > self._bridged_s) | (steps < 0))
        # A step as long as the one before it is a slower rate, and no hole.
        before = np.where(holes > 0, steps[holes - 1], self._last_step_s)
        steady = (np.abs(steps[holes] - before) < before / 4) & (before <= LONGEST_PERIOD_S)
        self._last_s, self._last_step_s = time[-1], steps[-1]
        return set(holes[~steady].tolist())


class Channel:
    """The replay gets a meter's readings as they are. Events are sought among the valid ones."""

    def __init__(self, setting: Setting, ledger: Ledger) -> None:
        self._setting, self._ledger = setting, ledger
        self._finder = EventFinder(setting)
        self._replay = Replay(setting.probed, setting.limits, setting.period_s, ledger)
        self._unrecorded, self._invalid = _Holes(setting.period_s), _Holes(setting.period_s)
        # What no valid reading has followed yet:
        self._deaths: list[float] = []
        self._changes: list[ModeChange] = []

    def feed(self, judged: Judged) -> None:
        time, hz, valid = judged.time, judged.hz, judged.valid
        self._deaths += time[judged.verdicts >= Verdict.RUN_DOWN].tolist()
        # A line drawn to a fault in a slow log would be a fall that no meter showed.
        period_s, window_s = self._setting.period_s, self._setting.limits.rate_window_s + 1e-7
        if len(time) and (judged.repeats or not valid.all()):
            apart = np.diff(time, prepend=time[0] - period_s, append=time[-1] + period_s) > window_s
            slow = (apart[:-1] & apart[1:]) | ((judged.repeats or 0) > window_s)
            kept = judged.new | ~slow
            time, hz, valid = time[kept], hz[kept], valid[kept]
        holes = self._unrecorded.before(time) if len(time) else set()
        for start, end in pairwise(sorted({0, len(time), *holes})):
            if start in holes:
                self._replay.restart()
            replayed, part = self._replay.feed(time[start:end], hz[start:end]), valid[start:end]
            self._changes += replayed.changes
            if part.any():
                self._find_events(replayed if part.all() else replayed[part])
        if len(judged.time):
            del self._deaths[1:]

    def finish(self, column: Column) -> tuple[Column, list[Event]]:
        finder = self._finder
        events = finder.finish(self._changes)
        first = self._setting.label(finder.first_false_alarm_s) if finder.false_alarms else None
        return replace(
            column,
            false_alarms=finder.false_alarms,
            first_false_alarm=first,
            replayed_as=" and ".join(sorted(self._replay.ways)) or None,
            usage=self._ledger.usage(),
        ), events

    def _find_events(self, seen: Replayed) -> None:
        time = seen.time
        breaks = {*self._invalid.before(time), *np.searchsorted(time, self._deaths).tolist()}
        self._deaths = [died for died in self._deaths if died > time[-1]]
        for start, end in pairwise(sorted({0, len(time), *breaks})):
            if start in breaks:
                self._finder.interrupt(time[start], seen.hz[start], self._until(time[start] - 1e-6))
            self._finder.feed(replace(seen[start:end], changes=self._until(time[end - 1] + 1e-7)))

    def _until(self, time_s: float) -> list[ModeChange]:
        """Hand over the changes of mode up to this time."""
        due = [change for change in self._changes if change.time_s <= time_s]
        self._changes = [change for change in self._changes if change.time_s > time_s]
        return due
