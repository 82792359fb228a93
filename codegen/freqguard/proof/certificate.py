"""What a certificate holds. Every number in it is rational."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from flint import fmpq

from freqguard.proof.algebra import Affine, Polynomial

Interval = tuple[fmpq, fmpq]
Region = tuple[Polynomial, ...]  # the points at which every polynomial is ≥ 0

# global:     safe for all time; the domain plays no part
# confined:   safe for all time, because no trajectory from the guard's set leaves the domain
# until_exit: safe for as long as the trajectory stays in the domain
Claim = Literal["global", "confined", "until_exit"]


@dataclass(frozen=True)
class System:
    """A safety problem. The dynamics are in the states, then the disturbances; sets in states."""

    dynamics: tuple[Polynomial, ...]
    unsafe: tuple[Region, ...]  # a union
    initial: tuple[Region, ...] = ()  # a union, which the guard's set must contain
    domain: Region = ()
    disturbances: tuple[Interval, ...] = ()  # each may vary in time within its range

    @property
    def size(self) -> int:
        return len(self.dynamics)


@dataclass(frozen=True)
class Squares:
    """basisᵀ·gram·basis, times those of a condition's inequalities that `factors` picks."""

    factors: tuple[int, ...]
    basis: tuple[Polynomial, ...]
    gram: tuple[tuple[fmpq, ...], ...]  # the lower triangle, so it is symmetric by construction


@dataclass(frozen=True)
class Witness:
    """Shows a condition by an identity: target = floor + Σ squares + Σ multiplier·equality."""

    floor: fmpq
    squares: tuple[Squares, ...]
    multipliers: tuple[Polynomial, ...]


@dataclass(frozen=True)
class Cut:
    """A barrier that comes before another. Later ones need hold only where it is ≤ 0."""

    polynomial: Polynomial  # in the coordinates of the last barrier
    witnesses: Mapping[str, Witness]
    excludes: tuple[int, ...] = ()  # the unsafe sets on which it is > 0, counted from 0


@dataclass(frozen=True)
class Barrier:
    """B(x) = polynomial(coordinates(x)). Its conditions are stated in those coordinates."""

    coordinates: Affine
    polynomial: Polynomial
    witnesses: Mapping[str, Witness]  # by the name of the condition
    claim: Claim = "global"
    earlier: tuple[Polynomial, ...] = ()  # a grown set's forerunners, each inside the next
    cuts: tuple[Cut, ...] = field(default=(), metadata={"optional": True})


@dataclass(frozen=True)
class Reduction:
    """A smaller system that shadows the real one, and the proof that it warns in time.

    The shadow s starts at projection(x). While ‖gap(x, s)‖ ≤ 1, which lasts once it holds,
    the shadow is deeper in each of its unsafe sets than x is in the matching real one.
    """

    projection: Affine
    shadow: System
    gap: Affine
    witnesses: Mapping[str, Witness]


@dataclass(frozen=True)
class Proof:
    system: System
    barrier: Barrier  # for the shadow if there is a reduction, otherwise for `system`
    reduction: Reduction | None = None


MULTIPLIER_UNIT = fmpq(1, 2**24)


@dataclass(frozen=True)
class Multipliers:
    """A sum of faces: (the face's index, its weight in MULTIPLIER_UNIT)."""

    weights: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Timeline:
    """Shows that one unsafe set is never reached, from a few instants."""

    steps: tuple[int, ...]  # in ticks, from each instant to the next; the first instant is 0
    # For each instant, at evenly spaced values of the disturbance. One, if there is none.
    multipliers: tuple[tuple[Multipliers, ...], ...]


@dataclass(frozen=True)
class Slice:
    """The witnesses for one of the equal parts into which the disturbance's range is cut."""

    lyapunov: tuple[tuple[fmpq, ...], ...]  # the lower triangle of W, for the box scaled to ±1
    clearance: fmpq  # how far around the slice W serves too, in the slice's half-widths
    nodes: int  # values of the disturbance through which the flow is interpolated
    tick: fmpq  # in seconds
    timelines: tuple[Timeline, ...]  # one for each unsafe set


@dataclass(frozen=True)
class PolytopeProof:
    """No state of the box at which every face is ≤ 0 ever becomes unsafe.

    The system is affine. Its disturbance, if it has one, is unknown but constant.
    """

    system: System
    faces: Affine
    box: tuple[Interval, ...]
    slices: tuple[Slice, ...]


AnyProof = Proof | PolytopeProof


@dataclass(frozen=True)
class Guard:
    """One emitted function. It is ≤ 0 only where all of its proofs say safe."""

    name: str
    proofs: tuple[AnyProof, ...]  # for each corner of the case, one for each band of inertia
    box: tuple[Interval, ...]  # outside it the emitted function answers "not safe"


Pair = tuple[float, float]  # in the plane of the filtered rate and the reading


@dataclass(frozen=True)
class Envelope:
    """A polygon that the rate and the reading never leave, and planes that bound the commands."""

    normals: tuple[Pair, ...]  # anticlockwise
    offsets: tuple[float, ...]
    slopes: tuple[tuple[int, int, Pair], ...]  # a source, 1 for above or -1 for below, the slope


@dataclass(frozen=True)
class Witnesses:
    """For one plant. Each witness is an index into `EventProof.multipliers`."""

    envelope: int  # an index into `EventProof.envelopes`
    edges: tuple[tuple[int, ...], ...]  # before support and after: for each edge
    passes: tuple[tuple[int, ...], ...]  # for each way of passing: for each limit and control row


@dataclass(frozen=True)
class EventProof:
    """For an imbalance of one sign."""

    levels: int  # how often the blocks of the past double in length
    envelopes: tuple[Envelope, ...]
    knots: tuple[int, ...]  # of the spline through the future, in samples
    multipliers: tuple[Multipliers, ...]
    plants: tuple[Witnesses, ...]


@dataclass(frozen=True)
class LoopProof:
    allowances_hz: tuple[tuple[int, float], ...]  # a mode that may wait, and its allowance
    events: tuple[EventProof, ...]  # the loss, then the surplus if that is not its mirror image


@dataclass(frozen=True)
class Certificate:
    guards: tuple[Guard, ...]
    closed_loop: LoopProof | None = field(default=None, metadata={"optional": True})
