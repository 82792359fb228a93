"""Checks that the frequency of a closed loop never reaches its limits. It trusts no solver.

It is assumed that the reading is at most 0 from the first support on. The proof is an induction
over the samples. Suppose that at every earlier one the frequency was within its limits, and the
rate and the reading were within the envelope.
1. Each earlier command was some mode's law or, if clamped, between that and 0. So it lay between
   the envelope's planes, however the modes were switched. Before any support, it was mode 0's.
2. `history` then shows that the envelope and the opposite limit hold at this sample too.
3. At the last earlier sample at which the monitor passed, one of the `ways` held, and every
   command since has been support's. `future` shows from this that none of those was clamped, and
   that the frequency is within its limit.
Both limits are tightened by the most that the frequency can sag between two samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from freqguard.proof.certificate import (
    MULTIPLIER_UNIT,
    Envelope,
    EventProof,
    Multipliers,
    Witnesses,
)
from freqguard.proof.enclosure import require
from freqguard.proof.loop.balls import ROUNDING, Ball, above
from freqguard.proof.loop.future import Future, Response
from freqguard.proof.loop.history import History, Inputs
from freqguard.proof.loop.sampling import Loop, Supervisor

MOST_LEVELS = 13
MOST_KNOTS = 128

Limits = list[tuple[str, Future, float]]


@dataclass(frozen=True, eq=False)
class Pass:
    """What is known at a sample: rows·(ξ, unknowns, 1) ≤ 0, for some unknowns."""

    name: str
    rows: Ball
    unknowns: np.ndarray  # each is between 0 and its entry
    mode: int = 0  # whose law is commanded at that sample
    commanded: bool = True  # false if no support has been given so far


@dataclass(frozen=True, eq=False)
class Event:
    """From a steady state, the frequency stays in (−limit, opposite)."""

    limit: float
    opposite: float
    steady: float  # the most that the frequency and the reading are from 0 at the start


class Argument:
    """For one loop. Raises ValueError if the parts do not fit together."""

    def __init__(self, loop: Loop, event: Event, envelope: Envelope, levels: int) -> None:
        require(0 < levels <= MOST_LEVELS, "the length of its history is out of range")
        self.loop, self.event, self.envelope = loop, event, envelope
        self.inputs = {each: _inputs(loop, event, envelope, each) for each in (False, True)}
        self.history = History(loop, self.inputs[True], levels)
        inputs, unit = self.history.inputs, np.eye(len(self.history.box))
        self.sag = loop.sag(self.history.box, inputs.low, inputs.high)
        self.frequency, self.signals = unit[0], unit[loop.own][:2]
        start = above(event.steady * abs(np.array(envelope.normals)[:, 1]))
        require(
            bool((start < envelope.offsets).all())
            and event.steady + self.sag < min(event.limit, event.opposite),
            "its start is outside its envelope",
        )

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Step 2: rows on X, and what each must stay below."""
        rows = np.vstack([self.envelope.normals @ self.signals, self.frequency])
        return rows, np.append(self.envelope.offsets, self.event.opposite - self.sag)

    def responses(self, count: int) -> list[tuple[str, Response, float]]:
        """Step 3: each output's name and response, and what it must stay below."""
        loop, supervisor, support = self.loop, self.loop.supervisor, self.loop.supervisor.support
        outputs = [("the frequency", -self.frequency, self.event.limit - self.sag)]
        powers = np.eye(len(self.frequency))[loop.own][supervisor.powers]
        for source, side in product(range(loop.sources), (1, -1)):
            row, slack = side * loop.law(support).mid[source], supervisor.slacks[support, source]
            if (
                not _most(self.envelope, side * supervisor.laws[support, source]) + slack
                < supervisor.clamps[source]
            ):
                outputs.append(("a command", row, supervisor.clamps[source] - slack))
            if not self._swings[source] < supervisor.gaps[source]:
                outputs.append(
                    ("a ramp", row - side * powers[source], supervisor.gaps[source] - slack)
                )
        return [(name, Response(self.history, row, count), limit) for name, row, limit in outputs]

    def limits(self, knots: tuple[int, ...], ways: Sequence[Pass]) -> dict[int, Limits]:
        """The same after a pass, for each mode that may run."""
        responses, supervisor = self.responses(knots[-1]), self.loop.supervisor
        found = {}
        for mode in {way.mode for way in ways}:
            clamped = np.maximum(_largest(supervisor, self.envelope, mode) - supervisor.clamps, 0)
            ramped = np.maximum(self._swings - supervisor.gaps, 0)
            clipped = above(supervisor.slacks[mode] + clamped + ramped)
            found[mode] = [
                (n, each.after(mode, clipped, knots), most) for n, each, most in responses
            ]
        return found

    @property
    def _swings(self) -> np.ndarray:
        """The most that a command can be from the last power, which is a mean of earlier ones."""
        return above(self.history.inputs.high - self.history.inputs.low)[: self.loop.sources]

    def premises(self, way: Pass) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As on_state·X + on_unknowns·unknowns ≤ offsets, with room for all rounding."""
        rows, own = way.rows, self.loop.own
        size = own.stop - own.start
        on_state = np.zeros((len(rows.mid), len(self.history.box)))
        on_state[:, own] = rows.mid[:, :size]
        largest = np.r_[self.history.box[own], way.unknowns, 1.0]
        offsets = above((rows.rad + ROUNDING * rows.size) @ largest) - rows.mid[:, -1]
        return on_state, rows.mid[:, size:-1], offsets

    def most(self, rows: np.ndarray, way: Pass, weights: np.ndarray) -> np.ndarray:
        """Of each of rows·X. Its weights are for the way's rows, then for each block's facts."""
        on_state, on_unknowns, offsets = self.premises(way)
        now, past = np.hsplit(weights, [len(offsets)])
        past = past.reshape(len(rows), len(self.history.blocks), -1)
        most = self.history.most(rows - now @ on_state, past, self.inputs[way.commanded])
        return most + now @ offsets + np.maximum(-now @ on_unknowns, 0) @ way.unknowns

    def width(self, way: Pass) -> int:
        return len(way.rows.mid) + len(self.history.blocks) * len(self.history.inputs.offsets)

    @cached_property
    def phases(self) -> tuple[Pass, Pass]:
        """Before any support, nothing is known of the reading. From then on, it is at most 0."""
        reading = np.eye(len(self.loop.supervisor.a) + 1)[[1]]
        before = Pass(
            "a sample before any support", Ball.of(reading[:0]), np.zeros(0), commanded=False
        )
        return before, Pass("a later sample", Ball.of(reading), np.zeros(0))


def worst_deviation(
    loop: Loop, event: Event, ways: Sequence[Pass], proof: EventProof, witnesses: Witnesses
) -> float:
    """The proved bound, which is under the event's limit. Raises ValueError if a step fails.

    A comparison with a NaN is false, so each test is for what must hold.
    """
    knots = proof.knots
    require(
        1 < len(knots) <= MOST_KNOTS
        and 0 < knots[0] <= MOST_KNOTS
        and knots[-1] in (2**power for power in range(1, MOST_LEVELS + 4)),
        "its knots are out of range",
    )
    argument = Argument(loop, event, proof.envelopes[witnesses.envelope], proof.levels)

    def most(rows: np.ndarray, way: Pass, chosen: Sequence[int]) -> np.ndarray:
        require(len(chosen) == len(rows), "it lacks a witness")
        sums = [proof.multipliers[index] for index in chosen]
        return argument.most(rows, way, dense(sums, argument.width(way)))

    rows, offsets = argument.edges
    for phase, chosen in zip(argument.phases, witnesses.edges, strict=True):
        inside = most(rows, phase, chosen) < offsets
        require(bool(inside[:-1].all()), "the reading or its rate may leave their envelope")
        require(bool(inside[-1]), "the frequency may reach the opposite limit")

    after, worst = argument.limits(knots, ways), 0.0
    for way, chosen in zip(ways, witnesses.passes, strict=True):
        limits = after[way.mode]
        controls = np.vstack([output.controls for _, output, _ in limits])
        bounds = np.split(most(controls, way, chosen), len(limits))
        values = [output.most(each) for (_, output, _), each in zip(limits, bounds, strict=True)]
        for (name, _, limit), value in zip(limits, values, strict=True):
            after_s = (np.argmin(value < limit) + 1) * loop.supervisor.sample_s
            flaw = f"{name} may reach its limit {after_s:.4g} s after {way.name}"
            require(bool((value < limit).all()), flaw)
        worst = max(worst, float(values[0].max()) + argument.sag)
    return worst


def dense(sums: Sequence[Multipliers], width: int) -> np.ndarray:
    weights = np.zeros((len(sums), width))
    for row, part in zip(weights, sums, strict=True):
        for index, weight in part.weights:
            row[index] = weight
    require(bool((weights >= 0).all()), "a multiplier is negative")
    return weights * float(MULTIPLIER_UNIT)


def _inputs(loop: Loop, event: Event, envelope: Envelope, commanded: bool) -> Inputs:
    """Step 1. A fact is a row on the loop's outputs."""
    supervisor, unit, sources = loop.supervisor, np.eye(len(loop.outputs)), range(loop.sources)
    unclamped = np.minimum(supervisor.clamps, supervisor.gaps / 2)
    require(bool((_largest(supervisor, envelope, 0) < unclamped).all()), "mode 1 may be clamped")

    def beyond(source: int, side: int, slope: Sequence[float] = (0, 0)) -> float:
        """The most that side·command exceeds a plane of this slope, unless it was ramped."""
        laws = list(zip(supervisor.laws[:, source], supervisor.slacks[:, source], strict=True))
        possible = [*laws, (np.zeros(2), 0.0)] if commanded else laws[:1]
        return max(_most(envelope, side * law, slope) + slack for law, slack in possible)

    ends = {
        side: above(np.clip([beyond(source, side) for source in sources], 0, supervisor.clamps))
        for side in (1, -1)
    }
    lowest, highest = -_most(envelope, -unit[1, :2]), _most(envelope, unit[1, :2])
    facts = [(-unit[2], event.limit), (unit[1], highest)]
    for clipped, band in zip(unit[3 + loop.sources :], supervisor.deadbands, strict=True):
        # A clipped reading lies under the line from the lowest reading's to the deadband's edge.
        if lowest < -band:
            rise = 2 * band / (band - lowest)
            facts.append((clipped - rise * unit[1], band - rise * band))
    for source, side, slope in envelope.slopes:
        require(source in sources and side in (1, -1), "a plane is for no command")
        offset = beyond(source, side, slope)
        if not above(ends[1] + ends[-1])[source] < supervisor.gaps[source]:
            offset = ends[side][source] + _most(envelope, np.zeros(2), slope)
        facts.append((side * unit[3 + source] - slope @ unit[:2], offset))
    return Inputs(
        np.r_[-ends[-1], 0.0, -loop.disturbances],
        np.r_[ends[1], loop.plant.loss, loop.disturbances],
        *map(np.array, zip(*facts, strict=True)),
    )


