"""The counts and extremes of one column's judged readings."""

import math
from collections.abc import Callable

import numpy as np

from freqguard.errors import InputError
from freqguard.screening.recordings.columns import FrequencyColumn
from freqguard.screening.recordings.meter import Judged, Verdict
from freqguard.screening.recordings.rows import count_beyond, is_much
from freqguard.screening.recordings.survey import Surveyor
from freqguard.screening.recordings.timeline import runs
from freqguard.screening.results import Column, Death, Limits, Moment, Stretch

STRETCHES_LISTED = 100
_JOINED_S = 60.0


class Tally:
    def __init__(self, limits: Limits, frame_s: float) -> None:
        self._limits, self._surveyor = limits, Surveyor(limits.nominal_hz, frame_s)
        self._counts = np.zeros(len(Verdict), np.int64)
        self._beyond = self._outside = self._implausible = 0
        self._lowest, self._highest = (math.inf, 0.0), (-math.inf, 0.0)
        self._dead: list[tuple[float, float, Death]] = []

    def add(self, judged: Judged) -> None:
        time, hz, verdicts, limits = judged.time, judged.hz, judged.verdicts, self._limits
        self._counts += np.bincount(verdicts, minlength=len(Verdict))
        self._surveyor.feed(time[judged.new], hz[judged.new])
        if verdicts.any():
            self._note_dead(judged)
            self._beyond += count_beyond(hz[~judged.valid], limits)
            # A logger's mark for no reading, such as -999, is the same each time.
            self._implausible += int((np.diff(hz[verdicts == Verdict.OUT_OF_RANGE]) != 0).sum())
            time, hz = time[judged.valid], hz[judged.valid]
        if len(hz):
            low, high = np.argmin(hz), np.argmax(hz)
            self._lowest = min(self._lowest, (float(hz[low]), time[low]), key=lambda at: at[0])
            self._highest = max(self._highest, (float(hz[high]), time[high]), key=lambda at: at[0])
            self._outside += int((np.abs(hz - limits.nominal_hz) > limits.offset_hz + 1e-9).sum())

    def column(
        self, read: FrequencyColumn, label: Callable[[float], Moment], timeless: int, garbled: int
    ) -> Column:
        """`timeless` readings crossed the limit with no time; `garbled` cells were no numbers."""
        counts, dead = self._counts.tolist(), self._dead[:STRETCHES_LISTED]
        samples = counts[Verdict.VALID] + counts[Verdict.UNCHANGING]
        lost = {
            "jump about faster than a grid can": counts[Verdict.SPIKE],
            f"are no frequency when read as {read.read_as}": self._implausible,
            "hold digits but no number": garbled,
        }
        if is_much(sum(lost.values()), samples):
            why = " and ".join(f"{count:,} {cause}" for cause, count in lost.items() if count)
            raise InputError(
                f"too much of the column {read.name!r} would be left out: beside {samples:,} valid "
                f"readings, {why}. Check --column, --unit and --time-column"
            )
        return Column(
            name=read.name,
            read_as=read.read_as,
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
            false_alarms=0,
            first_false_alarm=None,
            left_out_beyond_limit=self._beyond + timeless,
            outside_offset_share=self._outside / samples if samples else None,
            survey=self._surveyor.survey(),
        )

    def _note_dead(self, judged: Judged) -> None:
        dead, time, verdicts = self._dead, judged.time, judged.verdicts
        for start, end in zip(*runs(verdicts >= Verdict.RUN_DOWN), strict=True):
            kind: Death = "frozen" if verdicts[start] == Verdict.FROZEN else "run down"
            began = time[start]
            if dead and dead[-1][2] == kind and 0 <= began - dead[-1][1] <= _JOINED_S:
                began = dead.pop()[0]
            if len(dead) <= STRETCHES_LISTED:
                dead.append((began, time[end - 1], kind))
