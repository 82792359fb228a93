"""Whether a case's support is unneeded, enough or not enough, on the linear model and in a moment.

Each question has its own worst plant. That is found among the ends of the ranges, by changing one
value at a time for as long as the answer gets worse.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

import numpy as np

from freqguard.case import Battery, Case
from freqguard.case.varying import Number, Variable
from freqguard.design.advice import without_advice
from freqguard.design.checks import check_case
from freqguard.design.command_loop import check_command_loop
from freqguard.design.deadband import widest_deadband_hz
from freqguard.design.events import path, unsupported_fall
from freqguard.design.modes import Modes
from freqguard.design.ramps import with_command_lags
from freqguard.design.ranges import Point, saturated, searched
from freqguard.design.requirements import require, requirements
from freqguard.design.rocof import rate_trigger
from freqguard.design.winds import wind_ends
from freqguard.errors import InputError

Verdict = Literal["unneeded", "holds", "fails"]
Vertex = tuple[float, ...]  # the inertia, then a value for each searched range
_NEAR = 0.2  # of a limit: one that is nearer than this gets a search of its own


@dataclass(frozen=True)
class StudyPoint:
    values: Mapping[str, float]
    verdict: Verdict
    unsupported_hz: float | None  # the largest deviation in mode 1; None if there is no model
    deadband_hz: float | None  # the widest safe one into support, where that "holds"
    reason: str | None = None  # why it "fails"


def assess_all(
    variable: Variable, numbers: Mapping[str, Number], points: Sequence[Mapping[str, float]]
) -> list[StudyPoint]:
    return [assess(variable, numbers, values) for values in points]


def assess(
    variable: Variable, numbers: Mapping[str, Number], values: Mapping[str, float]
) -> StudyPoint:
    unsupported_hz = None
    try:
        with without_advice():
            case = variable.at({numbers[key]: value for key, value in values.items()})
            plants = _Plants(with_command_lags(case))
            unsupported_hz = plants.unsupported_hz()
            if plants.hold_unsupported():
                plants.check_requirements()
                return StudyPoint(values, "unneeded", unsupported_hz, None)
            plants.check_support()
            plants.check_requirements()
            return StudyPoint(values, "holds", unsupported_hz, plants.deadband_hz())
    except InputError as error:
        reason = str(error).removeprefix(f"{variable.case.origin}: ")
        return StudyPoint(values, "fails", unsupported_hz, None, reason)


class _Plants:
    """Those at the ends of one case's ranges. A side is 0 below nominal and 1 above."""

    def __init__(self, case: Case) -> None:
        self.case, spans = case, searched(case)
        self._keys = [span.key for span in spans]
        self._choices = [{case.grid.inertia_s, case.grid.inertia_max_s}]
        for key, low, high in spans:
            self._choices.append({low, high, *(at[key] for at in wind_ends(case) if key in at)})
        self._start: Vertex = (case.grid.inertia_s, *(span.weakest for span in spans))
        self._model = cache(lambda values: Modes(case.at(self._point(values))))
        self._excess = cache(self._excess_of)
        weakest = self._modes(self._start, 0)
        self._sides = (0,) if weakest.mirrored is weakest else (0, 1)

    def unsupported_hz(self) -> float | None:
        deviations = []
        for side in self._sides:
            vertex = self._worst(partial(self._excess_at, 1, side, 0))
            if math.isinf(self._excess(1, side, vertex)[0]):
                return None
            # As the case states it: the governors keep their droop, and stop at their reserve.
            stated = dict(zip(("grid.inertia_s", *self._keys), vertex, strict=True))
            modes = Modes(self.case.at(stated))
            fall = unsupported_fall((modes.mirrored if side else modes).case)
            deviations.append(self.case.grid.nominal_hz - fall.nadir_hz)
        return max(deviations)

    def hold_unsupported(self) -> bool:
        within = all(self._excess(1, *found).max() < 0 for found in self._critical(1))
        if within and self.case.safety.rocof_hz_s:
            self.check_support()  # the trigger is worked out only for a stable case
            return math.isinf(rate_trigger(self.case).rate_hz_s)
        return within

    def check_support(self) -> None:
        """Raises the InputError with which `generate` would refuse the case."""
        support = self.case.supervisor.support
        for values in dict.fromkeys(vertex[1:] for _, vertex in self._critical(support)):
            check_case(self.case, self._point(values))
            check_command_loop(self._model(values))

    def check_requirements(self) -> None:
        """Those on the RoCoF, the settled deviation and a battery's energy."""
        case = self.case
        stores = any(isinstance(each, Battery) and each.energy_mwh for each in case.sources)
        if case.safety.rocof_hz_s or case.safety.settled_hz or stores:
            weakest = self._worst(partial(self._excess_at, 1, 0, 0))
            require(case, requirements([self._modes(weakest, 0)], case))

    def deadband_hz(self) -> float:
        """A deadband as wide as the limit stands for one that never acts."""

        def narrowness(side: int, vertex: Vertex) -> float:
            return -widest_deadband_hz(self._modes(vertex, side), vertex[0], any_loss=False)

        widths = [rate_trigger(self.case).deadband_hz] if self.case.safety.rocof_hz_s else []
        for side in self._sides:
            start = self._worst(partial(self._excess_at, 1, side, 0))
            vertex = self._worst(cache(partial(narrowness, side)), start)
            modes = self._modes(vertex, side)
            widths.append(widest_deadband_hz(modes, vertex[0]))
        return min(widths) if math.isfinite(min(widths)) else self.case.safety.below_hz

    def _critical(self, mode: int) -> Iterator[tuple[int, Vertex]]:
        """The worst plant for the frequency limit, and for each other limit that is near."""
        for side in self._sides:
            first = self._worst(partial(self._excess_at, mode, side, 0))
            yield side, first
            for limit in np.flatnonzero(self._excess(mode, side, first)[1:] > -_NEAR) + 1:
                yield side, self._worst(partial(self._excess_at, mode, side, int(limit)), first)

    def _worst(self, badness: Callable[[Vertex], float], start: Vertex | None = None) -> Vertex:
        worst, before = start or self._start, None
        while worst != before:
            before = worst
            for index, values in enumerate(self._choices):
                for value in sorted(values):
                    other = (*worst[:index], value, *worst[index + 1 :])
                    worst = other if badness(other) > badness(worst) + 1e-9 else worst
        return worst

    def _excess_at(self, mode: int, side: int, limit: int, vertex: Vertex) -> float:
        excess = self._excess(mode, side, vertex)
        return float(excess[limit]) if limit < len(excess) else math.inf

    def _excess_of(self, mode: int, side: int, vertex: Vertex) -> np.ndarray:
        """How far past each limit the design event goes with `mode` from the start, as a share."""
        modes = self._modes(vertex, side)
        if np.linalg.eigvals(modes.plant.closed_loop(mode, vertex[0]).a).real.max() >= 0:
            return np.array([math.inf])
        oracle = modes.oracle(mode, vertex[0])
        peaks = (path(oracle, modes.standing[0][None])[:, 0] @ oracle.normals.T).max(axis=0)
        return (peaks - oracle.bounds) / np.maximum(abs(oracle.bounds), 1e-9)

    def _modes(self, vertex: Vertex, side: int) -> Modes:
        modes = self._model(vertex[1:])
        return modes.mirrored if side else modes

    def _point(self, values: Vertex) -> Point:
        return saturated(self.case, dict(zip(self._keys, values, strict=True)))
