import numpy as np
import pytest

from freqguard.problem import problem_from_table, problem_system
from freqguard.synthesis.polynomial.scaling import fitted_frame


@pytest.fixture(autouse=True)
def overflow_is_expected():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def system():
    """From expressions in the states x, y, z and w."""

    def make(dynamics, initial, unsafe, **keys):
        sets = {"initial": initial, "unsafe": unsafe, "grow": not initial}
        table = {"name": "p", "states": list("xyzw"[: len(dynamics)]), "dynamics": dynamics}
        return problem_system(problem_from_table(table | sets | keys, "test"))

    return make


@pytest.fixture
def frame(system):
    return lambda *parts, **keys: fitted_frame(system(*parts, **keys))
