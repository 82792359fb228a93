"""The figures of one event, gathered in bounded memory however long it lasts."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from freqguard.screening.recordings.probing import Probed
from freqguard.screening.recordings.replay import LONGEST_PERIOD_S, ModeChange, Replayed
from freqguard.screening.results import Event, Floats, Limits, Moment, RecordedSwitch, Trace

LEAD_S = 30.0  # looked at on each side of the start, for the onset
TRACE_POINTS = 1000
_SWITCHES_LISTED = 100
_LOSS_MEAN_S = 0.5


@dataclass(frozen=True)
class Setting:
    column: str
    limits: Limits
    probed: Probed
    base_mva: float | None
    period_s: float
    label: Callable[[float], Moment]


class Excursion:
    def __init__(self, setting: Setting, seen: Replayed, place: int) -> None:
        self._setting = setting
        self.start_s = self.last_outside_s = self._extreme_s = float(seen.time[place])
        self._extreme_hz = float(seen.hz[place])
        self.side = -1 if self._extreme_hz <= setting.limits.nominal_hz else 1
        self.changes: list[ModeChange] = []
        self.complete = place > 0
        self._mode_before = int(seen.mode[place - 1]) if place else 1
        self._fall = self._rise = self._margin = math.nan
        lead = max(0, int(np.searchsorted(seen.time, self.start_s - LEAD_S, side="right")) - 1)
        # The onset begins where the frequency was last at its furthest on the other side.
        toward = self.side * seen.hz[lead : place + 1][::-1]
        onset = place - int(np.argmin(toward))
        self.onset_s = float(seen.time[onset])
        self._note_rates(seen, onset + 1, place)
        self._onset = np.stack([seen.time[lead:place], seen.hz[lead:place]])
        self._onset_open = True
        limits, before = setting.limits, self._onset[1]
        outside = (before < limits.event_below_hz) | (before > limits.event_above_hz)
        self._from_calm = place > 0 and not outside.any()
        self._trace = np.vstack([self._onset, seen.mode[lead:place]])

    def adopt(self, changes: list[ModeChange], seen: Replayed, start: int) -> None:
        """Take on switches made before reading `start`, and the margins that went with them."""
        self.changes = changes
        since = np.searchsorted(seen.time, changes[0].time_s - 1e-7)
        self._margin = float(np.fmin.reduce(seen.margin[since:start], initial=self._margin))

    def take(self, seen: Replayed, start: int, end: int) -> None:
        if start == end:
            return
        time, hz = seen.time[start:end], seen.hz[start:end]
        worst = int(np.argmax(self.side * hz))
        if self.side * hz[worst] > self.side * self._extreme_hz:
            self._extreme_hz, self._extreme_s = float(hz[worst]), float(time[worst])
        self._margin = float(np.fmin.reduce(seen.margin[start:end], initial=self._margin))
        self._note_rates(seen, start, end)
        # The onset stops at a hole in the readings, across which no rate can be had.
        if self._onset_open and (start > 0 or not self._onset.size):
            early = np.searchsorted(time, self.start_s + LEAD_S, side="right")
            self._onset = np.hstack([self._onset, [time[:early], hz[:early]]])
            self._onset_open = early == len(time)
        else:
            self._onset_open = False
        self._trace = np.hstack([self._trace, [time, hz, seen.mode[start:end]]])
        if self._trace.shape[1] > 8 * TRACE_POINTS:
            self._trace = _thinned(self._trace, 4 * TRACE_POINTS)
        del self.changes[_SWITCHES_LISTED - 1 : -1]

    def _rates(self, time: Floats, hz: Floats, start: int, end: int) -> Floats:
        """The mean rate over the window that ends at each reading; NaN without a whole window."""
        window = self._setting.limits.rate_window_s
        since = time[start:end] - window
        first = max(0, int(np.searchsorted(time, since[0])) - 1)
        earlier = np.interp(since + 1e-9, time[first:end], hz[first:end], left=np.nan)
        return (hz[start:end] - earlier) / window

    def _note_rates(self, seen: Replayed, start: int, end: int) -> None:
        if start < end:
            rates = self._rates(seen.time, seen.hz, start, end)
            self._fall = float(np.fmax.reduce(-rates, initial=self._fall))
            self._rise = float(np.fmax.reduce(rates, initial=self._rise))

    def _loss_pu(self) -> float | None:
        """The supervisor's own estimate, had it stayed in mode 1, where the onset is steepest.

        The recorded grid had no support, and early on the estimate leans least on the governors.
        It takes the grid to have been at rest, so there is none just after another event.
        """
        time, hz = self._onset
        steepness = self.side * self._rates(time, hz, 0, len(time))
        if not self._from_calm or np.isnan(steepness).all():
            return None
        steepest = int(np.nanargmax(steepness))
        sample_s, response = self._setting.probed.sample_s, self._setting.probed.loss_response
        end_s = min(time[steepest] + 2 * _LOSS_MEAN_S, time[-1])
        steps = min(len(response), math.ceil((end_s - time[0]) / sample_s) + 1)
        grid = end_s - sample_s * np.arange(steps)[::-1]
        changes = np.diff(np.interp(grid, time, hz))
        # The mean of the estimate over its last moments, each a sum of step responses.
        count = max(1, min(round(_LOSS_MEAN_S / sample_s), len(changes)))
        padded = np.concatenate([np.zeros(count - 1), changes])
        estimates = np.correlate(padded, response[: len(changes)][::-1]) if len(changes) else [0]
        loss_pu = round(float(np.mean(estimates)), 5)
        return loss_pu if loss_pu * self.side < 0 else None

    def summary(self) -> Event:
        setting, limits = self._setting, self._setting.limits
        limit_hz = limits.lower_hz if self.side < 0 else limits.upper_hz
        share = round((self._extreme_hz - limits.nominal_hz) / (limit_hz - limits.nominal_hz), 9)
        changes = self.changes
        switches = tuple(
            RecordedSwitch(
                setting.label(change.time_s),
                round(float(change.time_s) - self.start_s, 6),
                change.mode,
                round(float(change.frequency_hz), 6),
            )
            for change in [*changes[:-1][: _SWITCHES_LISTED - 1], *changes[-1:]]
        )
        support = setting.probed.module.SUPPORT
        loss_pu = self._loss_pu() if setting.period_s <= LONGEST_PERIOD_S else None
        time, hz, mode = _thinned(self._trace, TRACE_POINTS)
        return Event(
            column=setting.column,
            start=setting.label(self.start_s),
            duration_s=round(float(self.last_outside_s) - self.start_s, 6),
            direction="under" if self.side < 0 else "over",
            extreme_hz=self._extreme_hz,
            extreme_at=setting.label(self._extreme_s),
            limit_share=share,
            crossed_limit=share >= 1,
            fastest_fall_hz_s=_rounded(self._fall, least=0),
            fastest_rise_hz_s=_rounded(self._rise, least=0),
            estimated_loss_pu=loss_pu,
            estimated_loss_mw=loss_pu and setting.base_mva and round(loss_pu * setting.base_mva, 1),
            mode_before=changes[0].before if changes else self._mode_before,
            support_at=next((switch.at for switch in switches if switch.mode == support), None),
            switches=switches,
            switch_times_reliable=setting.period_s <= limits.rate_window_s,
            least_margin=_rounded(self._margin),
            complete=bool(self.complete),
            trace=Trace(time - self.start_s, hz, mode.astype(np.int64)),
        )


def _rounded(value: float, least: float = -math.inf) -> float | None:
    return None if math.isnan(value) else float(f"{max(least, value):.6g}")


def _thinned(trace: Floats, points: int) -> Floats:
    """The lowest and the highest reading in each of equal spans of time, and the two ends."""
    time, hz = trace[:2]
    if len(time) <= points:
        return trace
    spans = ((time - time[0]) / (time[-1] - time[0] + 1e-6) * (points // 2 - 1)).astype(int)
    order = np.lexsort((hz, spans))
    edges = np.flatnonzero(np.diff(spans[order], prepend=-1, append=points))
    ends = [0, len(time) - 1]
    return trace[:, np.unique(np.concatenate([order[edges[:-1]], order[edges[1:] - 1], ends]))]
