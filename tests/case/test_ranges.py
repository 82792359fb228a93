import json
import re
from dataclasses import replace

import pytest

from freqguard.case import (
    case_from_table,
    case_to_table,
    example_path,
    load_case,
)
from freqguard.case.editing import editable
from freqguard.errors import InputError

STEAM = {"droop": [0.1, 0.2], "governor_time_s": 0.2, "turbine_time_s": 0.3}
FAST = {"droop": 0.6, "governor_time_s": 0, "turbine_time_s": 0}
NO_GOVERNOR = {f"grid__{name}": None for name in STEAM}
SIZED = {"grid__base_mva": 2000}


@pytest.fixture
def ranged():
    return load_case(example_path("real_turbine"))


def test_ranges_are_in_per_unit_and_the_fields_hold_their_weaker_ends(ranged):
    assert {key: (low, high) for key, low, high in ranged.ranges} == {
        "grid.inertia_s": (4, pytest.approx(145 / 30)),
        "grid.damping": (0.5, pytest.approx(7 / 6)),
        "grid.droop": pytest.approx((6 / 31, 6 / 26)),
        "grid.turbine_time_s": (2.4, 3.6),
        "grid.deadband_hz": (0, 0.015),
        "turbine.wind_m_s": (7, 25),
        "supervisor.meter_time_s": (0.02, 0.08),
    }
    grid = ranged.grid
    assert (grid.damping, grid.turbine_time_s, grid.deadband_hz) == (0.5, 3.6, 0.015)
    assert grid.droop == pytest.approx(6 / 26)
    assert case_from_table(case_to_table(ranged), "") == ranged


def test_at_fixes_any_number_and_keeps_the_other_ranges(ranged):
    assert ranged.at({}) == ranged
    point = ranged.at({"grid.inertia_s": 9, "turbine.wind_m_s": 10.6, "safety.loss_pu": 0.01})
    assert (point.grid.bands, point.safety.loss_pu) == (((9, 9),), 0.01)
    assert set(ranged.ranges) - set(point.ranges) == {ranged.ranges[0], ranged.ranges[-2]}
    assert ranged.at({span.key: span.low for span in ranged.ranges}).ranges == ()
    for key in ("grid.dampin", "grid.governor", "sources[2].wind_m_s", "grid.bands", "grid"):
        with pytest.raises(KeyError, match="has no number"):
            ranged.at({key: 1})


def test_a_replaced_field_is_no_range_any_more(ranged):
    changed = replace(ranged, grid=replace(ranged.grid, damping=2.0))
    assert "grid.damping" not in [span.key for span in changed.ranges]
    assert case_to_table(changed)["grid"]["damping"] == 2


def test_fleets_take_the_grids_deadband_and_share_its_reserve(edited):
    fleets = [STEAM, FAST | {"deadband_hz": 0}, FAST | {"reserve_pu": 0.02}]
    limits = {"grid__deadband_hz": [0, 0.03], "grid__reserve_pu": 0.1}
    case = edited(**NO_GOVERNOR, **limits, grid__governors=fleets)
    assert [span.key for span in case.ranges] == ["grid.deadband_hz", "grid.governors[1].droop"]
    assert [fleet.deadband_hz for fleet in case.grid.fleets] == [0.03, 0, 0.03]
    assert [fleet.reserve_pu for fleet in case.grid.fleets] == pytest.approx([0.06, 0.02, 0.02])
    point = case.at({"grid.governors[1].droop": 0.1, "grid.deadband_hz": 0.01})
    assert [fleet.deadband_hz for fleet in point.grid.fleets] == [0.01, 0, 0.01]
    assert 1 / point.grid.droop == pytest.approx(10 + 2 / 0.6)
    with pytest.raises(KeyError, match=r"has no number grid\.droop"):
        case.at({"grid.droop": 0.1})
    assert case_from_table(case_to_table(case), "") == case


def test_keys_at_their_defaults_stay_out_of_the_table(edited):
    text = json.dumps(case_to_table(edited()))
    for word in ("deadband", "offset", "meter_", "rotor_noise", "boost", "formulation", "spans"):
        assert word not in text


