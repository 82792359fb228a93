"""One polytope for a linear system: choose faces among the rows c·e^(At), prune them, and prove.

All is in the checker's coordinates, where each limit is 1, so every tolerance is a share of the
margin between the equilibrium and that limit. The rows and their bounds are the checker's own.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count, pairwise

import numpy as np
from flint import ctx

from freqguard.errors import NoProofError
from freqguard.proof.algebra import Affine
from freqguard.proof.certificate import Interval, PolytopeProof, System, Timeline
from freqguard.proof.checker import proof_failures
from freqguard.proof.enclosure import BITS, MOST_TICKS, Rows
from freqguard.proof.polytope import Centred
from freqguard.synthesis.polytope.lyapunov import MISS, floats, slices_of
from freqguard.synthesis.polytope.support import Polytope, Support
from freqguard.synthesis.short_numbers import short

# How far inside its limit a face stands. The further, the fewer faces are needed.
_OF_SPARE = 0.6  # of what the target states leave unused along its row
_MOST_GIVEN_UP = 0.4
_FINEST = 0.001  # even where an essential state would need less
_RESERVE = 0.05  # of what is given up: left for what lies between instants, and across the range
_ROUNDING = 2e-5  # of the faces, to 24 bits
_LEAST_RESERVE = 2 * (MISS + _ROUNDING)  # no finer step or sampling makes those two smaller
_MOST_FACES = 2000
_MOST_INSTANTS = 40_000


@dataclass(frozen=True)
class Targets:
    """Truly safe states, in rows, that the polytope should hold."""

    states: np.ndarray
    tolerance: float  # a target state may be refused if it is this near to a limit
    essential: np.ndarray  # states that must be accepted, however near to a limit

    def scaled(self, centre: np.ndarray, reach: np.ndarray) -> "Targets":
        states, essential = ((x - centre) / reach for x in (self.states, self.essential))
        return Targets(states, self.tolerance, essential)

    def given_up(self, rows: np.ndarray) -> np.ndarray:
        spare, most = (
            1 - (rows @ x.T).max(axis=1, initial=0) for x in (self.states, self.essential)
        )
        return np.minimum(
            (_OF_SPARE * spare).clip(self.tolerance, _MOST_GIVEN_UP),
            (_OF_SPARE * most).clip(_FINEST),
        )


@dataclass
class _Probe:
    """One row, and how far the polytope was last seen to reach along it."""

    row: np.ndarray
    given_up: float
    support: Support

    @property
    def reserve(self) -> float:
        return max(_RESERVE * self.given_up, _LEAST_RESERVE)

    @property
    def excess(self) -> float:
        """Positive if the polytope needs this row as a face."""
        return self.support.most - (1 - self.reserve)


@dataclass
class _Instant:
    probes: list[_Probe]  # evenly spaced across the range
    between: float

    @property
    def most(self) -> float:
        return max(probe.support.most for probe in self.probes) + self.between


@dataclass
class _Track:
    """The search along one limit's rows."""

    rows: Rows
    polytope: Polytope
    targets: Targets
    probes: dict[tuple[int, float], _Probe] = field(default_factory=dict)
    instants: dict[int, _Instant] = field(default_factory=dict)
    proved: list[int] = field(default_factory=list)  # the ends of the steps that hold

    def horizon(self) -> int:
        end = 1
        while not self.rows.ever_after(end) < 1:
            if (end := 2 * end) >= MOST_TICKS:
                raise NoProofError("it settles too slowly for its decay to be proved")
        return end

    def look(self, instant: int) -> _Instant:
        """With values across the range close enough to tell whether a face is needed."""
        values = 1 if self.rows.flow.nodes == 1 else 2
        while True:
            probes = self._probes(instant, values)
            found = _Instant(probes, float(self.rows.between_values(instant, values)))
            gap = abs(1 + found.between - found.most)
            reserve = min(probe.reserve for probe in probes)
            if values == 1 or values > 64 or found.between <= 0.6 * max(gap, reserve):
                self.instants[instant] = found
                return found
            values = 2 * values - 1

    def _probes(self, instant: int, values: int) -> list[_Probe]:
        keys = [(instant, i / max(values - 1, 1)) for i in range(values)]
        if any(key not in self.probes for key in keys):
            rows = np.array(self.rows.across(instant, values).tolist(), dtype=float)
            for key, row, given_up in zip(keys, rows, self.targets.given_up(rows), strict=True):
                if key not in self.probes:
                    self.probes[key] = _Probe(row, given_up, self.polytope.support(row))
        probes = [self.probes[key] for key in keys]
        for probe in probes:
            probe.support = self.polytope.support(probe.row, probe.support)
        return probes

    def timeline(self, numbers: dict[int, int]) -> Timeline:
        instants = [0, *sorted(self.proved)]
        return Timeline(
            tuple(end - start for start, end in pairwise(instants)),
            tuple(
                tuple(probe.support.multipliers(numbers) for probe in self.instants[t].probes)
                for t in instants
            ),
        )


