import numpy as np
import pytest

import freqguard
from freqguard.design.corners import Corners
from freqguard.design.entries import asked
from freqguard.design.monitor import probes
from freqguard.design.supervisor_fit import fit_supervisor
from freqguard.design.target_states import target_states


@pytest.fixture(scope="module")
def paper(root):
    corners = Corners(freqguard.load_case(root / "examples/four_bus_paper.toml"))
    constants = fit_supervisor(corners).constants
    return corners.models[0], constants, target_states(corners, constants)


@pytest.mark.parametrize("mode", [1, 3, 5])
def test_they_are_truly_safe_and_reach_the_edge(paper, mode):
    modes, _, wanted = paper
    found = wanted(0, (4, 4), mode)
    used = modes.oracle(mode, 4).room_used(found.states)
    assert 0.99 < used.max() < 1 and (found.weights > 0).all()


def test_the_latest_entry_matters_more_than_the_spread(paper):
    found = paper[2](0, (4, 4), 3)
    # The exact deadband into mode 3 is 0.4351 Hz.
    falling = (abs(found.states[:, 0] + 0.4351) < 0.002) & (abs(found.states[:, 3]) < 1e-9)
    assert found.weights[falling].max() > 50 * np.median(found.weights)


def test_support_is_wanted_at_rest_as_the_supervisor_asks(paper):
    _, constants, wanted = paper
    at_rest = probes(constants, asked(constants, np.zeros((1, 1, 4)), 0, released_at=0.0), 0, 5)
    assert abs(wanted(0, (4, 4), 5).states - at_rest).sum(axis=1).min() < 1e-9
