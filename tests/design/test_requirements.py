"""An operator's rules and a plant's limits, against equations that are written out here."""

import json
import re
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import freqguard
from freqguard import InputError
from freqguard.case import case_from_table, case_to_table, example_path, load_case
from freqguard.design.corners import weakest_corner
from freqguard.design.modes import Modes
from freqguard.design.ramps import with_command_lags
from freqguard.design.requirements import require_lasting_energy, requirements
from freqguard.design.rocof import rate_trigger
from freqguard.design.settling import settled_hz
from freqguard.simulation.aggregate import AggregatePlant

SMALL = """
name = "small"
safety = { limit_hz = 0.8, loss_mw = 55 }
turbine = { model = "battery", time_s = 0.05, rating_mw = 60 }
modes = [{}, { response_mw_per_hz = 30, emulated_inertia_s = 8 }]
supervisor = { filter_s = 0.1, latency_s = 0.03, noise_hz = 0.002 }
[grid]
nominal_hz = 50
base_mva = 500
stored_energy_mws = 1500
damping_mw_per_hz = 10
response_mw_per_hz = 110
turbine_time_s = 2
governor_time_s = 0
"""


def small_table(**changes):
    table = tomllib.loads(SMALL)
    return table | {k: table.get(k, {}) | v if k != "modes" else v for k, v in changes.items()}


def small(**changes):
    return load_case(small_table(**changes))


def rows(case):
    corners = weakest_corner(case)
    return {row.key: row for row in requirements(corners.models, corners.case)}


def advised(text, key):
    return float(re.search(rf"{key} = ([\d.e-]*\d)", text)[1])


def fall(entry_s, times, available=1.0, lag_s=None, deadband_hz=0.0, loss_mw=55):
    """In Hz and MW: the frequency, the governors, the battery, its command, the filtered rate."""

    def rates(t, x):
        hz, governors, battery, lagged, rate = x
        slope = (governors + available * battery - 10 * hz - loss_mw) / 60
        wanted = (t >= entry_s) * (-19.2 * rate - 30 * min(hz + deadband_hz, 0))
        command = lagged if lag_s else wanted
        return (
            slope,
            (-110 * hz - governors) / 2,
            (command - battery) / 0.05,
            (wanted - lagged) / lag_s if lag_s else 0,
            (slope - rate) / 0.1,
        )

    return solve_ivp(rates, (0, times[-1]), np.zeros(5), t_eval=times, rtol=1e-8, atol=1e-9).y


def test_a_lag_a_share_online_and_a_deadband_are_in_the_model_and_in_the_plant():
    case = small(
        turbine={"available": [0.7, 1], "ramp_limit_mw_s": 500, "command_time_s": 0.4},
        modes=[{}, {"response_mw_per_hz": 30, "emulated_inertia_s": 8, "deadband_hz": 0.1}],
    )
    times, modes = np.arange(61) * 0.1, Modes(case)
    wanted = fall(0.5, times, 0.7, 0.4, 0.1)[0]
    leg = modes.held(1, 3.0).then(modes.oracle(2, 3.0), 0.5)
    assert [leg.at(time)[0] for time in times[5:]] == pytest.approx(wanted[5:], abs=1e-5)

    plant = AggregatePlant(case, "linear", 3.0)  # from the start, so it passes the deadband
    course = plant.coast(60, 0.1, 2, 0.11)
    assert course.frequency_hz - 50 == pytest.approx(fall(0, times, 0.7, 0.4, 0.1)[0], abs=1e-4)


def test_the_nonlinear_turbine_ramps_and_is_partly_offline_as_the_linear_one_is():
    case = with_command_lags(load_case(example_path("island")))
    linear, nonlinear = (
        AggregatePlant(case, detail, 3.0, -0.03).coast(40, 0.1, 3, 0.11)
        for detail in ("linear", "nonlinear")
    )
    assert nonlinear.powers_pu == pytest.approx(linear.powers_pu, abs=1e-4)
    leg = Modes(case).held(3, 3.0)
    assert linear.frequency_hz[-1] - 50 == pytest.approx(leg.at(4.0)[0], abs=1e-4)


