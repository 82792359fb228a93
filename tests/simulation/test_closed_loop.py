import csv
import json

import numpy as np
import pytest

import freqguard
from freqguard.emit.loading import load_generated
from freqguard.simulation.aggregate import AggregatePlant
from freqguard.simulation.bench import Bench

LATEST_SAFE_S = 0.5086  # after the loss, into mode 5, on the full-order turbine


def modes(run):
    return [switch.mode for switch in run.switches]


@pytest.mark.slow
def test_a_seeded_sweep_on_the_nonlinear_turbine_never_crosses(shipped):
    random = np.random.default_rng(0)
    for seed in range(40):
        loss = random.choice([-1, 1]) * min(0.15, random.uniform(0.11, 0.17))
        run = freqguard.simulate(
            shipped("four_bus"),
            loss=loss,
            loss_at_s=0.2 + random.uniform(0, 0.01),
            latency_s=random.choice([0.02, random.uniform(0, 0.02)]),
            noise_hz=0.001,
            seed=seed,
            duration_s=8,
        )
        assert run.plant == "nonlinear" and not run.crossed_limit and not run.flags
        assert modes(run) in ([], [5, 3, 1])


@pytest.mark.parametrize("phase", np.linspace(0, 0.01, 7))
@pytest.mark.parametrize("sign", [1, -1])
def test_support_comes_within_25_ms_of_the_last_safe_instant(shipped, phase, sign):
    options = {"loss_at_s": 1 + phase, "noise_hz": 0.001, "duration_s": 2}
    run = freqguard.simulate(shipped("four_bus"), loss=sign * 0.15, **options)
    assert 0 < 1 + phase + LATEST_SAFE_S - run.switches[0].time_s < 0.025


@pytest.mark.parametrize("loss", [0, 0.02, 0.1, -0.12])
def test_a_loss_that_the_grid_rides_alone_gets_no_support(shipped, loss):
    run = freqguard.simulate(shipped("four_bus"), loss=loss, noise_hz=0.001, duration_s=15)
    assert (run.switches, run.support_s) == ((), 0)
    assert abs(run.energy_lent_pu_s) < 1e-9


@pytest.mark.parametrize("name", ["four_bus", "four_bus_paper"])
def test_holding_for_22_s_gives_the_papers_sequence(retuned, name):
    run = freqguard.simulate(retuned(name, hold_s=22), noise_hz=0.001)
    assert modes(run) == [5, 3, 1] and not run.crossed_limit
    assert 22 <= run.switches[1].time_s - run.switches[0].time_s < 22.3


def test_it_stays_in_support_once_every_window_has_closed(retuned):
    run = freqguard.simulate(retuned("four_bus_paper", hold_s=45))
    assert modes(run) == [5] and not run.crossed_limit


def test_the_two_sides_keep_their_own_limits(shipped):
    case = Bench.of(shipped("great_britain"), None).case
    worst = {"offset_hz": -case.safety.offset_hz, "bias_hz": case.supervisor.noise_hz}
    under = freqguard.simulate(shipped("great_britain"), values=worst, compare=True)
    over = freqguard.simulate(shipped("great_britain"), loss=-case.safety.surplus_pu)
    assert 49.2 < under.nadir_hz < 49.225 and under.comparisons[0].crossed_limit
    assert over.peak_hz < 50.5 and not over.outside_proof


def test_a_loss_above_the_design_is_reported_and_met_early(cli, shipped):
    status, out, _ = cli(
        "simulate", shipped("four_bus"), "--loss", 0.165, "--duration", 5, "--json"
    )
    run = json.loads(out)
    assert status == 0 and run["flags"] == ["BEYOND_DESIGN"]
    assert "above the design value" in run["outside_proof"][0]
    status, out, _ = cli("simulate", shipped("four_bus"), "--loss", 0.25, "--duration", 5)
    assert status == 1 and "CROSSES" in out and "Outside the proof" in out


def test_the_comparison_and_its_trace(cli, shipped, tmp_path):
    path = tmp_path / "trace.csv"
    words = ["--compare", "--duration", 10, "--trace", path, "--json"]
    status, out, _ = cli("simulate", shipped("four_bus"), *words)
    run = json.loads(out)
    alone, fixed = run["comparisons"]
    assert status == 0 and alone["nadir_hz"] == pytest.approx(60 - 0.5714, abs=1e-4)
    assert fixed["energy_lent_pu_s"] > 10 * run["energy_lent_pu_s"] > 0
    widest = run["widest_deadband"]
    assert 59.5 < widest["nadir_hz"] < 59.52 and not widest["crossed_limit"]
    assert widest["energy_lent_pu_s"] < fixed["energy_lent_pu_s"] / 5
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert min(float(row["widest_deadband_frequency_hz"]) for row in rows) < 59.52
    assert len(rows) == 1001 and {row["mode"] for row in rows} == {"1", "3", "5"}
    assert min(float(row["frequency_hz"]) for row in rows) == pytest.approx(
        run["nadir_hz"], abs=1e-4
    )


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--loss", "nan"], "loss"),
        (["--loss", "150"], "loss"),
        (["--duration", "1e9"], "duration_s"),
        (["--latency", "-1"], "latency_s"),
        (["--plant", "nonlinear"], "no type-3 turbine"),
    ],
)
def test_bad_settings_are_named(cli, shipped, words, named):
    status, _, err = cli("simulate", shipped("four_bus_paper"), *words)
    assert status == 2 and named in err


@pytest.mark.parametrize("offset_hz", [-0.05, -0.02, -0.006, 0.05])
def test_the_design_loss_on_top_of_a_standing_offset_is_held(shipped, root, offset_hz):
    plant = AggregatePlant(freqguard.load_case(root / "examples/four_bus.toml"), "nonlinear", 4)
    supervisor = load_generated(shipped("four_bus"), "supervisor", direct=True).Supervisor()
    standing, answers = -offset_hz * 21 / 60, [1, 1]
    plant.advance(10, 1, standing, None)
    for k in range(600):
        reading = plant.read()
        answers.append(supervisor.step(reading.frequency_hz, reading.rotors_hz[0]))
        plant.advance(0.01, answers[-3], standing + 0.15 * (k >= 200), None)
    assert plant.read().lowest_hz > 59.5
    assert set(answers[:240] if offset_hz > 0 else answers[:200]) == {1}
