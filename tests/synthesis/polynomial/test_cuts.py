from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import freqguard
from freqguard.proof.algebra import ring
from freqguard.proof.certificate import Cut, Proof
from freqguard.proof.checker import proof_failures
from freqguard.synthesis.polynomial.cuts import in_stages
from freqguard.synthesis.polynomial.invariants import likely_invariants

pytestmark = pytest.mark.slow

x, y = ring(2).gens()
# The line y = 1 + x is invariant, and only above it does x stay low.
TILTED = (["-x - (y - x - 1)*x^2", "-x - (y - x - 1)*(x^2 + 1)"], ["0.04 - x^2 - (y - 2)^2"])
EITHER = [["x >= 1"], ["y - x <= 0"]]


def test_invariant_curves_and_conserved_quantities_are_found(system):
    start = np.array([[0.0, 2.0]])
    assert 1 + x - y in likely_invariants(system(*TILTED, EITHER), start, 1)
    circle = system(["x - y - x*(x^2 + y^2)", "x + y - y*(x^2 + y^2)"], ["x"], ["y"])
    assert 1 - x**2 - y**2 in likely_invariants(circle, start, 2)
    levels = likely_invariants(system(["y", "x^2 - x"], ["x"], ["y"]), start, 4)
    cubics = [level for level in levels if level.total_degree() == 3]
    assert cubics and all(p.derivative(0) * y == p.derivative(1) * (x - x**2) for p in cubics)


def test_the_checker_holds_each_stage_to_its_own_conditions(frame):
    fitted = frame(*TILTED, EITHER)
    barrier = in_stages(fitted, "global", [1, 2], None)

    def failures(system=fitted.original, **changes):
        return " ".join(proof_failures(Proof(system, replace(barrier, **changes))))

    first, *others = barrier.cuts
    assert failures() == "" and others[-1].excludes == (0,)
    assert failures(cuts=tuple(others))
    assert "cut 1: condition 'flow 1'" in failures(
        cuts=(replace(first, polynomial=first.polynomial + 1), *others)
    )
    assert "cut 1: condition 'unsafe 1'" in failures(cuts=(replace(first, excludes=(0,)), *others))
    assert "has no witness" in failures(cuts=(*barrier.cuts, Cut(x * 0 + 1, {}, (1,))))
    assert "no claim of confinement" in failures(claim="confined")
    further = replace(fitted.original, unsafe=(*fitted.original.unsafe, (y - 1,)))
    assert "'unsafe 2' fails" in failures(further)


def test_a_guard_in_stages_accepts_only_safe_states(tmp_path):
    """Inside a saddle's loop. The energy's level set has a second part, which is unsafe."""
    answer = freqguard.prove(
        output=tmp_path,
        states=["x", "y"],
        dynamics=["y", "x^2 - x"],
        initial=["x^2 + y^2 <= 0.09"],
        unsafe=[["x >= 1"], ["y <= -1"]],
        max_degree=3,
    )
    assert "barriers in turn" in answer.summary
    guard = freqguard.load(tmp_path, strict=True).guards.B
    starts = np.random.default_rng(0).uniform(-3, 3, (3000, 2))
    accepted = [start for start in starts if guard(start) <= 0]
    assert guard([0.29, 0]) <= 0 and 15 < len(accepted) < 200
    for start in accepted:
        run = solve_ivp(lambda _, s: (s[1], s[0] ** 2 - s[0]), (0, 10), start, max_step=0.2)
        assert run.y[0].max() < 1 and run.y[1].min() > -1
