"""Meter validation on its own. Readings are deviations from nominal."""

import math

import numpy as np
import pytest


@pytest.fixture
def meter(logic):
    def settled_at(reading=0.0):
        state = logic.new().meter
        assert state.status == logic.LOST
        assert logic.validate(state, reading + 1e-4, 0.0, False) and state.status == logic.RESUMED
        assert logic.validate(state, reading, reading, False) and state.status == logic.VALID
        assert state.spread == state.jump == 0
        return state

    return settled_at


def statuses(logic, state, readings, expected):
    return [(logic.validate(state, r, expected, False), state.status)[1] for r in readings]


@pytest.mark.parametrize("bad", [math.nan, math.inf, -50.0, 5.1])
def test_an_impossible_reading_is_a_fault_and_enough_of_them_lose_the_meter(logic, meter, bad):
    state = meter()
    assert not logic.validate(state, bad, 0.0, False)
    found = statuses(logic, state, [bad] * (logic.LOST_SAMPLES + 5) + [0.7], 0.0)
    assert found == [logic.SUSPECT] * (logic.LOST_SAMPLES - 2) + [logic.LOST] * 7 + [logic.RESUMED]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_step_is_used_a_larger_one_bridged_and_a_jump_flagged(logic, meter, sign):
    for size, sound, status in [
        (0.99 * logic.STEP_HZ, True, logic.VALID),
        (1.01 * logic.STEP_HZ, True, logic.SUSPECT),
        (1.01 * logic.JUMP_HZ, False, logic.SUSPECT),
    ]:
        state = meter(-0.1)
        assert logic.validate(state, -0.1 + sign * size, -0.1, False) == sound
        assert state.status == status


@pytest.mark.parametrize(("share", "used"), [(0.99, True), (1.01, False)])
def test_a_recovery_in_an_event_must_be_smaller_and_restarts_nothing(logic, meter, share, used):
    found = statuses(logic, meter(-0.3), [-0.3 + share * logic.RECOVERY_HZ] * 40, -0.3)
    assert found.index(logic.VALID) == (0 if used else logic.JUMP_SAMPLES)
    assert logic.RESUMED not in found


def test_a_jump_that_lasts_restarts_the_observer(logic, meter):
    found = statuses(logic, meter(), [-1.0] * (logic.JUMP_SAMPLES + 1), 0.0)
    assert found == [logic.SUSPECT] * logic.JUMP_SAMPLES + [logic.RESUMED]


def test_spikes_apart_do_not_add_up_to_a_lasting_jump(logic, meter):
    found = statuses(logic, meter(), [-1.0, 0.0] * 3 * logic.JUMP_SAMPLES, 0.0)
    assert set(found) == {logic.SUSPECT, logic.VALID}


@pytest.mark.parametrize(
    ("at", "toward_nominal", "gap", "used"),
    [
        (-0.3, False, 20, True),
        (-0.3, True, 20, False),
        (0.3, True, 20, False),
        (-0.3, True, 30, True),
        (-0.1, True, 20, True),
    ],
)
def test_a_gap_widens_the_band_but_not_at_once_for_a_recovery(
    logic, meter, at, toward_nominal, gap, used
):
    state, step = meter(at), logic.RECOVERY_HZ + 19 * logic.REACH_HZ
    reading = at + step * np.sign(at) * (-1 if toward_nominal else 1)
    assert (statuses(logic, state, [math.nan] * gap + [reading], at)[-1] == logic.VALID) == used


@pytest.mark.parametrize(("later", "used"), [(1, True), (1500, False)])
def test_a_jump_that_was_accepted_may_jump_back_for_a_while(logic, meter, later, used):
    state = meter(-0.3)
    assert statuses(logic, state, [-0.4] * 17, -0.3)[-1] == logic.VALID
    statuses(logic, state, [-0.4] * later, -0.4)
    assert (state.spread > 0) == (state.jump < 0) == used
    assert statuses(logic, state, [-0.5], -0.4) == [logic.SUSPECT]
    assert (statuses(logic, state, [-0.3], -0.4) == [logic.VALID]) == used


def test_a_reading_that_stops_dead_in_a_fall_is_not_used_until_it_moves(logic, meter):
    state, found = meter(-0.3), []
    logic.validate(state, -0.303, -0.303, True)
    for k in range(40):
        found.append((logic.validate(state, -0.303, -0.306, k < 20), state.status))
    hidden = int(logic.HIDDEN_HZ / 0.003)
    assert found[:hidden] == [(True, logic.VALID)] * hidden
    assert found[hidden : logic.HELD_SAMPLES] == [(True, logic.SUSPECT)] * (10 - hidden)
    assert found[logic.HELD_SAMPLES :] == [(False, logic.SUSPECT)] * 30
    assert state.unseen == pytest.approx(0.003 * (hidden + 1))
    assert logic.validate(state, -0.42, -0.42, True) and state.status == logic.VALID


def test_the_last_reading_again_does_not_end_a_gap_and_is_no_fault(logic, meter):
    state = meter(-0.3)
    for reading in (-0.303, *[math.nan] * 15):
        logic.validate(state, reading, -0.303, True)
    assert logic.validate(state, -0.303, -0.33, True) and state.status == logic.SUSPECT


@pytest.mark.parametrize(("before", "after"), [(False, True), (True, False), (False, False)])
def test_a_steady_reading_is_valid_unless_a_fall_led_to_it_and_goes_on(logic, meter, before, after):
    state = meter(-0.3)
    logic.validate(state, -0.303, -0.303, before)
    for _ in range(50):
        assert logic.validate(state, -0.303, -0.306, after) and state.status == logic.VALID


def test_the_rotors_speed_is_checked_for_range_steps_and_wind(logic):
    def flags(speeds, modelled=0.0):
        rotor = logic.new().rotor
        return [logic.validate_rotor(rotor, speed, modelled) for speed in speeds]

    bad, wind = logic.BAD_ROTOR, logic.WIND_OUT_OF_RANGE
    assert [flags([speed])[0] for speed in (math.nan, 5, 121, 58, 62)] == [bad] * 3 + [wind] * 2
    assert flags([60, 65, 60, 55, 60]) == [0, bad, 0, bad, 0]
    assert flags([60] + [65] * 30)[-1] == wind
    assert flags([58], modelled=-2.0) == [0]


@pytest.mark.parametrize(
    ("readings", "in_event"),
    [([-0.17, -0.175], True), ([-0.17, -0.17], False), ([-0.17, math.nan, -0.175], False)],
)
def test_only_two_new_readings_in_a_row_show_an_event(logic, meter, readings, in_event):
    state = meter()
    statuses(logic, state, [math.nan] * 40 + readings[:1], 0.0)
    assert statuses(logic, state, readings[1:], -0.17)[-1] == logic.VALID
    assert state.in_event == in_event and state.jump == pytest.approx(-0.17, rel=0.05)
