"""Linear systems that have nothing to do with turbines."""

from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq
from scipy.linalg import expm
from SumOfSquares import SOSProblem

from freqguard.proof.algebra import ring
from freqguard.proof.certificate import System
from freqguard.proof.checker import proof_failures
from freqguard.synthesis.linear import search
from freqguard.synthesis.linear.search import DEPTH, find_guard, shortfall
from freqguard.synthesis.linear.task import TargetStates, Task, corners
from freqguard.synthesis.values import proof_value


def oscillator(stiffness):
    """A damped spring, pushed through two fast lags that a reduction can drop."""
    x, v, lag, faster, k = ring(5).gens()
    position = ring(4).gens()[0]
    dynamics = (v, -k * x - v + lag, 40 * (faster - lag) - x, -300 * faster + v)
    return System(dynamics, ((position - 1,), (-position - 2,)), disturbances=(stiffness,))


def targets_for(system):
    states = np.random.default_rng(0).uniform(-1, 1, (600, 4)) * [1.5, 3, 0.3, 0.3]
    safe = states[np.max([end.room_used(states) for end in corners(system)], axis=0) < 0.97][:200]
    return TargetStates(safe, np.ones(len(safe)))


def test_the_oracle_knows_a_springs_overshoot():
    x, v = ring(2).gens()
    (spring,) = corners(System((v, -x - v), ((x - 2,),)))
    assert spring.room_used(np.array([-1.0, 0]))[0] == pytest.approx(
        np.exp(-np.pi / 3**0.5) / 2, 1e-4
    )


@pytest.mark.parametrize("variables", [2, 4])
def test_a_guard_holds_for_every_value_in_the_band(variables):
    system = oscillator((fmpq(3), fmpq(4)))
    wanted = targets_for(system)
    found = find_guard(Task(system, wanted, variables, 4, "qics"))
    value = proof_value(found.proof)
    assert proof_failures(found.proof) == []
    assert (found.proof.reduction is not None) == (variables < 4) == (found.remainder > 0)
    assert (value(wanted.states) <= 0).mean() > 0.75

    states = np.random.default_rng(1).uniform(-1, 1, (40_000, 4)) * [2, 4, 0.6, 0.6]
    accepted, (low, high) = states[value(states) <= 0], corners(system)
    for share in (0, 0.37, 1):
        a = low.a + share * (high.a - low.a)
        positions = accepted @ np.array([expm(a * t)[0] for t in np.arange(0, 8, 0.01)]).T
        assert positions.min() > -2 and 0.9 < positions.max() < 1


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_the_other_solvers_give_exact_proofs_too(solver):
    system = oscillator((fmpq(3), fmpq(4)))
    wanted = targets_for(system)
    found = find_guard(Task(system, wanted, 2, 4, solver))
    assert proof_failures(found.proof) == []
    assert (proof_value(found.proof)(wanted.states) <= 0).mean() > 0.75


def test_both_formulations_reach_the_same_optimum(monkeypatch):
    system = oscillator((fmpq(3), fmpq(4)))
    wanted, stock_calls, real = targets_for(system), [], SOSProblem.add_sos_constraint

    def counted(problem, *given):
        stock_calls.append(type(problem))
        return real(problem, *given)

    monkeypatch.setattr(SOSProblem, "add_sos_constraint", counted)
    losses = []
    for formulation in ("fast", "stock"):
        proof = find_guard(Task(system, wanted, 2, 4, "qics", formulation=formulation)).proof
        assert proof_failures(proof) == []
        assert set(stock_calls) == ({SOSProblem} if formulation == "stock" else set())
        losses.append((proof_value(proof)(wanted.states) + DEPTH).clip(0).mean() / DEPTH)
    assert losses[0] > 0.01 and losses[1] == pytest.approx(losses[0], rel=2e-3)


@pytest.mark.parametrize(("reach", "degree"), [(0.3, 2), (1, 4)])
def test_the_degree_rises_only_for_states_that_need_it(monkeypatch, reach, degree):
    monkeypatch.setattr(search, "LOW_DEGREE", 2)  # the same choice, on smaller programs
    monkeypatch.setattr(search, "FEW_VARIABLES", 1)
    system = oscillator((fmpq(3), fmpq(4)))
    wanted = TargetStates(reach * targets_for(system).states, np.ones(200))
    found = find_guard(Task(system, wanted, 2, 4, "qics", by_need=True))
    assert found.proof.barrier.polynomial.total_degree() == degree


def test_the_shortfall_is_the_share_by_which_states_are_too_far_out():
    x, y = ring(2).gens()
    targets = TargetStates(np.array([[0.5, 0], [0, 1.25], [-2, 0]]), np.array([5, 2, 1]))
    assert shortfall(x**2 + y**2 - 1, targets) == pytest.approx((2 * 0.2 + 0.5) / 8, abs=1e-4)


@pytest.mark.parametrize("unit", [fmpq(1, 10**4), fmpq(1), fmpq(10**4)])
def test_more_limits_in_any_unit_and_a_constant_push(unit):
    plain, (_, speed, _, _) = oscillator((fmpq(3), fmpq(3))), ring(4).gens()
    limits = [speed - 2, -speed - 3, ring(4).gens()[2] - 5, 0 * speed - 1]
    system = replace(
        plain,
        dynamics=(plain.dynamics[0], plain.dynamics[1] - 1, *plain.dynamics[2:]),
        unsafe=plain.unsafe + tuple((unit * side,) for side in limits),
    )
    wanted = targets_for(system)
    found = find_guard(Task(system, wanted, 2, 4, "qics"))
    assert proof_failures(found.proof) == []
    assert (proof_value(found.proof)(wanted.states) <= 0).mean() > 0.75
