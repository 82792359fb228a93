"""The observer on its own, against a transfer function and a swing equation written here."""

import numpy as np
import pytest
from scipy.signal import lsim


def test_the_governors_follow_the_frequency_beyond_their_deadband(logic):
    observer, time_s = logic.new().observer, np.arange(600) * 0.01
    deviations = -0.3 * np.sin(time_s / 2)
    for deviation in deviations[1:]:
        logic.observe(observer, deviation, 1)
    demand = -(deviations - deviations.clip(-0.015, 0.015)) / (0.2 * 50)
    assert observer.x[0, 1] == pytest.approx(
        lsim(([1], [0.9, 3.3, 1]), demand, time_s)[1][-1], 1e-3
    )
    assert observer.rate == pytest.approx(observer.x[0, -1])


@pytest.mark.parametrize(("edge", "inertia_s"), [(0, 4), (2, 6)])
def test_the_imbalance_is_what_the_swing_equation_lacks(logic, edge, inertia_s):
    observer, deviation, valve, steam = logic.new().observer, 0.0, 0.0, 0.0
    for _ in range(200):
        deviation += 0.01 * (steam - deviation / 50 - 0.04) * 50 / (2 * inertia_s)
        valve += 0.01 * (max(-deviation - 0.015, 0) / 10 - valve) / 0.3
        steam += 0.01 * (valve - steam) / 3
        logic.observe(observer, deviation, 1)
    assert logic.imbalance(observer, 0, edge) == pytest.approx(0.04, rel=0.01)
    expected = logic.unforced_change(observer, 0, 1, logic.BELOW) * 100 * 8 / 50
    assert expected == pytest.approx(steam - deviation / 50, rel=0.02)


@pytest.mark.parametrize("deviation", [-0.05, 0.05])
def test_rest_at_the_offset_is_an_equilibrium(logic, deviation):
    observer = logic.new().observer
    logic.assume_rest(observer, deviation)
    before = observer.x.copy()
    for _ in range(50):
        logic.observe(observer, deviation, 1)
    assert observer.x == pytest.approx(before, abs=1e-9)
    assert observer.standing[0] == pytest.approx(-np.sign(deviation) * (0.001 + 0.0035))


@pytest.mark.parametrize(("deviation", "at_once"), [(-0.04, True), (-0.3, False)])
def test_the_pre_event_imbalance_follows_at_once_only_near_nominal(logic, deviation, at_once):
    observer = logic.new().observer
    for _ in range(50):
        logic.observe(observer, deviation, 1)
    share = observer.standing[0] / observer.balance[0, 1]
    assert share == pytest.approx(1) if at_once else 0 < share < 0.2


def test_a_jump_adds_no_more_to_the_slope_than_a_step_does(logic):
    jumped, stepped = logic.new().observer, logic.new().observer
    logic.observe(jumped, -1.0, 1)
    logic.observe(stepped, -logic.STEP_HZ, 1)
    assert jumped.slope[1] == stepped.slope[1] < 0
