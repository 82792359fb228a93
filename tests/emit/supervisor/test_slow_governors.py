"""A pre-event offset on a hydro grid, whose governors could not meet its imbalance as a step.

The plant is written here, and shares no code with the product's.
"""

from collections import deque

import numpy as np
import pytest

import freqguard

STEP_S, LOSS_PU = 0.01, 0.08
CASE = """name = "hydro"
[grid]
nominal_hz = 60
inertia_s = 3.5
damping = 0.7
droop = 0.05
governor = "hydro"
governor_time_s = 0.2
water_time_s = 1
transient_droop = 0.38
reset_time_s = 5
[safety]
limit_hz = 1.5
loss_pu = {loss_pu}
offset_hz = 0.05
[turbine]
model = "battery"
time_s = 0.1
[[modes]]
[[modes]]
boost_pu = 0.015
[supervisor]
latency_s = 0.04
noise_hz = 0.003
"""


def generated(folder, loss_pu):
    (folder / "case.toml").write_text(CASE.format(loss_pu=loss_pu))
    return freqguard.generate(folder / "case.toml", folder / "out", guard="polytope")


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    return freqguard.load(generated(tmp_path_factory.mktemp("hydro"), LOSS_PU).folder).supervisor


def run(module, offset_hz, added_pu, seconds):
    """From rest, with `added_pu(time)` more imbalance. Gives the deviations and the modes."""
    supervisor, random = module.Supervisor(), np.random.default_rng(0)
    deviation, battery, queue, found = offset_hz, 0.0, deque([0.0] * 4), []
    servo = reset = flow = -offset_hz / 3
    standing = flow - 0.7 * offset_hz / 60
    for k in range(round(seconds / STEP_S)):
        found.append((deviation, supervisor.step(60 + deviation + random.uniform(-3e-3, 3e-3), 0)))
        queue.append(supervisor.power())
        command, loss = queue.popleft(), standing + added_pu(k * STEP_S)
        for step_s in [STEP_S / 5] * 5:
            gate = reset + (servo - reset) * 0.05 / 0.38
            balance = 3 * flow - 2 * gate + battery - loss - 0.7 * deviation / 60
            deviation += step_s * balance * 60 / 7
            servo += step_s * (-deviation / 3 - servo) / 0.2
            reset += step_s * (servo - reset) / 38
            flow += step_s * (gate - flow) / 0.5
            battery += step_s * (command - battery) / 0.1
    return map(np.array, zip(*found, strict=True))


@pytest.mark.parametrize("offset_hz", [-0.05, -0.04, 0, 0.05])
@pytest.mark.parametrize("at_s", [0.02, 10])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_design_loss_is_held_late_from_any_offset(module, offset_hz, at_s, sign):
    deviations, modes = run(module, offset_hz, lambda t: sign * LOSS_PU * (t >= at_s), at_s + 20)
    assert abs(deviations).max() < 1.5 and modes[-1] == 1
    assert abs(deviations[np.argmax(modes == 2)]) > 0.5


@pytest.mark.parametrize("offset_hz", [-0.05, 0, 0.05])
def test_a_smaller_loss_gets_no_support(module, offset_hz):
    _, modes = run(module, offset_hz, lambda t: 0.55 * LOSS_PU * (t >= 5), 60)
    assert (modes == 1).all()


def test_an_imbalance_that_crept_in_is_feared_with_the_loss(module):
    def added_pu(time):
        return 2e-4 * min(time, 50) + LOSS_PU * (time >= 50)

    deviations, modes = run(module, 0.0, added_pu, 60)
    assert -0.06 < deviations[:5000].min() < -0.04 and (modes[:5000] == 1).all()
    assert deviations.min() > -1.5


def test_a_boost_that_would_be_spent_at_rest_is_refused(tmp_path):
    with pytest.raises(freqguard.NoProofError, match="still unused when the loss comes"):
        generated(tmp_path, 0.085)
    assert not (tmp_path / "out").exists()
