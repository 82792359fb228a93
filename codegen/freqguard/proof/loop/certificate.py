"""What the closed loop's certificate holds. Nothing in it is trusted."""

from dataclasses import dataclass

from freqguard.proof.certificate import Multipliers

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