def test_a_plant_follows_a_held_command_no_faster_than_its_ramp():
    plant = AggregatePlant(small(turbine={"ramp_limit_mw_s": 50, "time_s": 0}), "linear", 3.0)
    powers_mw = []
    for _ in range(30):
        plant.advance(0.01, 2, 0.0, [0.02])
        powers_mw.append(500 * plant.read().powers_pu[0])
    assert powers_mw == pytest.approx(np.minimum(0.5 * np.arange(1, 31), 10))


def test_the_new_keys_are_stored_and_a_case_without_them_stores_none():
    island = with_command_lags(load_case(example_path("island")))
    assert case_from_table(json.loads(json.dumps(case_to_table(island))), "stored") == island
    stored = json.dumps(case_to_table(small()))
    assert not re.search("available|ramp|command_time|rocof|settled|deadband|allowance", stored)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"turbine": {"available": 60}}, "turbine.available: must be from 0 to 1"),
        ({"turbine": {"command_time_s": 1}}, "command_time_s: needs ramp_limit_mw_s"),
        ({"turbine": {"ramp_limit_mw_s": 5, "ramp_limit_pu_s": 1}}, "keep one of the two"),
        ({"safety": {"rocof_window_s": 1}}, "rocof_window_s: needs rocof_hz_s"),
        ({"modes": [{"deadband_hz": [0, 0.1]}]}, r"modes\[1\].deadband_hz: expected one number"),
        (
            {"turbine": {"ramp_limit_mw_s": 50}, "supervisor": {"filter_s": 0}},
            "turbine.ramp_limit_mw_s: .* supervisor.filter_s",
        ),
    ],
)
def test_a_bad_rule_is_refused_by_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        weakest_corner(small(**changes))


def test_numpy_numbers_and_arrays_are_numbers():
    given = small(
        grid={"stored_energy_mws": np.array([1500, 1800]), "nominal_hz": np.int64(50)},
        supervisor={"support": np.int32(2), "recovery": np.arange(1, 2), "hold_s": np.float32(2)},
    )
    assert given == small(grid={"stored_energy_mws": [1500, 1800]}, supervisor={"hold_s": 2})
    assert given.written["grid.stored_energy_mws"] == [1500, 1800]
    with pytest.raises(InputError, match="expected a number"):
        small(grid={"nominal_hz": np.True_})


@pytest.mark.parametrize(("key", "value"), [("ramp_limit_mw_s", 2), ("available", [0.1, 1])])
def test_a_plant_that_gives_too_little_is_told_what_would_do(key, value):
    with pytest.raises(InputError, match=f"turbine.{key}: ") as caught:
        weakest_corner(small(turbine={key: value}))
    needed = advised(str(caught.value), key)
    assert all(row.passes for row in rows(small(turbine={key: needed})).values())
    with pytest.raises(InputError):
        weakest_corner(small(turbine={key: 0.5 * needed}))


def test_the_settled_deviation_counts_reserve_deadbands_the_offset_and_a_standing_droop():
    case = small(
        grid={"reserve_mw": 40, "deadband_hz": [0, 0.02], "damping_mw_per_hz": [10, 20]},
        safety={"offset_hz": 0.05, "surplus_mw": 20},
        turbine={"available": [0.5, 1]},
        modes=[{"response_mw_per_hz": 40, "deadband_hz": 0.1}],
    )
    # 40 MW of reserve, the load and half the battery meet the loss and the 3.8 MW that stood.
    assert settled_hz(case) == pytest.approx((55 + 3.8 - 40 + 20 * 0.104) / (10 + 20))


def test_a_turbine_gives_nothing_once_the_frequency_has_settled():
    turbine = {"model": "reduced", "a": -0.1, "b": -1, "c": 0.01, "d": 1}
    table = small_table(modes=[{"k_droop": -0.05}]) | {"turbine": turbine}
    assert settled_hz(load_case(table)) == pytest.approx(55 / 120)


