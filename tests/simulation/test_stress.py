"""`stress`, and the `simulate` commands that replay its runs."""

import json
import shlex
import signal
import threading

import numpy as np
import pytest

import freqguard
from freqguard import stress
from freqguard.simulation.bench import Bench
from freqguard.simulation.coverage import outside_proof
from freqguard.simulation.stress import search
from freqguard.simulation.stress.space import Space

RANGES = (
    ("droop = 0.05", "droop = [0.045, 0.053]\ndeadband_hz = [0, 0.002]"),
    ("inertia_s = 4", "inertia_s = [4, 4.2]"),
    ("wind_m_s = 12 ", "wind_m_s = [11.9, 12] "),
    ("[safety]", "[safety]\noffset_hz = 0.001"),
    ("[supervisor]", "[supervisor]\nmeter_time_s = [0, 0.002]\nrotor_noise_hz = 0.001"),
    ("hold_s = 0", "meter_delay_s = 0.004\nmeter_frame_s = 0.02\nphase_jump_deg = 0.1"),
)


@pytest.fixture(scope="module")
def other(root, tmp_path_factory):
    """four_bus, with some text replaced."""

    def write(*changes):
        text = (root / "examples/four_bus.toml").read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new, 1)
        path = tmp_path_factory.mktemp("a case") / "other.toml"
        path.write_text(text)
        return path

    return write


def test_the_shipped_supervisor_holds_its_own_case(cli, shipped):
    status, out, _ = cli("stress", shipped("four_bus"), "--runs", 60, "--json")
    result = json.loads(out)
    assert (status, result["runs"], result["crossings"]) == (0, 60, 0)
    assert (result["plant"], result["command_law"]) == ("nonlinear", "ideal")
    assert 0 < result["clearance_hz"] < 0.02 and result["most_switches"] <= 4
    assert result["runs_by_stage"]["corner"] == result["corners"] == 8
    assert result["home_share"] == 1 and result["needless_support"] == 0 < result["quiet_runs"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (("droop = 0.05", "droop = 0.05263"), "grid.droop is 0.05263, where the case has 0.05"),
        (("turbine_time_s = 0.3", "turbine_time_s = 0.33"), "grid.turbine_time_s is 0.33"),
        (("[supervisor]", "[supervisor]\nmeter_time_s = 0.05"), "supervisor.meter_time_s is 0.05"),
    ],
)
def test_a_plant_a_little_weaker_is_found_to_cross(cli, shipped, other, change, reason):
    status, out, _ = cli("stress", shipped("four_bus"), "--against", other(change), "--runs", 20)
    assert status == 1 and "CROSS" in out
    command = shlex.split(out.partition("The worst run:\n")[2].splitlines()[0])
    status, out, _ = cli(*command[1:], "--compare")
    assert status == 1 and f"Outside the proof: {reason}" in out
    assert "held" in next(line for line in out.splitlines() if line.startswith("deadband"))


def test_each_command_replays_its_run_exactly(cli, shipped, other):
    ranged = stress(
        shipped("four_bus"), against=other(*RANGES), runs=44, seed=1, faults=True, plants=2
    )
    stepped = next(run for run in ranged.every_run if run.trial.scenario.steps)
    assert stepped.trial.scenario.gust_m_s and stepped.trial.scenario.faults
    for run in (ranged.worst, ranged.busiest, stepped):
        status, out, _ = cli(*shlex.split(run.command)[1:], "--json")
        again = json.loads(out)
        assert (again["nadir_hz"], again["peak_hz"]) == (run.nadir_hz, run.peak_hz)
        assert (again["clearance_hz"], status) == (run.clearance_hz, run.crossed_limit)


def test_the_parameter_that_matters_most_is_named(shipped, other):
    wide = ("droop = 0.05", "droop = [0.045, 0.06]"), ("damping = 1 ", "damping = [0.99, 1] ")
    result = stress(shipped("four_bus"), against=other(*wide), runs=24)
    droop = result.sensitivities[0]
    assert droop.key == "grid.droop" and droop.clearance_at_high_hz < 0 < droop.clearance_at_low_hz
    assert result.worst.clearance_hz == result.clearance_hz <= droop.clearance_at_high_hz
    assert "grid.damping" in [each.key for each in result.sensitivities[1:]]


def test_the_number_of_cores_changes_nothing(shipped, monkeypatch):
    found = []
    for cores, seed in ((1, 5), (3, 5), (3, 6)):
        monkeypatch.setattr(search, "_cores", lambda cores=cores: cores)
        found.append(stress(shipped("four_bus_paper"), runs=20, seed=seed).every_run)
    assert found[0] == found[1] != found[2]


def test_the_search_finds_a_worst_point_that_no_corner_or_draw_is_near(shipped, other, monkeypatch):
    def attempt(bench, space, stage, point, seed):
        away = np.hypot((point["grid.droop"] - 0.047) / 0.008, point["phase"] - 0.3)
        rest = [0, 0, 0, (), *[0] * 6]
        return search.StressRun(stage, space.trial(point, seed), "", False, False, away, *rest)

    monkeypatch.setattr(search, "_attempt", attempt)
    monkeypatch.setattr(search, "_BEYOND_SHARE", 0)
    bench = Bench.of(shipped("four_bus"), other(*RANGES))
    runs, *_ = search.search(bench, Space(bench.case), 1500, 0)
    drawn = min(run.clearance_hz for run in runs if run.stage in ("corner", "inside", "quiet"))
    assert min(run.clearance_hz for run in runs) < drawn / 2


