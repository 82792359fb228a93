"""Each mode of a case as a safety problem: exact for the proof, and in floats for the oracle."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq

from freqguard.case import Case
from freqguard.design.switching import Leg
from freqguard.linear_system import LinearSystem
from freqguard.models import LinearPlant, linear_plant
from freqguard.models.stability import inertia_points
from freqguard.proof.algebra import Polynomial, rational, ring, total
from freqguard.proof.certificate import System
from freqguard.synthesis.oracle import Oracle

# A band is proved this much wider than stated, which covers rounding its edges to floats.
BAND_SLACK = 1e-6

Band = tuple[float, float]


class Row(NamedTuple):
    """Unsafe is normal·x ≥ bound."""

    key: str  # of the case, which states this limit
    normal: np.ndarray
    bound: float


@dataclass(frozen=True, eq=False)
class Modes:
    """Of one model. Where the case has ranges other than of inertia, that is their weaker ends."""

    case: Case
    guarded: bool = False  # see `as_guarded`
    _oracles: dict[tuple[int, float], Oracle] = dataclasses.field(default_factory=dict, repr=False)

    @cached_property
    def plant(self) -> LinearPlant:
        return linear_plant(self.case, self.case.first_order)

    @cached_property
    def as_guarded(self) -> "Modes":
        """With the unsafe set that the guards are proved for. It adds the RoCoF limit, and is
        tighter by the part of the supervisor's allowance that the guards carry."""
        differs = self.case.safety.rocof_hz_s or self.case.synthesis.allowance_hz
        return Modes(self.case, guarded=True) if differs and not self.guarded else self

    @property
    def numbers(self) -> range:
        return range(1, len(self.case.modes) + 1)

    @property
    def size(self) -> int:
        return len(self.plant.states)

    @property
    def commanded(self) -> bool:
        """Whether the supervisor's own power command is the law that is proved."""
        derivative = any(any(mode.k_inertia) for mode in self.case.modes)
        return self.case.supervisor.filter_s > 0 or not derivative

    @property
    def is_stable(self) -> bool:
        edges = inertia_points(self.case)
        loops = (self.plant.closed_loop(k, edge) for k in self.numbers for edge in edges)
        return all(np.linalg.eigvals(loop.a).real.max() < 0 for loop in loops)

    @property
    def waiting(self) -> list[int]:
        """The modes in which the supervisor may wait before it calls support."""
        settings = self.case.supervisor
        return sorted({1, *settings.recovery} - {settings.support}) or [1]

    @cached_property
    def mirrored(self) -> "Modes":
        """The loss of load, seen as a loss of generation."""
        safety = self.case.safety
        other = dataclasses.replace(
            safety,
            below_hz=safety.above_hz,
            above_hz=safety.below_hz,
            loss_pu=safety.surplus_pu,
            surplus_pu=safety.loss_pu,
        )
        if other == safety:
            return self
        other = dataclasses.replace(other, rotor_floor_hz=None)
        return Modes(dataclasses.replace(self.case, safety=other), self.guarded)

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Unsafe is normals·x ≥ bounds, in any row: too low, too high, then each rotor too slow."""
        safety, axes = self.case.safety, np.eye(self.size)
        normals = [-axes[0], axes[0]]
        bounds = [safety.below_hz - safety.margin_hz, safety.above_hz - safety.margin_hz]
        if safety.rotor_floor_hz is not None:
            normals += [-axes[rotor.index] for rotor in self.plant.rotors]
            bounds += [rotor.speed_hz - safety.rotor_floor_hz for rotor in self.plant.rotors]
        return np.array(normals), np.array(bounds)

    @cached_property
    def standing(self) -> tuple[np.ndarray, float]:
        """The states at the lowest pre-event offset, and the imbalance that holds them there."""
        states, offset_hz = np.zeros(self.size), self.case.safety.offset_hz
        if not offset_hz:
            return states, 0.0
        loop, (drive, direct, gains) = self.plant.open_loop(1), self.plant.governor_inputs()
        withheld = gains * np.minimum(offset_hz, self._deadbands_hz)
        first, (by_command, at_once) = self.case.modes[0], self.plant.command_inputs()
        unasked = -np.array(first.k_droop) * np.minimum(offset_hz, first.deadband_hz)
        states[0] = -offset_hz
        lacking = drive @ withheld + by_command @ unasked
        states[1:] = np.linalg.solve(loop.a[1:, 1:], (lacking - loop.a @ states)[1:])
        return states, float(loop.balance @ states - direct @ withheld - at_once @ unasked)

    @property
    def loss_pu(self) -> float:
        """What the guards are proved under: the design loss plus the pre-event imbalance."""
        return self.case.safety.loss_pu + self.standing[1]

    @cached_property
    def _deadbands_hz(self) -> np.ndarray:
        return np.array([fleet.deadband_hz for fleet in self.case.grid.fleets])

    def constant_inputs(self, mode: int) -> tuple[np.ndarray, float]:
        """What the boost adds to the states' rates and to the balance, less what the deadbands
        of the governors and of the mode withhold while the frequency is low."""
        drive, direct = self.plant.command_inputs()
        by_demand, at_once, gains = self.plant.governor_inputs()
        boosts = np.array(self.case.modes[mode - 1].constant_pu)
        withheld = gains * self._deadbands_hz
        return drive @ boosts - by_demand @ withheld, float(direct @ boosts - at_once @ withheld)

    def field(self, mode: int, inertia_s: float) -> np.ndarray:
        """The closed loop's dx/dt, from the states, then the loss, then a constant 1."""
        if (mode, inertia_s) not in self._fields:
            a, by_loss = self.plant.closed_loop(mode, inertia_s)
            rates, balance = self.constant_inputs(mode)
            self._fields[mode, inertia_s] = np.column_stack([a, by_loss, rates - by_loss * balance])
        return self._fields[mode, inertia_s].copy()

    @cached_property
    def _fields(self) -> dict[tuple[int, float], np.ndarray]:
        return {}

    def limits_in(self, mode: int, *inertias_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The mode's unsafe set, in the form of `limits`."""
        rows = self.rows_in(mode, *inertias_s)
        return np.array([row.normal for row in rows]), np.array([row.bound for row in rows])

    def rows_in(self, mode: int, *inertias_s: float) -> list[Row]:
        """`limits`, then both ends of each other limit that the mode could reach."""
        keys = ["safety.below_hz", "safety.above_hz"]
        keys += ["safety.rotor_floor_hz"] * (len(self.limits[1]) - 2)
        normals, bounds = self.limits[0], self.limits[1].copy()
        bounds[:2] -= self.guarded * self.case.synthesis.allowance_hz
        rows = list(map(Row, keys, normals, bounds))
        for key, (*by_state, constant), limit, slack in self._bounded(mode, inertias_s):
            normal = np.array(by_state)
            rows += [
                Row(key, normal, limit - constant),
                Row(key, -normal, limit + constant + slack),
            ]
        return rows

    def _bounded(
        self, mode: int, inertias_s: Sequence[float]
    ) -> Iterator[tuple[str, np.ndarray, float, float]]:
        """A key, what it limits (from the states and a constant 1), its limit, and how far the
        model may pass the lower end of that while the real quantity does not."""
        case, loop, ends = self.case, self.plant.open_loop(mode), sorted(set(inertias_s))
        for n, source in enumerate(case.sources):
            if source.power_limit_pu is None or not (loop.command[n].any() or loop.command_rate[n]):
                continue
            # Within its deadband a droop gives nothing, where the model's constant withholds.
            law = case.modes[mode - 1]
            slack = 0.0 if law.k_inertia[n] else max(-law.k_droop[n] * law.deadband_hz[n], 0.0)
            # Only an ideal derivative makes the command depend on the inertia.
            for inertia_s in ends if loop.command_rate[n] else ends[:1]:
                key = f"{case.source_key(n)}.power_limit_pu"
                yield key, self.command(mode, n, inertia_s), source.power_limit_pu, slack
        for n, index in self.plant.ramped().items():
            key, limit = f"{case.source_key(n)}.ramp_limit_pu_s", case.sources[n].ramp_limit_pu_s
            yield key, self._under_loss(mode, ends[0])[index], limit or 0.0, 0.0
        if case.safety.rocof_hz_s and self.guarded:
            for inertia_s in ends:
                rate = self.mean_rate(mode, inertia_s)
                yield "safety.rocof_hz_s", rate, case.safety.rocof_hz_s, 0.0

    def _under_loss(self, mode: int, inertia_s: float) -> np.ndarray:
        """dx/dt under the design loss, from the states and a constant 1."""
        field = self.field(mode, inertia_s)
        return np.column_stack([field[:, :-2], field[:, -2] * self.loss_pu + field[:, -1]])

    def command(self, mode: int, source: int, inertia_s: float) -> np.ndarray:
        """Before any lag, under the design loss, from the states and a constant 1."""
        loop = self.plant.open_loop(mode)
        own = np.append(loop.command[source], self.case.modes[mode - 1].constant_pu[source])
        return own + loop.command_rate[source] * self._under_loss(mode, inertia_s)[0]

    def mean_rate(self, mode: int, inertia_s: float) -> np.ndarray:
        """Of the frequency over the window that begins now, from the states and a constant 1."""
        window_s = self.case.safety.rocof_window_s
        field = self._under_loss(mode, inertia_s)
        moved = LinearSystem(field[:, :-1], field[:, -1]).sampled(window_s)
        return (moved[0] - np.eye(self.size + 1)[0]) / window_s

    def oracle(self, mode: int, inertia_s: float) -> Oracle:
        if (mode, inertia_s) not in self._oracles:
            field, size = self.field(mode, inertia_s), self.size
            a = field[:, :size].copy()
            equilibrium = np.linalg.solve(a, -field[:, size:] @ (self.loss_pu, 1.0))
            self._oracles[mode, inertia_s] = Oracle(
                a, equilibrium, *self.limits_in(mode, inertia_s)
            )
        return self._oracles[mode, inertia_s]

    def held(self, mode: int, inertia_s: float) -> Leg:
        """The design event, in one mode from the moment of the loss."""
        return Leg(self.oracle(mode, inertia_s), self.standing[0])

    def system(self, mode: int, band: Band) -> System:
        """Under the design loss. Within a band, the swing equation's gain is a disturbance."""
        loop, size, banded = self.plant.open_loop(mode), self.size, band[0] < band[1]
        variables = ring(size + banded).gens()
        ranges: tuple[tuple[fmpq, fmpq], ...] = ()
        ends = (band[1] * (1 + BAND_SLACK), band[0] * (1 - BAND_SLACK)) if banded else band
        low, high = (rational(self.plant.rate_gain(mode, end)) for end in ends)
        if banded:
            ranges = ((low, high),)
        pushes, balance = self.constant_inputs(mode)
        imbalance = _dot(loop.balance, variables) + rational(balance - self.loss_pu)
        rate = (variables[size] if banded else low) * imbalance
        dynamics = tuple(
            _dot(row, variables) + rational(share) * rate + rational(push)
            for row, share, push in zip(loop.a, loop.rate_input, pushes, strict=True)
        )
        unsafe = tuple(
            (_dot(normal, ring(size).gens()) - rational(bound),)
            for normal, bound in zip(*self.as_guarded.limits_in(mode, *ends), strict=True)
        )
        return System(dynamics, unsafe, disturbances=ranges)

    def settled_with_rotor(self, which: int) -> np.ndarray:
        """The states, for each Hz by which a turbine's rotor has long been off its speed."""
        rotor = self.plant.rotors[which].index
        own = next(span for span in self.plant.source_indices if rotor in span)
        inner, a = [i for i in own if i != rotor], self.plant.open_loop(1).a
        direction = np.eye(self.size)[rotor]
        if inner:
            direction[inner] = np.linalg.lstsq(a[np.ix_(inner, inner)], -a[inner, rotor])[0]
        return direction


def _dot(row: np.ndarray, variables: tuple[Polynomial, ...]) -> Polynomial:
    products = (rational(value) * variables[i] for i, value in enumerate(row))
    return total(products, len(variables))
