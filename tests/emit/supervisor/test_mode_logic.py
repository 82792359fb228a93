"""The mode logic on its own: the monitor's answers are the test's to choose."""

from itertools import groupby

import numpy as np
import pytest


class Bench:
    """A mode in `holds` holds the present loss, and one in `own` or `helped` may run."""

    def __init__(self, logic):
        self.logic, self.state, self.questions = logic, logic.new(), []
        self.holds, self.own, self.helped = {1, 2}, set(), {1, 2}
        logic.risk = self.risk

    def risk(self, _, mode, first, which_loss, limit_hz):
        self.questions.append(limit_hz)
        if which_loss == self.logic.PRESENT:
            return -1.0 if mode in self.holds else 1.0
        return -1.0 if (first in self.helped if first else mode in self.own) else 1.0

    def step(self, cues):
        self.questions.clear()
        self.margin = self.logic.decide(self.state.logic, self.state.monitor, cues, 0.0)
        assert len(self.questions) <= 2
        return self.logic.returned_mode(self.state.logic), self.state.logic.law

    def stays(self, count, cues=1):
        """Each (mode, law) in turn, with its length."""
        return [(*k, len(list(g))) for k, g in groupby(self.step(cues) for _ in range(count))]

    def refuse(self, cues=1):
        before, self.helped = self.helped, set()
        found = self.step(cues)
        self.helped = before
        return found


@pytest.fixture
def bench(logic):
    return Bench(logic)


@pytest.mark.parametrize(("own", "helped"), [({1}, set()), (set(), {1})])
def test_either_reason_lets_a_mode_run_and_is_asked_first_from_then_on(bench, own, helped):
    bench.own, bench.helped = own, helped
    assert bench.stays(200) == [(1, 1, 200)] and bench.margin > 0 and len(bench.questions) == 1


def test_a_refusal_calls_support_which_steps_down_the_ladder_after_its_hold(logic, bench):
    assert bench.refuse() == (3, 3) and bench.margin < 0
    hold, dwell = (n + logic.CONFIRM_SAMPLES for n in (logic.HOLD_SAMPLES, logic.DWELL_SAMPLES))
    assert bench.stays(200) == [(3, 3, hold), (2, 2, dwell + 1), (1, 1, 199 - hold - dwell)]


def test_a_step_down_by_its_own_guard_is_a_sample_sooner(logic, bench):
    bench.refuse()
    bench.own, bench.helped = {2}, set()
    assert bench.stays(130)[0] == (3, 3, logic.HOLD_SAMPLES + logic.CONFIRM_SAMPLES - 1)


def test_the_margin_in_support_is_that_of_its_own_guard(bench):
    bench.refuse()
    bench.own = {3}
    assert bench.stays(5) == [(3, 3, 5)] and bench.margin > 0


@pytest.mark.parametrize("lacking", ["holds", "helped"])
def test_no_step_down_without_both_answers(bench, lacking):
    bench.refuse()
    setattr(bench, lacking, set())
    assert bench.stays(600) == [(3, 3, 600)]


@pytest.mark.parametrize("lacking", ["holds", "helped"])
def test_the_first_lower_mode_is_preferred_for_a_while(logic, bench, lacking):
    bench.refuse()
    setattr(bench, lacking, {1})
    (_, _, waited), last = bench.stays(400)
    assert 0 < waited - logic.HOLD_SAMPLES - logic.PATIENCE_SAMPLES < 30 and last[:2] == (1, 1)


def test_a_step_down_asks_for_more_margin_than_a_stay(logic, bench):
    bench.refuse()
    bench.state.monitor.loss[0, logic.PRESENT] = 1.0
    bench.stays(logic.HOLD_SAMPLES + 1)
    assert bench.questions[1] == pytest.approx(logic.STAY_LIMIT_HZ[1, 0] - logic.HYSTERESIS_HZ)


def test_no_step_down_without_a_reading(bench):
    bench.refuse()
    assert bench.stays(300, cues=0) == [(3, 3, 300)]


def test_relapses_lengthen_the_hold_up_to_a_limit_and_are_forgotten(logic, bench):
    def hold_s():
        bench.refuse()
        count = 0
        while bench.step(logic.READING)[0] == 3:
            count += 1
        return round(count / 100)

    assert [hold_s() for _ in range(7)] == [1, 2, 4, 8, 16, 31, 31]
    bench.stays(logic.RELAPSE_SAMPLES + 100)
    assert hold_s() == 1


@pytest.mark.parametrize("cause", ["fallback", "refusal without a reading"])
def test_a_fallback_arms_support_and_gives_no_power_at_rest(logic, bench, cause):
    assert (bench.step(logic.FALLBACK) if cause == "fallback" else bench.refuse(0)) == (3, 1)
    assert bench.stays(200) == [(3, 1, logic.HOLD_SAMPLES - 1), (1, 1, 201 - logic.HOLD_SAMPLES)]


def test_armed_support_is_released_by_an_event_and_withdrawn_after_it(logic, bench):
    armed = logic.FALLBACK | logic.READING
    assert bench.stays(5, logic.READING | logic.EVENT) == [(1, 1, 5)]
    assert bench.stays(300, armed | logic.EVENT) == [(3, 3, 300)]
    assert [stay[:2] for stay in bench.stays(300, armed)] == [(3, 3), (3, 2), (3, 1)]


def test_the_trigger_calls_support_whatever_the_guards_allow(logic, bench):
    assert bench.step(logic.READING | logic.TRIGGER) == (3, 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_trigger_fires_once_until_the_frequency_has_come_well_back(logic, sign):
    logic.TRIGGER_HZ, logic.RESET_HZ, logic.TRIGGER_LEAD_S = 0.4, 0.2, 0.1
    state, depths = logic.new().logic, [0.3, 0.39, 0.41, 0.42, 0.3, 0.41, 0.19, 0.3, 0.41]
    fired = [logic.is_triggered(state, sign * depth, 0.0, 0.0) for depth in depths]
    assert list(np.flatnonzero(fired)) == [2, 8]
    assert logic.is_triggered(logic.new().logic, sign * 0.39, sign * 0.2, 0.0)
    # Only support has brought it back: the loss that stands would settle beyond the reset.
    assert not any(logic.is_triggered(state, sign * d, 0.0, sign * 0.3) for d in (0.1, 0.41))


def test_whatever_happens_a_refusal_returns_support(logic, bench):
    random = np.random.default_rng(0)
    for _ in range(150):
        bench.holds, bench.own, bench.helped = (
            {mode for mode in (1, 2) if random.random() < 0.8} for _ in range(3)
        )
        cues = int(random.choice([1, 1, 1, 1, 3, 3, random.integers(16)]))
        for _ in range(40):
            mode, _ = bench.step(cues)
            assert mode == 3 or mode in bench.own | bench.helped
