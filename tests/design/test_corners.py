import re

import numpy as np
import pytest

import freqguard
from freqguard.design.allowances import allowances
from freqguard.design.corners import Corners, weakest_corner, with_further_corners
from freqguard.design.modes import Modes
from freqguard.design.ranges import is_within, sample, saturated

WEAKEST = {"grid.damping": 0.5, "grid.droop": 0.23, "grid.turbine_time_s": 3.6}


@pytest.fixture
def uncertain(root, tmp_path):
    def load(*changes):
        text = (root / "examples/uncertain.toml").read_text()
        for old, new in changes:
            text, count = re.subn(old, new, text)
            assert count == 1
        (tmp_path / "case.toml").write_text(text)
        return freqguard.load_case(tmp_path / "case.toml")

    return load


def test_one_corner_stands_for_a_steam_grid(uncertain):
    corners = with_further_corners(weakest_corner(uncertain()))
    (point,) = corners.points
    assert point.items() >= WEAKEST.items()
    between = {part.cause: part.hz for part in allowances(corners)[1]}["between corners"]
    assert 0 < between < 0.005


def test_a_corner_that_is_too_strong_is_found_out_and_joined_by_the_weakest(uncertain):
    strong = WEAKEST | {"grid.droop": 0.19, "grid.turbine_time_s": 2.4, "turbine.wind_m_s": 12}
    case = uncertain((r"damping = \[0.5, 1.2\]", "damping = 0.5"), ("-0.04", "-0.025"))
    corners = Corners(case, (strong,))
    assert corners.worst()[0] > 0.02
    mended = with_further_corners(corners)
    assert mended.worst()[0] < 0.005 and mended.points[1]["grid.turbine_time_s"] == 3.6


def test_a_case_that_cannot_be_held_names_its_corner_and_what_would_do(uncertain):
    with pytest.raises(freqguard.InputError) as refusal:
        weakest_corner(uncertain(("limit_hz = 0.8", "limit_hz = 0.6")))
    assert "grid.droop = 0.23" in str(refusal.value) and "limit_hz = " in str(refusal.value)


def test_the_standing_state_is_at_rest_under_its_imbalance(uncertain):
    modes = Modes(uncertain())
    states, standing_pu = modes.standing
    assert standing_pu == pytest.approx(0.5 * 0.05 / 50 + (0.05 - 0.015) / (0.23 * 50))
    assert states[0] == -0.05
    assert modes.field(1, 4) @ [*states, standing_pu, 1] == pytest.approx(0 * states, abs=1e-12)


def test_a_reserve_lowers_the_response_to_meet_it_at_the_limit(uncertain):
    case = uncertain(("governor_time_s = 0.3", "governor_time_s = 0.3\nreserve_pu = 0.06"))
    free = WEAKEST | {"turbine.wind_m_s": 9.0}
    capped = saturated(case, free)
    assert (0.8 - 0.015) / (capped["grid.droop"] * 50) == pytest.approx(0.06)
    assert is_within(case, capped) and not is_within(case, free)


def test_a_corner_fixes_every_range_within_it(uncertain):
    case = uncertain()
    points = sample(case, [WEAKEST | {"turbine.wind_m_s": 9.0}])
    assert len(points) > 32 and all(is_within(case, point) for point in points)
    for wrong in ({}, WEAKEST, points[0] | {"grid.droop": 0.3}, points[0] | {"safety.loss_pu": 0}):
        assert not is_within(case, wrong)


def test_a_power_limit_bounds_the_command_in_every_state_that_is_safe(uncertain):
    modes = Modes(uncertain(("rating_pu = 0.6", "rating_pu = 0.6\npower_limit_pu = 0.034")))
    oracle, command = modes.oracle(3, 3.6), modes.plant.open_loop(3).command[0]
    unsupported = modes.held(1, 3.6)
    verdicts = set()
    for time_s in np.linspace(0, 2.2, 12):
        leg = unsupported.then(oracle, time_s)
        safe = bool(oracle.room_used(leg.start)[0] < 1)
        assert safe == (abs(leg.samples[1] @ command).max() < 0.034)
        verdicts.add(safe)
    assert verdicts == {True, False}
