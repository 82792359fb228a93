import sys

import numpy as np
import pytest
import sympy
from scipy.spatial import ConvexHull

import freqguard


def agrees(output, name):
    """The compiled guard is the exact one, plus a small bound on its rounding."""
    barrier, box = output.barrier(name), np.array(output.box(name), float)
    assert not barrier.atoms(sympy.Float) and barrier.free_symbols == set(output.states)
    for share in np.random.default_rng(1).uniform(0.45, 0.55, (3, len(box))):
        state = box[:, 0] + share * (box[:, 1] - box[:, 0])
        exact = barrier.subs(zip(output.states, map(sympy.Rational, state), strict=True))
        compiled = sympy.Rational(getattr(output.guards, name)(state))
        assert exact <= compiled <= exact + 1e-6 * (1 + abs(exact))


def test_folders_load_side_by_side(released):
    path = list(sys.path)
    case, banded, problem = (freqguard.load(released / n) for n in ("case", "banded32", "problem"))
    assert sys.path == path and not {"guards", "supervisor"} & sys.modules.keys()
    assert case.states == sympy.symbols("d_omega d_pm d_pv d_omega_r")
    assert (case.supervisor.SUPPORT, banded.supervisor.SUPPORT, problem.supervisor) == (5, 2, None)
    assert case.barrier("B_d2").is_polynomial(*case.states)
    assert isinstance(banded.barrier("B_d2"), sympy.Max)
    for output, name in ((case, "B_d2"), (banded, "B_d2"), (problem, "B")):
        agrees(output, name)
    with pytest.raises(freqguard.InputError, match="no guard 'B_d3'; it has B_d1, B_d2"):
        banded.barrier("B_d3")


def test_a_polytope_is_the_most_of_its_faces(root, tmp_path):
    freqguard.generate(root / "examples" / "four_bus_paper.toml", tmp_path / "a", guard="polytope")
    output = freqguard.load(freqguard.upgrade(tmp_path / "a", tmp_path / "b").folder)
    assert {sympy.total_degree(face) for face in output.barrier("B_d2").args} == {1}
    agrees(output, "B_d2")


@pytest.mark.slow
def test_a_plot_shows_the_proved_region_inside_the_exact_one(released):
    output = freqguard.load(released / "case")
    through = {"d_pv": 0.1, "d_omega_r": 0}
    figure = output.plot("B_d2", "d_pm", output.states[0], through=through)
    curves = {trace.name: np.array([trace.x, trace.y], float).T for trace in figure.data}
    assert "trajectory with the switch" in curves and "ΔPm" in figure.layout.xaxis.title.text
    edge = curves["proved region"][np.isfinite(curves["proved region"][:, 0])]
    sides = ConvexHull(curves["exact region"]).equations
    assert (edge @ sides[:, :2].T + sides[:, 2]).max() < 1e-3
    values = [output.guards.B_d2([w, pm, 0.1, 0]) for pm, w in edge]
    assert max(values) < 1e-3 and np.median(values) > -1e-2  # on the guard's own boundary
    with pytest.raises(freqguard.InputError, match="no state 'speed'; it has d_omega, d_pm"):
        output.plot("B_d2", "speed")
    names = {trace.name for trace in freqguard.load(released / "problem").plot("B").data}
    assert {"proved region", "unsafe set", "trajectories"} <= names
