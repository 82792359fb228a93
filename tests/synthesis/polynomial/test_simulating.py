import numpy as np
import pytest
from flint import fmpq
from scipy.integrate import solve_ivp

from freqguard.proof.algebra import Affine
from freqguard.synthesis.polynomial.numeric import Shape
from freqguard.synthesis.polynomial.sampling import exact_member, sample
from freqguard.synthesis.polynomial.trajectories import Simulator


@pytest.mark.parametrize("mu", [1, 300])
def test_the_batch_integrator_agrees_with_scipy(system, mu):
    simulator = Simulator(system(["y", f"{mu}*(1 - x^2)*y - x"], ["1"], ["x <= 1.2"]), 1.0)
    starts = np.array([[2.0, 0.0], [1.5, 0.3]])
    runs = simulator.run(starts, simulator.signals(2, np.random.default_rng(0)), 2000)
    assert runs.hit.all()
    for start, when, end in zip(starts, runs.when, runs.ends, strict=True):
        rates = lambda _, s: [s[1], mu * (1 - s[0] ** 2) * s[1] - s[0]]  # noqa: E731
        exact = solve_ivp(rates, (0, when), start, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
        assert end == pytest.approx(exact, abs=5e-3)


def points_of(system, *sides):
    region = system(["0", "0"], list(sides), ["-1"]).initial[0]
    return region, sample(Shape(region, 2), 200, np.random.default_rng(0))


def test_samples_reach_every_corner(system):
    _, found = points_of(system, "3 <= x <= 4", "-50 <= y <= 7")
    assert found.bounded
    for corner in [(3, -50), (3, 7), (4, -50), (4, 7)]:
        assert abs(found.points - corner).max(axis=1).min() < 1e-5


def test_unbounded_and_empty_sets_are_told(system):
    assert not points_of(system, "x - y^2")[1].bounded
    assert not len(points_of(system, "x - 1 - y^2", "-x")[1].points)


def test_a_point_in_a_thin_valley_is_found_exactly(system):
    region, found = points_of(system, "-(3*x - 1)^2 - 1e4*(y - x - 0.25)^2")
    assert exact_member(region, Affine.identity(2), found.points[0]) == (fmpq(1, 3), fmpq(7, 12))
    assert exact_member(region, Affine.identity(2), found.points[0] + 1e-3) is None
