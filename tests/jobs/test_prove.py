import json
import sys

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import freqguard
from freqguard.emit.bundle import read_bundle
from freqguard.emit.loading import load_generated
from freqguard.synthesis.floating import evaluate

pytestmark = pytest.mark.slow

SAFE = (
    "prajna_jadbabaie",
    "prajna_jadbabaie_disturbed",
    "barr1",
    "jet_engine",
    "fitzhugh_nagumo",
    "hi_ord4",
    "arch_van_der_pol",
)
LAG = {"states": ["x"], "dynamics": ["-x"], "initial": ["1 - x^2"], "unsafe": ["x - 2"]}


@pytest.fixture
def example(root):
    return lambda name: root / "examples" / "problems" / f"{name}.toml"


@pytest.mark.parametrize("name", SAFE)
def test_every_safe_example_is_proved_and_verifies(example, tmp_path, name):
    answer = freqguard.prove(example(name), tmp_path)
    assert answer and answer.claim == "global"
    assert freqguard.verify(tmp_path).proved == answer.proved


def test_the_generated_guard_separates_the_sets(example, tmp_path):
    freqguard.prove(example("prajna_jadbabaie"), tmp_path)
    guard = load_generated(tmp_path, "guards").B_batch
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    assert (guard(0.5 * circle + [1.5, 0]) <= 0).all()
    assert (guard(0.4 * circle + [-1, -1]) > 0).all()


def test_the_van_der_pol_region_fills_the_limit_cycle(example, tmp_path):
    answer = freqguard.prove(example("van_der_pol_region"), tmp_path, max_degree=6)
    assert freqguard.verify(tmp_path)
    bundle = read_bundle(tmp_path)
    barrier = bundle.certificate.guards[0].proofs[0].barrier
    matrix = np.array(barrier.coordinates.matrix, dtype=float)
    offset = np.array(barrier.coordinates.offset, dtype=float)

    def value(points):
        return evaluate(barrier.polynomial, points @ matrix.T + offset)

    grid = np.stack(np.meshgrid(*[np.linspace(-3, 3, 401)] * 2), axis=-1).reshape(-1, 2)
    area = (value(grid) <= 0).sum() * (6 / 400) ** 2
    assert 0.95 * 13.72 <= area <= 13.72
    assert answer.growth[-1].volume == pytest.approx(area, rel=0.03)
    forward = lambda _, s: [s[1], (1 - s[0] ** 2) * s[1] - s[0]]  # noqa: E731
    cycle = solve_ivp(forward, (0, 60), [2, 0], t_eval=np.linspace(50, 60, 500), rtol=1e-9).y.T
    assert (value(1.001 * cycle) > 0).all()
    assert len(bundle.manifest.figures["growth"]) == len(barrier.earlier) + 1 > 2


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_sympy_input_with_awkward_names(tmp_path, precision):
    states = sympy.symbols("I lambda double ω")
    answer = freqguard.prove(
        output=tmp_path,
        states=states,
        dynamics=[-state for state in states],
        initial=[1 - sum(state**2 for state in states)],
        unsafe=[states[1] >= 2],
        precision=precision,
    )
    assert answer.states == ("I", "lambda", "double", "ω")
    assert freqguard.verify(tmp_path)
    assert read_bundle(tmp_path).manifest.precision == precision
    compile((tmp_path / "guards.py").read_text(encoding="utf-8"), "guards.py", "exec")


def test_runs_repeat():
    assert freqguard.prove(**LAG).certificate_sha256 == freqguard.prove(**LAG).certificate_sha256


def test_a_negative_answer_leaves_the_old_folder(cli, example, tmp_path):
    assert cli("prove", example("fitzhugh_nagumo"), "-o", tmp_path)[0] == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    status, out, _ = cli("prove", example("drift"), "-o", tmp_path, "--json")
    answer = json.loads(out)
    assert (status, answer["verdict"], answer["files"]) == (1, "unsafe", [])
    times, states = answer["trajectory"]["times"], answer["trajectory"]["states"]
    assert states[0] == [0] and states[-1][0] > 0.1
    assert np.ravel(states) == pytest.approx(times)

    status, out, _ = cli("prove", example("arch_van_der_pol"), "-o", tmp_path, "--max-degree", 1)
    assert status == 1 and out.startswith("No proof up to degree 1")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_text_names_the_weaker_claim(cli, tmp_path):
    path = tmp_path / "p.toml"
    keys = LAG | {"name": "p", "dynamics": ["1"], "domain": ["x <= 1.5"]}
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    status, out, _ = cli("prove", path)
    assert status == 0 and "until the domain is left." in out and "all time" not in out
    assert "No unsafe state was found within the domain" in out


