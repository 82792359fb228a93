"""How near the limits a plant will come, from a state, in floating point.

A plant's vector here is its model's states, four for its instruments, a constant error of the
meter, the loss and a constant 1.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from freqguard.design.modes import Modes
from freqguard.linear_system import LinearSystem

METER, DELAY, DELAY_RATE, FILTER, ERROR, LOSS, ONE = range(-7, 0)
_STEPS_PER_DOUBLING = 16


class Detail(IntEnum):
    """What the plant has that the proved model lacks. Each includes those before it."""

    INERTIA = 0
    SMALLER_LOSS = 1
    LOSS_IN_STEPS = 2
    SAMPLED_COMMAND = 3
    METER_LAG = 4
    OTHER_VALUES = 5


@dataclass(frozen=True)
class Clock:
    """The instants at which futures are looked at: evenly at first, then ever more thinly."""

    step_s: float
    doublings: int

    @property
    def times_s(self) -> np.ndarray:
        steps = np.repeat(2.0 ** np.arange(-1, self.doublings + 1).clip(0), _STEPS_PER_DOUBLING)
        return self.step_s * np.append(0, np.cumsum(steps))


@dataclass(frozen=True)
class Future:
    views: np.ndarray  # [limit, instant, entry]: how far beyond the limit, from the plant's vector
    loss_pu: float  # the most that may come
    as_hz: np.ndarray  # [limit]: a share of its margin is worth that share of the frequency's
    detail: Detail

    def slack_hz(self, vectors: np.ndarray) -> np.ndarray:
        """The least distance from a limit, whenever the rest of the loss comes."""
        by_loss = self.views[:, :, LOSS]
        if self.detail >= Detail.SMALLER_LOSS:
            by_loss = np.maximum(by_loss, 0)
        if self.detail >= Detail.LOSS_IN_STEPS:
            by_loss = np.maximum.accumulate(by_loss, axis=1)
        views = self.views.copy()
        views[:, :, LOSS] -= by_loss
        views[:, :, ONE] += by_loss * self.loss_pu
        return -((views @ vectors.T).max(axis=1) * self.as_hz[:, None]).max(axis=0)


@dataclass(frozen=True, eq=False)
class Plant:
    modes: Modes
    inertia_s: float
    detail: Detail
    clock: Clock

    @property
    def size(self) -> int:
        return self.modes.size - METER

    @property
    def meter_time_s(self) -> float:
        return self.modes.case.supervisor.meter_time_s if self.detail >= Detail.METER_LAG else 0.0

    @cached_property
    def reading(self) -> np.ndarray:
        """The meter's, from the vector."""
        return np.eye(self.size)[[METER if self.meter_time_s else 0, ERROR]].sum(axis=0)

    def matrix(self, mode: int) -> np.ndarray:
        """The vector's rate of change, from the vector."""
        modes, settings, unit = self.modes, self.modes.case.supervisor, np.eye(self.size)
        matrix, size = np.zeros((self.size, self.size)), modes.size
        matrix[:size, [*range(size), LOSS, ONE]] = modes.field(mode, self.inertia_s)
        if self.meter_time_s:
            matrix[METER] = (unit[0] - unit[METER]) / self.meter_time_s
        if self.detail < Detail.SAMPLED_COMMAND or not modes.commanded:
            return matrix
        # Padé's second approximation to the dead time and half a sample of holding.
        delay_s = settings.dead_time_s + settings.sample_s / 2
        matrix[DELAY] = unit[DELAY_RATE] / delay_s
        matrix[DELAY_RATE] = (self.reading - unit[DELAY] - unit[DELAY_RATE] / 2) * 12 / delay_s
        late = self.reading - unit[DELAY_RATE]
        if settings.filter_s:
            matrix[FILTER] = (late - unit[FILTER]) / settings.filter_s
        gains = modes.case.modes[mode - 1]
        command = np.outer(gains.k_inertia, matrix[FILTER]) + np.outer(gains.k_droop, late)
        command[:, :size] -= modes.plant.open_loop(mode).command
        drive, direct = modes.plant.command_inputs()
        matrix[:size] += (drive - np.outer(matrix[:size, LOSS], direct)) @ command
        return matrix

    def future(self, mode: int, first: int = 0, for_s: float = 0.0) -> Future:
        """In `mode` for all time, after `for_s` in mode `first`.

        The opposite limit is left out: on that side of nominal the supervisor mirrors the state.
        """
        oracle = self.modes.oracle(mode, self.inertia_s)
        rows = np.zeros((len(oracle.bounds), self.size))
        rows[:, : self.modes.size], rows[:, ONE] = oracle.normals, -oracle.bounds
        views, move = (
            [np.delete(rows, 1, axis=0)],
            LinearSystem(self.matrix(mode)).transition(self.clock.step_s),
        )
        for doubling in range(self.clock.doublings + 1):
            for _ in range(_STEPS_PER_DOUBLING * (1 if doubling else 2)):
                views.append(views[-1] @ move)
            move = move @ move
        stacked = np.stack(views, axis=1)
        if first:
            stacked = stacked @ LinearSystem(self.matrix(first)).transition(for_s)
        room = np.maximum(np.delete(oracle.room, 1), 1e-9)
        return Future(stacked, self.modes.loss_pu, room[0] / room, self.detail)


def at_rest(modes: Modes) -> np.ndarray:
    """The vector before the loss."""
    states, standing_pu = modes.standing
    return np.array([*states, states[0], states[0], 0.0, states[0], 0.0, standing_pu, 1.0])


def clock_for(modes: Modes) -> Clock:
    """From a small part of the fall until the slowest motion has died out."""
    inertia_s, step_s = modes.case.grid.inertia_s, fall_time_s(modes) / 64
    poles = np.linalg.eigvals([modes.plant.closed_loop(k, inertia_s).a for k in modes.numbers])
    last_s = 6 / max(-poles.real.max(), 1e-5)
    return Clock(step_s, max(1, int(np.ceil(np.log2(last_s / step_s / _STEPS_PER_DOUBLING)))))


def fall_time_s(modes: Modes) -> float:
    """In which the design loss would reach the limit at its first rate."""
    grid, safety = modes.case.grid, modes.case.safety
    return safety.below_hz * 2 * grid.inertia_s / (grid.nominal_hz * safety.loss_pu)
