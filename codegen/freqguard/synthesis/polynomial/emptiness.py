"""Proving that a set has no point."""

from flint import fmpq

from freqguard.proof.algebra import ring
from freqguard.proof.certificate import Region
from freqguard.proof.conditions import Condition
from freqguard.synthesis.polynomial.numeric import unit
from freqguard.synthesis.sos.face_rounding import exact_on_face
from freqguard.synthesis.sos.faces import Room
from freqguard.synthesis.sos.program import Program
from freqguard.synthesis.sos.unknown import Summand


def is_proved_empty(region: Region, size: int, solver: str) -> bool:
    """Shows, exactly, that a negative constant would be ≥ 0 on the set."""
    sides, program = tuple(map(unit, region)), Program(0.0)
    constant, zero = program.polynomial(size, 0), ring(size).constant(0)
    program.problem.add_constraint(constant.coefficients == -1)
    program.require(Condition("empty", zero, sides), [Summand(zero + 1, constant)])
    if program.run_on_face(solver, Room(trace=1e8, least=1e-4)) is None:
        return False
    found = exact_on_face(constant, lambda c: [Condition("empty", c, sides)], program.requirements)
    return found is not None and found[0](*[fmpq(0)] * size) < 0