def test_an_initial_set_that_meets_the_unsafe_set():
    answer = freqguard.prove(**LAG | {"unsafe": ["x - 1"]})
    assert not answer and answer.verdict == "unsafe"
    assert answer.summary == "Unsafe: the initial set meets the unsafe set, at x = 1."


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": ["-1 - x^2"]}, "initial: the initial set is empty"),
        ({"initial": [["x"], ["x - 1", "-x"]]}, "initial, set 2: the initial set is empty"),
        ({"domain": ["x - 1.5"]}, "initial, within the domain: the initial set is empty"),
        ({"unsafe": ["x >= 5", "x <= -5"]}, "unsafe: the unsafe set is empty"),
        ({"domain": ["-1"]}, "domain: the domain is empty"),
        ({"precision": "half"}, "precision"),
        ({"solver": "sedumi"}, "unknown solver"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(freqguard.InputError, match=message):
        freqguard.prove(**LAG | changes)


@pytest.mark.parametrize(("power", "max_degree"), [(1, 12), (7, None)])
def test_a_program_too_large_is_refused(power, max_degree):
    states = ["x", *(f"x{i}" for i in range(9))]
    keys = {"states": states, "dynamics": [f"-{state}^{power}" for state in states]}
    with pytest.raises(freqguard.InputError, match=r"too large to solve.*limit"):
        freqguard.prove(**LAG | keys, max_degree=max_degree)


def boxes(size, low, high):
    return [f"{low} <= x{i} <= {high}" for i in range(size)]


@pytest.mark.parametrize(
    ("changes", "words", "promise"),
    [
        # x escapes by t = 1, so t never gets to 2.
        (
            {"dynamics": ["x^2", "1"], "unsafe": ["t >= 2"], "domain": ["x >= 0"]},
            "for as long as the trajectory exists",
            "For as long as it exists",
        ),
        ({"dynamics": ["-x", "-t"]}, "safe for all time.", "For all time"),
        (
            {"dynamics": ["-x^3", "-t"], "domain": ["-3 <= x <= 3", "-3 <= t <= 3"]},
            "safe for all time, and never leaves",
            "For all time",
        ),
    ],
    ids=["escapes", "linear", "kept in a box"],
)
def test_all_time_is_claimed_only_where_no_trajectory_can_escape(changes, words, promise):
    sets = {"initial": ["1 <= x <= 2", "0 <= t <= 0.1"], "unsafe": ["x >= 2.8"]}
    answer = freqguard.prove(states=["x", "t"], max_degree=2, **sets | changes)
    assert words in answer.summary and answer.proved.promises["B"].startswith(promise)


@pytest.mark.parametrize("poles", [(1, 1, 2, 2, 3, 3), (1, 2, 3, 5, 8, 13, 21, 34)])
def test_a_stiff_chain_is_refuted(poles):
    size, pull = len(poles), np.poly(-np.array(poles))[:0:-1].astype(int)
    states = [f"x{i}" for i in range(size)]
    last = " ".join(f"-{gain}*{state}" for gain, state in zip(pull, states, strict=True))
    path = freqguard.prove(
        states=states,
        dynamics=[*states[1:], last],
        initial=boxes(size, 0.9, 1.1),
        unsafe=["x0 >= 1.9"],
        max_degree=2,
    ).trajectory
    matrix = np.vstack([np.eye(size)[1:], -pull])
    assert abs(path.states[0] - 1).max() <= 0.1 + 1e-12
    assert (expm(matrix * path.times[-1]) @ path.states[0])[0] >= 1.9


@pytest.mark.parametrize("rate", ["-x^2", "-x^5"], ids=["only degree 1 fits", "only without x"])
def test_the_low_degrees_that_fit_are_tried(monkeypatch, rate):
    monkeypatch.setattr("freqguard.synthesis.polynomial.limits.MAX_EQUATIONS", 6)
    sets = {"initial": ["1 - x^2 - y^2"], "unsafe": ["y >= 2"], "domain": ["-3 <= x <= 3"]}
    dynamics = [rate, "x*y/10 - y - 1"]
    assert freqguard.prove(states=["x", "y"], dynamics=dynamics, **sets).degree == 1


@pytest.mark.parametrize("solver", [None, "qics", "scs"])
def test_a_solver_that_is_missing_is_an_error(cli, example, monkeypatch, solver):
    monkeypatch.setitem(sys.modules, solver or "clarabel", None)
    status, _, error = cli("prove", example("barr1"), *(["--solver", solver] if solver else []))
    assert status == 2 and f"the solver {solver or 'clarabel'} cannot be loaded" in error


def test_a_missing_solver_stops_generate_too(cli, root, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "qics", None)
    status, _, error = cli("generate", root / "examples/four_bus_paper.toml", "-o", tmp_path / "o")
    assert status == 2 and "the solver qics cannot be loaded" in error


def test_a_solver_that_fails_on_any_program_is_an_error(monkeypatch):
    def solve(_):
        raise TypeError("built for another numpy")

    monkeypatch.setattr("qics.Solver.solve", solve)
    with pytest.raises(freqguard.InputError, match=r"qics cannot be loaded.*another numpy"):
        freqguard.prove(**LAG, solver="qics")
