"""Checks a proof in exact and ball arithmetic. It trusts no identity and no solver."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import prod

from flint.utils.flint_exceptions import FlintError

from freqguard.proof.algebra import Polynomial, is_affine, total
from freqguard.proof.certificate import (
    AnyProof,
    Certificate,
    Interval,
    PolytopeProof,
    Proof,
    Squares,
    Witness,
)
from freqguard.proof.conditions import (
    Condition,
    barrier_conditions,
    cut_conditions,
    pieces,
    reduction_conditions,
)
from freqguard.proof.polytope import polytope_failures
from freqguard.proof.semidefinite import is_semidefinite


def certificate_failures(certificate: Certificate) -> Iterator[str]:
    """One line for each condition that does not hold; none means proved."""
    for guard in certificate.guards:
        for number, proof in enumerate(guard.proofs, 1):
            place = f"{guard.name}, proof {number}" if len(guard.proofs) > 1 else guard.name
            yield from (f"{place}: {failure}" for failure in proof_failures(proof))
            if isinstance(proof, PolytopeProof) and not _inside(guard.box, proof.box):
                yield f"{place}: the guard's box reaches outside the box that was proved"


def _inside(inner: Sequence[Interval], outer: Sequence[Interval]) -> bool:
    pairs = zip(inner, outer, strict=False)
    return len(inner) == len(outer) and all(c <= a and b <= d for (a, b), (c, d) in pairs)


def proof_failures(proof: AnyProof) -> list[str]:
    try:
        list(pieces(proof))  # what is emitted must fit together too
        if isinstance(proof, PolytopeProof):
            return polytope_failures(proof)
        return list(_proof_failures(proof))
    except (ValueError, IndexError, ArithmeticError, FlintError) as error:
        return [f"its parts do not fit together ({error})"]


def _proof_failures(proof: Proof) -> Iterator[str]:
    system, reduction = proof.system, proof.reduction
    if any(low > high for low, high in system.disturbances):
        yield "a disturbance's range is empty"
    if reduction is not None:
        if reduction.shadow.disturbances != system.disturbances:
            yield "the reduced model does not cover the same disturbances"
        if proof.barrier.claim != "global" or system.initial:
            yield "a reduced model can carry no domain and no initial set"
        # The argument needs a shadow that exists for all time, as an affine one does.
        if not all(is_affine(rate, reduction.shadow.size) for rate in reduction.shadow.dynamics):
            yield "the reduced model is not linear"
        remainder = _failures(reduction_conditions(system, reduction), reduction.witnesses)
        yield from (f"remainder {failure}" for failure in remainder)
        system = reduction.shadow
    barrier = proof.barrier
    if barrier.cuts and (reduction is not None or barrier.earlier or barrier.claim == "confined"):
        yield "cuts can serve no reduced model, no grown set and no claim of confinement"
    for index, cut in enumerate(barrier.cuts):
        failures = _failures(cut_conditions(system, barrier, index), cut.witnesses)
        yield from (f"cut {index + 1}: {failure}" for failure in failures)
    yield from _failures(barrier_conditions(system, barrier), barrier.witnesses)


def _failures(conditions: Iterable[Condition], witnesses: Mapping[str, Witness]) -> Iterator[str]:
    for condition in conditions:
        witness = witnesses.get(condition.name)
        reason = "it has no witness" if witness is None else flaw(condition, witness)
        if reason:
            yield f"condition '{condition.name}' fails: {reason}"


def flaw(condition: Condition, witness: Witness) -> str | None:
    """Why the witness does not show the condition, or None if it does."""
    if witness.floor < 0 or (condition.strict and witness.floor == 0):
        return "its floor is not positive"
    if not residual(condition, witness).is_zero():
        return "its polynomial identity does not hold"
    for squares in witness.squares:
        gram, span = squares.gram, range(len(squares.basis))
        if not is_semidefinite([[gram[max(i, j)][min(i, j)] for j in span] for i in span]):
            return "a Gram matrix is not positive semidefinite"
    return None


def residual(condition: Condition, witness: Witness) -> Polynomial:
    """The target less all that the witness accounts for."""
    size = condition.target.context().nvars()
    parts = [
        _expand(squares, size) * prod(condition.inequalities[i] for i in squares.factors)
        for squares in witness.squares
    ]
    parts += [a * b for a, b in zip(witness.multipliers, condition.equalities, strict=True)]
    return condition.target - witness.floor - total(parts, size)


def _expand(squares: Squares, size: int) -> Polynomial:
    basis, gram = squares.basis, squares.gram
    rows = (
        own * (gram[i][i] * own + 2 * total((gram[i][j] * basis[j] for j in range(i)), size))
        for i, own in enumerate(basis)
    )
    return total(rows, size)