def _largest(supervisor: Supervisor, envelope: Envelope, mode: int) -> np.ndarray:
    """The size of each of the mode's commands, before it is clamped."""
    sizes = [max(_most(envelope, law), _most(envelope, -law)) for law in supervisor.laws[mode]]
    return sizes + supervisor.slacks[mode]


def _most(envelope: Envelope, row: np.ndarray, less: Sequence[float] = (0, 0)) -> float:
    """Of (row − less)·(rate, reading) in the envelope."""
    points = vertices(envelope)
    rounding = ROUNDING * abs(points) @ (abs(row) + np.abs(less))
    return float((points @ (row - less) + rounding).max())


@lru_cache(maxsize=2)
def vertices(envelope: Envelope) -> np.ndarray:
    """Where each edge meets the next. Every direction lies between the normals of such a pair."""
    pairs = zip(envelope.normals, envelope.offsets, strict=True)
    edges, points = [tuple(map(Fraction, (*normal, offset))) for normal, offset in pairs], []
    for (a, b, c), (d, e, f) in zip(edges, edges[1:] + edges[:1], strict=True):
        turn = a * e - b * d
        require(turn > 0, "its envelope is not a polygon")
        points.append(((c * e - b * f) / turn, (a * f - c * d) / turn))
    return np.array(points, dtype=float)
