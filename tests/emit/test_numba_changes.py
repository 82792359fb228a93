"""guards.py when numba's internals change, and when a user caches a caller of it."""

import os
import pickle
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import cgutils

from freqguard.emit.loading import load_generated
from freqguard.proof.algebra import rational

pytestmark = pytest.mark.slow

CALLER = """
import numba, numpy as np, guards

@numba.njit(cache=True)
def one(x):
    return guards.B_d1(x)

@numba.njit(cache=True)
def band(x):
    return guards.guard(mode=1, band=0, x=x)

@numba.njit(cache=True)
def batch(x):
    return guards.B_d1_batch(x.reshape(1, 1))[0]

print(*(round(caller(np.ones(1))) for caller in (one, band, batch)))
"""


@pytest.fixture
def mixed(made_up, written, request):
    """A file of its own for each test, so that none finds another's compiled code."""
    (curved,) = made_up.random(3, [(2, 6, 1)], seed=request.node.name).certificate.guards[0].proofs
    (flat,) = made_up.polytopes(3, [[9]]).certificate.guards[0].proofs
    return [curved, flat], written(made_up.bundle([[curved, flat]]))


def assert_sound_and_tight(guards, proofs, exact):
    states = np.random.default_rng(0).normal(size=(21, 3))
    found = [(proofs, guards.B_d1_batch(states)), (proofs, map(guards.B_d1, states))]
    found += [([proofs[band]], [guards.guard(1, band, x) for x in states]) for band in (0, 1)]
    for own, values in found:
        for value, wanted in zip(values, map(exact(own), states), strict=True):
            assert 0 < float(rational(value) - wanted) < 1e-9 * (1 + abs(value))
    for bad in (np.nan, np.inf, 11.001, -10.001):
        assert guards.B_d1_batch(np.diag([bad] * 3)).tolist() == [1, 1, 1]
    assert [guards.guard(*no, np.zeros(3)) for no in ((0, 0), (2, 0), (1, 2), (1, -1))] == [1] * 4


def test_internals_that_are_gone_at_import(mixed, exact, monkeypatch):
    proofs, folder = mixed
    with monkeypatch.context() as patch:
        patch.delattr(numba.extending, "intrinsic")
        guards = load_generated(folder, "guards")
    assert guards._whole.py_func.__name__ == "whole"
    assert_sound_and_tight(guards, proofs, exact)


def test_internals_that_fail_when_compiling(mixed, exact, monkeypatch):
    proofs, folder = mixed
    guards, used = load_generated(folder, "guards"), []

    class Changed:
        def __getattr__(self, name):
            used.append(name)
            return getattr(cgutils, "false_bit" if name == "pack_struct" else name)

    monkeypatch.setattr(guards, "cgutils", Changed())
    assert_sound_and_tight(guards, proofs, exact)
    assert used.count("pack_struct") >= 3
    one = guards.B_d1
    assert numba.njit(lambda x: one(x))(np.zeros(3)) == one(np.zeros(3))


def test_a_jitted_callers_mistake_is_still_an_error(mixed):
    one = load_generated(mixed[1], "guards").B_d1
    with pytest.raises(numba.TypingError):
        numba.njit(lambda x: one(x))(np.zeros(3, complex))


def test_a_guard_can_be_an_argument_or_be_pickled(mixed):
    one, x = load_generated(mixed[1], "guards").B_d1, np.zeros(3)
    assert numba.njit(lambda guard, x: guard(x))(one, x) == one(x) < 0
    assert pickle.loads(pickle.dumps(one))(x) == one(x)


def test_a_cached_caller_follows_a_regenerated_folder(made_up, written, tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value in (-2, 30):
        written(made_up.bundle([[made_up.polytope([[value]], [0])]]), tmp_path)
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        assert done.stdout.split() == [str(value)] * 3
        assert re.findall(r'Cannot cache compiled function "(\w+)"', done.stderr) == [
            "one",
            "band",
            "batch",
        ]
    assert list(tmp_path.glob("cache/*/guards.B_d1*.nbi"))  # the guards themselves are cached


def test_the_manuals_example_runs(root, made_up, written):
    manual = (root / "docs" / "generated-code.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    folder = written(made_up.polytopes(4, [[5], [5]]))
    assert subprocess.check_output([sys.executable, "-c", example], cwd=folder).startswith(b"-")