def test_gains_as_engineers_write_them(edited):
    mode = {"emulated_inertia_s": 6, "droop_percent": 5, "boost_percent": 10}
    own = edited(modes=[mode], supervisor=None, turbine__rating_pu=0.5).modes[0]
    assert own.k_inertia == pytest.approx([-2 * 6 * 0.5 / 60])
    assert own.k_droop == pytest.approx([-0.5 / 3])  # the whole rating for 5% of 60 Hz
    assert own.boost_pu == pytest.approx([0.05])
    mode = {"response_mw_per_hz": 100, "boost_mw": 40}
    sized = edited(**SIZED, modes=[mode], supervisor=None).modes[0]
    assert (sized.k_droop, sized.boost_pu) == ((-0.05,), (0.02,))


def test_a_case_knows_its_users_own_keys(edited):
    battery = {"model": "battery", "Rating_MW": 300}
    case = edited(
        **SIZED, turbine=None, sources=[battery], modes__2__k_droop=None, modes__2__droop_percent=4
    )
    assert case.user_key("turbine.rating_pu") == "sources[1].rating_mw"
    assert case.written["sources[1].rating_mw"] == 300
    assert case.user_key("modes[2].k_droop") == "modes[2].droop_percent"
    assert case.user_key("safety.below_hz") == "safety.limit_hz"
    assert case.is_default("turbine.time_s")
    assert not case.is_default("turbine.rating_pu")
    stored = case_from_table(case_to_table(case), "", json.loads(json.dumps(case.written)))
    assert stored.written == case.written


def test_a_case_can_be_read_without_its_modes(tmp_path, ranged):
    text = example_path("real_turbine").read_text(encoding="utf-8")
    path = tmp_path / "bare.toml"
    path.write_text(re.sub(r"\[\[modes\]\][^[]*", "", text), encoding="utf-8")
    bare = editable(path).case
    assert (bare.modes, bare.ranges) == (ranged.modes[:1], ranged.ranges)
    assert (bare.supervisor.support, bare.supervisor.filter_s) == (1, 0.3)
    with pytest.raises(InputError, match="modes: expected one or more tables"):
        load_case(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid__damping": [2, 1]}, "grid.damping: expected one number, or a range"),
        ({"grid__turbine_time_s": [0, 1]}, "grid.turbine_time_s: a lag of 0 has no state"),
        ({"grid__turbine_time_s": 1e-5}, "grid.turbine_time_s: must be at least 0.001 s, or 0"),
        ({"grid__reserve_mw": 100}, "grid.reserve_mw: needs the system's size"),
        ({"grid__governors": [STEAM]}, "grid.droop: belongs in each [[grid.governors]]"),
        (NO_GOVERNOR | {"grid__governors": [{}]}, "grid.governors[1].droop: is missing"),
        (NO_GOVERNOR | {"grid__governors": [FAST] * 7}, "grid.governors: there are 7; the limit"),
        (
            NO_GOVERNOR | {"grid__reserve_pu": 0.1, "grid__governors": [FAST | {"reserve_pu": 1}]},
            "grid.reserve_pu: is left to no fleet",
        ),
        ({"safety__offset_hz": 0.5}, "safety.offset_hz: must be under the nearer limit, 0.5 Hz"),
        ({"turbine__wind_m_s": [5, 12]}, "turbine.wind_m_s: 5 m/s is outside the maximum-power"),
        ({"modes__2__boost_pu": -0.1}, "modes[2].boost_pu: must be from 0"),
        ({"modes__2__droop_percent": 4}, "modes[2].k_droop: is also given as droop_percent"),
        (
            {"turbine": {"model": "battery"}, "modes__2__boost_percent": 5},
            "modes[2].boost_percent: is on its source's rating; give source 1 a rating_mw",
        ),
        ({"synthesis__guard": "box"}, 'synthesis.guard: must be one of "polynomial", "polytope"'),
    ],
)
def test_a_fault_names_its_key(edited, changes, message):
    with pytest.raises(InputError, match=re.escape(f"my.toml: {message}")):
        edited(**changes)
