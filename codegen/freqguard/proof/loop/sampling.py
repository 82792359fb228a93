"""A continuous plant and a sampled supervisor, joined in one discrete-time system.

The joint state X is taken just after a reading: the plant's states, the supervisor's, the powers
still on their way, and the last sample's mean loss. Then X⁺ = a·X + b·v + e, with |e| ≤ stray.
The inputs v are the commands, the mean loss, and the disturbances, of which the plant's are means
over the sample. What the loss and those do beyond their means is e.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from freqguard.proof.enclosure import require
from freqguard.proof.loop.balls import EPS, Ball, above, exponential, orbit, squares

_HALVINGS = 11  # of a sample, for the frequency between its ends


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt = a·x + b·(powers, loss, disturbances). The first state is the frequency."""

    a: np.ndarray
    b: np.ndarray
    loss: float  # it starts at 0 and only grows, up to this
    disturbances: np.ndarray  # each is any signal within ± its entry
    metered: int  # the state that is read
    noise: float
    delay_s: float  # from a reading to its command's effect


@dataclass(frozen=True, eq=False)
class Supervisor:
    """ξ⁺ = a·ξ + b·(commands, clipped readings, next reading). ξ begins with rate and reading."""

    a: np.ndarray
    b: np.ndarray
    deadbands: np.ndarray  # to each of which the reading is clipped
    sample_s: float
    laws: np.ndarray  # [mode, source]: the command's gains on the rate and the reading
    slacks: np.ndarray  # [mode, source]: a command is its law, give or take this
    support: int  # an index into `laws`. The supervisor starts in mode 0.
    clamps: np.ndarray  # [source]: each command is clamped to ± this,
    gaps: np.ndarray  # and then to within this of the last power
    powers: list[int]  # [source]: the state of ξ that the plant is given, once it is updated


