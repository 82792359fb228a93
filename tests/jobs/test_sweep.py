import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import freqguard
from freqguard.case.varying import Variable
from freqguard.design.corners import weakest_corner
from freqguard.design.deadband import widest_deadband_hz
from freqguard.design.modes import Modes
from freqguard.design.ranges import vertices
from freqguard.jobs import sweep as job

GRID = {"nominal_hz": 50, "base_mva": 1000, "inertia_s": 4, "damping": 1, "droop": 0.1}
CASE = {
    "name": "study",
    "grid": GRID | {"governor_time_s": 0, "turbine_time_s": 3},
    "safety": {"limit_hz": 0.8, "loss_mw": 100},
    "turbine": {"model": "battery", "rating_mw": 200, "time_s": 0.2},
    "modes": [{}, {"droop_percent": 5}],
    "supervisor": {"latency_s": 0.05, "noise_hz": 0, "nonlinear_hz": 0},
}


def deviation_hz(inertia_s, loss_pu, deadband_hz):
    """Of CASE, written out by hand. Support begins a sample and the latency after the deadband."""

    def run(start, span, gain, **more):
        def rates(_, x):
            swing = (x[1] + x[2] - x[0] / 50 - loss_pu) * 25 / inertia_s
            return swing, (-x[0] / 5 - x[1]) / 3, (-gain * x[0] - x[2]) / 0.2

        return solve_ivp(rates, (0, span), start, rtol=1e-8, atol=1e-10, dense_output=True, **more)

    waiting = run([0, 0, 0], 10, 0, events=lambda _, x: x[0] + deadband_hz)
    if len(waiting.t_events[0]):
        waiting = run(waiting.sol(waiting.t_events[0][0] + 0.06), 10, 0.08)
    return -waiting.sol(np.linspace(0, 10, 2000))[0].min()


def test_each_point_agrees_with_a_simulation():
    study = freqguard.sweep(
        CASE, {"grid.inertia_s": np.arange(3, 7, 3), "safety.loss_pu": [0.06, 0.11, 0.2]}
    )
    assert [point.verdict for point in study.points] == ["unneeded", "holds", "fails"] * 2
    for point in study.points:
        plant = point.values["grid.inertia_s"], point.values["safety.loss_pu"]
        assert point.unsupported_hz == pytest.approx(deviation_hz(*plant, 99), abs=1e-4)
        assert (point.deadband_hz is None) == (point.verdict != "holds")
        if point.verdict == "holds":
            assert deviation_hz(*plant, point.deadband_hz) < 0.8001
            assert deviation_hz(*plant, point.deadband_hz + 0.015) > 0.8
        if point.verdict == "fails":
            assert deviation_hz(*plant, 1e-9) > 0.8 and point.reason.startswith("safety.limit_hz")


def test_the_search_finds_the_worst_of_all_vertices():
    ranges = {"inertia_s": [4, 5], "damping": [0.5, 1], "droop": [0.08, 0.1]}
    table = CASE | {"grid": CASE["grid"] | ranges | {"turbine_time_s": [2, 3], "reserve_pu": 0.15}}
    case = freqguard.load_case(table)
    (point,) = freqguard.sweep(case, {"safety.loss_mw": 100}).points
    plants = [Modes(case.at(vertex)) for vertex in vertices(case)]
    narrowest = min(widest_deadband_hz(modes, h) for modes in plants for h in (4, 5))
    assert point.deadband_hz == pytest.approx(narrowest)
    for point in freqguard.sweep(case, {"safety.loss_mw": [125, 135, 145, 155]}).points:
        changed = freqguard.load_case(
            table | {"safety": CASE["safety"] | {"loss_mw": point.values["safety.loss_mw"]}}
        )
        try:
            accepted = bool(weakest_corner(changed))
        except freqguard.InputError:
            accepted = False
        assert (point.verdict == "holds") == accepted
    assert point.verdict == "fails"


def test_the_operators_other_limits_count():
    small = {"safety.loss_mw": 60}  # at first 0.375 Hz/s, and in the end 0.273 Hz
    rates = freqguard.sweep(CASE, small | {"safety.rocof_hz_s": [0.4, 0.352, 0.2]}).points
    assert [point.verdict for point in rates] == ["unneeded", "holds", "fails"]
    assert rates[1].deadband_hz < 0.2 and "rocof_hz_s" in rates[2].reason
    settled = freqguard.sweep(CASE, small | {"safety.settled_hz": [0.28, 0.26]}).points
    assert [point.verdict for point in settled] == ["unneeded", "fails"]


