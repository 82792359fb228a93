"""One frequency column, from its readings to its events and its counts."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from freqguard.screening.recordings.events import EventFinder
from freqguard.screening.recordings.excursion import Setting
from freqguard.screening.recordings.meter import Meter, Verdict
from freqguard.screening.recordings.replay import LONGEST_PERIOD_S, Replay
from freqguard.screening.recordings.rows import count_beyond
from freqguard.screening.recordings.timeline import runs
from freqguard.screening.results import Column, Death, Event, Floats, Stretch

STRETCHES_LISTED = 100
_BRIDGED_S, _BRIDGED_PERIODS = 2.0, 5  # a hole up to the longer of these is bridged
_JOINED_S = 60.0


class Channel:
    def __init__(self, setting: Setting, read_as: str) -> None:
        self._setting, self._read_as = setting, read_as
        self._meter = Meter(setting.limits)
        self._finder = EventFinder(setting)
        self._replay = Replay(setting.probed, setting.limits, setting.period_s)
        self._last_s, self._last_step_s, self._beyond = math.nan, math.nan, 0
        self._counts = np.zeros(len(Verdict), np.int64)
        self._lowest, self._highest = (math.inf, 0.0), (-math.inf, 0.0)
        self._deaths: list[float] = []  # those that no valid reading has followed yet
        self._dead: list[tuple[float, float, Death]] = []

    def feed(self, time: Floats, hz: Floats, last: bool = False) -> NDArray[np.bool_]:
        """Whether each reading is valid, for as many as can be judged by now."""
        time, hz, verdicts = self._meter.judge(time, hz, last)
        valid = verdicts <= Verdict.UNCHANGING
        if verdicts.any():
            self._counts += np.bincount(verdicts, minlength=len(Verdict))
            self._note_dead(time, verdicts)
            self._beyond += count_beyond(hz[~valid], self._setting.limits)
            time, hz = time[valid], hz[valid]
        else:
            self._counts[Verdict.VALID] += len(verdicts)
        if len(hz):
            low, high = np.argmin(hz), np.argmax(hz)
            self._lowest = min(self._lowest, (float(hz[low]), time[low]), key=lambda at: at[0])
            self._highest = max(self._highest, (float(hz[high]), time[high]), key=lambda at: at[0])
            self._follow(time, hz)
        return valid

    def finish(self, timeless_beyond: int) -> tuple[Column, list[Event]]:
        events = self._finder.finish()
        label, counts = self._setting.label, self._counts.tolist()
        samples = counts[Verdict.VALID] + counts[Verdict.UNCHANGING]
        alarms, dead = self._finder.false_alarms, self._dead[:STRETCHES_LISTED]
        column = Column(
            name=self._setting.column,
            read_as=self._read_as,
            samples=samples,
            min_hz=self._lowest[0] if samples else None,
            min_at=label(self._lowest[1]) if samples else None,
            max_hz=self._highest[0] if samples else None,
            max_at=label(self._highest[1]) if samples else None,
            missing=counts[Verdict.MISSING],
            zeros=counts[Verdict.ZERO],
            out_of_range=counts[Verdict.OUT_OF_RANGE],
            spikes=counts[Verdict.SPIKE],
            dead_meter=counts[Verdict.RUN_DOWN] + counts[Verdict.FROZEN],
            dead_stretches=tuple(Stretch(label(a), label(b), kind) for a, b, kind in dead),
            unchanging=counts[Verdict.UNCHANGING],
            false_alarms=alarms,
            first_false_alarm=label(self._finder.first_false_alarm_s) if alarms else None,
            left_out_beyond_limit=self._beyond + timeless_beyond,
            replayed_as=" and ".join(sorted(self._replay.ways)) or None,
        )
        return column, events

    def _follow(self, time: Floats, hz: Floats) -> None:
        steps = np.diff(time, prepend=self._last_s)
        bridged = max(_BRIDGED_S, _BRIDGED_PERIODS * self._setting.period_s)
        holes = np.flatnonzero((steps > bridged) | (steps < 0))
        # A step as long as the one before it is a slower rate, and no hole.
        before = np.where(holes > 0, steps[holes - 1], self._last_step_s)
        steady = (np.abs(steps[holes] - before) < before / 4) & (before <= LONGEST_PERIOD_S)
        breaks = {*holes[~steady].tolist(), *np.searchsorted(time, self._deaths).tolist()}
        self._deaths = [died for died in self._deaths if died > time[-1]][:1]
        for start, end in pairwise(sorted({0, len(time), *breaks})):
            if start in breaks:
                self._finder.interrupt(time[start], hz[start])
                self._replay.restart()
            self._finder.feed(self._replay.feed(time[start:end], hz[start:end]))
        self._last_s, self._last_step_s = time[-1], steps[-1]

    def _note_dead(self, time: Floats, verdicts: NDArray[np.int8]) -> None:
        dead = self._dead
        for start, end in zip(*runs(verdicts >= Verdict.RUN_DOWN), strict=True):
            kind: Death = "frozen" if verdicts[start] == Verdict.FROZEN else "run down"
            self._deaths.append(began := time[start])
            if dead and dead[-1][2] == kind and 0 <= began - dead[-1][1] <= _JOINED_S:
                began = dead.pop()[0]
            if len(dead) <= STRETCHES_LISTED:
                dead.append((began, time[end - 1], kind))
