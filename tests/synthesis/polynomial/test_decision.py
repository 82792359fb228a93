import numpy as np
import pytest
from scipy.integrate import solve_ivp

from freqguard.proof.certificate import Proof
from freqguard.proof.checker import proof_failures
from freqguard.synthesis.polynomial import decision
from freqguard.synthesis.polynomial.decision import decide
from freqguard.synthesis.sos.program import Program

pytestmark = pytest.mark.slow

SQUARE = ["-2 <= x <= 2", "-2 <= y <= 2"]
ORIGIN = ["-x^2 - y^2"]
SAFE = {
    "point": ("global", ["y", "-x - y/2"], ["1 <= x <= 1", "0 <= y <= 0"], ["x <= -0.6"], {}),
    "triangle": ("global", ["y - x", "-x - y"], ["x", "y", "1 - x - y"], ["x >= 1.2"], {}),
    "half-spaces": ("global", ["-x - y^2", "-y"], ["-x"], ["x - 1"], {}),
    "stiff": ("global", ["y - x", "1e4*(x/2 - x^3 - y)"], ["1/4 - x^2 - y^2"], ["x - 1"], {}),
    "offset": (
        "global",
        ["1000 - x + 1e4*y", "-y - (x - 1000)/1e4"],
        ["0.01 - (x - 1001)^2 - 1e8*y^2"],
        ["y - 1e-4"],
        {},
    ),
    "conserved": (
        "global",
        ["y*z", "-x*z", "-z"],
        ["0.04 - (x - 1)^2 - y^2 - (z - 1)^2"],
        ["x^2 + y^2 - 2"],
        {},
    ),
    "a wall": (
        "global",
        ["-x^2 - 2", "y*(y/2 - 1 - 3*x^2/2)"],
        ["0 <= x <= 1", "0 <= y <= 1"],
        ["0.5 - (x + 1)^2 - (y + 1)^2"],
        {},
    ),
    "on a wall": (
        "global",
        ["x + x*y", "x/2 - x*y + y/2"],
        ["0 <= x <= 1", "-1 <= y <= 0"],
        ["-2 <= x <= -1", "1 <= y <= 2"],
        {},
    ),
    "leading terms cancel": (
        "global",
        ["x + y - x*(x^2 + y^2)", "y - x - y*(x^2 + y^2)"],
        ["x - y^2 - 2", "x", "y"],
        ["-x^2 - 2 - y", "-y"],
        {},
    ),
    "a tilted parabola": (
        "global",
        ["x*(x - y - 1)", "y - 2*x"],
        ["-3/4 <= x <= -1/4", "-1/4 <= y <= 1/4"],
        ["x + y - 3 >= (x - y)^2/2"],
        {},
    ),
    "Lorenz": (
        "global",
        ["10*(y - x)", "x*(28 - z) - y", "x*y - 8/3*z"],
        ["1/4 - (x + 14.5)^2 - (y + 14.5)^2 - (z - 12.5)^2"],
        ["z - 60"],
        {},
    ),
    "non-affine": (
        "global",
        ["y", "-x - y*(1 + (d - 5000)^2/1e6) + d/5000 - 1 - x^3"],
        ["0.1 - x^2 - y^2"],
        ["x - 1.2"],
        {"disturbances": {"d": [4000, 6000]}},
    ),
    "unions": ("global", ["-x"], [["1 <= x <= 2"], ["-2 <= x <= -1"]], [["x - 3"], ["-3 - x"]], {}),
    "stays": ("confined", ["y", "-x - y"], ["1/4 - x^2 - y^2"], ["x - 1"], {"domain": SQUARE}),
    "unsafe after leaving": ("until_exit", ["1"], ["1 - x^2"], ["x - 5"], {"domain": ["4 - x^2"]}),
}


@pytest.mark.parametrize("name", SAFE)
def test_proves_the_strongest_claim(frame, name):
    claim, *parts, keys = SAFE[name]
    start = frame(*parts, **keys)
    barrier = decide(start, [1, 2, 4], grow=False, solver="clarabel").barrier
    assert barrier.claim == claim
    assert proof_failures(Proof(start.original, barrier)) == []


def test_a_quadratic_barrier_is_found_for_a_field_of_degree_five(frame):
    gain = "(2.1*y^3 - 0.65*y^5)"
    initial = ["-0.7 <= x <= 0.7", "-0.55 <= y <= 0.55"]
    fitted = frame([f"-x - 2.2*y + {gain}", f"x + 1.2*y - {gain}"], initial, ["x - 4*y >= 8"])
    barrier = decide(fitted, [2], False, None).barrier
    assert not barrier.cuts and proof_failures(Proof(fitted.original, barrier)) == []


