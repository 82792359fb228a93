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
from freqguard.synthesis.sos.barrier_program import exact_witnesses, state_barrier
from freqguard.synthesis.sos.program import Program
from freqguard.synthesis.sos.rounding import solved_polynomial
from freqguard.synthesis.sos.solvers import require_solver
from freqguard.synthesis.sos.unknown import Unknown

x, y = ring(2).gens()
SOLVERS = ["qics", "clarabel", "scs"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_finds_a_known_minimum(solver):
    # On the unit disc, x + y is at least −√2.
    program = Program(0.0)
    bound = program.polynomial([(0, 0)])
    program.require(Condition("low", x + y, (1 - x**2 - y**2,)), -bound + (x + y))
    program.set_objective("max", bound.coefficients[0])
    assert program.run(solver)
    assert float(solved_polynomial(bound).coeffs()[0]) == pytest.approx(-np.sqrt(2), abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_barrier_rounds_to_exact_witnesses(solver):
    system = System((y - x, -x - y), unsafe=((x - 2,),), initial=((1 - x**2 - y**2,),))
    program = Program(1e-3)
    barrier = state_barrier(program, system, 1, {"flow 1": 0 * x + 1}, 1e-2)
    assert not program.run(solver)  # no half-space is invariant under a rotation

    system = System(system.dynamics, ((x**2 - 4,),), system.initial)
    program = Program(1e-3)
    barrier = state_barrier(program, system, 2, {"flow 1": 0 * x + 1}, 1e-2)
    assert program.run(solver)
    wanted = list(conditions(system, solved_polynomial(barrier)))
    witnesses = exact_witnesses(program, wanted)
    assert [flaw(condition, witnesses[condition.name]) for condition in wanted] == [None] * 3


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_slightly_false_claim_gets_no_witness(solver):
    false = Condition("false", (x - y) ** 2 + (x - 1) ** 2 - fmpq(1, 10**11))
    program = Program(0.0)
    program.require(false, Unknown.known(false.target))
    assert not program.run(solver) or exact_witnesses(program, [false]) is None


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
