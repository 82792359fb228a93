"""How one step joins the four parts. Every guard passes, unless a test says otherwise."""

import math

import numpy as np
import pytest

FALL = 0.00375  # Hz a sample, at first, under the design loss


def feed(logic, state, deviations, rotor_hz=60.0):
    return [logic.step(state, 50 + deviation, rotor_hz) for deviation in deviations]


@pytest.fixture
def at(logic):
    """A supervisor that has come slowly to this deviation."""

    def settled(deviation):
        state = logic.new()
        assert set(feed(logic, state, np.linspace(0, deviation, 300))) == {1}
        feed(logic, state, [deviation] * 50)
        assert state.flags == 0
        return state

    return settled


@pytest.mark.parametrize("sign", [1, -1])
def test_the_monitor_is_asked_about_the_mirror_image_of_an_over_frequency(logic, at, sign):
    state = at(sign * 0.1)
    assert state.monitor.side == (sign > 0) and state.monitor.state[0, 0] == pytest.approx(-0.1)
    assert state.monitor.state[0, 1] > 0 and logic.loss_pu(state) * sign < 0


def test_only_the_pre_event_imbalance_that_may_be_there_is_assumed(logic):
    losses = []
    for offset in (0.05, 0.0, -0.05):
        state = logic.new()
        feed(logic, state, [offset] * 5)
        state.observer.x[0, 0] = -0.01
        logic.pose(state.monitor, state.observer)
        losses.append(state.monitor.loss[0, logic.CONTINGENCY] - 0.06)
    error = logic.STANDING_ERROR_PU[0]
    assert losses == pytest.approx([-0.0045 + error, error, 0.0045]) and 0 < error < 0.001


def test_the_shortfall_allows_for_a_jump_that_passes_but_only_in_an_event(logic, at):
    assert at(-0.1).observer.shortfall == 0
    assert at(-0.3).observer.shortfall == pytest.approx(logic.MISSED_HZ)


def test_the_shortfall_is_forgotten_while_the_readings_follow_the_contingency(logic, at):
    state = at(-0.2)
    for _ in range(90):
        by_loss = logic.NEXT[0, 0, -2] * state.monitor.loss[0, logic.CONTINGENCY]
        change = logic.unforced_change(state.observer, 0, 1, logic.BELOW) + by_loss
        feed(logic, state, [state.observer.x[0, 0] + change])
    assert state.observer.shortfall == pytest.approx(logic.MISSED_HZ / math.e, rel=0.01)


def test_a_gap_on_a_calm_grid_holds_the_estimate_and_assumes_the_contingency(logic):
    state = logic.new()
    feed(logic, state, [0] * 20 + [-0.001, -0.002] + [math.nan] * 50)
    assert state.flags == logic.BAD_FREQUENCY and state.observer.x[0, 0] == pytest.approx(-0.002)
    assert state.monitor.state[0, 0] == pytest.approx(-0.002 - 50 * FALL, rel=0.03)


def test_a_gap_in_a_fall_is_bridged_by_the_model(logic):
    state = logic.new()
    feed(logic, state, [*(-FALL * np.arange(30)), *[math.nan] * 20])
    assert state.observer.x[0, 0] == pytest.approx(-FALL * 49, rel=0.05)


def test_so_is_a_gap_where_an_event_turns(logic, at):
    state = at(-0.4)
    feed(logic, state, [math.nan] * 100)
    assert state.observer.x[0, 0] > -0.39


@pytest.mark.parametrize(("deviation", "wait"), [(-0.02, "CALM_WAIT"), (-0.6, "LOST")])
def test_a_long_gap_fails_toward_support(logic, at, deviation, wait):
    state, count = at(deviation), getattr(logic, f"{wait}_SAMPLES")
    logic.guard = lambda *_: -1.0
    assert feed(logic, state, [math.nan] * count) == [1] * (count - 1) + [3]
    assert (logic.power(state, 0) > 0) == (wait == "LOST")


def test_a_framed_reading_in_a_fall_is_no_gap(logic):
    logic.CALM_WAIT_SAMPLES = 1
    assert set(feed(logic, logic.new(), (-2 * FALL * np.arange(15)).repeat(2))) == {1}


def test_the_command_fades_once_the_meter_is_lost(logic, at):
    state = at(-0.6)
    feed(logic, state, [math.nan] * (logic.LOST_SAMPLES + 1))
    before = state.observer.x[0, 0]
    feed(logic, state, [math.nan] * 300)
    assert state.observer.x[0, 0] == pytest.approx(before * math.exp(-3 / 30))


def test_a_start_in_mid_event_is_in_support_until_the_estimates_have_settled(logic):
    logic.WARM_UP_SAMPLES = 200
    state = logic.new()
    assert set(feed(logic, state, [-0.3] * 200)) == {3} and state.flags == logic.WARMING_UP
    assert logic.power(state, 0) == pytest.approx(0.3 * 0.04)
    assert feed(logic, state, [-0.3] * 200)[-1] == 1 and state.flags == 0


def test_so_is_a_lasting_jump_out_of_an_event(logic, at):
    state = at(-0.6)
    assert feed(logic, state, [0.0] * 40)[-1] == 3 and state.flags == logic.WARMING_UP