def test_a_stronger_claim_is_given_up_within_its_budget(frame, monkeypatch):
    spent, real = [], Program.run_on_face
    monkeypatch.setattr(Program, "run_on_face", lambda *given: spent.append(1) or real(*given))
    _, *parts, keys = SAFE["stays"]
    start, found = frame(*parts, **keys), []
    for budget in (0, decision._STRENGTHENING):
        monkeypatch.setattr(decision, "_STRENGTHENING", budget)
        spent.clear()
        found.append((decide(start, [2], False, "clarabel").barrier.claim, len(spent)))
    assert [claim for claim, _ in found] == ["until_exit", "confined"]
    assert found[0][1] < found[1][1]


def test_a_resonant_disturbance_is_found_and_replays(frame):
    # No constant force takes x past 0.2; one that switches in step with the swing reaches 1.27.
    start = frame(["y", "-x - y/10 + d"], ORIGIN, ["x - 1"], disturbances={"d": [-0.1, 0.1]})
    path = decide(start, [2], grow=False, solver="clarabel").violation
    state = path.states[0]
    assert state.tolist() == [0, 0] and abs(path.disturbances).max() <= 0.1
    for t0, t1, (d,) in zip(path.times, path.times[1:], path.disturbances, strict=False):
        rates = lambda _, s, d=d: [s[1], -s[0] - s[1] / 10 + d]  # noqa: E731
        state = solve_ivp(rates, (t0, t1), state, rtol=1e-9, atol=1e-12).y[:, -1]
    assert state == pytest.approx(path.states[-1], abs=1e-5)
    assert state[0] > 1


@pytest.mark.parametrize(
    ("parts", "keys"),
    [
        ((["y", "(1 - x^2)*y - x"], ["1.25 <= x <= 1.55", "2.35 <= y <= 2.45"], ["y - 2.678"]), {}),
        ((["-y", "x"], ["0.01 - (x - 1)^2 - y^2"], ["1e-6 - (x + 1.03)^2 - y^2"]), {}),
        ((["1e-9", "-y"], ["1 - x^2 - y^2"], ["x - 100"]), {}),
        ((["x", "y"], ["x^2 + y^2 >= 3", "x^2 + y^2 <= 3"], ["x - 2"]), {}),
        ((["4*d*(1 - d) - x"], ["-x^2"], ["x - 0.95"]), {"disturbances": {"d": [0, 1]}}),
    ],
    ids=["grazing", "tiny target", "slow", "no rational start", "worst mid-range"],
)
def test_refutes(frame, parts, keys):
    found = decide(frame(*parts, **keys), [2], grow=False, solver="clarabel")
    assert found.barrier is None
    assert found.violation.times[-1] > 0


def test_sets_that_only_touch_meet(frame):
    start = frame(["-x", "-y"], ["1 - x^2 - y^2"], ["1 - (x - 2)^2 - y^2"])
    assert decide(start, [2], False, "clarabel").violation.states.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    "parts",
    [(["1 - x"], ["-x^2"], ["x - 1"]), (["-x"], ["0 <= x <= 1"], ["x - 1 - 1e-20"])],
    ids=["approached for ever", "closer than a float can tell"],
)
def test_a_near_miss_is_not_called_unsafe(frame, parts):
    assert decide(frame(*parts), [2], False, "clarabel").violation is None


def test_a_violation_too_thin_to_find_is_not_proved(frame):
    found = decide(frame(["1 + 1e-12 - x"], ["-x^2"], ["x - 1"]), [1, 2], False, "clarabel")
    assert found.barrier is None


@pytest.mark.parametrize("factor", ["1000", "0.001"])
@pytest.mark.parametrize("scaled", ["time", "state", "set"])
def test_units_change_nothing(frame, scaled, factor):
    def answer(time="1", state="1", set="1"):
        y = f"(y/{state})"
        start = frame(
            [f"{time}*{y}", f"{time}*{state}*(-x + d*x^3/3 - {y})"],
            [f"{set}*(1/4 - (x - 3/2)^2 - {y}^2)"],
            [f"(4/25 - (x + 1)^2 - ({y} + 1)^2)/{set}"],
            disturbances={"d": [0.9, 1.1]},
        )
        barrier = decide(start, [2], False, "clarabel").barrier
        assert proof_failures(Proof(start.original, barrier)) == []
        widths = start.width / [1, float(state)]
        return np.array([*widths, *map(float, barrier.polynomial.coeffs())])

    assert answer(**{scaled: factor}) == pytest.approx(answer(), rel=0.02, abs=0.01)
