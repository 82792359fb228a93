import numpy as np
import pytest
from scipy.signal import step

from freqguard.networks.four_bus import compare


def textbook_hz(time_s, share):
    """The paper's model, with `share` of its inertia and governors left after the trip."""
    lags = np.polymul([0.3, 1], [0.1, 1])
    denominator = np.polyadd(np.polymul([8 * share, 1], lags), [20 * share])
    after = time_s >= 1
    fall = step((-0.15 * 60 * lags, denominator), T=time_s[after] - 1)[1]
    return 60 + np.concatenate([np.zeros((~after).sum()), fall])


def test_two_axis_units_follow_the_papers_model():
    result = compare()
    assert result.two_axis_hz[result.time_s <= 1] == pytest.approx(60, abs=1e-7)
    assert result.aggregate_hz == pytest.approx(textbook_hz(result.time_s, 1), abs=1e-6)
    assert result.aggregate_nadir_hz == pytest.approx(60 - 0.5714, abs=1e-4)
    assert result.gap_hz == abs(result.two_axis_hz - result.aggregate_hz).max()
    # The lines' losses grow as the voltage sags, so the two cannot agree exactly.
    assert 1e-4 < result.gap_hz < 0.002


def test_they_part_if_the_lost_unit_is_counted_in_the_inertia():
    result = compare(unit_mva=250)
    assert result.gap_hz > 0.15
    assert result.two_axis_hz == pytest.approx(textbook_hz(result.time_s, 0.75), abs=0.005)
