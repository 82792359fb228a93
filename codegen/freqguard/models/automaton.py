"""The hybrid automaton that joins the modes. A switch changes the gains and no state."""

from dataclasses import dataclass
from typing import Literal

from freqguard.case import Case


@dataclass(frozen=True)
class Transition:
    source: int
    target: int
    purpose: Literal["support", "recovery"]
    guard: str  # the switch is safe where this guard, the target's, is ≤ 0
    after_s: float = 0.0  # the least time in the source mode


def ladder(case: Case) -> list[int]:
    """Support, then the modes of `recovery` in their order."""
    return list(dict.fromkeys([case.supervisor.support, *case.supervisor.recovery]))


def lower_modes(case: Case, mode: int) -> list[int]:
    """Where `mode` may step down to: any later mode on the ladder, or mode 1 if it is there."""
    rungs = ladder(case)
    if mode == 1 or mode not in rungs:
        return []
    later = rungs[rungs.index(mode) + 1 :]
    return later + [1] * (1 in rungs and 1 not in later)


def transitions(case: Case) -> tuple[Transition, ...]:
    """Into support from any mode it may have left for, and down the ladder."""
    support, hold_s = case.supervisor.support, case.supervisor.hold_s
    up = [
        Transition(mode, support, "support", f"B_d{support}")
        for mode in sorted({1, *ladder(case)} - {support})
    ]
    down = [
        Transition(mode, lower, "recovery", f"B_d{lower}", hold_s if mode == support else 0.0)
        for mode in ladder(case)
        for lower in lower_modes(case, mode)
    ]
    return (*up, *down)
