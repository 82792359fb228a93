"""When support must begin for a limit on the rate of change of frequency (RoCoF) to hold.

The guards cover each window that begins after a switch. The steepest window begins at the loss,
before the switch, and no guard sees the past. So the supervisor also calls support when the
filtered rate of its readings passes a threshold. That threshold is found here, by simulating the
linear plant with its meter, latency and clamps through losses of many sizes and shapes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import product

import numpy as np

from freqguard.case import Case
from freqguard.design.advice import assignment, boundary
from freqguard.design.modes import Modes
from freqguard.design.ranges import Point, vertices
from freqguard.linear_system import LinearSystem

QUIET_SHARE = 0.4  # of the design loss: one of this size should call no support
_LEAST_SHARE = 0.1  # with a lower threshold, a grid's ordinary wander would call support
_KEPT = 0.005  # of the limit, for the time step and the turbine's nonlinearity
_STEPS_IN_WINDOW, _MOST_STEPS, _ENTRIES = 100, 600, 24
_SIZES = 6  # from the design loss down to the largest that needs no support
_TWO_STEPS = tuple(product((0.3, 0.6), (0.1, 0.3, 1.0)))  # a first share; the rest, windows later
_FILTERS = (0.05, 0.1, 0.2, 0.4, 0.8)  # in windows
_CLOSE = 0.02


@dataclass(frozen=True)
class RateTrigger:
    """Support is due once the readings' rate, through a lag of `filter_s`, passes `rate_hz_s`."""

    filter_s: float
    rate_hz_s: float  # infinite if mode 1 keeps the limit
    least_share: float  # of the design loss: no smaller one calls support, whatever the noise
    acts_s: float  # after the design loss, support has taken effect by then
    deadband_hz: float  # the widest fixed one that would keep the limit
    steepest_hz_s: float  # the worst mean over a window; with no support, unless it `works`

    @property
    def works(self) -> bool:
        return self.least_share >= _LEAST_SHARE


@dataclass(frozen=True)
class _Histories:
    """Columns of one simulation."""

    first: np.ndarray  # the share of the design loss that comes at once
    total: np.ndarray  # and the share that stands from `later_s` on
    later_s: np.ndarray
    standing: np.ndarray  # 1 at the lowest pre-event offset, −1 at the highest