@dataclass(frozen=True, eq=False)
class Loop:
    plant: Plant
    supervisor: Supervisor

    @property
    def sources(self) -> int:
        """Their commands are the first inputs, and the loss is the next."""
        return len(self.supervisor.clamps)

    @property
    def own(self) -> slice:
        """Where the supervisor's states lie in X."""
        return slice(len(self.plant.a), len(self.plant.a) + len(self.supervisor.a))

    @property
    def disturbances(self) -> np.ndarray:
        """Their bounds. To the supervisor, the stray of the state that it reads is noise."""
        noise = above(self.plant.noise + self.stray[self.plant.metered])
        return np.r_[self.plant.disturbances, self.supervisor.deadbands, noise]

    @property
    def outputs(self) -> list[int]:
        """In (X, v): the rate, the reading, the frequency, the commands, the clipped readings."""
        size, inputs = self.matrices[1].mid.shape
        clipped = range(size + len(self.plant.b.T), size + inputs - 1)
        return [self.own.start, self.own.start + 1, 0, *range(size, size + self.sources), *clipped]

    def law(self, mode: int) -> Ball:
        """The mode's commands before they are clamped, from X."""
        rows = np.zeros((self.sources, len(self.stray)))
        rows[:, self.own][:, :2] = self.supervisor.laws[mode]
        return Ball.of(rows)

    @cached_property
    def _field(self) -> Ball:
        size, inputs = self.plant.b.shape
        return Ball.block([[self.plant.a, self.plant.b], [np.zeros((inputs, size + inputs))]])

    @cached_property
    def _reach(self) -> np.ndarray:
        size = self.own.start
        return exponential(self._field, self.supervisor.sample_s)[1][:size, :size]

    @cached_property
    def _delay(self) -> tuple[int, Fraction]:
        """In whole samples, and the share of one that is left."""
        return divmod(
            Fraction(str(self.plant.delay_s)) / Fraction(str(self.supervisor.sample_s)), 1
        )

    @cached_property
    def _parts(self) -> list[np.ndarray]:
        """The rows that pick each part from (X, v). The powers run from the newest back."""
        whole, share = self._delay
        counts = [self.own.start, len(self.supervisor.a), (whole + bool(share)) * self.sources, 1]
        counts += [self.sources, len(self.plant.b.T) - self.sources]
        unit = np.eye(sum(counts) + len(self.supervisor.deadbands) + 1)
        x, own, queue, _, command, continuous, rest = np.split(unit, np.cumsum(counts))
        given, supervisor = np.vstack([own, command, rest]), self.supervisor
        newest = np.hstack([supervisor.a, supervisor.b])[supervisor.powers]
        require(not newest[:, -1].any(), "a power depends on the next reading")
        return [x, given, np.vstack([newest @ given, queue]), continuous]

    @cached_property
    def _legs(self) -> tuple[list[tuple[Fraction, Fraction, Ball]], Ball]:
        """Until a new power acts, and after: the start and length in samples, and the plant's
        states and inputs then. Last, its states at the end of the sample."""
        (whole, share), (x, _, powers, continuous) = self._delay, self._parts
        older, newer = powers[-self.sources :], powers[whole * self.sources :][: self.sources]
        legs, states = [], Ball.of(x)
        for start, length, power in ((Fraction(0), share, older), (share, 1 - share, newer)):
            if length:
                legs.append((start, length, Ball.block([[states], [power], [continuous]])))
                states = self._flow(length)[: len(x)] @ legs[-1][2]
        return legs, states

    def _flow(self, samples: Fraction) -> Ball:
        return exponential(self._field, float(samples * Fraction(self.supervisor.sample_s)))[0]

    @cached_property
    def matrices(self) -> tuple[Ball, Ball]:
        """a and b."""
        (_, given, powers, continuous), moved = self._parts, self._legs[1]
        reading = moved[[self.plant.metered]] + Ball.of(given[-1:])
        update = Ball.block([[self.supervisor.a, self.supervisor.b]])
        updated = update @ Ball.block([[given[:-1]], [reading]])
        joint = Ball.block([[moved], [updated], [powers[: -self.sources]], [continuous[:1]]])
        return joint[:, : len(joint.mid)], joint[:, len(joint.mid) :]

    @cached_property
    def stray(self) -> np.ndarray:
        """A kernel of slope at most k differs from its mean by at most k·h²/3 in the integral."""
        plant, stray = self.plant, np.zeros(len(self.matrices[0].mid))
        slopes = self._reach @ (Ball.of(plant.a) @ Ball.of(plant.b[:, self.sources :])).size
        swings = np.r_[plant.loss / 2, plant.disturbances]
        stray[: self.own.start] = slopes @ swings * self.supervisor.sample_s**2 / 3
        return above(stray)

    def sag(self, box: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
        """How far the frequency can be from its chord between two samples, with |X| ≤ box."""
        (legs, end), sample_s = self._legs, self.supervisor.sample_s
        a, b, count = abs(self.plant.a), abs(self.plant.b), 2**_HALVINGS
        largest = np.r_[box, np.maximum(-low, high)]

        # With the inputs at their means: on a fine grid, and at its fastest rate in between.
        on_grid, first = [], legs[0][2][:1]
        for start, length, given in legs:
            powers = squares(self._flow(length / count), _HALVINGS)
            path = orbit(Ball.of(np.eye(1, len(given.mid))), powers) @ given
            shares = float(start) + float(length) * np.arange(count)[:, None] / count
            chord = first + Ball(shares, 4 * EPS + 0 * shares) * (end[:1] - first)
            on_grid.append((path - chord).size @ largest)
        delivered = box[self.own][self.supervisor.powers]
        pushes = b @ np.r_[delivered, largest[len(box) + self.sources :]][: len(b.T)]
        fastest = a[0] @ self._reach @ (box[: len(a)] + sample_s * pushes) + pushes[0]

        # Their swings about the means add at most h/4 times the swing of the rate that they cause.
        swings = b[:, self.sources :] @ (high - low)[self.sources : len(b.T)]
        swing = swings[0] + 2 * sample_s * a[0] @ self._reach @ swings
        return float(above(np.max(on_grid) + sample_s * (2 * fastest / count + swing / 4)))
