"""Each mode of a case as a safety problem: exact for the proof, and in floats for the oracle."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from flint import fmpq

from freqguard.case import Case
from freqguard.models import LinearPlant, linear_plant
from freqguard.models.response import steady_state
from freqguard.proof.algebra import Polynomial, rational, ring, total
from freqguard.proof.certificate import System
from freqguard.synthesis.oracle import Oracle

# A band is proved this much wider than stated, which covers rounding its edges to floats.
BAND_SLACK = 1e-6

Band = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Modes:
    case: Case
    _oracles: dict[tuple[int, float], Oracle] = field(default_factory=dict, repr=False)

    @cached_property
    def plant(self) -> LinearPlant:
        return linear_plant(self.case, self.case.first_order)

    @property
    def numbers(self) -> range:
        return range(1, len(self.case.modes) + 1)

    @property
    def size(self) -> int:
        return len(self.plant.states)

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

    def oracle(self, mode: int, inertia_s: float) -> Oracle:
        if (mode, inertia_s) not in self._oracles:
            loop = self.plant.closed_loop(mode, inertia_s)
            equilibrium = steady_state(loop, self.case.safety.loss_pu)
            self._oracles[mode, inertia_s] = Oracle(loop.a, equilibrium, *self.limits)
        return self._oracles[mode, inertia_s]

    def system(self, mode: int, band: Band) -> System:
        """Under the design loss. Within a band, the swing equation's gain is a disturbance."""
        loop, size, banded = self.plant.open_loop(mode), self.size, band[0] < band[1]
        variables = ring(size + banded).gens()
        ranges: tuple[tuple[fmpq, fmpq], ...] = ()
        if banded:
            ends = (band[1] * (1 + BAND_SLACK), band[0] * (1 - BAND_SLACK))
            low, high = (rational(self.plant.rate_gain(mode, end)) for end in ends)
            ranges = ((low, high),)
        gain = variables[size] if banded else rational(self.plant.rate_gain(mode, band[0]))
        rate = gain * (_dot(loop.balance, variables) - rational(self.case.safety.loss_pu))
        dynamics = tuple(
            _dot(row, variables) + rational(share) * rate
            for row, share in zip(loop.a, loop.rate_input, strict=True)
        )
        unsafe = tuple(
            (_dot(normal, ring(size).gens()) - rational(bound),)
            for normal, bound in zip(*self.limits, strict=True)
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
