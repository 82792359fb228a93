"""The conditions that make a guard sound, rebuilt from the dynamics and the sets.

The argument: `flow` gives dB/dt ≤ −λ·B for a polynomial λ, so by Grönwall's inequality B ≤ 0
lasts once it holds. `unsafe` gives B > 0 on each unsafe set, which is therefore never reached.
A cut is a barrier too. Trajectories stay where it is ≤ 0, so that joins the next one's domain.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

from freqguard.proof.algebra import Affine, Polynomial, ring, substitute, total
from freqguard.proof.certificate import (
    AnyProof,
    Barrier,
    Claim,
    Cut,
    PolytopeProof,
    Reduction,
    Region,
    System,
)


@dataclass(frozen=True)
class Condition:
    """`target` is ≥ 0 (> 0 if strict) where the inequalities are ≥ 0 and the equalities are 0."""

    name: str
    target: Polynomial
    inequalities: Region = ()
    equalities: tuple[Polynomial, ...] = ()
    strict: bool = False


@dataclass(frozen=True)
class Field:
    """The dynamics with each disturbance fixed at an end of its range, or kept as a variable."""

    dynamics: tuple[Polynomial, ...]
    ranges: Region  # of the disturbances kept, which follow the states


@dataclass(frozen=True)
class Piece:
    """polynomial(coordinates(x)). A proof covers the states at which all its pieces are ≤ 0."""

    name: str
    coordinates: Affine
    polynomial: Polynomial


def conditions(
    system: System, barrier: Polynomial, claim: Claim = "global", earlier: Sequence[Polynomial] = ()
) -> Iterator[Condition]:
    domain = () if claim == "global" else system.domain
    for number, field in enumerate(fields(system), 1):
        states = field.dynamics[0].context().gens()[: system.size]
        lifted = substitute(barrier, states)
        rates = (lifted.derivative(i) * rate for i, rate in enumerate(field.dynamics))
        inside = tuple(substitute(side, states) for side in domain)
        decrease = -total(rates, lifted.context().nvars())
        yield Condition(f"flow {number}", decrease, inside + field.ranges, (lifted,))
    for number, region in enumerate(merged(system.unsafe), 1):
        yield Condition(f"unsafe {number}", barrier, region + domain, strict=True)
    for number, region in enumerate(system.initial, 1):
        known = region + domain if claim == "until_exit" else region
        yield Condition(f"initial {number}", -barrier, known)
    if claim == "confined":
        for index, side in enumerate(domain):
            others = domain[:index] + domain[index + 1 :]
            yield Condition(f"boundary {index + 1}", barrier, others, (side,), strict=True)
            for number, region in enumerate(system.initial, 1):
                yield Condition(f"initial {number} inside {index + 1}", side, region)
    for number, (before, after) in enumerate(pairwise([*earlier, barrier]), 1):
        yield Condition(f"growth {number}", -after, (-before, *domain))


def merged(unsafe: Sequence[Region]) -> Iterator[Region]:
    """Join the two sides of a band into one set, which halves the work.

    If a + b is a negative constant, then a ≥ 0 forces b < 0 and the reverse, so −a·b ≥ 0 on both.
    """
    rest = list(unsafe)
    while rest:
        region = rest.pop(0)
        if rest and len(region) == len(rest[0]) == 1:
            both = region[0] + rest[0][0]
            if both.total_degree() == 0 and both.coeffs()[0] < 0:
                region = (-region[0] * rest.pop(0)[0],)
        yield region


def fields(system: System) -> Iterator[Field]:
    """Where the dynamics are affine in a disturbance, its two ends bound all that lies between."""
    size, ranges = system.size, system.disturbances
    kept = [
        index
        for index in range(len(ranges))
        if any(rate.degrees()[size + index] > 1 for rate in system.dynamics)
    ]
    space = ring(size + len(kept))
    free = dict(zip(kept, space.gens()[size:], strict=True))
    bounds = tuple((free[i] - ranges[i][0]) * (ranges[i][1] - free[i]) for i in kept)
    choices = [
        [free[index]] if index in free else [space.constant(end) for end in sorted(set(ends))]
        for index, ends in enumerate(ranges)
    ]
    for values in product(*choices):
        point = (*space.gens()[:size], *values)
        yield Field(tuple(substitute(rate, point) for rate in system.dynamics), bounds)


def in_coordinates(system: System, coordinates: Affine) -> System:
    """The same problem in the variables coordinates(x). The map must be invertible."""
    back = coordinates.inverse()
    variables = ring(system.size + len(system.disturbances)).gens()
    point = (*back(variables[: system.size]), *variables[system.size :])
    states = back(ring(system.size).gens())

    def moved(region: Region) -> Region:
        return tuple(substitute(side, states) for side in region)

    return System(
        coordinates.linear([substitute(rate, point) for rate in system.dynamics]),
        tuple(map(moved, system.unsafe)),
        tuple(map(moved, system.initial)),
        moved(system.domain),
        system.disturbances,
    )


def barrier_conditions(system: System, barrier: Barrier) -> Iterator[Condition]:
    """With cuts, those of the last stage, which has every unsafe set that no cut excludes."""
    moved = in_coordinates(system, barrier.coordinates)
    if not barrier.cuts:
        return conditions(moved, barrier.polynomial, barrier.claim, barrier.earlier)
    excluded = {part for cut in barrier.cuts for part in cut.excludes}
    rest = [part for part in range(len(system.unsafe)) if part not in excluded]
    last = stage(moved, barrier.claim, barrier.cuts, rest)
    return conditions(last, barrier.polynomial, "until_exit")


def cut_conditions(system: System, barrier: Barrier, index: int) -> Iterator[Condition]:
    moved, cut = in_coordinates(system, barrier.coordinates), barrier.cuts[index]
    within = stage(moved, barrier.claim, barrier.cuts[:index], cut.excludes)
    return conditions(within, cut.polynomial, "until_exit")


def stage(system: System, claim: Claim, before: Sequence[Cut], parts: Sequence[int]) -> System:
    """The problem inside the cuts `before`, with only these parts of the unsafe set."""
    domain = (*(() if claim == "global" else system.domain), *(-cut.polynomial for cut in before))
    return replace(system, unsafe=tuple(system.unsafe[part] for part in parts), domain=domain)


def reduction_conditions(system: System, reduction: Reduction) -> Iterator[Condition]:
    """Run the system and its shadow side by side; ‖gap‖² − 1 is a barrier for the pair.

    The pair is unsafe where the real state is at least as deep in an unsafe set as the shadow.
    So a shadow that stays out of its unsafe sets keeps the real state out of the real ones.
    """
    shadow, split = reduction.shadow, system.size
    size = split + shadow.size
    variables = ring(size + len(system.disturbances)).gens()
    real, shadowing, shared = variables[:split], variables[split:size], variables[size:]
    dynamics = [substitute(rate, (*real, *shared)) for rate in system.dynamics]
    dynamics += [substitute(rate, (*shadowing, *shared)) for rate in shadow.dynamics]
    states = ring(size).gens()
    unsafe = tuple(
        (substitute(depth, states[:split]) - substitute(warning, states[split:]),)
        for (depth,), (warning,) in zip(system.unsafe, shadow.unsafe, strict=True)
    )
    pair = System(tuple(dynamics), unsafe, disturbances=system.disturbances)
    return conditions(pair, total((row**2 for row in reduction.gap(states)), size) - 1)


def pieces(proof: AnyProof) -> Iterator[Piece]:
    """What generated code must evaluate, besides the guard's box, for the proof to apply."""
    if isinstance(proof, PolytopeProof):
        for row, offset in zip(proof.faces.matrix, proof.faces.offset, strict=True):
            yield Piece("face", Affine((row,), (offset,)), ring(1).gen(0))
        return
    barrier, reduction, same = proof.barrier, proof.reduction, Affine.identity(proof.system.size)
    if reduction is None:
        yield Piece("barrier", barrier.coordinates, barrier.polynomial)
        yield from (Piece("cut", barrier.coordinates, cut.polynomial) for cut in barrier.cuts)
        if barrier.claim != "global":
            yield from (Piece("domain", same, -side) for side in proof.system.domain)
        return
    projection = reduction.projection
    yield Piece("barrier", barrier.coordinates.after(projection), barrier.polynomial)
    start = Affine(same.matrix + projection.matrix, same.offset + projection.offset)
    gap = reduction.gap.after(start)
    rows = [i for i, row in enumerate(gap.matrix) if any(row) or gap.offset[i]]
    gap = Affine(tuple(gap.matrix[i] for i in rows), tuple(gap.offset[i] for i in rows))
    yield Piece("remainder", gap, total((v**2 for v in ring(len(rows)).gens()), len(rows)) - 1)