def test_model_shows_a_failure_with_values_that_would_do_and_generate_refuses(cli, tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(SMALL.replace("loss_mw = 55", "loss_mw = 55, settled_hz = 0.4"))
    status, out, _ = cli("model", path)
    assert status == 1 and out.startswith("requirement")
    assert re.search(r"safety.settled_hz +0.4 Hz +0.45833 Hz +FAIL", out)
    status, _, err = cli("generate", path, "-o", tmp_path / "out")
    assert status == 2 and "safety.settled_hz: " in err and not (tmp_path / "out").exists()
    assert advised(err, "settled_hz") == 0.4584
    assert advised(err, "loss_mw") == pytest.approx(48, abs=0.02)


def test_a_standing_droop_uses_energy_for_the_whole_event_and_more_is_asked_for():
    changes = {"modes": [{"response_mw_per_hz": 60}], "safety": {"limit_hz": 1.5}}
    row = rows(small(turbine={"energy_mwh": 1, "available": 0.5}, **changes))["turbine.energy_mwh"]
    assert row.worst == pytest.approx(60 * 55 / (120 + 30) / 4, rel=0.01) and not row.passes
    enough = {"energy_mwh": advised(row.advice, "energy_mwh"), "available": 0.5}
    assert rows(small(turbine=enough, **changes))["turbine.energy_mwh"].passes


def test_support_that_ends_uses_little_energy_and_support_that_does_not_is_refused():
    case = small(turbine={"energy_mwh": 0.5})
    times = np.arange(301) * 0.01
    least_mwh = np.trapezoid(fall(0, times)[2], times) / 3600  # until well past the nadir
    assert 0.5 * least_mwh < rows(case)["turbine.energy_mwh"].worst < 2 * least_mwh
    with pytest.raises(InputError, match=r"energy_mwh: the design event uses 2\.77"):
        require_lasting_energy([Modes(case)], case)  # 11 MW for 15 minutes


def steepest_hz_s(entry_s, **options):
    hz = fall(entry_s, np.arange(301) * 0.005, **options)[0]
    return abs(hz[100:] - hz[:-100]).max() / 0.5


def test_the_rate_trigger_acts_in_time_for_every_loss_and_has_little_to_spare():
    trigger, found = rate_trigger(small(safety={"rocof_hz_s": 0.75})), []
    share = -np.expm1(-0.01 / trigger.filter_s)
    for loss_mw in (55, 52, 49, 47, 45):
        hz = fall(9, np.arange(100) * 0.01, loss_mw=loss_mw)[0]
        rates = -lfilter([share], [1, share - 1], np.diff(hz, prepend=0) / 0.01)
        fired = np.flatnonzero(rates - 2 * 0.002 / trigger.filter_s > trigger.rate_hz_s)
        found.append(steepest_hz_s(0.01 * fired[0] + 0.04 if len(fired) else 9, loss_mw=loss_mw))
    assert 0.71 < max(found) <= trigger.steepest_hz_s < 0.75
    assert 0.4 < trigger.least_share < 0.75 / steepest_hz_s(9)
    assert rate_trigger(small(safety={"rocof_hz_s": 0.9})).rate_hz_s == np.inf


def test_the_guards_unsafe_set_has_the_window_that_begins_now():
    modes = Modes(small(safety={"rocof_hz_s": 0.75})).as_guarded
    for mode, entry_s in ((1, 9), (2, 0)):
        *_, (key, _, bound) = modes.rows_in(mode, 3.0)
        assert key == "safety.rocof_hz_s"
        assert 0.75 - bound == pytest.approx(steepest_hz_s(entry_s), rel=1e-4)
    assert len(modes.system(2, (3.0, 3.0)).unsafe) == 4


@pytest.mark.slow
def test_a_rate_that_no_support_can_meet_is_told_the_limit_inertia_and_latency_that_would():
    late = {"safety": {"rocof_hz_s": 0.75}, "supervisor": {"latency_s": 0.3}}
    advice = rows(small(**late))["safety.rocof_hz_s"].advice
    for table, key in (
        ("safety", "rocof_hz_s"),
        ("grid", "stored_energy_mws"),
        ("supervisor", "latency_s"),
    ):
        changed = small(**late | {table: {key: advised(advice, key)}})
        assert rate_trigger(changed).least_share > 0.4


def test_the_symbolic_model_has_the_lag_and_the_deadband():
    case = small(
        turbine={"available": 0.7, "ramp_limit_mw_s": 100},
        modes=[{}, {"response_mw_per_hz": 30, "deadband_hz": 0.1}],
    )
    model, modes = freqguard.symbolic(case), Modes(with_command_lags(case))
    at_rest = model.vector_field(2).subs(model.parameters).subs(dict.fromkeys(model.states, 0))
    assert model.matrices(2).a == pytest.approx(modes.oracle(2, 3.0).a)
    assert np.array(at_rest, float)[:, 0] == pytest.approx(modes.field(2, 3.0)[:, -2:] @ (0.11, 1))
