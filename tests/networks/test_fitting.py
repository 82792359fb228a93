from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import step

from freqguard.case import Grid
from freqguard.networks.fitting import fit, refit

KNOWN = Grid(50, 1000, 5, 5, 1, 0, 1, "simple", 1)
TIME_S = 0.05 * np.arange(900)
# Each governor's zeros and lags, as time constants.
GOVERNORS = {
    "simple": ([], [0.2, 0.6]),
    "reheat": ([2.4], [0.25, 0.5, 8]),
    "hydro": ([-1.5, 6], [0.3, 0.75, 48]),
}


@pytest.mark.parametrize("kind", GOVERNORS)
def test_it_recovers_a_model_from_its_own_response(kind):
    zeros, lags = (np.poly(-1 / np.array(t)) * np.prod(t) for t in GOVERNORS[kind])
    denominator = np.polyadd(np.polymul([10, 1], lags), np.atleast_1d(zeros) / 0.05)
    fall_hz = step((-0.06 * 50 * lags, denominator), T=TIME_S)[1]
    found = fit(KNOWN, 0.05, 0.05, fall_hz, None)
    assert found.grid.governor == kind
    assert found.rms_hz <= found.largest_hz < 0.001
    assert found.loss_pu == pytest.approx(0.06, rel=0.01)
    assert found.grid.damping + 1 / found.grid.droop == pytest.approx(21, rel=0.02)


def test_it_reports_what_no_model_explains():
    ripple = 0.02 * np.sin(6 * TIME_S)
    found = fit(KNOWN, 0.05, 0.05, -0.2 * (1 - np.exp(-TIME_S)) + ripple, "simple")
    assert 0.019 < found.largest_hz < 0.03
    assert found.rms_hz == pytest.approx(0.02 / np.sqrt(2), rel=0.1)


def fall_hz(inertia_s, damping, droop):
    lags = np.polymul([0.2, 1], [0.6, 1])
    denominator = np.polyadd(np.polymul([2 * inertia_s, damping], lags), [1 / droop])
    return step((-0.06 * 50 * lags, denominator), T=TIME_S)[1]


def test_it_names_a_value_that_ends_on_a_bound():
    assert fit(KNOWN, 0.05, 0.05, fall_hz(5, 1, 0.05), "simple").on_bounds == ()
    assert "damping at its most" in fit(KNOWN, 0.05, 0.05, fall_hz(5, 60, 0.05), "simple").on_bounds


def test_another_trip_keeps_the_lags_that_serve():
    first = fit(KNOWN, 0.05, 0.05, fall_hz(5, 1, 0.05), "simple").grid
    second = refit(replace(first, inertia_s=4), 0.05, 0.05, fall_hz(4, 1, 0.07))
    assert second.grid.turbine_time_s == first.turbine_time_s
    assert second.grid.droop == pytest.approx(0.07, rel=0.02)
