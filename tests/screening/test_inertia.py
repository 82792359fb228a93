"""A case with a range of inertia has guards for each band of it."""

from types import ModuleType

import numba
import numpy as np
import pytest

import freqguard
from freqguard.case import case_from_table, case_to_table, example_path
from freqguard.emit.loading import load_generated
from freqguard.screening.context import Context

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def banded(tmp_path_factory):
    table = case_to_table(freqguard.load_case(example_path("four_bus_paper")))
    table["grid"] |= {"inertia_s": [4, 5], "inertia_bands": 2}
    table["modes"] = [table["modes"][0], table["modes"][-1]]
    table["supervisor"] |= {"support": 2, "recovery": [1]}
    folder = tmp_path_factory.mktemp("banded")
    freqguard.generate(case_from_table(table, "banded"), folder, degree=4)
    return folder


def test_states_are_judged_in_the_given_band_or_in_all(banded):
    guard, state = load_generated(banded, "guards").guard, np.array([-0.2, 0.01, 0.04, 0])
    low, high = -guard(2, 0, state), -guard(2, 1, state)
    assert low != pytest.approx(high)
    for inertia_s, margin in ((4.1, low), (4.9, high), (None, min(low, high))):
        result = freqguard.screen(banded, state, inertia_s=inertia_s)
        assert result.files[0].trajectories[0].modes[1].best_margin == pytest.approx(margin)
        assert ("--inertia" in result.notes[-1]) == (inertia_s is None)


def test_the_given_band_is_taken_from_every_corner(banded, monkeypatch):
    guards = ModuleType("two corners")
    guards.BANDS = 4
    guards.guard = numba.njit(lambda mode, band, state: (-4.0, -1.0, -2.0, -3.0)[band])
    monkeypatch.setattr(Context, "generated", lambda *_: guards)
    for inertia_s, margin in ((4.1, 2), (4.9, 1)):
        (file,) = freqguard.screen(banded, np.zeros(4), inertia_s=inertia_s).files
        assert file.trajectories[0].margin == margin


def test_the_replay_is_told_the_inertia(banded, tmp_path, as_csv, readings):
    (path := tmp_path / "day.csv").write_text(as_csv(*readings))
    low, high = (freqguard.screen(banded, path, inertia_s=h).files[0].events[0] for h in (4, 5))
    assert low.estimated_loss_pu == pytest.approx(0.15, rel=0.03)
    assert high.least_margin != low.least_margin
