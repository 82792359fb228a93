"""What either kind of guard is searched for, and what the search returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from freqguard.design.modes import Band, Modes
from freqguard.proof.certificate import Guard, Interval, System
from freqguard.synthesis.linear.task import TargetStates
from freqguard.synthesis.short_numbers import short

Kind = Literal["polynomial", "polytope"]
TargetsOf = Callable[[int, Band, int], TargetStates]  # of a corner's index, a band and a mode


@dataclass(frozen=True, eq=False)
class ModeProblem:
    """One mode, at one corner of the case, over one band of inertia. It needs one proof."""

    modes: Modes
    band: Band
    mode: int
    targets: TargetStates
    corner: str  # its name in messages; empty if the case has one

    @cached_property
    def system(self) -> System:
        return self.modes.system(self.mode, self.band)

    @property
    def equilibrium(self) -> np.ndarray:
        return self.modes.oracle(self.mode, self.band[0]).equilibrium

    @property
    def failure(self) -> str:
        low, high = self.band
        within = f" for H from {low:g} to {high:g} s" if low < high else ""
        return f"mode {self.mode} has no guard{within}{self.corner}"


@dataclass(frozen=True)
class Searched:
    """Every proof has passed the checker."""

    guards: tuple[Guard, ...]  # by mode; the proofs corner by corner, then band by band
    kind: Kind
    variables: int  # the most in any barrier polynomial; a polytope has every state
    degree: int
    remainder_hz: float = 0.0  # the most that bounding the dropped dynamics costs any guard
    faces: int = 0  # the most in any polytope
    notes: tuple[str, ...] = ()


def guard_box(extents: Mapping[ModeProblem, np.ndarray], times: float) -> tuple[Interval, ...]:
    """For one mode: so many times as far from its equilibrium as each state may usefully be."""
    extent = np.max(list(extents.values()), axis=0)
    reach = times * np.maximum(extent, 1e-3 * extent.max())
    centres = np.array([problem.equilibrium for problem in extents])
    ends = zip(centres.min(axis=0) - reach, centres.max(axis=0) + reach, strict=True)
    return tuple((short(low, 8), short(high, 8)) for low, high in ends)


def by_mode(problems: Sequence[ModeProblem]) -> dict[int, list[ModeProblem]]:
    numbers = problems[0].modes.numbers
    return {mode: [problem for problem in problems if problem.mode == mode] for mode in numbers}
