"""The largest loss held behind a trigger, against a grid and a battery stepped by hand."""

import pytest

from freqguard.case import load_case
from freqguard.design.modes import Modes
from freqguard.design.trigger_trade import activating_losses_pu, largest_losses_pu

GRID = {"inertia_s": 4, "damping": 1, "droop": 0.05, "governor_time_s": 0, "turbine_time_s": 3}
CASE = {
    "name": "battery",
    "grid": {"nominal_hz": 50, **GRID},
    "safety": {"limit_hz": 0.5, "loss_pu": 0.1},
    "turbine": {"model": "battery", "time_s": 0},
    "modes": [{}, {"k_droop": -0.2}],
    "supervisor": {"latency_s": 0.1, "noise_hz": 0, "nonlinear_hz": 0},
}


def fall_hz(loss_pu, trigger_hz):
    """Support acts a sample and the latency after the frequency passes the trigger.

    Its command follows the frequency by the latency and half a sample.
    """
    past = [0.0] * 105
    hz = governors = lowest = since_s = 0.0
    for _ in range(8000):
        since_s += 1e-3 * (since_s > 0 or hz < -trigger_hz)
        support = -0.2 * past[-105] * (since_s > 0.11)
        past.append(hz)
        hz += 1e-3 * 50 / 8 * (governors + support - loss_pu - hz / 50)
        governors += 1e-3 / 3 * (-hz / (0.05 * 50) - governors)
        lowest = min(lowest, hz)
    return -lowest


@pytest.mark.parametrize("trigger_hz", [0.1, 0.3, 0.42])
def test_the_losses_that_reach_the_limit_and_the_trigger(trigger_hz):
    modes = Modes(load_case(CASE))
    (largest,), (least,) = (
        f(modes, [trigger_hz]) for f in (largest_losses_pu, activating_losses_pu)
    )
    assert fall_hz(largest, trigger_hz) == pytest.approx(0.5, abs=0.004)
    assert fall_hz(least, 9) == pytest.approx(trigger_hz, rel=0.005)
