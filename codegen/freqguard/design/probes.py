"""The states that the supervisor asks a guard about. Its `risk` does the same in real time."""

from dataclasses import dataclass

import numpy as np

from freqguard.design.supervisor_tables import Constants


@dataclass(frozen=True)
class Probes:
    """For one corner, and one side of nominal."""

    constants: Constants
    corner: int
    side: int
    standing: float = 1.0  # the share of the largest standing offset at which the grid rested

    @property
    def spared_pu(self) -> float:
        largest_pu = self.constants.standing_pu[self.corner]
        return max(0.0, (1 - self.standing) * largest_pu - self.constants.standing_doubt_pu)

    @property
    def loss_pu(self) -> float:
        return self.constants.loss_pu[self.corner][self.side]

    def settled(self, mode: int, share: float = 1.0) -> np.ndarray:
        """Where a share of this side's loss leads."""
        constants, corner = self.constants, self.corner
        more_pu = share * self.loss_pu - constants.loss_pu[corner][0]
        by_loss = np.array(constants.by_loss[corner][mode - 1])
        return constants.equilibrium[corner][mode - 1] + more_pu * by_loss

    def scale(self, mode: int, released_at: float | None = None) -> float | None:
        """To stay in mode 1 or, given the present share of the loss, to step down to it.

        None where the allowances leave no room.
        """
        constants, corner = self.constants, self.corner
        room_hz = constants.stay_limit_hz[0][self.side] + self.settled(mode)[0]
        if released_at is not None:
            present = abs(released_at) + constants.loss_doubt_pu / self.loss_pu
            room_hz -= constants.hysteresis_hz * min(1, present)
        if room_hz <= 0:
            return None
        least = constants.least_scale[corner][mode - 1][self.side]
        return max(constants.guard_room_hz[corner][mode - 1] / room_hz, least)

    def of(self, mode: int, states: np.ndarray, released_at: float | None = None) -> np.ndarray:
        scale = self.scale(mode, released_at) or 1.0
        centre = np.array(self.constants.equilibrium[self.corner][mode - 1])
        return centre + scale * (states - self.settled(mode, 1 - self.spared_pu / self.loss_pu))

    def ahead(self, band: int, states: np.ndarray) -> np.ndarray:
        """Where mode 1 and the whole loss take `states` before the next answer acts."""
        changes = np.array(
            self.constants.ahead[self.corner * self.constants.inertia_bands + band][0]
        )
        by_inputs = changes[:, -2:] @ (self.loss_pu - self.spared_pu, 1.0)
        return states + states @ changes[:, :-2].T + by_inputs
