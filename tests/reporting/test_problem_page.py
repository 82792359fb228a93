import numpy as np
import pytest

pytestmark = pytest.mark.slow


def extent(trace, axis):
    values = np.array(trace[axis], float)
    return np.nanmin(values), np.nanmax(values)


def test_one_state_is_drawn_as_intervals_with_its_growth(problems):
    page = problems["line"].page
    curves = page.curves("regions", "", 0)
    # x' = x³ − x returns to 0 from inside ±1, and runs off from outside.
    assert extent(curves["safe in simulation"], "x") == pytest.approx((-1, 1), abs=0.02)
    assert extent(curves["initial set"], "x") == pytest.approx((-0.1, 0.1), abs=0.02)
    assert 0.9 < extent(curves["proved region"], "x")[1] <= 1
    assert "unsafe set" in curves
    widths = [extent(each, "x")[1] for each in page.curves("growth", "", 0).values()]
    assert len(widths) > 1 and widths == sorted(widths)


def test_two_states_show_the_sets_where_the_problem_puts_them(problems):
    made = problems["plane"]
    curves = made.page.curves("regions", "", 0)
    assert extent(curves["initial set"], "y") == pytest.approx((-0.5, 0.5), abs=0.005)
    assert extent(curves["unsafe set"], "y")[0] == pytest.approx(1, abs=0.005)
    assert made.result and "however the disturbances vary" in made.page.text
    assert "growth" not in made.page.plots


def test_more_states_are_sliced(problems):
    page = problems["space"].page
    views = page.plots["regions"]["views"]
    axes = {
        tuple(v[0]["layout"][a]["title"]["text"] for a in ("xaxis", "yaxis"))
        for v in views.values()
    }
    assert axes == {("x", "y"), ("x", "z"), ("y", "z")} and len(views) == 9
    assert extent(page.curves("regions", "0,0", 0)["proved region"], "x")[1] < 1


@pytest.mark.parametrize("name", ["line", "plane", "space"])
def test_the_guard_stays_at_or_below_zero_along_every_trajectory(problems, name):
    curves = problems[name].page.curves("trajectories", "", 0)
    assert len(curves) > 3 and all(max(curve["y"]) <= 0 for curve in curves.values())
    assert max(len(curve["y"]) for curve in curves.values()) > 5


def test_a_proof_that_ends_with_the_domain_says_so(tmp_path, parse):
    from freqguard import prove, report

    sets = {"initial": ["1/4 - x^2"], "unsafe": ["x - 3"], "domain": ["-1 <= x <= 2"]}
    prove(None, tmp_path / "out", states=["x"], dynamics=["1"], **sets)
    result = report(tmp_path / "out", tmp_path / "r.html")
    assert result and "within the domain only" in result.verdict
    paths = parse(result.path).curves("trajectories", "", 1).values()
    assert all(1.9 < max(path["y"]) <= 2 for path in paths)
