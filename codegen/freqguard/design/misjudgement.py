"""How far the supervisor can misjudge a plant that is not quite a proved model.

The plant and the supervisor's estimators are run together through many histories: smaller losses,
losses in steps, and second dips. At the last instant at which the plant could truly wait, the
room that the estimates still show is the misjudgement. This is a search, and proves nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import expm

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

_SAMPLES = 48  # of a history
_FINER = 16  # and between the two at which waiting ends
_FIRST_SHARES = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.35)  # of the design loss
_TWO_STEPS = tuple(product((0.3, 0.6), (2, 5, 9, 15)))  # a first share, and the rest's sample
_SUPPORTED = (0, 2)  # the first shares that are followed into support
_STEP_DOWNS = (1, 2, 4, 8, 16, 32)  # samples in support
_SETTLING_S = 0.3  # after a switch, before the supervisor reads its estimate of the loss


@dataclass(frozen=True)
class Misjudgement:
    room_hz: dict[int, float]  # for each mode that it waits in
    loss_pu: float  # the most by which its least estimate of the loss exceeds the design's
    deadband_hz: float  # the least deviation read at a last instant, with `spare_hz` in hand


@dataclass(frozen=True, eq=False)
class Judge:
    """The supervisor as it would be with perfect guards, on one side of nominal."""

    corners: Sequence[Modes]
    _futures: dict[tuple[object, ...], list[Future]] = field(default_factory=dict)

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

    def bands_of(self, inertia_s: float) -> list[tuple[float, float]]:
        bands = self.corners[0].case.grid.bands
        return [band for band in bands if band[0] <= inertia_s <= band[1]]

    def slack_hz(
        self, vectors: np.ndarray, mode: int, band: tuple[float, float], lag_s: float
    ) -> np.ndarray:
        """By the better of its two reasons to wait. `vectors` has one set for each corner."""
        support = self.corners[0].case.supervisor.support

        def by(guard: int, first: int) -> np.ndarray:
            slacks = [
                future.slack_hz(estimates)
                for modes, estimates in zip(self.corners, vectors, strict=True)
                for future in self._asked(modes, guard, first, band, lag_s)
            ]
            return np.min(slacks, axis=0)

        return np.maximum(by(mode, 0), by(support, mode))

    def _asked(
        self, modes: Modes, guard: int, first: int, band: tuple[float, float], lag_s: float
    ) -> list[Future]:
        """It looks ahead at the band's lowest inertia, and the guard holds at both ends."""
        key = (modes, guard, first, band, lag_s)
        if key not in self._futures:
            plants = [Plant(modes, end, Detail.INERTIA, self.clock) for end in sorted(set(band))]
            futures = [plant.future(guard) for plant in plants]
            if first:
                ahead = expm(plants[0].matrix(first) * (horizon_s(modes) + lag_s))
                futures = [Future(f.views @ ahead, f.loss_pu, f.as_hz, f.detail) for f in futures]
            self._futures[key] = futures
        return self._futures[key]


def horizon_s(modes: Modes) -> float:
    """Until the answer to the next sample has taken effect."""
    return modes.case.supervisor.sample_s + modes.case.supervisor.latency_s


@dataclass(frozen=True, eq=False)
class Encounter:
    """A plant and its judge. A joint vector is the plant's, then each corner's estimates."""

    plant: Plant
    judge: Judge
    spare_hz: float = 0.0

    def misjudgement(self) -> Misjudgement:
        modes, support = self.plant.modes, self.plant.modes.case.supervisor.support
        falls = self._falls()
        room_hz, deadband_hz, entries = self._waiting(falls, 1)
        rooms, supported = {1: room_hz}, self._run(entries, support, _SAMPLES)
        settled = int(np.ceil(_SETTLING_S / self.judge.sample_s))
        loss_pu = max(
            self._overestimate(falls, 1), self._overestimate(supported[settled:], support)
        )
        starts = supported[list(_STEP_DOWNS)].reshape(-1, falls.shape[-1])
        if self.plant.detail >= Detail.LOSS_IN_STEPS:
            starts = np.vstack([starts, self._with_loss(starts, 1.0)])
        for mode in modes.waiting:
            room_hz, later_hz, _ = self._waiting(self._run(starts, mode, _SAMPLES), mode)
            rooms[mode] = max(room_hz, rooms[1])
            deadband_hz = min(deadband_hz, later_hz) if mode == 1 else deadband_hz
        return Misjudgement(rooms, loss_pu, deadband_hz)

    def design_event(self, step_s: float, count: int) -> np.ndarray:
        """In mode 1: [the plant, then each corner's estimates][step][entry]."""
        vectors = self._run(self._with_loss(self._at_rest(), 1.0), 1, count, step_s)
        return vectors.reshape(count + 1, -1, self.plant.size).swapaxes(0, 1)

    def _at_rest(self) -> np.ndarray:
        return np.concatenate([at_rest(modes) for modes in (self.plant.modes, *self.judge.corners)])

    def _falls(self) -> np.ndarray:
        """[sample, history, entry], in mode 1."""
        detail = self.plant.detail
        shares = _FIRST_SHARES if detail >= Detail.SMALLER_LOSS else _FIRST_SHARES[:1]
        steps = _TWO_STEPS if detail >= Detail.LOSS_IN_STEPS else ()
        rest = self._at_rest()
        whole = self._run(np.array([rest, self._with_loss(rest, 1.0)]), 1, _SAMPLES)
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

    def _run(self, starts: np.ndarray, mode: int, count: int, step_s: float = 0.0) -> np.ndarray:
        move, vectors = expm(self._matrix(mode) * (step_s or self.judge.sample_s)).T, [starts]
        for _ in range(count):
            vectors.append(vectors[-1] @ move)
        return np.array(vectors)

    def _waiting(self, histories: np.ndarray, mode: int) -> tuple[float, float, np.ndarray]:
        """The room misjudged, the least deviation read, and where the first histories end."""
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
            finer = self._run(before, mode, _FINER, self.judge.sample_s / _FINER)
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
        judged = [
            self.judge.slack_hz(estimates, mode, band, plant.meter_time_s).max(initial=0.0)
            for band in self.judge.bands_of(plant.inertia_s)
        ]
        return float(max(judged)), float(deadband_hz), ends[np.isin(which, _SUPPORTED)]

    def _overestimate(self, histories: np.ndarray, mode: int) -> float:
        size, grid = self.plant.size, self.plant.modes.case.grid
        slope = histories[..., :size] @ (self.plant.reading @ self.plant.matrix(mode))
        found = []
        for number, modes in enumerate(self.judge.corners, 1):
            loop, states = modes.plant.open_loop(mode), histories[..., number * size :]
            balance = states[..., : modes.size] @ loop.balance + modes.constant_inputs(mode)[1]
            for inertia_s in self.judge.bands_of(self.plant.inertia_s)[0]:
                swing = 2 * inertia_s / grid.nominal_hz - loop.balance_rate
                found.append(balance - swing * slope - modes.loss_pu)
        return float(np.min(found, axis=0).max(initial=0.0))


def _first(holds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns in which it ever holds, and the first row at which it does in each."""
    which = np.flatnonzero(holds.any(axis=0))
    return which, holds.argmax(axis=0)[which]
