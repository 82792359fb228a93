"""One frequency column, from its readings to its events and its counts."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from freqguard.screening.recordings.events import EventFinder
from freqguard.screening.recordings.excursion import Setting
from freqguard.screening.recordings.meter import Meter, Verdict, runs
from freqguard.screening.recordings.replay import Replay
from freqguard.screening.results import Column, Event, Stretch

Floats = NDArray[np.float64]

STRETCHES_LISTED = 100
_BRIDGED_S, _BRIDGED_PERIODS = 2.0, 5  # a hole up to the longer of these is interpolated
_JOINED_S = 60.0


class Channel:
    def __init__(self, setting: Setting, read_as: str) -> None:
        self._setting, self._read_as = setting, read_as
        self._meter = Meter(setting.limits)
        self._finder = EventFinder(setting)
        self._replay = self._new_replay()
        self._last_s = math.nan
        self._counts = np.zeros(len(Verdict), np.int64)
        self._lowest, self._highest = (math.inf, 0.0), (-math.inf, 0.0)
        self._dead: list[tuple[float, float, Verdict]] = []

    def feed(self, time: Floats, hz: Floats, last: bool = False) -> NDArray[np.bool_]:
        """Whether each reading is valid, for as many as can be judged by now."""
        time, hz, verdicts = self._meter.judge(time, hz, last)
        valid = verdicts <= Verdict.UNCHANGING
        if verdicts.any():
            self._counts += np.bincount(verdicts, minlength=len(Verdict))
            self._note_dead(time, verdicts)
            time, hz = time[valid], hz[valid]
        else:
            self._counts[Verdict.VALID] += len(verdicts)
        if len(hz):
            low, high = np.argmin(hz), np.argmax(hz)
            self._lowest = min(self._lowest, (float(hz[low]), time[low]), key=lambda at: at[0])
            self._highest = max(self._highest, (float(hz[high]), time[high]), key=lambda at: at[0])
            self._follow(time, hz)
        return valid

    def finish(self) -> tuple[Column, list[Event]]:
        events = self._finder.finish()
        label, counts = self._setting.label, self._counts.tolist()
        samples = counts[Verdict.VALID] + counts[Verdict.UNCHANGING]
        alarms = self._finder.false_alarms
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
            dead_stretches=tuple(
                Stretch(
                    label(start), label(end), "frozen" if kind == Verdict.FROZEN else "run down"
                )
                for start, end, kind in self._dead[:STRETCHES_LISTED]
            ),
            unchanging=counts[Verdict.UNCHANGING],
            false_alarms=alarms,
            first_false_alarm=label(self._finder.first_false_alarm_s) if alarms else None,
        )
        return column, events

    def _new_replay(self) -> Replay:
        setting = self._setting
        return Replay(setting.probed, setting.limits.nominal_hz, setting.period_s)

    def _follow(self, time: Floats, hz: Floats) -> None:
        steps = np.diff(time, prepend=self._last_s)
        bridged = max(_BRIDGED_S, _BRIDGED_PERIODS * self._setting.period_s)
        breaks = set(np.flatnonzero((steps > bridged) | (steps < 0)).tolist())
        for start, end in pairwise(sorted({0, len(time), *breaks})):
            if start in breaks:
                self._finder.interrupt(time[start], hz[start])
                self._replay = self._new_replay()
            self._finder.feed(self._replay.feed(time[start:end], hz[start:end]))
        self._last_s = time[-1]

    def _note_dead(self, time: Floats, verdicts: NDArray[np.int8]) -> None:
        for start, end in zip(*runs(verdicts >= Verdict.RUN_DOWN), strict=True):
            kind, began = Verdict(verdicts[start]), time[start]
            if (
                self._dead
                and self._dead[-1][2] == kind
                and 0 <= began - self._dead[-1][1] <= _JOINED_S
            ):
                began = self._dead.pop()[0]
            if len(self._dead) <= STRETCHES_LISTED:
                self._dead.append((began, time[end - 1], kind))
