"""A RoCoF limit, a ramp limit and a standing droop: in the logic, and as C in closed loop."""

import math
from itertools import product

import numpy as np
import pytest

METER = {"noise": 0.004, "frame": 0.02}


def steepest_hz_s(run):
    return abs(run.deviations[50:] - run.deviations[:-50]).max() / 0.5


@pytest.mark.parametrize("sign", [1, -1])
def test_a_droop_acts_beyond_its_deadband_with_no_step(logic, sign):
    logic.DROOP_DEADBAND_HZ[1], observer = 0.1, logic.new().observer
    for deviation, power in ((0.09, 0), (0.1001, 2e-6), (0.6, 0.01)):
        observer.x[0, 0] = -sign * deviation
        assert logic.command(observer, 2, 0) == pytest.approx(sign * power, abs=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_power_lags_its_demand_and_the_observer_is_told_what_the_clamp_leaves(logic, sign):
    logic.LAG_KEPT[0], logic.RAMP_GAP_PU[0], observer = 0.9, 0.004, logic.new().observer
    observer.x[0, 0] = -sign * 0.1
    logic.issue_commands(observer, 2)
    assert (observer.demand[0], observer.power[0]) == pytest.approx((sign * 2e-3, sign * 2e-4))
    observer.x[0, 0] = -sign * 0.5
    logic.issue_commands(observer, 2)
    assert (observer.demand[0], observer.power[0]) == pytest.approx((sign * 42e-4, sign * 6e-4))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_steep_fall_calls_support_unless_a_step_down_explains_it(logic, sign):
    logic.ROCOF_TRIGGER_HZ_S, logic.ROCOF_PER_PU, logic.LENT_FADING_PU = 0.2, 10, 0.001
    state = logic.new()

    def too_steep(law, power, rate):
        state.logic.law, state.observer.power[0] = law, sign * power
        state.observer.rocof = -sign * rate
        return logic.is_too_steep(state.logic, state.observer)

    assert [too_steep(1, 0.02, 0.19), too_steep(1, 0, 0.21)] == [False, True]
    assert too_steep(3, 0.02, 0.21)
    assert [too_steep(1, 0, 0.385), too_steep(1, 0, 0.385)] == [False, True]
    assert not too_steep(1, 0.03, 0.19)


def test_a_steep_fall_reaches_the_mode_logic(logic):
    logic.ROCOF_TRIGGER_HZ_S, logic.ROCOF_FILTERING, state = 0.2, 0.5, logic.new()
    assert [logic.step(state, 50 - 0.003 * k, 60) for k in range(3)] == [1, 1, 3]


@pytest.mark.slow
def test_the_limits_hold_for_any_loss_from_either_offset(site):
    rules, worst = site("rules"), []
    events = [{5: share} for share in (1, 0.95, 0.9, 0.85, 0.8, 0.7, -1, -0.9)]
    events += [{5: first, 5 + gap_s: 1 - first} for first in (0.2, 0.5) for gap_s in (0.1, 0.4, 9)]
    for seed, (losses, offset) in enumerate(product(events, (-0.04, 0.04))):
        run = rules.run(40, losses, offset, seed=seed, **METER)
        assert run.clearance > 0 and run.switches <= 4 and run.modes[-1] == 1
        assert abs(np.diff(run.powers, prepend=0)).max() <= 0.4 * 0.01
        worst.append(steepest_hz_s(run))
    assert 0.78 < max(worst) < 0.82


@pytest.mark.slow
@pytest.mark.parametrize("offset", [-0.04, 0.04])
def test_a_small_loss_gets_only_the_standing_droop(site, offset):
    run = site("rules").run(40, {5: 0.4}, offset, **METER)
    assert not run.switches
    assert run.powers[-1] == pytest.approx(-0.01 * (run.deviations[-1] + 0.02), abs=3e-5)


@pytest.mark.slow
def test_the_ramp_holds_through_bad_readings_and_beyond_the_design(site):
    def error(time_s):
        return math.nan if 5.1 < time_s < 9 else 0.5 * (12 < time_s < 14)

    run = site("rules").run(30, {5: 2.5, 20: -2.5}, error=error, **METER)
    assert abs(np.diff(run.powers, prepend=0)).max() == pytest.approx(0.00399, abs=1e-5)