def test_the_nearer_side_decides():
    both, above = freqguard.sweep(CASE, {"safety.above_hz": [0.8, 0.7]}).points
    assert above.unsupported_hz == pytest.approx(both.unsupported_hz)
    assert above.deadband_hz < both.deadband_hz - 0.1


def test_a_value_changes_the_case_as_an_edit_would(root):
    def changed(case, **values):
        variable = Variable(case)
        return variable.at({variable.number(key): value for key, value in values.items()})

    case = freqguard.load_case(CASE)
    other = changed(case, **{"sources[1].rating_mw": 400, "safety.loss_pu": 0.05})
    assert other.modes[1].k_droop == (-0.16,) and other.safety.surplus_pu == 0.05
    by_hand = replace(case, grid=replace(case.grid, damping=2))
    assert changed(by_hand, **{"grid.stored_energy_mws": 5000}).grid == replace(
        by_hand.grid, inertia_s=5, inertia_max_s=5
    )
    two = freqguard.load_case(root / "examples" / "farm_and_battery.toml")
    assert changed(two, **{"modes[3].k_droop[1]": -0.02}).modes[2].k_droop == (-0.02, -0.1)


def test_a_refused_point_fails_with_its_reason():
    bad, unstable = freqguard.sweep(CASE, {"modes[2].k_droop": [500, 5]}).points
    assert (bad.verdict, bad.unsupported_hz, unstable.verdict) == ("fails", None, "fails")
    assert "must be from" in bad.reason and "unstable" in unstable.reason


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ("grid.inertia=3", "did you mean inertia_s?"),
        ("grid.water_time_s=1", "is no number of this case"),
        ("modes[6].k_droop=1", "modes[1] to modes[5]"),
        ("inertia_s=3", "a table and a key"),
        ("grid.inertia_s", "first:last:count"),
        ("grid.inertia_s=3:6:0.5", "the number of values"),
        ("grid.inertia_s=3:6:1e12", "the number of values"),
        ("grid.inertia_s=3,nan", "finite number"),
        ("grid.inertia_s=3:6:1000 grid.damping=0:1:1000", "the limit is 100,000"),
        ("grid.inertia_s=3 grid.stored_energy_mws=4000", "is also varied as"),
    ],
)
def test_bad_input_gets_one_line(cli, root, vary, cause):
    status, out, err = cli("sweep", root / "examples/four_bus.toml", "--vary", *vary.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1) and cause in err


def test_the_command_writes_csv_and_spares_other_files(cli, root, tmp_path):
    words = ("sweep", root / "examples/four_bus.toml", "--vary", "safety.loss_pu=0.1:0.2:3", "-o")
    for _ in range(2):
        status, out, _ = cli(*words, tmp_path / "study.csv", "--json")
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert status == 0 and [row["safety.loss_pu"] for row in rows] == ["0.1", "0.15", "0.2"]
    assert float(rows[1]["deadband_hz"]) == json.loads(out)["points"][1]["deadband_hz"]
    for name in ("mine.csv", "mine.html", "mine.txt"):
        (tmp_path / name).write_text("mine")
        assert cli(*words, tmp_path / name)[0] == 2 and (tmp_path / name).read_text() == "mine"


def test_one_key_gives_a_curve_and_two_a_map(tmp_path):
    losses = {"safety.loss_pu": [0.2, 0.06, 0.11]}
    study = freqguard.sweep(CASE, losses | {"grid.damping": 1}, tmp_path / "study.html")
    line = next(trace for trace in study.plot().data if trace.name == "widest safe deadband")
    assert line.y == (None, pytest.approx(study.points[2].deadband_hz, abs=1e-5), None)
    assert "holds at 1" in (tmp_path / "study.html").read_text(encoding="utf-8")
    study = freqguard.sweep(CASE, losses | {"grid.inertia_s": [3, 6]})
    unneeded, *_, fails = study.plot().data
    assert (max(filter(None, unneeded.x)), min(filter(None, fails.x))) == (0.085, 0.155)
    assert study._repr_html_().count("<td>holds</td>") == 2


@pytest.mark.slow
def test_processes_give_the_same_points_in_order(monkeypatch):
    vary = {"safety.loss_pu": np.linspace(0.06, 0.2, 12)}
    alone = freqguard.sweep(CASE, vary, jobs=1)
    monkeypatch.setattr(job, "_WORTH_PROCESSES_S", 0)
    assert freqguard.sweep(CASE, vary, jobs=2) == alone
