"""Checks that no state of a polytope ever becomes unsafe.

Scale the states to ξ, so that the equilibrium is 0 and the box lies within ±1. An unsafe set is
then c·ξ ≥ 1, and a start ξ stays out of it if r(t)·ξ < 1 for all t, where r(t) = c·e^(At). With the
faces as F·ξ ≤ b, any multipliers λ ≥ 0 give r·ξ ≤ λ·b + ‖r − λ·F‖₁. That serves at a few instants
and values of the disturbance; `enclosure` bounds what lies between them, and after the last.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from freqguard.proof.algebra import Affine
from freqguard.proof.certificate import (
    MULTIPLIER_UNIT,
    Interval,
    Multipliers,
    PolytopeProof,
    System,
    Timeline,
)
from freqguard.proof.conditions import fields
from freqguard.proof.enclosure import BITS, Flow, Rows, largest, on_box, require


@dataclass(frozen=True)
class Centred:
    """A system in ξ, where x = equilibrium + scale·ξ."""

    equilibrium: fmpq_mat
    scale: fmpq_mat
    ends: tuple[fmpq_mat, ...]  # A at each end of the disturbance's range
    unsafe: Affine  # each set is where a row is ≥ 0

    @classmethod
    def of(cls, system: System, box: Sequence[Interval]) -> "Centred":
        size = system.size
        require(not system.initial and len(system.disturbances) <= 1, "it is not a linear mode")
        ends = [Affine.from_polynomials(field.dynamics, size).parts() for field in fields(system)]
        centre = ends[0][0].solve(-ends[0][1])
        require(all(a * centre == -b for a, b in ends), "its equilibrium moves with the range")
        scale = fmpq_mat(size, size)
        for i, (middle, interval) in enumerate(zip(centre.entries(), box, strict=True)):
            scale[i, i] = max(abs(end - middle) for end in interval)
        unsafe = Affine.from_polynomials([side for (side,) in system.unsafe], size)
        back = scale.inv()
        matrices = tuple(back * a * scale for a, _ in ends)
        return cls(centre, scale, matrices, unsafe.after(Affine.of(scale, centre)))

    @cached_property
    def limits(self) -> list[fmpq_mat]:
        """Each unsafe set's c."""
        require(all(offset < 0 for offset in self.unsafe.offset), "its equilibrium is unsafe")
        rows = zip(self.unsafe.matrix, self.unsafe.offset, strict=True)
        return [fmpq_mat([list(row)]) / -offset for row, offset in rows]

    def part(self, index: int, count: int) -> tuple[fmpq_mat, fmpq_mat]:
        """A = middle + θ·spread, for θ within ±1, on one of `count` equal parts of the range."""
        spread = (self.ends[-1] - self.ends[0]) * fmpq(1, 2 * count)
        return self.ends[0] + spread * (2 * index + 1), spread


def polytope_failures(proof: PolytopeProof) -> list[str]:
    """Raises ValueError if the proof's parts do not fit together."""
    centred, failures = Centred.of(proof.system, proof.box), []
    require(bool(proof.slices), "it has no witnesses")
    exact, offsets = proof.faces.after(Affine.of(centred.scale, centred.equilibrium)).parts()
    with ctx.workprec(BITS):
        faces, bounds = arb_mat(exact), arb_mat(-offsets)
        for index, part in enumerate(proof.slices):
            matrices = centred.part(index, len(proof.slices))
            flow = Flow(*matrices, part.lyapunov, part.clearance, part.nodes, part.tick)
            for number, (limit, timeline) in enumerate(
                zip(centred.limits, part.timelines, strict=True), 1
            ):
                if reason := _flaw(Rows(flow, limit), timeline, faces, bounds):
                    failures.append(f"condition 'unsafe {number}' fails: {reason}")
    return failures


def _flaw(rows: Rows, timeline: Timeline, faces: arb_mat, bounds: arb_mat) -> str | None:
    """Balls compare as true only where that is certain, so each test is for what must hold."""
    if not all(step > 0 for step in timeline.steps):
        return "a step does not go forward"
    instants, most = list(accumulate(timeline.steps, initial=0)), []
    for instant, sums in zip(instants, timeline.multipliers, strict=True):
        if any(weight < 0 for part in sums for _, weight in part.weights):
            return "a multiplier is negative"
        weights = _matrix(sums, faces.nrows())
        residuals = (rows.across(instant, len(sums)) - weights * faces).tolist()
        covered = (weights * bounds).entries()
        at_values = largest(a + on_box(b) for a, b in zip(covered, residuals, strict=True))
        most.append(at_values + rows.between_values(instant, len(sums)))
    for k, start in enumerate(instants[:-1]):
        if not largest(most[k : k + 2]) + rows.between_instants(start, instants[k + 1]) < 1:
            return f"the limit may be reached after {float(start * rows.flow.tick):.6g} s"
    return None if rows.ever_after(instants[-1]) < 1 else "its last instant comes too soon"


def _matrix(sums: Sequence[Multipliers], faces: int) -> arb_mat:
    matrix = arb_mat(len(sums), faces)
    for row, part in enumerate(sums):
        for face, weight in part.weights:
            require(0 <= face < faces, "a multiplier is for a face that it lacks")
            matrix[row, face] = weight
    return matrix * arb(MULTIPLIER_UNIT)
