import numpy as np
import pytest
from scipy.integrate import solve_ivp

from freqguard.networks.fleet_fitting import Readings, fit_turbine, meter_lag_s

TIME_S = 0.02 * np.arange(400)
CENTRE_HZ = -0.4 * (1 - np.exp(-TIME_S))
LAGGED_HZ = -0.4 * (1 - (np.exp(-TIME_S) - 0.1 * np.exp(-TIME_S / 0.1)) / 0.9)  # by 0.1 s


def test_a_meters_lag_is_found_beside_a_phase_jump():
    readings = Readings(0.02, CENTRE_HZ, LAGGED_HZ - 0.2 * np.exp(-TIME_S / 0.05))
    assert meter_lag_s([readings]) == pytest.approx(0.1, abs=0.002)
    assert readings.swing_hz(0.1) < 1e-4 < 0.015 < readings.swing_hz(0)


def test_the_swing_counts_but_for_the_fleets_own_phase_jump():
    metered_hz = LAGGED_HZ + 0.01 * np.sin(8 * TIME_S) + 0.05 * (abs(TIME_S - 3.1) < 0.09)
    assert Readings(0.02, CENTRE_HZ, metered_hz).swing_hz(0.1) > 0.04
    swing_hz = Readings(0.02, CENTRE_HZ, metered_hz, (3.0,)).swing_hz(0.1)
    assert swing_hz == pytest.approx(0.01, rel=0.02)


def test_a_turbine_at_constant_torque_gives_its_lag_torque_and_inertia():
    def rates(time_s, x):
        power, speed = x
        return (0.05 * (time_s < 3) + 0.5 * speed - power) / 0.15, (0.4 - power) / (2 * 5 * speed)

    power, speed = solve_ivp(rates, (0, 8), (0.4, 0.8), t_eval=TIME_S, max_step=0.01).y
    found = fit_turbine(0.02, 0.4, 0.05 * (TIME_S < 3), power - 0.4, speed)
    assert (found.lag_s, found.by_speed) == pytest.approx((0.15, 0.5), rel=0.03)
    assert found.slowing == pytest.approx(1 / (2 * 5 * 0.8), rel=0.03)
    assert found.largest_share < 0.02