@dataclass(frozen=True, eq=False)
class _Plant:
    """One plant at its lowest inertia, under the larger of its two design events."""

    modes: Modes

    @classmethod
    def of(cls, case: Case) -> "_Plant":
        modes, safety = Modes(case), case.safety
        return cls(modes.mirrored if safety.surplus_pu > safety.loss_pu else modes)

    @cached_property
    def last_s(self) -> float:
        """When the last window that is too steep in mode 1 has ended. A hydro grid's is late."""
        case = self.modes.case
        times, states = self.modes.held(1, case.grid.inertia_s).samples
        row = self.modes.mean_rate(1, case.grid.inertia_s)
        steep = abs(states @ row[:-1] + row[-1]) > (1 - 4 * _KEPT) * (case.safety.rocof_hz_s or 0)
        # The frequency's turn bounds it, where the limit is one that no support could meet.
        turn_s = min(times[states[:, 0].argmin()], 20 * case.safety.rocof_window_s)
        return min(times[steep].max(initial=0.0), turn_s) + 2 * case.safety.rocof_window_s

    @cached_property
    def window(self) -> int:
        """In steps."""
        window_s = self.modes.case.safety.rocof_window_s
        return min(_STEPS_IN_WINDOW, math.ceil(_MOST_STEPS * window_s / self.last_s))

    @property
    def step_s(self) -> float:
        return self.modes.case.safety.rocof_window_s / self.window

    @property
    def count(self) -> int:
        return math.ceil(self.last_s / self.step_s) + self.window

    @property
    def soonest_s(self) -> float:
        """From the meter's output until the answer to the next sample has taken effect."""
        return self.modes.case.supervisor.dead_time_s + self.modes.case.supervisor.sample_s

    @cached_property
    def extremes_hz_s(self) -> tuple[float, float]:
        """The design loss's steepest window with no support, and with support at its soonest."""
        whole = _Histories(np.ones(2), np.ones(2), np.zeros(2), np.array([1.0, -1.0]))
        never, soonest = self.run(whole, np.array([math.inf, self.soonest_s]))[0].max(axis=1)
        return float(never), float(soonest)

    def run(self, histories: _Histories, entries_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The steepest window for each [entry, history], and the meter's [step, entry, history]."""
        modes, step_s, settings = self.modes, self.step_s, self.modes.case.supervisor
        shape, (rest, standing_pu) = (len(entries_s), len(histories.first)), modes.standing
        x = np.broadcast_to(histories.standing[:, None] * rest, (*shape, modes.size))
        true, meter = np.zeros((2, self.count + 1, *shape)) + x[..., 0]
        rate, late = (
            np.zeros(shape),
            math.ceil((settings.dead_time_s + settings.sample_s / 2) / step_s),
        )
        # The meter's error turns at the loss so as to hide it from the gains.
        seen = true[0] - settings.noise_hz
        idle, support = self._motion(1), self._motion(settings.support)
        for k in range(self.count):
            before, seen = seen, meter[k - late] + settings.noise_hz if k >= late else seen
            rate += _share(step_s, settings.filter_s) * ((seen - before) / step_s - rate)
            share = np.where(k * step_s < histories.later_s, histories.first, histories.total)
            loss = histories.standing * standing_pu + share * modes.case.safety.loss_pu
            supported = np.clip(k + 1 - entries_s / step_s, 0, 1)[:, None, None]
            x = (1 - supported) * idle(x, loss, seen, rate) + supported * support(
                x, loss, seen, rate
            )
            true[k + 1] = x[..., 0]
            lagging = _share(step_s, settings.meter_time_s)
            meter[k + 1] = meter[k] + lagging * (true[k] - meter[k])
        changes = true[self.window :] - true[: -self.window]
        return abs(changes).max(axis=0) / modes.case.safety.rocof_window_s, meter

    def _motion(self, mode: int) -> Callable[..., np.ndarray]:
        """One step in a mode, with the deadbands and clamps that the linear model leaves out."""
        modes, case, plant, size = self.modes, self.modes.case, self.modes.plant, self.modes.size
        field, law = modes.field(mode, case.grid.inertia_s), case.modes[mode - 1]
        (drive, direct), (demand, at_once, gains) = plant.command_inputs(), plant.governor_inputs()
        inputs = np.hstack([drive, demand]) - np.outer(field[:, size], np.append(direct, at_once))
        if modes.commanded:
            own = np.column_stack([plant.open_loop(mode).command, 0 * direct, law.constant_pu])
            field = field - inputs[:, : len(direct)] @ own
        system = LinearSystem(field[:, :size], np.hstack([field[:, size:], inputs]))
        move = system.sampled(self.step_s).T
        governors_hz = np.array([fleet.deadband_hz for fleet in case.grid.fleets])
        k_inertia, k_droop, widths_hz = map(np.array, (law.k_inertia, law.k_droop, law.deadband_hz))
        caps = np.array([source.power_limit_pu or math.inf for source in case.sources])

        def step(x: np.ndarray, loss: np.ndarray, seen: np.ndarray, rate: np.ndarray) -> np.ndarray:
            hz, seen = x[..., :1], seen[..., None]
            commands = -k_droop * (widths_hz + _clamped(hz, widths_hz))
            if modes.commanded:
                wanted = k_inertia * rate[..., None] + k_droop * (seen - _clamped(seen, widths_hz))
                commands = _clamped(wanted + _boosted(case, seen) * law.boost_pu, caps)
                for n, index in plant.ramped().items():
                    source, lagged = case.sources[n], x[..., index]
                    most = (source.ramp_limit_pu_s or 0.0) * source.command_lag_s
                    commands[..., n] = lagged + _clamped(commands[..., n] - lagged, most)
            demands = gains * (governors_hz + _clamped(hz, governors_hz))
            constants = (loss[:, None] + 0 * hz, 1 + 0 * hz)
            return np.concatenate([x, *constants, commands, demands], axis=-1) @ move

        return step

    def falls(self) -> Iterator["_Fall"]:
        """The first is the design loss."""
        safety, unsupported_hz_s = self.modes.case.safety, self.extremes_hz_s[0]
        harmless = min(_bound_hz_s(self.modes.case) / unsupported_hz_s, 1.0)
        shapes = [(size, size, 0.0) for size in np.linspace(1, harmless + _KEPT / 5, _SIZES)]
        shapes += [(first, 1.0, later * safety.rocof_window_s) for first, later in _TWO_STEPS]
        standings = (1.0, -1.0) if safety.offset_hz else (1.0,)
        histories = _Histories(*np.array([(*s, z) for s in shapes for z in standings]).T)
        entries_s = self.last_s * np.linspace(0, 1, _ENTRIES) ** 1.5
        steepest, meter = self.run(histories, np.append(entries_s, math.inf))
        for readings, windows in zip(meter[:, -1].T, steepest[:-1].T, strict=True):
            yield _Fall(self, readings - readings[0], entries_s, np.maximum.accumulate(windows))


@dataclass(frozen=True, eq=False)
class _Fall:
    """One history on one plant."""

    plant: _Plant
    readings: np.ndarray  # at each step with no support, from the one before the loss
    entries_s: np.ndarray  # times at which support might take effect
    windows_hz_s: np.ndarray  # the steepest window if it has by each

    def filtered(self, filter_s: float) -> np.ndarray:
        """The greatest that the trigger's rate has been, by each step."""
        share, count = _share(self.plant.step_s, filter_s), len(self.readings)
        slopes = np.diff(self.readings, prepend=0.0) / self.plant.step_s
        rates = np.convolve(slopes, share * (1 - share) ** np.arange(count))[:count]
        return np.maximum.accumulate(abs(rates))

    def when_due(self, values: np.ndarray) -> float:
        """The value at the last instant from which support is sure to act in time."""
        if self.windows_hz_s[-1] <= (bound := _bound_hz_s(self.plant.modes.case)):
            return math.inf
        due_s = np.interp(bound, self.windows_hz_s, self.entries_s) - self.plant.soonest_s
        return float(np.interp(due_s / self.plant.step_s, range(len(values)), values))

    def acts_s(self, filter_s: float, rate_hz_s: float) -> float:
        steps = int(np.searchsorted(self.filtered(filter_s), rate_hz_s))
        return self.plant.soonest_s + steps * self.plant.step_s


def _share(step_s: float, lag_s: float) -> float:
    return -math.expm1(-step_s / lag_s) if lag_s else 1.0


def _clamped(values: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    return np.minimum(np.maximum(values, -limit), limit)


def _boosted(case: Case, seen: np.ndarray) -> np.ndarray:
    """The share of a boost that is given at this reading. It has no direction at nominal."""
    limit_hz = min(case.safety.below_hz, case.safety.above_hz)
    quiet_hz = 0.01 * limit_hz + case.safety.offset_hz + case.supervisor.noise_hz
    return _clamped((_clamped(seen, quiet_hz) - seen) / (0.02 * limit_hz), 1.0)


def _bound_hz_s(case: Case) -> float:
    return (1 - _KEPT) * (case.safety.rocof_hz_s or math.inf)


def steepest_points(case: Case) -> list[Point]:
    """The vertices that fall fastest with no support, and with it."""
    models, inertia_s = (
        {Modes(case.at(point)): point for point in vertices(case)},
        case.grid.inertia_s,
    )

    def steepness(modes: Modes, mode: int) -> float:
        row, states = modes.mean_rate(mode, inertia_s), modes.held(mode, inertia_s).samples[1]
        return float(abs(states @ row[:-1] + row[-1]).max())

    worst = (max(models, key=partial(steepness, mode=k)) for k in (1, case.supervisor.support))
    return [models[modes] for modes in dict.fromkeys(worst)]


@lru_cache(maxsize=16)
def rate_trigger(case: Case) -> RateTrigger:
    """For a stable case with a RoCoF limit. See `works`."""
    return trigger_at(case, steepest_points(case))


def trigger_at(case: Case, points: Sequence[Point]) -> RateTrigger:
    plants = [_Plant.of(case.at(point)) for point in points]
    settings, window_s, bound = case.supervisor, case.safety.rocof_window_s, _bound_hz_s(case)
    unsupported, soonest = np.max([plant.extremes_hz_s for plant in plants], axis=0).tolist()
    if unsupported <= bound:
        return RateTrigger(window_s, math.inf, math.inf, math.inf, math.inf, unsupported)
    if soonest > bound:
        return RateTrigger(window_s, 0.0, 0.0, 0.0, 0.0, unsupported)
    falls = [fall for plant in plants for fall in plant.falls()]
    fastest_hz_s = max(p.modes.plant.rate_gain(1) * p.modes.case.safety.loss_pu for p in plants)
    deadband_hz = min(fall.when_due(-fall.readings) for fall in falls)
    deadband_hz = max(deadband_hz - case.safety.offset_hz - settings.noise_hz, 0.0)

    def with_filter(filter_s: float) -> RateTrigger:
        per_hz = _share(settings.sample_s, filter_s) / settings.sample_s
        noise_hz_s = 2 * settings.noise_hz * per_hz
        due = min(fall.when_due(fall.filtered(filter_s)) for fall in falls)
        acts_s = [fall.acts_s(filter_s, due) for fall in falls]
        windows = [
            np.interp(at_s, fall.entries_s, fall.windows_hz_s)
            for at_s, fall in zip(acts_s, falls, strict=True)
        ]
        # The largest loss that calls no support has the window of mode 1.
        windows.append(unsupported * due / falls[0].filtered(filter_s)[-1])
        # A meter that holds each reading shows a steady fall as steps, which are steeper.
        frame_s = max(settings.meter_frame_s, settings.sample_s)
        peak_hz_s = fastest_hz_s * frame_s * per_hz / _share(frame_s, filter_s)
        least_share = (due - 2 * noise_hz_s) / peak_hz_s
        return RateTrigger(
            filter_s,
            due - noise_hz_s,
            least_share,
            acts_s[0],
            deadband_hz,
            min(float(max(windows)), bound) if least_share >= _LEAST_SHARE else unsupported,
        )

    lags_s = {max(share * window_s, settings.sample_s) for share in _FILTERS}
    return max(map(with_filter, sorted(lags_s)), key=lambda trigger: trigger.least_share)


def rocof_advice(case: Case) -> str:
    """Why `rate_trigger` does not work, and each single change with which it would."""
    points = steepest_points(case)
    plants = [_Plant.of(case.at(point)) for point in points]
    safety, grid, settings = case.safety, case.grid, case.supervisor
    unsupported, soonest = np.max([plant.extremes_hz_s for plant in plants], axis=0)

    def passes(changed: Case) -> bool:
        return trigger_at(changed, points).least_share > QUIET_SHARE

    ways, limit = [], safety.rocof_hz_s or 0.0
    for key, stated, far in (
        ("safety.rocof_hz_s", limit, 1.01 * unsupported),
        ("grid.inertia_s", grid.inertia_s, 1.1 * grid.inertia_s * unsupported / limit),
        ("supervisor.latency_s", settings.latency_s, 0.0),
    ):
        if stated != far and passes(case.at({key: far})):
            close = _CLOSE * abs(far - stated) / max(far, stated)
            value = boundary(lambda v, key=key: passes(case.at({key: v})), stated, far, close)  # type: ignore[misc]
            table, down = key.partition(".")[0], far < stated
            ways.append(
                f"{table}.{assignment(case, key, value, down)} or {'less' if down else 'more'}"
            )
    reason = (
        f"even with support at once it is {soonest:.4g} Hz/s"
        if soonest > limit
        else "support would have to begin before the meter can tell the loss from its noise"
    )
    no_latency = "" if any("latency" in way for way in ways) else " No latency is short enough."
    return (
        f"with no support the mean rate over {safety.rocof_window_s:g} s reaches "
        f"{unsupported:.4g} Hz/s, and {reason}. It would hold with {', or with '.join(ways)}."
        f"{no_latency} 'freqguard tune' looks for stronger support"
    )
