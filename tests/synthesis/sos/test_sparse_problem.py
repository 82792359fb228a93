"""The subclass against its base, on programs written as the package's own manual would."""

import pytest
import sympy
from SumOfSquares import SOSProblem, poly_variable

from freqguard.synthesis.sos.sparse_problem import SparseSOSProblem

x, y, t = sympy.symbols("x y t")


@pytest.mark.parametrize("kind", [SOSProblem, SparseSOSProblem])
@pytest.mark.parametrize("asked_first", [False, True])
def test_it_can_stand_in_for_the_stock_class(kind, asked_first):
    # On the unit disc, x·y is at least −1/2, with the constant multiplier 1/2.
    problem, multiplier = kind(), poly_variable("m", [x, y], 0)
    if asked_first:
        problem.sym_to_var(t)
    problem.add_sos_constraint(multiplier, [y, x])
    square = problem.add_sos_constraint(x * y - t - multiplier * (1 - x**2 - y**2), [y, x])
    problem.set_objective("max", problem.sp_to_picos(2 * t + 1))
    problem.solve(solver="cvxopt")
    found = problem.sp_mat_to_picos(sympy.Matrix([[t, 3], [multiplier, t - multiplier]])).np
    assert found.ravel() == pytest.approx([-0.5, 3, 0.5, -1], abs=1e-5)
    assert problem[multiplier].value == pytest.approx(0.5, abs=1e-5)
    basis = sympy.Matrix(square.b_sym)
    rest = (basis.T * sympy.Matrix(square.Q.np) * basis)[0] - (x + y) ** 2 / 2
    assert max(map(abs, sympy.Poly(rest, x, y).coeffs())) < 1e-4


@pytest.mark.parametrize("expression", [t**2 * x**2, sympy.sin(x), 1 / x])
def test_what_is_no_convex_constraint_is_refused(expression):
    with pytest.raises(ValueError, match="is not"):
        SparseSOSProblem().add_sos_constraint(expression, [x])
