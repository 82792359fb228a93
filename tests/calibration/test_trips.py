import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from freqguard import InputError, calibrate, load_case
from freqguard.case import example_path
from freqguard.fitting.response import Response


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr("freqguard.reporting.document.get_plotlyjs", lambda: "")


def run(**settings):
    return calibrate("case.toml", (), "new.toml", events="events.csv", overwrite=True, **settings)


def weakest_hz(case, grid):
    """By the tests' own model, at the corners of the written ranges."""
    ranges = {key.removeprefix("grid."): (low, high) for key, low, high in case.ranges}
    ends = [ranges.get(key, [getattr(case.grid, key)]) for key in grid.settings]
    weak = grid.but(inertia_s=case.grid.inertia_s, damping=case.grid.damping, droop=case.grid.droop)
    corners = (dict(zip(grid.settings, corner, strict=True)) for corner in itertools.product(*ends))
    return max(weak.but(settings=corner).deepest_hz() for corner in corners)


@pytest.mark.parametrize("name", ["national", "island", "slow", "reheat", "hydro"])
def test_five_trips_give_a_weakest_grid_a_little_weaker_than_the_true_one(trips, grids, name):
    grid = grids[name]
    trips([grid] * 5, seed=len(name))
    result = run()
    assert 1 <= weakest_hz(result.case, grid) / grid.deepest_hz() < 1.15
    assert result.weakest_fall_hz == pytest.approx(weakest_hz(result.case, grid), rel=0.02)
    assert result.case.grid.inertia_s < grid.inertia_s < result.case.grid.inertia_max_s


@pytest.mark.parametrize(("name", "frame_s"), [("national", 1), ("hydro", 0.04)])
def test_the_same_under_real_wander(shared, trips, grids, name, frame_s):
    import polars as pl

    week = pl.read_parquet(shared / "recordings/great_britain_2026-06_1s.parquet")[:, -1].to_numpy()

    def wander(random, count):
        return week[random.integers(len(week) - count) :][:count] - 50

    trips([grids[name]] * 5, wander=wander, frame_s=frame_s)
    assert 1 <= weakest_hz(run().case, grids[name]) / grids[name].deepest_hz() < 1.15


def test_trips_on_different_grids_give_ranges_that_cover_the_weakest(trips, grids):
    days = [
        grids["national"].but(inertia_s=h, droop=r) for h, r in ((5, 0.17), (3.3, 0.26), (4, 0.2))
    ]
    trips(days)
    result = run()
    assert 1 <= weakest_hz(result.case, days[1]) / days[1].deepest_hz() < 1.2
    assert result.case.grid.inertia_s < 3.3 and result.case.grid.inertia_max_s > 5
    assert "met different grids" in result.notes[0]


def test_a_stated_inertia_is_taken_as_given_and_gives_the_size(trips, grids):
    trips([grids["national"]] * 2)
    Path("events.csv").write_text(
        "file,loss_mw,stored_energy_mws\ntrip0.csv,16.5,4000\ntrip1.csv,,4000\n"
    )
    result = run()
    assert result.events[1].loss_pu == pytest.approx(0.022, rel=0.04)
    assert 3.8 < result.case.grid.inertia_s < 4 < result.case.grid.inertia_max_s < 4.2


def test_a_trip_of_unknown_size_gives_only_ratios(trips, grids):
    trips([grids["national"]])
    Path("events.csv").write_text("file,loss_mw\ntrip0.csv,\n")
    result = run()
    assert result.changes == ()
    assert "only ratios" in result.unfixed["grid.inertia_s"]
    assert result.events[0].loss_pu is None
    assert result.events[0].rocof_hz_s == pytest.approx(-0.0165 * 50 / 8, rel=0.08)


@pytest.mark.parametrize(("name", "frame_s"), [("slow", 15), ("island", 2)])
def test_slow_readings_give_no_inertia(trips, grids, name, frame_s):
    trips([grids[name].but(loss_pu=0.2)], frame_s=frame_s)
    result = run()
    assert (result.changes, result.plot) == ((), None)
    assert f"{frame_s} s apart give no inertia" in result.unfixed["grid.inertia_s"]


@pytest.mark.parametrize("before_s", [0, 2])
def test_a_recording_that_is_nearly_all_event(trips, grids, before_s):
    grid, time_s = grids["national"], np.arange(0, 22, 0.1)
    trips([grid])
    hz = 50.02 - grid.fall_hz(0.0165, time_s - before_s)
    np.savetxt("trip0.csv", np.c_[time_s, hz], "%.4f", ",", header="time_s,hz", comments="")
    result = run()
    if before_s:
        assert 1 <= weakest_hz(result.case, grid) / grid.deepest_hz() < 1.15
    else:
        assert "starts or ends at the onset" in result.unfixed["grid.inertia_s"]