@pytest.mark.parametrize(("samples", "flagged", "assumed"), [(20, 0, 0), (45, 1, 0), (70, 1, 1)])
def test_a_larger_loss_is_flagged_in_an_event_and_assumed_deep_in_it(
    logic, samples, flagged, assumed
):
    state = logic.new()
    feed(logic, state, -2 * FALL * np.arange(samples))
    assert state.flags == logic.BEYOND_DESIGN * flagged
    assert (state.monitor.loss[0, logic.CONTINGENCY] > 0.07) == assumed


@pytest.mark.parametrize("upset", ["switch", "gap", "jump"])
def test_the_loss_is_not_weighed_while_its_estimate_is_upset(logic, at, upset):
    state = at(-0.3)
    state.observer.excess = 0.02
    state.logic.since = 0 if upset == "switch" else state.logic.since
    state.meter.spread = 1.0 * (upset == "jump")
    feed(logic, state, [math.nan if upset == "gap" else -0.3])
    assert state.observer.excess == 0.02


@pytest.mark.parametrize(("deviation", "kept"), [(-0.05, 0.0), (-0.06, 1.0)])
def test_noise_is_taken_off_the_rate_only_at_rest(logic, deviation, kept):
    logic.RATE_NOISE_HZ_S, state = 0.2, logic.new()
    state.observer.x[0, [0, -1]] = deviation, -0.1
    logic.pose(state.monitor, state.observer)
    assert state.monitor.state[0, -1] == -0.1 * kept


@pytest.mark.parametrize(
    ("deviation", "rotor_hz", "asked"), [(-0.3, 60, 0), (-0.3, math.nan, 1), (-0.1, math.nan, 0)]
)
def test_an_unknown_wind_asks_for_more_margin_in_an_event(logic, at, deviation, rotor_hz, asked):
    state, limits = at(deviation), []
    logic.risk = lambda *arguments: limits.append(arguments[-1]) or -1.0
    feed(logic, state, [deviation], rotor_hz)
    assert limits == [logic.STAY_LIMIT_HZ[0, 0] - asked * logic.UNKNOWN_WIND_HZ]
    assert logic.UNKNOWN_WIND_HZ > 0 and state.flags == logic.BAD_ROTOR * (rotor_hz != 60)


@pytest.mark.parametrize(("law", "since", "asked"), [(1, 0, 1), (1, 1, 0), (2, 1, 1)])
def test_the_joins_ask_for_more_margin_only_after_support(logic, at, law, since, asked):
    state, limits = at(-0.3), []
    state.logic.law, state.logic.since = law, since * logic.RELAPSE_SAMPLES
    state.logic.streak = logic.CONFIRM_SAMPLES
    logic.JOINS_HZ, logic.HYSTERESIS_HZ = 0.03, 0.0
    logic.risk = lambda *arguments: limits.append(arguments[-1]) or -1.0
    feed(logic, state, [-0.3])
    modes = range(law, 0, -1)  # its own, then the one that it steps down to
    assert limits == [logic.STAY_LIMIT_HZ[mode - 1, 0] - asked * 0.03 for mode in modes]


def test_without_a_rotor_its_speed_is_ignored(logic):
    logic.HAS_ROTOR, state = 0, logic.new()
    feed(logic, state, [0.0], math.nan)
    assert state.flags == 0


def test_the_trigger_reaches_the_mode_logic(logic):
    logic.TRIGGER_HZ, logic.RESET_HZ = 0.3, 0.15
    assert feed(logic, logic.new(), -FALL * np.arange(90) - 0.001).index(3) == 79


@pytest.mark.parametrize(
    ("inertia_s", "bands", "mode"),
    [(4.2, (0, 0), 1), (5.9, (1, 1), 1), (7, (0, 1), 1), (3, (0, 1), 3), (math.nan, (0, 1), 3)],
)
def test_set_inertia_chooses_the_bands(logic, inertia_s, bands, mode):
    state, covered = logic.new(), bands != (0, 1)
    for told in (5.9, 1.0):
        logic.set_inertia(state, told)
    assert logic.set_inertia(state, inertia_s) == covered
    assert (state.monitor.first_band, state.monitor.last_band) == bands
    assert feed(logic, state, [-0.05] * 3)[-1] == mode and logic.power(state, 0) == 0
    assert state.flags == logic.INERTIA_OUT_OF_RANGE * (not covered)


@pytest.mark.parametrize("source", [-1, 1])
def test_a_source_that_does_not_exist_gets_no_power(logic, source):
    state = logic.new()
    feed(logic, state, [-0.3])
    assert logic.power(state, 0) > 0 and logic.power(state, source) == 0


def test_a_lower_mode_is_asked_about_the_estimated_loss_and_a_margin(logic, at):
    state = at(-0.3)
    logic.call_support(state.logic)
    feed(logic, state, [-0.3] * 90)
    present = state.monitor.loss[0, logic.PRESENT] - logic.LOSS_MARGIN_PU
    assert present == pytest.approx(logic.loss_pu(state), abs=1e-5) and 0.02 < present < 0.05


@pytest.mark.parametrize(("reading", "law"), [(-0.05, 3), (math.nan, 1)])
def test_a_refusal_at_rest_gives_power_only_on_a_reading(logic, at, reading, law):
    state = at(-0.05)
    logic.guard = lambda *_: 1.0
    assert feed(logic, state, [reading]) == [3] and state.logic.law == law
