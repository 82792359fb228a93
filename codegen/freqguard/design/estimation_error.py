"""The supervisor's estimation error on a plant that differs from the proved models.

The plant and the supervisor's estimators are run together through many histories: smaller losses,
losses in steps, and second dips. At the last instant at which the plant could truly wait, the
margin that the estimates still show is the estimation error. This is a search, and proves nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

from freqguard.design.futures import (
    LOSS,
    ONE,
    Clock,
    Detail,
    Future,
    Plant,
    at_rest,
    clock_for,
    fall_time_s,
)
from freqguard.design.modes import Modes
from freqguard.design.monitor import Monitor, Question, monitor_fields
from freqguard.design.supervisor_tables import MonitorTables
from freqguard.linear_system import LinearSystem

_SAMPLES = 48  # of a history
_FINER = 16  # and between the two at which waiting ends
_FIRST_SHARES = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.35)  # of the design loss
_TWO_STEPS = tuple(product((0.3, 0.6), (2, 5, 9, 15)))  # a first share, and the rest's sample
_SUPPORTED = (0, 2)  # the first shares that are followed into support
_STEP_DOWNS = (1, 2, 4, 8, 16, 32)  # samples in support
_SETTLING_S = 0.3  # after a switch, before the supervisor reads its estimate of the loss


@dataclass(frozen=True)
class EstimationError:
    room_hz: dict[int, float]  # for each mode that it waits in
    loss_pu: float  # the most by which its least estimate of the loss exceeds the design's
    deadband_hz: float  # the least deviation read at a last instant, with `spare_hz` of margin


@dataclass(frozen=True, eq=False)
class Judge:
    """The safety monitor with perfect guards, on one side of nominal."""

    corners: Sequence[Modes]
    _futures: dict[tuple[int, int], list[Future]] = field(default_factory=dict)
    _monitors: dict[float, Monitor] = field(default_factory=dict)

    @cached_property
    def clock(self) -> Clock:
        return clock_for(self.corners[0])

    @cached_property
    def history_s(self) -> float:
        """Three times as long as the first swing."""
        modes = self.corners[0]
        times, states = modes.held(1, modes.case.grid.inertia_max_s).samples
        return 3 * float(min(times[states[:, 0].argmin()], 10 * fall_time_s(modes)))

    @property
    def sample_s(self) -> float:
        return self.history_s / _SAMPLES

    def bands_of(self, inertia_s: float) -> list[int]:
        bands = self.corners[0].case.grid.bands
        return [n for n, (low_s, high_s) in enumerate(bands) if low_s <= inertia_s <= high_s]

    def slack_hz(self, estimates: np.ndarray, mode: int, band: int, lag_s: float) -> np.ndarray:
        """What the monitor makes of [corner][instant][state], if it looks ahead by `lag_s` too."""
        if lag_s not in self._monitors:
            modes = self.corners[0]
            no_allowance = [0.0] * len(modes.numbers)
            tables = monitor_fields(self.corners, horizon_s(modes) + lag_s, no_allowance)
            self._monitors[lag_s] = Monitor(MonitorTables(**tables), self.beyond_limit_hz)
        return -self._monitors[lag_s].risk_of_running(Question(estimates, band=band), mode)

    def beyond_limit_hz(self, mode: int, model: int, states: np.ndarray) -> np.ndarray:
        """A perfect guard, which holds at both ends of its band."""
        bands = self.corners[0].case.grid.bands
        modes, band = self.corners[model // len(bands)], bands[model % len(bands)]
        if (mode, model) not in self._futures:
            plants = (Plant(modes, end, Detail.INERTIA, self.clock) for end in sorted(set(band)))
            self._futures[mode, model] = [plant.future(mode) for plant in plants]
        vectors = np.tile(at_rest(modes), (len(states), 1))
        vectors[:, : modes.size] = states
        return -np.min([future.slack_hz(vectors) for future in self._futures[mode, model]], axis=0)


def horizon_s(modes: Modes) -> float:
    """Until the answer to the next sample has taken effect."""
    return modes.case.supervisor.sample_s + modes.case.supervisor.dead_time_s


@dataclass(frozen=True, eq=False)
class Encounter:
    """A plant and its judge. A joint vector is the plant's, then each corner's estimates."""

    plant: Plant
    judge: Judge
    spare_hz: float = 0.0

    def estimation_error(self) -> EstimationError:
        modes, support = self.plant.modes, self.plant.modes.case.supervisor.support
        falls = self._falls()
        room_hz, deadband_hz, entries = self._waiting(falls, 1)
        rooms, supported = {1: room_hz}, self.run(entries, support, _SAMPLES)
        settled = int(np.ceil(_SETTLING_S / self.judge.sample_s))
        loss_pu = max(
            self._overestimate(falls, 1), self._overestimate(supported[settled:], support)
        )
        starts = supported[list(_STEP_DOWNS)].reshape(-1, falls.shape[-1])
        if self.plant.detail >= Detail.LOSS_IN_STEPS:
            starts = np.vstack([starts, self._with_loss(starts, 1.0)])
        for mode in modes.waiting:
            room_hz, later_hz, _ = self._waiting(self.run(starts, mode, _SAMPLES), mode)
            rooms[mode] = max(room_hz, rooms[1])
            deadband_hz = min(deadband_hz, later_hz) if mode == 1 else deadband_hz
        return EstimationError(rooms, loss_pu, deadband_hz)

    def design_event(self, step_s: float, count: int) -> np.ndarray:
        """In mode 1: [the plant, then each corner's estimates][step][entry]."""
        vectors = self.run(self._with_loss(self._at_rest(), 1.0), 1, count, step_s)
        return vectors.reshape(count + 1, -1, self.plant.size).swapaxes(0, 1)

    def _at_rest(self) -> np.ndarray:
        return np.concatenate([at_rest(modes) for modes in (self.plant.modes, *self.judge.corners)])

    def _falls(self) -> np.ndarray:
        """[sample, history, entry], in mode 1."""
        detail = self.plant.detail
        shares = _FIRST_SHARES if detail >= Detail.SMALLER_LOSS else _FIRST_SHARES[:1]
        steps = _TWO_STEPS if detail >= Detail.LOSS_IN_STEPS else ()
        rest = self._at_rest()
        whole = self.run(np.array([rest, self._with_loss(rest, 1.0)]), 1, _SAMPLES)
        calm, response = whole[:, 0], whole[:, 1] - whole[:, 0]
        histories = [calm + share * response for share in shares]
        for share, later in steps:
            histories.append(calm + share * response)
            histories[-1][later:] += (1 - share) * response[:-later]
        return np.stack(histories, axis=1)

    def _with_loss(self, vectors: np.ndarray, share: float) -> np.ndarray:
        modes, changed = self.plant.modes, vectors.copy()
        changed[..., self.plant.size + LOSS] = modes.standing[1] + share * modes.case.safety.loss_pu
        return changed

    def _matrix(self, mode: int) -> np.ndarray:
        plant, size = self.plant, self.plant.size
        own = plant.matrix(mode)
        matrix = np.zeros((size * (1 + len(self.judge.corners)),) * 2)
        matrix[:size, :size] = own
        for number, modes in enumerate(self.judge.corners, 1):
            loop, states = (
                modes.plant.open_loop(mode),
                slice(number * size, number * size + modes.size),
            )
            matrix[states, :size] = np.outer(loop.rate_input, plant.reading @ own)
            matrix[states, states] = loop.a
            matrix[states, size + ONE] += modes.constant_inputs(mode)[0]
        return matrix

    def run(self, starts: np.ndarray, mode: int, count: int, step_s: float = 0.0) -> np.ndarray:
        system = LinearSystem(self._matrix(mode))
        return system.free_response(starts, step_s or self.judge.sample_s, count)

    def _waiting(self, histories: np.ndarray, mode: int) -> tuple[float, float, np.ndarray]:
        """The estimation error, the least deviation read, and where the first histories end."""
        plant, size = self.plant, self.plant.size
        own = plant.future(mode)
        helped = plant.future(plant.modes.case.supervisor.support, mode, horizon_s(plant.modes))

        def true_hz(vectors: np.ndarray) -> np.ndarray:
            flat = vectors[..., :size].reshape(-1, size)
            return np.maximum(own.slack_hz(flat), helped.slack_hz(flat)).reshape(vectors.shape[:-1])

        def last_instants(level_hz: float) -> tuple[np.ndarray, np.ndarray]:
            """The histories that come down to this slack, and their vectors then."""
            which, index = _first(slack_hz <= level_hz)
            before = histories[np.maximum(index - 1, 0), which]
            finer = self.run(before, mode, _FINER, self.judge.sample_s / _FINER)
            fine_hz = true_hz(finer) - level_hz
            fine_hz[-1] = np.minimum(fine_hz[-1], 0)
            each, index = _first(fine_hz <= 0)
            above, below = fine_hz[np.maximum(index - 1, 0), each], fine_hz[index, each]
            share = np.divide(above, above - below, np.zeros_like(above), where=index > 0)[:, None]
            return which, (1 - share) * finer[np.maximum(index - 1, 0), each] + share * finer[
                index, each
            ]

        slack_hz = true_hz(histories)
        if slack_hz.min(initial=np.inf) > self.spare_hz:
            return 0.0, np.inf, np.empty((0, histories.shape[-1]))
        deadband_hz = -(last_instants(self.spare_hz)[1][:, :size] @ plant.reading).max()
        which, ends = last_instants(0.0)
        estimates = ends.reshape(len(ends), 1 + len(self.judge.corners), size).swapaxes(0, 1)[1:]
        estimates = estimates[..., : plant.modes.size]
        judged = [
            self.judge.slack_hz(estimates, mode, band, plant.meter_time_s).max(initial=0.0)
            for band in self.judge.bands_of(plant.inertia_s)
        ]
        return float(max(judged)), float(deadband_hz), ends[np.isin(which, _SUPPORTED)]

    def estimated_losses_pu(self, vectors: np.ndarray, mode: int) -> np.ndarray:
        """[corner][each end of the plant's band of inertia], then the axes of `vectors`."""
        size, grid = self.plant.size, self.plant.modes.case.grid
        slope = vectors[..., :size] @ (self.plant.reading @ self.plant.matrix(mode))
        swings = 2 * np.array(grid.bands[self.judge.bands_of(self.plant.inertia_s)[0]])
        found = []
        for number, modes in enumerate(self.judge.corners, 1):
            loop, states = modes.plant.open_loop(mode), vectors[..., number * size :]
            balance = states[..., : modes.size] @ loop.balance + modes.constant_inputs(mode)[1]
            gains = swings / grid.nominal_hz - loop.balance_rate
            found.append([balance - gain * slope for gain in gains])
        return np.array(found)

    def _overestimate(self, histories: np.ndarray, mode: int) -> float:
        least = self.estimated_losses_pu(histories, mode).min(axis=1)
        beyond = [pu - modes.loss_pu for pu, modes in zip(least, self.judge.corners, strict=True)]
        return float(np.min(beyond, axis=0).max(initial=0.0))


def _first(holds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns in which it ever holds, and the first row at which it does in each."""
    which = np.flatnonzero(holds.any(axis=0))
    return which, holds.argmax(axis=0)[which]
