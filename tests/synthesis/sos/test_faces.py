import pytest
from flint import fmpq

from freqguard.proof.algebra import ring, terms
from freqguard.proof.checker import flaw
from freqguard.proof.conditions import Condition
from freqguard.synthesis.sos.face_rounding import exact_on_face
from freqguard.synthesis.sos.faces import Room
from freqguard.synthesis.sos.factors import useful_factors
from freqguard.synthesis.sos.program import Program
from freqguard.synthesis.sos.unknown import Summand

x, y = ring(2).gens()


def solve(known, weight, slope=0 * x, solver="clarabel", room=Room(trace=1e3)):  # noqa: B008
    """Find p of degree 1 that makes known + weight·p + slope·∂p/∂x a sum of squares, exactly."""
    program = Program(0.0)
    unknown = program.polynomial(2, 1)
    summands = [Summand(weight, unknown), Summand(slope, unknown, by=0)]
    program.require(Condition("c", known), summands)
    margin = program.run_on_face(solver, room)
    if margin is None:
        return None, None

    def stated(p):
        return [Condition("c", known + weight * p + slope * p.derivative(0))]

    return margin, exact_on_face(unknown, stated, program.requirements)


@pytest.mark.parametrize("solver", ["qics", "clarabel", "scs"])
@pytest.mark.parametrize("room", [Room(1e3), Room(1e3, least=1e-4, reward=1.0)])
def test_a_coefficient_that_must_cancel_exactly_does(solver, room):
    # y³ has no square to lean on, so ∂p/∂x must be 1/3, which no float is.
    known, slope = x**4 + y**2 + 1 - y**3, 3 * y**3 - x**2
    margin, (polynomial, witnesses) = solve(known, x, slope, solver, room)
    assert margin > 0.1
    assert terms(polynomial)[1, 0] == fmpq(1, 3)
    target = known + x * polynomial + slope * polynomial.derivative(0)
    assert flaw(Condition("c", target), witnesses["c"]) is None
    assert y**2 not in witnesses["c"].squares[0].basis


def test_an_odd_term_is_never_dropped():
    # This is negative near 0. A reduction that forgot the lone x would call it a sum of squares.
    assert solve(x**4 + y**4 + x**2 + y**2 + x, y**5)[1] is None


def test_the_margin_says_how_far_from_feasible():
    margin, exact = solve(x**2 + y**2 + 3 * x + 1, x**2 * y**3)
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