def find_polytope(system: System, box: Sequence[Interval], targets: Targets) -> PolytopeProof:
    """Raises NoProofError with the reason. What it returns has passed the checker."""
    try:
        centred = Centred.of(system, box)
        limits = centred.limits
    except (ValueError, ZeroDivisionError) as error:
        raise NoProofError(f"no polytope can be proved for it: {error}") from None
    centre, reach = floats(centred.equilibrium)[:, 0], floats(centred.scale).diagonal()
    targets = targets.scaled(centre, reach)
    polytope = Polytope(system.size)
    with ctx.workprec(BITS):
        parts = slices_of(centred)
        tracks = [[_Track(Rows(flow, c), polytope, targets) for c in limits] for _, flow in parts]
        every = [track for row in tracks for track in row]
        _cover(every, polytope)
        _prune([probe for track in every for probe in track.probes.values()], polytope)
        _cover(every, polytope)
    numbers = {int(face): n for n, face in enumerate(np.flatnonzero(polytope.kept))}
    slices = tuple(
        replace(part, timelines=tuple(track.timeline(numbers) for track in row))
        for (part, _), row in zip(parts, tracks, strict=True)
    )
    faces = _in_states(polytope.faces[polytope.kept] / reach, centre)
    proof = PolytopeProof(system, faces, tuple(box), slices)
    if failures := proof_failures(proof):
        raise NoProofError(f"its proof did not pass the exact check: {failures[0]}")
    return proof


def _cover(tracks: list[_Track], polytope: Polytope) -> None:
    """Take the step in most doubt, and halve it or add a face, until every step holds."""
    order = count()
    queue = [(-np.inf, next(order), track, 0, track.horizon()) for track in tracks]
    for track in tracks:
        track.proved.clear()
    while queue:
        _, _, track, start, end = heapq.heappop(queue)
        ends, sag = (
            (track.look(start), track.look(end)),
            float(track.rows.between_instants(start, end)),
        )
        doubt = max(instant.most for instant in ends) + sag - (1 - _ROUNDING)
        worst = max((p for instant in ends for p in instant.probes), key=lambda p: p.excess)
        steps = [(start, end)]
        if doubt < 0:
            track.proved.append(end)
            continue
        if queue and doubt < -0.7 * queue[0][0]:
            pass  # faces added since have helped it, so another comes first
        elif worst.excess > 0 and (worst.excess > sag or end - start == 1):
            polytope.add(_cleaned(worst.row / (1 - worst.given_up)))
        elif end - start > 1:
            steps = list(pairwise((start, (start + end) // 2, end)))
        else:
            raise NoProofError("its linear programs could not be solved accurately enough")
        for step in steps:
            heapq.heappush(queue, (-doubt, next(order), track, *step))
        if len(polytope.faces) > _MOST_FACES or len(track.instants) > _MOST_INSTANTS:
            raise NoProofError(
                f"it swings for too long: a polytope would need over {_MOST_FACES:,} faces or "
                f"{_MOST_INSTANTS:,} instants"
            )


def _prune(probes: list[_Probe], polytope: Polytope) -> None:
    """Drop each face that later ones have made needless."""
    for probe in probes:
        probe.support = polytope.support(probe.row, probe.support)
    for face in range(len(polytope.faces)):
        leaning = [probe for probe in probes if face in probe.support.faces]
        leaning.sort(key=lambda probe: -probe.support.weights[probe.support.faces == face][0])
        polytope.keep(face, False)
        without = []
        for probe in leaning:
            without.append(replace(probe, support=polytope.support(probe.row)))
            if without[-1].excess > max(probe.excess, 0):
                polytope.keep(face, True)
                break
        else:
            for probe, changed in zip(leaning, without, strict=True):
                probe.support = changed.support


def _cleaned(face: np.ndarray) -> np.ndarray:
    return np.where(abs(face) < 1e-6, 0, face)


def _in_states(faces: np.ndarray, centre: np.ndarray) -> Affine:
    """Each face is −1 at the equilibrium. With no face, the box alone is safe."""
    rows = [tuple(map(short, face)) for face in faces] or [(short(0.0),) * len(centre)]
    offsets = -1 - np.array(rows, dtype=float) @ centre
    return Affine(tuple(rows), tuple(map(short, offsets)))
