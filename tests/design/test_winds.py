import re

import pytest

from freqguard import InputError
from freqguard.design.corners import weakest_corner, weakest_weather, with_each_region
from freqguard.design.ranges import is_within, vertices
from freqguard.design.winds import regions_at, wind_ends

WIND, CURTAILED = "turbine.wind_m_s", "turbine.curtailed_percent"
ONE_GRID = {"damping": 0.5, "droop": 6 / 26, "turbine_time_s": 3.6}


@pytest.fixture
def site(case):
    return lambda **turbine: case("real_turbine", grid=ONE_GRID, turbine=turbine)


def test_both_ends_of_every_region_are_tried(site, case):
    winds = [7, 10.64, 10.65, 11.44, 11.45, 25]
    assert wind_ends(site()) == [{WIND: wind} for wind in winds]
    assert {point[WIND] for point in vertices(site())} == set(winds)
    assert wind_ends(site(curtailed_percent=[5, 10], wind_m_s=[8, 14])) == [
        {WIND: wind, CURTAILED: cut} for wind, cut in ((8, 5), (8, 10), (14, 10), (14, 5))
    ]
    assert wind_ends(case("uncertain")) == [{WIND: 9}, {WIND: 12}]
    assert weakest_weather(site()) == {WIND: 11.44}


def test_each_region_gets_a_corner(site):
    ranged = site(wind_m_s=[5.5, 25], curtailed_percent=[0, 10])
    points = with_each_region(weakest_corner(ranged)).points
    regions = ["curtailed", "least speed", "pitch control", "rated speed", "tracking"]
    assert sorted(regions_at(ranged, point)[0] for point in points) == regions
    assert all(is_within(ranged, point) for point in points)


@pytest.mark.parametrize("wind", [[3, 25], 4])
def test_too_little_wind_is_refused_with_the_least_that_holds(site, wind):
    with pytest.raises(InputError, match=r"my\.toml: turbine\.wind_m_s: at [34] m/s") as refusal:
        weakest_corner(site(wind_m_s=wind))
    least = float(re.search(r"least wind that holds is ([\d.]+) m/s", str(refusal.value))[1])
    weakest_corner(site(wind_m_s=[least, 25]))
    with pytest.raises(InputError):
        weakest_corner(site(wind_m_s=[least - 0.4, 25]))


def test_a_battery_makes_up_for_low_wind(case, site):
    farm = {"model": "type4", "preset": "nrel_5mw", "rating_pu": 0.5, "wind_m_s": [3, 25]}
    modes = [{"k_droop": [-0.01 * step] * 2} for step in range(5)]
    sources = [farm, {"model": "battery", "rating_pu": 0.04}]
    both = case("real_turbine", grid=ONE_GRID, turbine=None, sources=sources, modes=modes)
    assert weakest_corner(both).points[0]["sources[1].wind_m_s"] == 3


def test_a_failure_that_is_not_of_low_wind_is_not_blamed_on_it(site):
    with pytest.raises(InputError, match=r"my\.toml: safety\.limit_hz: .*wind_m_s = 1[01]\."):
        weakest_corner(site(torque_loop_rad_s=0.4))


def test_there_is_no_first_order_model_of_the_whole_controller(case):
    with pytest.raises(InputError, match=r"synthesis\.order: a turbine under speed or pitch"):
        weakest_corner(case("real_turbine", synthesis={"order": 1}))
