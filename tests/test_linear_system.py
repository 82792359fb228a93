import numpy as np
import pytest
from scipy.integrate import solve_ivp

from freqguard.linear_system import LinearSystem

A = np.array([[0.0, 1, 0], [-4, -0.5, 1], [0, 0, 0]])  # singular, as with an integrator


def integrated(start, forcing, time_s):
    return solve_ivp(lambda _, x: A @ x + forcing, (0, time_s), start, rtol=1e-11, atol=1e-12).y[
        :, -1
    ]


@pytest.mark.parametrize(("b", "held"), [([0, 1, 2], 0.3), ([[0, 1], [1, 0], [2, 3]], [0.3, -1])])
def test_a_held_input(b, held):
    found = LinearSystem(A, np.array(b, float)).after(np.ones(3), held, 1.7)
    assert found == pytest.approx(integrated(np.ones(3), np.dot(b, held), 1.7))


@pytest.mark.parametrize("count", [0, 1, 6])
def test_the_free_response_of_several_states(count):
    starts = np.random.default_rng(0).normal(size=(2, 4, 3))
    run = LinearSystem(A, np.ones(3)).free_response(starts, 0.2, count)
    assert run.shape == (count + 1, 2, 4, 3)
    assert run[-1, 1, 2] == pytest.approx(integrated(starts[1, 2], 0, 0.2 * count))
