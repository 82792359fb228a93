import json
from dataclasses import replace

import numpy as np
import pytest

import freqguard
from freqguard.case import example_path, load_case
from freqguard.simulation.network_plant import NetworkPlant

pytestmark = pytest.mark.slow


def assert_support_makes_the_difference(result, unsupported_hz):
    assert unsupported_hz < result.limits_hz[0] < result.nadir_hz
    assert not result.crossed_limit
    assert result.switches[0].mode == 3
    assert result.flags == ()
    assert 0 < result.network.gap_hz < result.network.margin_hz
    assert result.network.lowest_machine_hz < result.nadir_hz
    assert len(result.outside_proof) == 1


def test_the_supervisor_holds_the_14_bus_system(andes, root):
    result = freqguard.simulate(
        root / "generated/ieee14", plant="andes", duration_s=5, compare=True
    )
    bare = result.comparisons[0]
    assert bare.crossed_limit
    assert bare.nadir_hz == pytest.approx(59.567, abs=1e-3)
    assert_support_makes_the_difference(result, bare.nadir_hz)
    assert result.switches[-1].mode == 1


def test_the_supervisor_holds_the_39_bus_system(andes, tmp_path):
    freqguard.generate(example_path("ieee39"), tmp_path, guard="polytope")
    result = freqguard.simulate(tmp_path, plant="andes", duration_s=5.5, loss_at_s=0.1)
    assert (result.network.meter, result.command_law) == ("bus", "sampled")
    assert_support_makes_the_difference(result, 59.652)
    # On a weaker bus the fleet's steps swing the machine next to it.
    tighter = tmp_path / "tighter.toml"
    tighter.write_text(example_path("ieee39").read_text().replace("= 0.34 ", "= 0.333"))
    settings = {"bus": 20, "meter": "centre", "duration_s": 4.5, "loss_at_s": 0.1}
    weak = freqguard.simulate(tmp_path, against=tighter, **settings)
    assert weak.network.lowest_machine_hz < weak.limits_hz[0] < weak.nadir_hz
    assert "a machine swings past the limit" in weak.network.notes[0]


def test_the_networks_own_turbine_holds_a_trip_and_ignores_lines_and_faults(andes, cli, tmp_path):
    freqguard.generate(example_path("ieee14_wt3"), tmp_path, guard="polytope")
    result = freqguard.simulate(tmp_path, plant="andes", duration_s=2.2, loss_at_s=0.1)
    assert 59.403 < result.limits_hz[0] < result.nadir_hz  # the first is the nadir with no support
    assert result.network.turbine == "REGCA1_1"
    assert result.rotor_excursion_hz < -0.3
    trace = result.trace
    assert trace.measured_hz[12] < trace.frequency_hz[12] - 0.02  # the phase jumps

    words = ("--short-circuit", "9:0.05:0.1", "--line", "Line_13", "--loss-at", 0.1)
    status, out, _ = cli("simulate", tmp_path, *words, "--duration", 1)
    assert status == 0
    assert "bus 9 for 0.05 s through 0.1 pu, and trip of line Line_13" in out
    assert "The supervisor stayed in mode 1." in out


def test_a_short_circuit_speeds_the_machines_until_it_clears(andes, root):
    settings = {"short_circuit": (9, 0.065), "loss_at_s": 0.02, "duration_s": 0.2}
    result = freqguard.simulate(root / "generated/ieee14", **settings)
    assert (result.loss_pu, result.network.tripped) == (0, ())
    assert result.peak_hz > 60.05
    assert result.trace.time_s[result.trace.frequency_hz.argmax()] == pytest.approx(0.09, abs=0.011)


