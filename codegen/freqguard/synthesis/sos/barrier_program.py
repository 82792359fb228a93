"""The convex program for a barrier: the checker's conditions, with the flow multiplier fixed."""

from collections.abc import Mapping, Sequence

from freqguard.proof.algebra import Polynomial, ring
from freqguard.proof.certificate import Claim, System, Witness
from freqguard.proof.conditions import Condition, conditions
from freqguard.synthesis.sos.program import Program, monomials
from freqguard.synthesis.sos.rounding import exact_witness
from freqguard.synthesis.sos.unknown import Unknown


def state_barrier(
    program: Program,
    system: System,
    degree: int,
    rates: Mapping[str, Polynomial],
    floor: float,
    claim: Claim = "global",
    earlier: Sequence[Polynomial] = (),
) -> Unknown:
    """Add an unknown B and all its conditions. `rates` holds each flow condition's multiplier."""
    barrier = program.polynomial(monomials(system.size, degree))

    def stated(polynomial: Polynomial) -> list[Condition]:
        return list(conditions(system, polynomial, claim, earlier[-1:]))

    def net(condition: Condition) -> Polynomial:
        rate = rates.get(condition.name)
        return condition.target - (0 if rate is None else rate * condition.equalities[0])

    # Each target is affine in B, so its value at 0 and at each monomial determine it.
    columns = [stated(monomial) for monomial in barrier.basis()]
    for index, condition in enumerate(stated(ring(system.size).constant(0))):
        fixed = net(condition)
        target = barrier.with_images([net(column[index]) - fixed for column in columns]) + fixed
        rate = [rates[condition.name]] if condition.name in rates else None
        program.require(condition, target, floor if condition.strict else 0.0, rate)
    return barrier


def exact_witnesses(program: Program, wanted: Sequence[Condition]) -> dict[str, Witness] | None:
    witnesses = {}
    for condition in wanted:
        witness = exact_witness(condition, program.requirement(condition.name))
        if witness is None:
            return None
        witnesses[condition.name] = witness
    return witnesses
