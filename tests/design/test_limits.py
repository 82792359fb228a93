import re
import tomllib

import pytest

from freqguard import InputError
from freqguard.case import load_case
from freqguard.design.checks import check_case
from freqguard.jobs.describe import describe
from freqguard.simulation.aggregate import AggregatePlant


@pytest.fixture
def read(cases):
    def build(name, **changes):
        table = tomllib.loads((cases / f"{name}.toml").read_text(encoding="utf-8"))
        for key, change in changes.items():
            table[key] = table[key] | change if isinstance(change, dict) else change
        return load_case(table)

    return build


def refusal(case):
    with pytest.raises(InputError) as caught:
        check_case(case)
    return str(caught.value)


def advised(message, key):
    return float(re.search(rf"{key} = (-?[0-9.]*[0-9])", message)[1])


def test_a_boost_holds_what_mode_1_cannot(read):
    found = describe(read("boost"))
    assert [mode.nadir_hz for mode in found.modes] == pytest.approx([-1.630, -1.390], abs=1e-3)
    assert found.modes[1].deadband_hz == pytest.approx(1.293, abs=0.005)
    (boost,) = found.limits.boosts
    assert (boost.boost_mw, boost.share_of_rating) == pytest.approx((300, 0.1))
    assert 0 < boost.rise_s < boost.duration_s < boost.sustained_s
    assert 0 < boost.recovery_dip_pu < boost.boost_pu
    assert not found.limits.demands.warnings


def test_a_boost_past_its_limit_is_refused(read):
    message = refusal(read("boost", modes=[{}, {"boost_percent": 10.01}]))
    assert "modes[2].boost_percent: " in message
    assert advised(message, "boost_percent") == 10
    assert advised(message, "power_limit_mw") == 300.3
    assert "mode 1 runs at rest" in refusal(read("boost", modes=[{"boost_mw": 1}, {}]))


def test_an_overload_is_printed_beside_the_rating(cli, cases):
    out = cli("model", cases / "overload.toml")[1]
    assert re.search(r"peak power 1,(19|20)\d MW, (39|40)\.\d% of its rating of 3,000 MW", out)
    assert out.index("nadir Hz") < out.index("WARNING: turbine") < out.index("operating point")


def test_gains_past_the_power_limit_are_refused_with_values_that_pass(read):
    limited = {"turbine": {"power_limit_mw": 500}}
    message = refusal(read("overload", **limited))
    assert "turbine.power_limit_mw: " in message
    needed = advised(message, "power_limit_mw")
    check_case(read("overload", turbine={"power_limit_mw": needed}))
    assert refusal(read("overload", turbine={"power_limit_mw": 0.995 * needed}))
    gains = {key: advised(message, key) for key in ("k_inertia", "k_droop")}
    check_case(read("overload", **limited, modes=[{}, gains]))


def test_the_governors_peak_and_their_reserve(read):
    assert describe(read("reserve")).limits.demands.governors_peak_mw == pytest.approx(3867, abs=1)
    capped = read("reserve", grid={"reserve_mw": 3000})
    fall = describe(capped).unsupported
    assert fall.nadir_hz == pytest.approx(49.42, abs=0.01)
    plant = AggregatePlant(capped, "linear", capped.grid.inertia_s, 0.0)
    for _ in range(round(fall.nadir_s / 0.01)):
        plant.advance(0.01, 1, capped.safety.loss_pu, None)
    assert plant.read().frequency_hz == pytest.approx(fall.nadir_hz, abs=1e-3)


def test_too_small_a_reserve_is_refused_with_one_that_passes(read):
    message = refusal(read("reserve", grid={"reserve_mw": 1000}))
    assert "grid.reserve_mw: " in message
    needed = advised(message, "reserve_mw")
    check_case(read("reserve", grid={"reserve_mw": needed}))
    assert refusal(read("reserve", grid={"reserve_mw": 0.995 * needed}))


def test_a_battery_is_refused_in_its_own_key_with_a_gain_that_passes(read):
    message = refusal(read("battery"))
    assert "sources[1].rating_mw: " in message
    found = describe(read("battery", modes=[{}, {"k_droop": advised(message, "k_droop")}]))
    assert 99.5 < found.limits.demands.sources[0].peak_mw <= 100


def test_a_rotor_below_its_least_speed_is_warned_of(read):
    warnings = describe(read("light_wind")).limits.demands.warnings
    assert any("below its least speed of 35 Hz" in warning for warning in warnings)


def test_no_support_is_mode_1(read):
    assert describe(read("mixed")).unsupported.nadir_hz == pytest.approx(49.268, abs=1e-3)


def test_a_standing_offset_counts_against_the_limit(read):
    message = refusal(read("boost", safety={"offset_hz": 0.15}))
    assert "counting offset_hz = 0.15" in message
    check_case(read("boost", safety={"offset_hz": 0.15, "loss_mw": advised(message, "loss_mw")}))


def test_a_ranged_case_names_its_corner(cli, cases):
    out = cli("model", cases / "uncertain.toml")[1]
    assert "weakest corner: grid.damping = 0.5, grid.droop = 0.23" in out
