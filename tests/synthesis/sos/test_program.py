import sys
import types

import numpy as np
import pytest
from flint import fmpq

from freqguard import InputError
from freqguard.proof.algebra import ring
from freqguard.proof.certificate import System
from freqguard.proof.checker import flaw
from freqguard.proof.conditions import Condition, conditions
from freqguard.synthesis.sos.barrier_program import BarrierConditions, state_barrier
from freqguard.synthesis.sos.face_rounding import exact_on_face
from freqguard.synthesis.sos.program import FORMULATIONS, Program
from freqguard.synthesis.sos.solvers import require_solver
from freqguard.synthesis.sos.unknown import Summand

x, y = ring(2).gens()
SOLVERS = ["qics", "clarabel", "scs"]


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_finds_a_known_minimum(solver, formulation):
    # On the unit disc, x + y is at least −√2.
    program = Program(0.0, formulation)
    bound = program.polynomial(2, 0)
    program.require(Condition("low", x + y, (1 - x**2 - y**2,)), [Summand(0 * x - 1, bound)])
    program.problem.set_objective("max", bound.coefficients)
    assert program.run(solver)
    assert float(bound.solved().coeffs()[0]) == pytest.approx(-np.sqrt(2), abs=1e-3)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_barrier_rounds_to_exact_witnesses(solver, formulation):
    system = System((y - x, -x - y), unsafe=((x - 2,),), initial=((1 - x**2 - y**2,),))
    program = Program(1e-3, formulation)
    state_barrier(program, BarrierConditions(system), 1, {"flow 1": 0 * x + 1}, 1e-2)
    assert not program.run(solver)  # no half-space is invariant under a rotation

    system = System(system.dynamics, ((x**2 - 4,),), system.initial)
    program, asked = Program(1e-3, formulation), BarrierConditions(system)
    unknown = state_barrier(program, asked, 2, {"flow 1": 0 * x + 1}, 1e-2)
    assert program.run(solver)
    barrier, witnesses = asked.exact(unknown, program.requirements)
    assert [flaw(each, witnesses[each.name]) for each in conditions(system, barrier)] == [None] * 3


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_variables_keep_their_order_past_ten(formulation):
    states, program = ring(12).gens(), Program(1e-3, formulation)
    condition = Condition("bowl", sum((k + 1) * (v - k) ** 2 for k, v in enumerate(states)) + 9)
    program.require(condition)
    assert program.run("clarabel")
    gram = program.requirements["bowl"].grams[0]
    place = gram.constraint.basis.monoms.index
    weights = [np.diag(gram.values)[place(tuple(row))] for row in np.eye(12, dtype=int)]
    assert weights == pytest.approx(range(1, 13), abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_slightly_false_claim_gets_no_witness(solver):
    false = Condition("false", (x - y) ** 2 + (x - 1) ** 2 - fmpq(1, 10**11))
    program = Program(0.0)
    unused = program.polynomial(2, 0)
    program.problem.add_constraint(unused.coefficients == 0)
    program.require(false)
    assert not program.run(solver) or not exact_on_face(
        unused, lambda _: [false], program.requirements
    )


def test_an_unknown_solver_is_refused():
    with pytest.raises(InputError, match="choose from qics"):
        require_solver("sedumi")


def test_mosek_missing_is_one_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(InputError, match=r"^MOSEK is not installed [^\n]*$"):
        require_solver("mosek")


def test_mosek_unlicensed_is_one_line(monkeypatch):
    class Error(Exception):
        pass

    def environment():
        raise Error("rescode.err_missing_license_file(1008):\nand more lines")

    monkeypatch.setitem(sys.modules, "mosek", types.SimpleNamespace(Error=Error, Env=environment))
    with pytest.raises(InputError, match=r"^MOSEK has no valid licence[^\n]*$"):
        require_solver("mosek")
