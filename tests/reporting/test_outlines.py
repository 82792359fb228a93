import numpy as np
import pytest
from matplotlib.path import Path as Polygon
from scipy.linalg import expm

from freqguard.reporting import palette
from freqguard.reporting.content import Curve
from freqguard.reporting.outlines import Plane, exact_outline, outline
from freqguard.reporting.thinning import thinned
from freqguard.synthesis.oracle import Oracle

PLANE = Plane(np.array([0.3, 0.5, -0.2]), (0, 2), np.eye(3)[[0, 2]], ((-2, 2), (-3, 3)))


def signed_areas(x, y):
    loops = np.split(np.column_stack([x, y]), np.flatnonzero(np.isnan(x)))
    loops = [loop[np.isfinite(loop[:, 0])] for loop in loops]
    return sorted((p[:-1, 0] @ p[1:, 1] - p[1:, 0] @ p[:-1, 1]) / 2 for p in loops)


def test_a_shell_is_sliced_into_a_ring_whose_hole_runs_the_other_way():
    def shell(states):
        return abs((states**2).sum(axis=1) - 2) <= 1

    x, y = outline(PLANE, shell)
    assert signed_areas(x, y) == pytest.approx([-np.pi * 0.75, np.pi * 2.75], rel=2e-3)
    assert shell(np.column_stack([x, np.full(len(x), 0.5), y])[np.isfinite(x)]).all()


def test_nothing_and_everything():
    assert not len(outline(PLANE, lambda states: states[:, 0] > 9)[0])
    x, y = outline(PLANE, lambda states: states[:, 0] < 9)
    assert x.min() < -2 and x.max() > 2 and y.min() < -3 and y.max() > 3


def test_the_exact_outline_agrees_with_plain_simulation():
    a, rest = np.array([[-0.3, 0.5, 2], [0, -1, 0], [-2, 0, -0.3]]), np.array([0.1, 0, 0.2])
    oracle = Oracle(a, rest, np.array([[1.0, 0, 0], [-1, 0, 0]]), np.array([1.0, 1.4]))
    states = PLANE.grid(60)
    moved, step, worst = states - rest, expm(a * 0.005).T, -np.inf
    for _ in range(2000):
        worst = np.maximum(worst, np.maximum(moved[:, 0] - 0.9, -moved[:, 0] - 1.5))
        moved = moved @ step
    inside = Polygon(np.transpose(exact_outline(PLANE, oracle))).contains_points(states[:, [0, 2]])
    assert (inside == (worst < 0))[abs(worst) > 1e-3].all() and 0.1 < inside.mean() < 0.9
    far = Plane(np.array([0, 500.0, 0]), PLANE.axes, PLANE.directions, PLANE.window)
    assert not len(exact_outline(far, oracle)[0])


def test_thinning_keeps_the_shape_and_a_one_sample_dip():
    times = np.linspace(0, 60, 6001)
    hz = 60 - 0.5 * np.exp(-times / 9) * np.sin(times)
    hz[4000] = 59.3
    x, y = thinned(Curve("", times, hz, palette.MAIN))
    assert len(x) < 1000 and min(y) == 59.3
    assert abs(np.interp(times, x, y) - hz).max() < 5e-3


def test_thinning_keeps_steps_breaks_and_tiny_scales():
    modes = Curve("", np.arange(6.0), np.array([1, 1, 5, 5, 1, 1]), palette.MAIN, "steps")
    assert thinned(modes) == ([0, 2, 4, 5], [1, 5, 1, 1])
    broken = Curve("", np.arange(5) * 1e-12, np.array([7, 7, np.inf, 7, 7]), palette.MAIN)
    assert thinned(broken) == ([0, 1e-12, None, 3e-12, 4e-12], [7, 7, None, 7, 7])


@pytest.mark.parametrize("kind", ["line", "steps"])
def test_chatter_cannot_swell_the_page(kind):
    signal = np.arange(40_000) % 2 * 1.0
    signal[31_337] = -3
    x, y = thinned(Curve("", np.arange(40_000) / 100, signal, palette.MAIN, kind))
    assert len(x) <= 3002 and (min(y), max(y)) == (-3, 1) and (x[0], x[-1]) == (0, 399.99)
