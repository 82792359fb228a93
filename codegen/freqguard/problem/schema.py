"""A validated problem, and its two other forms: a table of text and an exact system."""

from dataclasses import dataclass, field
from typing import Any

from freqguard.proof.algebra import Polynomial
from freqguard.proof.certificate import Interval, Region, System

FORMAT = 1


@dataclass(frozen=True)
class Rate:
    text: str
    polynomial: Polynomial  # in the states, then the disturbances


@dataclass(frozen=True)
class Set:
    """The states that meet every one of some inequalities."""

    texts: tuple[str, ...]
    region: Region


@dataclass(frozen=True)
class Disturbance:
    name: str
    range: Interval


@dataclass(frozen=True)
class Problem:
    name: str
    states: tuple[str, ...]
    dynamics: tuple[Rate, ...]
    initial: tuple[Set, ...]  # a union; may be left out when `grow` is set
    unsafe: tuple[Set, ...]  # a union
    domain: Set
    disturbances: tuple[Disturbance, ...]  # sorted by name
    max_degree: int | None  # None: chosen from the problem's size
    grow: bool
    origin: str = field(compare=False)  # the file's name, for messages


def problem_system(problem: Problem) -> System:
    return System(
        dynamics=tuple(rate.polynomial for rate in problem.dynamics),
        unsafe=tuple(part.region for part in problem.unsafe),
        initial=tuple(part.region for part in problem.initial),
        domain=problem.domain.region,
        disturbances=tuple(disturbance.range for disturbance in problem.disturbances),
    )


def problem_to_table(problem: Problem) -> dict[str, Any]:
    """The problem in the file's own keys. Every number in it is exact."""
    table: dict[str, Any] = {
        "format": FORMAT,
        "name": problem.name,
        "states": list(problem.states),
        "dynamics": [rate.text for rate in problem.dynamics],
        "initial": _union(problem.initial),
        "unsafe": _union(problem.unsafe),
        "domain": list(problem.domain.texts),
        "max_degree": problem.max_degree,
        "grow": problem.grow,
        "disturbances": {each.name: list(map(str, each.range)) for each in problem.disturbances},
    }
    return {key: value for key, value in table.items() if value is not None}


def _union(parts: tuple[Set, ...]) -> list[Any]:
    lists = [list(part.texts) for part in parts]
    return lists[0] if len(lists) == 1 else lists
