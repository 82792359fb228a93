"""The safety monitor on its own, with perfect guards, against a matrix exponential."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import freqguard
from freqguard.design.modes import Modes


@pytest.fixture(scope="module")
def modes():
    return Modes(freqguard.load_case(Path(__file__).with_name("cases") / "parts.toml"))


@pytest.fixture
def monitor(logic, modes):
    """Its guards hold for the lowest inertia of their band."""

    def guard(mode, model, x):
        return modes.oracle(mode, modes.case.grid.bands[model][0]).room_used(x)[0] - 1

    logic.guard = guard
    return logic.new().monitor


def nadir_hz(modes, state, loss_pu, first, then):
    def move(mode, time_s):
        return expm(np.vstack([modes.field(mode, 4), np.zeros((2, len(state) + 2))]) * time_s)

    vector = move(first, 0.03) @ [*state, loss_pu, 1]
    return -min((move(then, time_s) @ vector)[0] for time_s in np.geomspace(1e-3, 100, 300))


@pytest.mark.parametrize("share", [0.8, 1.0])
@pytest.mark.parametrize(("reason", "then"), [(0, 1), (1, 3)])
def test_it_passes_just_as_far_as_the_limit_it_is_given(logic, monitor, modes, share, reason, then):
    monitor.state[0] = modes.held(1, 4).at(2.2 if reason else 1.0)
    monitor.loss[0, logic.CONTINGENCY], monitor.absent[0] = share * modes.loss_pu, 0.0
    logic.LEAST_SCALE, monitor.last_band = 0 * logic.LEAST_SCALE, 0
    spare_hz = logic.STAY_LIMIT_HZ[0, 0] - nadir_hz(
        modes, monitor.state[0], share * modes.loss_pu, 1, then
    )
    before = deepcopy(monitor)
    assert logic.risk_of_running(monitor, 1, reason, spare_hz - 5e-4) < 0
    assert logic.risk_of_running(monitor, 1, reason, spare_hz + 5e-4) > 0
    assert (monitor.state == before.state).all() and (monitor.loss == before.loss).all()


def test_a_limit_short_of_the_settled_frequency_never_passes(logic, monitor):
    logic.guard = lambda *_: -1.0
    assert logic.risk(monitor, 1, logic.AT_ONCE, logic.CONTINGENCY, 0.4) > 0


def test_a_wider_limit_of_frequency_does_not_widen_the_power_limit(logic, monitor):
    monitor.state[0, -1] = -1.3  # Hz/s, for which the inertia's gain asks too much
    assert logic.risk(monitor, 3, logic.AT_ONCE, logic.CONTINGENCY, 5.0) > 0


@pytest.mark.parametrize(("first", "last", "risk"), [(0, 1, 1), (0, 0, -1), (1, 1, 1)])
def test_every_band_in_doubt_must_agree(logic, monitor, first, last, risk):
    logic.guard = lambda mode, model, x: [-1.0, 1.0][model]
    monitor.first_band, monitor.last_band = first, last
    assert logic.risk_of_running(monitor, 1, logic.OWN_GUARD, 0.0) == risk


@pytest.mark.parametrize("reason", [0, 1])
def test_only_the_call_for_support_is_looked_ahead_to(logic, monitor, reason):
    asked, monitor.absent[0], monitor.last_band = [], 0.0, 0
    logic.guard = lambda mode, model, x: asked.append(x[0]) or -1.0
    monitor.loss[0, logic.CONTINGENCY] = logic.LOSS_PU[0, 0]
    logic.risk_of_running(monitor, 1, reason, logic.STAY_LIMIT_HZ[0, 0] - 0.8)
    assert asked == pytest.approx([-0.03 * 0.0645 * 50 / 8 * reason], abs=5e-4)
