"""The least allowances for which the closed loop's theorem holds, and its certificate.

A larger allowance only tightens what a pass implies. So each is raised just when a plant needs it,
and the multipliers found for earlier plants stay valid.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from freqguard.errors import NoProofError
from freqguard.proof.certificate import EventProof, Multipliers, Witnesses
from freqguard.proof.loop.sampling import Loop
from freqguard.proof.loop.theorem import (
    MOST_KNOTS,
    MOST_LEVELS,
    Argument,
    Event,
    Limits,
    Pass,
    dense,
)
from freqguard.synthesis.loop.envelope import enclose
from freqguard.synthesis.loop.witnesses import Memory

_FORGETTING = 8  # time constants of the slowest state, in the past and in the future
_SPLINE_ERROR = 1.5e-3  # of the limit
_SPARE = 1e-5  # of each limit, since the last digits vary by machine
_LEAST_STEP, _MOST_STEP = 5e-4, 0.02  # of the limit, by which an allowance is raised

Chosen = list[list[Multipliers]]
Passes = Callable[[int, dict[int, float]], Sequence[Pass]]  # of a loop's number, and allowances


class TooTight(Exception):
    def __init__(self, mode: int) -> None:
        self.mode = mode  # whose allowance would have to pass its most


@dataclass
class Search:
    passes: Passes
    modes: Sequence[int | None]  # for each way of passing, whose allowance tightens it
    allowances: dict[int, float]  # for each mode. They are raised in place.
    most: dict[int, float]  # that each may be
    memory: Memory = field(default_factory=Memory)

    def prove(self, loops: Sequence[Loop], event: Event) -> EventProof:
        """Raises NoProofError if there is none."""
        levels, pool = _levels(loops), dict[Multipliers, int]()

        def stored(chosen: Sequence[Sequence[Multipliers]]) -> tuple[tuple[int, ...], ...]:
            return tuple(tuple(pool.setdefault(m, len(pool)) for m in row) for row in chosen)

        argument, envelopes, plants = enclose(loops[0], event, levels, None), [], []
        some = loops[:: -(-len(loops) // 4)]
        knots = _knots([Argument(loop, event, argument.envelope, levels) for loop in some], loops)
        for number, loop in enumerate(loops):
            argument, edges, passes = self._plant(number, loop, argument, knots)
            if argument.envelope not in envelopes:
                envelopes.append(argument.envelope)
            index = envelopes.index(argument.envelope)
            plants.append(Witnesses(index, stored(edges), stored(passes)))
        return EventProof(levels, tuple(envelopes), knots, tuple(pool), tuple(plants))

    def _plant(
        self, number: int, loop: Loop, last: Argument, knots: tuple[int, ...]
    ) -> tuple[Argument, Chosen, Chosen]:
        """The last plant's envelope serves if it can. Only with its own is an allowance raised."""
        event, levels = last.event, last.history.levels
        if loop is not last.loop:
            argument = Argument(loop, event, last.envelope, levels)
            if found := self._witnesses(number, argument, knots, may_raise=False):
                return argument, *found
            last = enclose(loop, event, levels, last.envelope)
        if found := self._witnesses(number, last, knots, may_raise=True):
            return last, *found
        raise NoProofError("a linear program could not be solved")

    def _witnesses(
        self, number: int, argument: Argument, knots: tuple[int, ...], may_raise: bool
    ) -> tuple[Chosen, Chosen] | None:
        rows, allowed = argument.edges
        edges = [self.memory.settle(argument, p, rows, allowed.__le__) for p in argument.phases]
        if not all((bounds < allowed).all() for _, bounds in edges):
            return None
        ways, passes = self.passes(number, self.allowances), Chosen()
        after = argument.limits(knots, ways)
        for index in reversed(range(len(ways))):  # no allowance can mend the last
            chosen = self._way(number, index, argument, after[ways[index].mode], may_raise)
            if chosen is None:
                return None
            passes.insert(0, chosen)
        return [chosen for chosen, _ in edges], passes

    def _way(
        self, number: int, index: int, argument: Argument, limits: Limits, may_raise: bool
    ) -> list[Multipliers] | None:
        controls, mode = np.vstack([output.controls for _, output, _ in limits]), self.modes[index]
        weights = limits[0][1].weights

        def excess(bounds: np.ndarray) -> np.ndarray:
            """[output, sample], as a share of the limit."""
            parts = zip(limits, np.split(bounds, len(limits)), strict=True)
            return np.array(
                [out.most(part) / limit - 1 + _SPARE for (_, out, limit), part in parts]
            )

        def too_high(bounds: np.ndarray) -> np.ndarray:
            return ((excess(bounds)[:, :-1] >= 0) @ weights > 0).ravel()

        while True:
            way = self.passes(number, self.allowances)[index]
            chosen, bounds = self.memory.settle(argument, way, controls, too_high)
            over = excess(bounds)
            if (over < 0).all():
                return chosen
            if not may_raise:
                return None
            if mode is None or not (over[:, -1] < 0).all():
                name = limits[int(over.max(axis=1).argmax())][0]
                raise NoProofError(f"{name} may reach its limit even with support from the start")
            if self.allowances[mode] >= self.most[mode]:
                raise TooTight(mode)

            # With these multipliers the bounds are linear in the allowance, and new ones do better.
            least, most = (share * argument.event.limit for share in (_LEAST_STEP, _MOST_STEP))
            tighter = self.passes(number, self.allowances | {mode: self.allowances[mode] + least})
            gain = over - excess(
                argument.most(controls, tighter[index], dense(chosen, argument.width(way)))
            )
            steps = over.max() / max(gain.flat[over.argmax()], 1e-12)
            raised = self.allowances[mode] + float(np.clip(0.85 * steps * least, least, most))
            self.allowances[mode] = min(round(raised, 6), self.most[mode])


def _levels(loops: Sequence[Loop]) -> int:
    slowest = max(abs(np.linalg.eigvals(loop.matrices[0].mid)).max() for loop in loops)
    samples = _FORGETTING / -math.log(slowest) if slowest < 1 else math.inf
    if samples > 2 ** (MOST_LEVELS + 3):
        raise NoProofError("its slowest state lasts for too many samples")
    return max(4, math.ceil(math.log2(samples)) - 3)


def _knots(arguments: Sequence[Argument], loops: Sequence[Loop]) -> tuple[int, ...]:
    """From when a command has acted. A span is halved until the spline follows the frequency."""
    sample_s, last = loops[0].supervisor.sample_s, 2 ** (arguments[0].history.levels + 3)
    knots = [round(max(loop.plant.delay_s for loop in loops) / sample_s) + 3]
    while 3 * knots[-1] < last:
        knots.append(2 * knots[-1])
    knots.append(last)
    responses = [argument.responses(last)[0][1] for argument in arguments]
    allowed, unclipped = (
        _SPLINE_ERROR * arguments[0].event.limit,
        np.zeros(arguments[0].loop.sources),
    )
    while True:
        missed = np.max(
            [each.after(0, unclipped, tuple(knots)).missed for each in responses], axis=0
        )
        errors = np.maximum.reduceat(missed, np.array(knots[:-1]) - 1) * (np.diff(knots) > 3)
        # One span's error spreads to its neighbours, so only the worst are halved.
        coarse = np.flatnonzero(errors > max(allowed, errors.max() / 3))
        if not len(coarse) or len(knots) + len(coarse) > MOST_KNOTS // 2:
            return tuple(knots)
        knots = sorted([*knots, *((knots[n] + knots[n + 1]) // 2 for n in coarse)])