def test_every_run_lies_within_the_case_and_every_corner_is_met(other):
    case, random = freqguard.load_case(other(*RANGES)), np.random.default_rng(0)
    space = Space(case, may_tell_inertia=True)
    corners = space.corners(10_000, random)
    keys = ["surplus", *(axis.key for axis in space.surroundings)]
    assert len({tuple(point[key] for key in keys) for point in corners}) == len(corners) == 2**11
    points = [*corners[:50], *(space.draw(random) for _ in range(200))]
    points += [space.near(point, 0.4, random, {}) for point in points]
    for trial in (space.trial(point, 0) for point in points):
        told = {"grid.inertia_s": trial.told_inertia_s} if trial.told_inertia_s else {}
        actual = case.at({**trial.values, **told})
        assert list(outside_proof(case, actual, "nonlinear", trial.scenario)) == []


def test_a_filter_or_a_boost_makes_it_follow_the_supervisors_own_command(other):
    changes = [(), [("hold_s = 0", "filter_s = 0.1")], [("k_droop = -0.06", "boost_pu = 0.03")]]
    spaces = [Space(freqguard.load_case(other(*each))) for each in changes]
    trials = [space.trial(space.draw(np.random.default_rng(0)), 0) for space in spaces]
    assert [trial.scenario.sampled_command for trial in trials] == [False, True, True]


def test_needless_and_endless_support_are_counted(shipped, other):
    far_off = other(("[safety]", "[safety]\noffset_hz = 0.3"))
    result = stress(shipped("four_bus"), against=far_off, runs=30)
    assert result.needless_support and result.needless.switches and result.needless.flags
    assert result.home_share < 1 and not result.not_home.home


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (("k_droop = -0.06", "k_droop = -0.07"), "modes[5].k_droop is -0.07, but -0.06"),
        (("nominal_hz = 60", "nominal_hz = 50"), "grid.nominal_hz is 50, but 60"),
        (
            ("[supervisor]", "[[modes]]\nk_droop = -0.1\n[supervisor]"),
            "number of modes is 6, but 5",
        ),
    ],
)
def test_a_case_that_does_not_fit_the_folder_is_refused(cli, shipped, other, change, named):
    status, _, err = cli("stress", shipped("four_bus"), "--against", other(change))
    assert status == 2 and named in err and "other.toml" in err


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("stress --runs 3", "runs: must be from 20"),
        ("stress --seed -1", "seed"),
        ("simulate --set damping=1", "did you mean grid.damping?"),
        ("simulate --set grid.droop=0", "grid.droop: must be from"),
        ("simulate --set grid.droop=nan", "grid.droop: must be from"),
        ("simulate --set grid.droop", "expected KEY=VALUE"),
        ("simulate --set grid.nominal_hz=50", "grid.nominal_hz: is no number"),
        ("simulate --set turbine.wind_m_s=0", "turbine"),
        ("simulate --set grid.inertia_s=4 --inertia 4", "give one"),
        ("simulate --set gust_m_s=1 --plant linear", "gust_m_s: needs the nonlinear plant"),
        ("simulate --set offset_hz=0.1 --plant andes", "not for a network"),
        ("simulate --plants 21", "plants: must be from 1 to 20"),
        ("simulate --plants 2 --plant andes", "plants: is for the one-frequency plants"),
        ("simulate --set wander_from_s=5", "name that with wander"),
        ("stress --wander missing.csv", "missing.csv"),
        ("simulate --step 3", "expected S:PU"),
        ("simulate --step 9:0.1 --duration 5", "duration_s"),
        ("simulate --fault freeze:1:1", "'freeze' is not one of spike"),
        ("simulate --fault gap:1:-1", "gap, in s"),
    ],
)
def test_bad_settings_are_named(cli, shipped, words, named):
    command, *flags = words.split()
    status, _, err = cli(command, shipped("four_bus"), *flags)
    assert status == 2 and named in err


def test_simulate_says_which_law_it_used_and_what_it_asked_of_the_turbine(cli, shipped):
    words = ("simulate", shipped("four_bus"), "--duration", 4)
    _, out, _ = cli(*words)
    assert "each mode's ideal law" in out and "of its rating of 0.3 pu" in out
    assert "real turbines allow about 10%" in out
    _, out, _ = cli(*words, "--sampled-command", "--set", "turbine.power_limit_pu=0.01", "--json")
    result = json.loads(out)
    assert result["command_law"] == "sampled" and result["demands"]["warnings"] == []
    assert 0 < result["demands"]["sources"][0]["peak_pu"] < 0.0101
    assert "turbine.power_limit_pu is not as in the case" in result["outside_proof"]


def test_ctrl_c_stops_it_and_leaves_no_thread(shipped, monkeypatch, ctrl_c):
    attempt, made = search._attempt, []

    def pressing(*arguments):
        made.append(arguments)
        if len(made) == 12:
            signal.raise_signal(signal.SIGINT)
        return attempt(*arguments)

    monkeypatch.setattr(search, "_attempt", pressing)
    with pytest.raises(KeyboardInterrupt):
        stress(shipped("four_bus_paper"), runs=5000)
    assert len(made) < 1000
    assert not any("ThreadPool" in thread.name for thread in threading.enumerate())
