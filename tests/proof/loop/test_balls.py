"""Each ball holds what flint's own, far narrower, balls hold."""

import numpy as np
import pytest
from flint import arb, arb_mat, ctx

from freqguard.proof.loop.balls import Ball, exponential, orbit, squares

STIFF = np.array([[-0.1, 7, -220], [-0.3, -3, 0], [40, 0, -3300]])


def holds(ball, exact):
    entries = zip(ball.mid.ravel(), ball.rad.ravel(), exact.entries(), strict=True)
    return all(abs(value - arb(mid)) <= arb(rad) for mid, rad, value in entries)


@pytest.fixture(autouse=True)
def precise():
    with ctx.workprec(400):
        yield


@pytest.mark.parametrize("time", [0.0, 1e-5, 0.01, 3.0])
def test_the_exponential_is_enclosed_and_so_is_its_size_on_the_way(time):
    ball, reach = exponential(Ball.of(STIFF), time)
    assert holds(ball, (arb_mat(STIFF.tolist()) * arb(time)).exp())
    assert ball.rad.max() < 1e-6
    for share in (0, 1e-4, 0.01, 0.37, 1):
        assert holds(Ball(0 * reach, reach), (arb_mat(STIFF.tolist()) * arb(share * time)).exp())


def test_an_orbit_holds_each_power_though_its_floats_are_rounded():
    a = np.random.default_rng(1).uniform(-0.5, 0.5, (5, 5))
    rows, exact = orbit(Ball.of(np.ones((1, 5))), squares(Ball.of(a), 6)), arb_mat([[1] * 5])
    for power in range(64):
        assert holds(rows[power], exact)
        last, exact = exact, exact * arb_mat(a.tolist())
    assert not holds(Ball(rows.mid[-1], np.zeros(5)), last)
