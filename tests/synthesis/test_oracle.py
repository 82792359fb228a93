import numpy as np
import pytest
from scipy.linalg import expm

from freqguard.synthesis.oracle import Oracle, flow

A = np.array([[-0.125, 7.5, 0, 1], [0, -3, 3, 0], [-3, 0, -10, 0], [-900, 0, 0, -9000]])


@pytest.mark.parametrize("start", [np.arange(4.0), np.arange(8.0).reshape(4, 2)])
def test_the_flow_is_the_matrix_exponential(start):
    times, values = flow(A, start)
    assert (np.diff(times) > 0).all()
    assert values[::37] == pytest.approx(expm(A * times[::37, None, None]) @ start, abs=1e-8)


def test_peaks_are_those_of_dense_times():
    normals = np.array([[-1.0, 0, 0, 0], [0, 1000, 0, 0]])
    offsets = np.random.default_rng(0).normal(size=(300, 4))
    rows = normals @ expm(A * np.linspace(0, 12, 12_000)[:, None, None])
    scale = abs(rows).max(axis=0).sum(axis=1)
    peaks = Oracle(A, np.zeros(4), normals, np.ones(2)).peaks(offsets)
    assert peaks / scale == pytest.approx((rows @ offsets.T).max(axis=0).T / scale, abs=1e-4)
