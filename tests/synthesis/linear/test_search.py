"""Linear systems that have nothing to do with turbines."""

import numpy as np
import pytest
from flint import fmpq
from scipy.linalg import expm

from freqguard.proof.algebra import ring
from freqguard.proof.certificate import System
from freqguard.proof.checker import proof_failures
from freqguard.synthesis.linear.search import find_guard
from freqguard.synthesis.linear.task import Task, WantedStates, corners
from freqguard.synthesis.values import proof_value


def oscillator(stiffness):
    """A damped spring, pushed through two fast lags that a reduction can drop."""
    x, v, lag, faster, k = ring(5).gens()
    position = ring(4).gens()[0]
    dynamics = (v, -k * x - v + lag, 40 * (faster - lag) - x, -300 * faster + v)
    return System(dynamics, ((position - 1,), (-position - 2,)), disturbances=(stiffness,))


def aim_for(system):
    states = np.random.default_rng(0).uniform(-1, 1, (600, 4)) * [1.5, 3, 0.3, 0.3]
    safe = states[np.max([end.room_used(states) for end in corners(system)], axis=0) < 0.97][:200]
    return WantedStates(safe, np.ones(len(safe)))


def test_the_oracle_knows_a_springs_overshoot():
    x, v = ring(2).gens()
    (spring,) = corners(System((v, -x - v), ((x - 2,),)))
    assert spring.room_used(np.array([-1.0, 0]))[0] == pytest.approx(
        np.exp(-np.pi / 3**0.5) / 2, 1e-4
    )


@pytest.mark.parametrize("variables", [2, 4])
def test_a_guard_holds_for_every_value_in_the_band(variables):
    system = oscillator((fmpq(3), fmpq(4)))
    wanted = aim_for(system)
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
    wanted = aim_for(system)
    found = find_guard(Task(system, wanted, 2, 4, solver))
    assert proof_failures(found.proof) == []
    assert (proof_value(found.proof)(wanted.states) <= 0).mean() > 0.75
