import json
import shutil
from dataclasses import replace

import pytest

from freqguard import InputError, derive
from freqguard.case import Network, case_from_table, case_to_table, example_path, load_case
from freqguard.design.checks import check_case
from freqguard.design.events import unsupported_fall
from freqguard.networks.case_text import Draft
from freqguard.networks.fitting import Fit
from freqguard.sizing.derived_support import with_surplus, workable

pytestmark = pytest.mark.slow


def test_a_users_file_gives_the_shipped_case(andes, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    shutil.copy(andes.get_case("ieee14/ieee14_full.xlsx"), "data/our grid.xlsx")
    words = ("--trip", "GENROU_2", "--meter", "bus", "--duration", 8)
    words += ("-o", "cases/my-case.toml", "--json")
    status, out, err = cli("derive", "data/our grid.xlsx", *words)
    assert (status, err) == (0, "")
    assert sorted(path.name for path in tmp_path.rglob("*.*")) == ["my-case.toml", "our grid.xlsx"]

    result, case = json.loads(out), load_case("cases/my-case.toml")
    check_case(case)
    assert (case.name, case.network.file) == ("my_case", "../data/our grid.xlsx")
    assert result["nadir_hz"] == pytest.approx(59.567, abs=1e-3)
    # Four machines of 100 MVA remain, with H of 4, 5, 5 and 5 s.
    assert (case.grid.base_mva, case.grid.inertia_s) == (400, 4.75)
    gap_hz = max(result["fit_largest_hz"], result["closed_loop_gap_hz"])
    # The meter's lag and the command's filter make a gap of 4.4 mHz, against 1.8 with no meter.
    assert 0 < gap_hz < case.safety.margin_hz <= 0.006
    # ANDES's meter has lags of 0.02 and 0.1 s.
    assert case.supervisor.meter_time_s == pytest.approx(0.12, abs=0.02)
    assert 0.005 < case.supervisor.noise_hz == result["noise_hz"] < 0.02
    assert any("governor_time_s at its least" in note for note in result["notes"])
    fall, shipped = unsupported_fall(case), load_case(example_path("ieee14"))
    assert fall.crosses_limit
    assert fall.nadir_hz == pytest.approx(result["nadir_hz"], abs=result["fit_largest_hz"])
    assert fall.settles_hz == pytest.approx(unsupported_fall(shipped).settles_hz, abs=0.002)
    assert case.modes == shipped.modes
    # One governor starts at its floor, so the network holds less on the other side.
    assert result["surplus_rise_hz"] > 60 - result["nadir_hz"]
    assert case.safety.surplus_pu < 0.8 * case.safety.loss_pu


def test_several_trips_give_ranges_whose_weakest_grid_falls_furthest(andes, tmp_path):
    result = derive("ieee14", tmp_path / "two.toml", also_trip=["GENROU_5"], duration_s=3)
    ranges = {key: (low, high) for key, low, high in result.case.ranges}
    assert ranges["grid.inertia_s"] == (1900 / 400, 2050 / 400)
    assert "grid.droop" in ranges
    assert 0 < result.closed_loop_gap_hz < result.margin_hz < 0.005
    assert unsupported_fall(result.case).nadir_hz <= result.nadir_hz + result.fit_largest_hz
    assert "also cover the trip of GENROU_5" in result.notes[0]
    assert (result.meter_time_s, result.case.network.meter) == (None, None)


@pytest.fixture
def draft():
    case = load_case(example_path("ieee14"))
    network = Network('a "b"\\é.raw', "#x.dyr", ("G 1", "7"), "3")
    fit = Fit(case.grid, case.safety.loss_pu, 0, 0)
    return Draft("grid", "case.toml", network, fit, 67, True, 10, False, 0.003)


def test_a_users_names_stay_text(draft):
    assert replace(draft.case().network, step_mw=None) == draft.network


def test_a_limit_that_no_gains_hold_is_refused(draft):
    with pytest.raises(InputError, match=r"change --limit or --wind.*largest loss that can be"):
        workable(replace(draft, limit_hz=0.2, limit_is_given=True))


def test_a_fleet_too_small_to_matter_gets_a_limit_that_needs_no_help(draft):
    assert not unsupported_fall(workable(replace(draft, wind_mw=1)).case()).crosses_limit


@pytest.mark.parametrize(("rise_hz", "claimed_mw"), [(0.42, None), (0.8, 19), (float("inf"), 0.4)])
def test_the_surplus_claimed_is_one_that_the_network_holds(draft, rise_hz, claimed_mw):
    assert with_surplus(replace(draft, limit_hz=0.403), 40, rise_hz).surplus_mw == claimed_mw


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({}, "network.file: is missing"),
        ({"file": "a", "trips": "G1"}, "did you mean trip?"),
        ({"file": "a", "trip": [1.5]}, "network.trip: expected text"),
        ({"file": "a\nb"}, "network.file: expected one line"),
        ({"file": "a", "loads": "zip"}, "network.loads: must be one of"),
    ],
)
def test_faults_in_the_network_table(table, cause):
    plain = case_to_table(load_case(example_path("four_bus")))
    assert "network" not in plain
    with pytest.raises(InputError, match=cause):
        case_from_table(plain | {"network": table}, "case.toml")