@pytest.mark.parametrize(("name", "turbine"), [("ieee14", None), ("ieee14_wt3", "REGCA1_1")])
def test_a_boost_reaches_the_network_within_the_power_limit(live, name, turbine):
    case = load_case(example_path(name))
    boost = replace(case.modes[0], boost_pu=(0.05,))
    capped = replace(case.sources[0], power_limit_pu=6 / case.grid.base_mva)
    case = replace(case, modes=(case.modes[0], boost, boost), sources=(capped,))
    network = live(name, turbine=turbine)
    plant = NetworkPlant(case, network, trips=False)
    plant.advance(0.5, 2, 1e-4, None)
    # The boost is 15 MW or more. As its rotor slows, the type-3 turbine takes a little back.
    added_mw = plant.read().powers_pu[0] * case.grid.base_mva
    assert added_mw == pytest.approx(6, rel=0.01) if turbine else 5 < added_mw < 6
    assert network.frequency_hz > 60.02


def test_a_larger_trip_crosses_the_limit_and_says_why(andes, cli, root):
    words = ("--trip", "GENROU_2", "--trip", "GENROU_5", "--duration", 2.5, "--loss-at", 0.1)
    status, out, err = cli("simulate", root / "generated/ieee14", *words)
    assert (status, err) == (1, "")
    assert "trip of GENROU_2 and GENROU_5, 75 MW" in out
    assert "above the design value" in out
    assert "the inertia of 3.5 s" in out


def test_the_loss_of_load_that_the_case_claims_is_held(andes, root):
    surplus = load_case(example_path("ieee14")).safety.surplus_pu
    settings = {"plant": "andes", "loss": -surplus, "duration_s": 5, "loss_at_s": 0}
    result = freqguard.simulate(root / "generated/ieee14", **settings)
    assert result.network.tripped == ()
    assert 60.35 < result.peak_hz < result.limits_hz[1]


def test_a_case_with_no_network_runs_on_the_14_bus_system_outside_its_proof(andes, cli, root):
    words = ("--plant", "andes", "--duration", 1.5, "--json")
    status, out, _ = cli("simulate", root / "generated/four_bus_paper", *words)
    result = json.loads(out)
    assert (status, result["network"]["file"]) == (0, "ieee14")
    assert result["network"]["base_mva"] == pytest.approx(1900 / 4)
    assert any("not derived from ieee14" in reason for reason in result["outside_proof"])
    assert any("gap is larger" in reason for reason in result["outside_proof"])


@pytest.mark.parametrize(
    ("name", "words", "cause"),
    [
        ("great_britain", "--plant andes", "the case is for 50 Hz, but ieee14 runs at 60 Hz"),
        ("ieee14", "--plant linear --trip GENROU_2", "has no network"),
        ("ieee14", "--plant andes --inertia 4", "its own machines"),
        ("ieee14", "--trip GENROU_2 --loss 0.1", "give one"),
        ("ieee14", "--line L9", "has no line 'L9' in service; it has Line_1 (1 to 2)"),
        ("ieee14", "--line Line_20", "falls in two"),
        ("ieee14", "--short-circuit 9:60", "duration: must be from"),
        ("ieee14", "--network gone.xlsx", "is neither a file nor"),
    ],
)
def test_settings_that_conflict(andes, cli, root, name, words, cause):
    status, out, err = cli("simulate", root / "generated" / name, *words.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_the_coupling_converges_with_an_ideal_derivative(live):
    case = load_case(example_path("ieee14"))
    case = replace(case, supervisor=replace(case.supervisor, filter_s=0))

    def response(step_s):
        plant, rows = NetworkPlant(case, live()), []
        for tenth in range(15):
            for _ in range(round(0.1 / step_s)):
                plant.advance(step_s, 3 if 3 <= tenth < 12 else 1, case.safety.loss_pu, None)
                assert abs(plant.lead_hz) < 5e-4
            rows.append((plant.read().frequency_hz, plant.read().powers_pu[0]))
        return np.array(rows)

    coarse, fine = response(0.01), response(0.0025)
    assert coarse[:, 1].max() > 0.02
    assert coarse[:, 0] == pytest.approx(fine[:, 0], abs=1e-4)
    assert coarse[:, 1] == pytest.approx(fine[:, 1], abs=1e-3)
