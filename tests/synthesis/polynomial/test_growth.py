import numpy as np
import pytest
from scipy.linalg import expm

from freqguard.proof.certificate import Proof
from freqguard.proof.checker import proof_failures
from freqguard.synthesis.floating import evaluate
from freqguard.synthesis.polynomial.decision import decide
from freqguard.synthesis.polynomial.growth import grow_from_points


@pytest.mark.parametrize("starts", [[[0, 0]], [[0, 0], [0.5, 0.3], [-0.8, 1.2]]])
def test_grows_towards_the_true_region_of_a_linear_system(system, starts):
    linear = system(["y", "-x - y"], [], [["x - 1"], ["-1 - x"]])
    points = np.random.default_rng(0).uniform(-2.5, 2.5, (4000, 2))
    flows = np.array([expm(np.array([[0, 1], [-1, -1]]) * t)[0] for t in np.arange(0, 8, 0.01)])
    safe = abs(points @ flows.T).max(axis=1) < 1
    barrier = grow_from_points(
        linear, np.array(starts, float), points[safe], np.ones(safe.sum()), 4, "clarabel"
    )
    assert proof_failures(Proof(linear, barrier)) == []
    sets = np.array([evaluate(b, points) <= 0 for b in (*barrier.earlier, barrier.polynomial)])
    assert len(sets) >= 3 and (sets[1:] >= sets[:-1]).all()
    assert not sets[-1][~safe].any()
    assert sets[-1][safe].mean() > 0.85


def test_an_unsafe_start_gives_nothing(system):
    linear, start = system(["-x"], [], ["x - 1"]), np.array([[2.0]])
    assert grow_from_points(linear, start, start * 0, np.ones(1), 2, "clarabel") is None


@pytest.mark.parametrize(
    ("dynamics", "unsafe", "keys", "claim", "length"),
    [
        # Each true region is an interval, known by hand.
        (["x^3 - x"], ["x^2 - 9"], {}, "global", 2),
        (["1000 - x + d"], ["(x - 1000)^2 - 4"], {"disturbances": {"d": [-1, 1]}}, "global", 4),
        (["-x"], ["x - 1"], {"domain": ["-2 <= x <= 2"]}, "confined", 3),
        (["-1"], ["x - 1"], {"domain": ["-2 <= x <= 2"]}, "until_exit", 3),
    ],
)
def test_grows_with_no_initial_set(frame, dynamics, unsafe, keys, claim, length):
    start = frame(dynamics, [], unsafe, **keys)
    decision = decide(start, [1, 2, 4], grow=True, solver="clarabel")
    assert decision.barrier.claim == claim
    assert proof_failures(Proof(start.original, decision.barrier)) == []
    assert decision.growth[-1].volume == pytest.approx(length, rel=0.04)