def test_two_events_in_one_file_need_their_times(trips, grids):
    grid, time_s = grids["island"], np.arange(0, 200, 0.1)
    trips([grid])
    hz = 50 - grid.fall_hz(0.05, time_s - 30.33) - grid.fall_hz(0.06, time_s - 140.71)
    stamps = np.datetime64("2025-03-01T10:00:00") + (1000 * time_s).round().astype("m8[ms]")
    Path("both.csv").write_text("time,hz\n" + "".join(map("{},{:.4f}\n".format, stamps, hz)))
    Path("events.csv").write_text("file,loss_mw\nboth.csv,50\n")
    with pytest.raises(InputError, match=r"row 2: both.csv: holds several events.*10:00:30"):
        run()
    Path("events.csv").write_text(
        "file,loss_mw,at\nboth.csv,60,10:02\nboth.csv,50,3/1/2025 10:00\n"
    )
    onsets = np.array([event.onset for event in run().events], "M8[ms]") - stamps[0]
    assert onsets.astype(int) == pytest.approx([140710, 30330], abs=20)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("trip0.csv,-16", "row 2: trip0.csv: the frequency falls at .* a loss of load negative"),
        ("trip0.csv,16\ntrip0.csv,16", "row 3: is the same event as row 2"),
        ("trip9.csv,16", "row 2: trip9.csv"),
        ("trip0.csv,0.016", "check the table's units"),
        ("trip0.csv,16,900", "at: 900 is not within it"),
        ("calm.csv,16", "no trip stands clear"),
    ],
)
def test_events_that_cannot_be_right_are_refused(trips, grids, rows, cause):
    trips([grids["national"]])
    Path("calm.csv").write_text("".join(Path("trip0.csv").read_text().splitlines(True)[:350]))
    Path("events.csv").write_text(f"file,loss_mw,at\n{rows}\n")
    with pytest.raises(InputError, match=cause):
        run()
    assert not list(Path().glob("new*"))


def test_the_command_keeps_comments_and_units_and_plots_each_event(cli, root, tmp_path):
    case, new = tmp_path / "guess.toml", tmp_path / "out" / "new.toml"
    case.write_text(
        'name = "mine"  # ours\n[Grid]\nnominal_hz = 50\nbase_mva = 2000\n'
        "Stored_Energy_MWs = 9000          # a guess\ndamping_mw_per_hz = 40\ndeadband_hz = 0.015\n"
        "# steam\n[[Grid.governors]]\nresponse_mw_per_hz = 700\ngovernor_time_s = 0\n"
        "turbine_time_s = 1\n[safety]\nlimit_hz = 0.7\nloss_mw = 200\n"
        '[turbine]\nmodel = "type3"\nrating_mw = 900\n'
    )
    table = root / "examples/recordings/island/events.csv"
    status, out, _ = cli("calibrate", case, "--events", table, "-o", new, "--json")
    result, text = json.loads(out), new.read_text()
    after = {change["key"]: change["after"] for change in result["changes"]}
    assert status == 0
    assert f"Stored_Energy_MWs = {after['grid.stored_energy_mws']}".replace(".0", "") in text
    assert all(400 < end < 700 for end in after["grid.governors[1].response_mw_per_hz"])
    assert all(kept in text for kept in ("# ours", "]  # a guess", "# steam\n", "_time_s = 0\n"))
    assert [event["loss_pu"] for event in result["events"]] == [0.035, 0.0625, 0.045, -0.03]
    assert Path(result["plot"]).read_text().count("trip_2025-09-12.csv") == 2
    assert cli("calibrate", case, "--events", table, "-o", new)[0] == 2


def test_the_response_with_a_deadband_and_a_reserve():
    values = {"inertia_s": 4, "damping": 1, "droop": 0.1, "turbine_time_s": 2}
    values |= {"deadband_hz": 0.03, "reserve_pu": 0.045}
    case = load_case(example_path("uncertain")).at({f"grid.{k}": v for k, v in values.items()})

    def rates(_, state):
        hz, valve, power = state
        demand = min(-(hz - np.clip(hz, -0.03, 0.03)) / 5, 0.045)
        balance = power + 0.004 - (hz - 0.05) / 50 - 0.04
        return balance * 50 / 8, (demand - valve) / 0.3, (valve - power) / 2

    time_s = 0.05 * np.arange(600)
    expected = solve_ivp(rates, (0, 30), (0.05, -0.004, -0.004), t_eval=time_s, rtol=1e-8).y[0]
    assert 0.05 + Response(case, 0.05, 600).deviation_hz(0.04, 0.05) == pytest.approx(
        expected, abs=3e-4
    )
