import pytest
from flint import fmpq

from freqguard.proof.algebra import ring, terms
from freqguard.proof.checker import flaw
from freqguard.proof.conditions import Condition
from freqguard.synthesis.sos.face_rounding import exact_on_face
from freqguard.synthesis.sos.faces import Room
from freqguard.synthesis.sos.factors import useful_factors
from freqguard.synthesis.sos.program import Program

x, y = ring(2).gens()


def solve(target, solver="clarabel", room=Room(trace=1e3)):  # noqa: B008
    """Find a + b·x that makes target(a + b·x) a sum of squares, exactly."""
    program = Program(0.0)
    unknown = program.polynomial([(0, 0), (1, 0)])
    fixed = target(0 * x)
    program.require(Condition("c", fixed), unknown.mapped(lambda m: target(m) - fixed) + fixed)
    margin = program.run_on_face(solver, room)
    if margin is None:
        return None, None
    requirements = {"c": program.requirement("c")}
    return margin, exact_on_face(unknown, lambda p: [Condition("c", target(p))], requirements)


@pytest.mark.parametrize("solver", ["qics", "clarabel", "scs"])
@pytest.mark.parametrize("room", [Room(1e3), Room(1e3, least=1e-4, reward=1.0)])
def test_a_coefficient_that_must_cancel_exactly_does(solver, room):
    def target(p):  # y³ has no square to lean on, so b must be 1/3, which no float is
        return x**4 + y**2 + 1 + (3 * p.derivative(0) - 1) * y**3 + (p - x * p.derivative(0)) * x

    margin, (polynomial, witnesses) = solve(target, solver, room)
    assert margin > 0.1
    assert terms(polynomial)[1, 0] == fmpq(1, 3)
    assert flaw(Condition("c", target(polynomial)), witnesses["c"]) is None
    assert y**2 not in witnesses["c"].squares[0].basis


def test_an_odd_term_is_never_dropped():
    # This is negative near 0. A reduction that forgot the lone x would call it a sum of squares.
    assert solve(lambda p: x**4 + y**4 + x**2 + y**2 + x + p * y**5)[1] is None


def test_the_margin_says_how_far_from_feasible():
    margin, exact = solve(lambda p: x**2 + y**2 + 3 * x + 1 + p * y**3)
    assert margin == pytest.approx(-0.5, abs=1e-5)  # an eigenvalue of [[1, 3/2], [3/2, 1]]
    assert exact is None


@pytest.mark.parametrize(
    ("region", "factors"),
    [
        ((x, 1 - x, 5 * y, 2 - y), [(0, 1), (2, 3)]),
        ((x, 4 - x, 2 - 2 * x, x + 1), [(0, 2)]),
        ((x, y, 1 - x - y), [(0,), (0, 1), (0, 2), (1,), (1, 2), (2,)]),
        ((x - 1, -x), [(0,), (0, 1), (1,)]),
        ((1 - x**2, y, 0 * x), [(0,), (1,)]),
    ],
)
def test_factors(region, factors):
    assert sorted(useful_factors(region)) == factors
