"""guards.py as users call it, load it and regenerate it."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from freqguard.emit.loading import load_generated
from freqguard.errors import InputError
from freqguard.proof.algebra import ring

BY_PATH = """
import importlib.util, sys
for folder in sys.argv[2:]:
    spec = importlib.util.spec_from_file_location(sys.argv[1], folder + "/guards.py")
    guards = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(guards)
    print(round(guards.B_d1([1])), len(guards.B_d1.stats.cache_hits), end=" ")
"""


@pytest.fixture(scope="module")
def guards(made_up, written):
    return load_generated(written(made_up.random(3, [(3, 4, 1)])), "guards")


@pytest.fixture
def giving(made_up, written):
    """A folder whose guard has the given value at 1."""
    (u,) = ring(1).gens()
    return lambda value, folder=None: written(made_up.one_piece(u * value), folder)


def load_by_path(name, *folders, **settings):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | settings
    command = [sys.executable, "-c", BY_PATH, name, *folders]
    return subprocess.check_output(command, env=environment, text=True).split()


def test_anything_array_like_is_accepted(guards):
    whole = np.array([[0, 1, 0], [1, 0, -1], [2, 1, 1]])
    states = whole.astype(float)
    wanted = guards.B_d1_batch(states)
    frozen = states.copy()
    frozen.flags.writeable = False
    strided = np.repeat(states, 2, axis=1)[:, ::2]
    kinds = [states.astype(kind) for kind in ("float32", ">f8", "float16", "int8")]
    mixed = [[0, 1.0, 0], (1.0, 0, -1), [2, 1, 1]]
    for form in (whole, frozen, strided, np.asfortranarray(states), mixed, *kinds):
        assert guards.B_d1_batch(form).tolist() == wanted.tolist()
        assert [guards.B_d1(row) for row in form] == pytest.approx(wanted, rel=1e-12)
    assert guards.B_d1_batch(X=mixed).tolist() == wanted.tolist()
    assert guards.B_d1_batch(np.empty((0, 3))).shape == (0,)


@pytest.mark.parametrize("shape", [(), (0,), (2,), (4,), (1, 3), (3, 1)])
def test_one_state_of_the_wrong_shape_is_refused(guards, shape):
    for function in (guards.B_d1, lambda x: guards.guard(1, 0, x)):
        with pytest.raises(ValueError, match="length 3"):
            function(np.zeros(shape))


@pytest.mark.parametrize("shape", [(3,), (3, 2), (3, 4), (1, 3, 3)])
def test_a_batch_of_the_wrong_shape_is_refused(guards, shape):
    with pytest.raises(ValueError, match=r"\(n, 3\)"):
        guards.B_d1_batch(np.zeros(shape))


def test_what_is_no_real_number_is_never_safe(guards):
    assert guards.B_d1([0, 0, 0]) < 0
    for bad in (np.nan, np.inf, -np.inf, 11.001, -10.001):
        assert guards.B_d1([0, 0, bad]) == 1
        assert guards.B_d1_batch(np.diag([bad] * 3)).tolist() == [1, 1, 1]
    for bad in ([0, 0, 1j], ["0", "0", "0"], [0, 0, None]):
        with pytest.raises(TypeError, match="real numbers"):
            guards.B_d1(bad)


def test_jitted_code_can_call_the_guards_on_any_array(guards):
    one, band, batch = guards.B_d1, guards.guard, guards.B_d1_batch

    @numba.njit
    def columns(matrix):
        return one(matrix[:, 1]), band(1, 0, matrix[:, 1]), batch(matrix.T)[1]

    matrix = np.array([[5, 1], [5, 0], [5, -1]])
    assert columns(matrix) == pytest.approx([one([1, 0, -1])] * 3, rel=1e-12)
    assert batch.targetoptions["nogil"]


def test_only_numpy_and_numba_are_imported(guards):
    nodes = list(ast.walk(ast.parse(Path(guards.__file__).read_bytes())))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {name.split(".")[0] for name in names} == {"numpy", "numba"}


def test_caches_serve_any_module_name_mix_no_cases_and_never_go_stale(giving):
    first, second = giving(2), giving(3)
    path = first / "guards.py"
    path.write_bytes(path.read_bytes().ljust(50_000))
    assert load_by_path("guards", first) == ["2", "0"]
    assert load_by_path("guards", second) == ["3", "0"]
    assert load_by_path("other", first, second) == ["2", "1", "3", "1"]
    before = path.stat()
    giving(4, first)  # then given the old size and time, which is all that numba may look at
    path.write_bytes(path.read_bytes().ljust(50_000))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert load_generated(first, "guards").B_d1([1]) == pytest.approx(4)


@pytest.mark.slow
def test_a_damaged_cache_is_written_again(giving):
    folder = giving(2)
    load_by_path("guards", folder)
    for pattern, size in (("*.nbi", 0), ("*.nbc", 100)):
        for path in folder.glob(f"__pycache__/{pattern}"):
            os.truncate(path, size)
        assert load_by_path("guards", folder, folder) == ["2", "0", "2", "1"]


def test_an_older_folders_damaged_cache_is_no_error(tmp_path):
    def function():
        return numba.njit(cache=True)(load_generated(tmp_path, "guards").one)

    (tmp_path / "guards.py").write_text("def one():\n    return 1\n")
    first = function()
    first()
    (index,) = Path(first.stats.cache_path).glob("guards.one*.nbi")
    index.write_bytes(b"")
    assert function()() == 1 and index.stat().st_size


def test_it_works_where_no_cache_can_be_written(giving):
    folder = giving(2)
    blocked = folder / "__pycache__"
    blocked.touch()  # a file in the folder's place, which stops root too
    assert load_by_path("guards", folder, HOME=blocked, XDG_CACHE_HOME=blocked) == ["2", "0"]


def test_a_supervisor_gets_its_own_folders_current_guards(giving):
    folder = giving(2)
    (folder / "supervisor.py").write_text("import guards\n")
    before = load_generated(folder, "supervisor")
    assert before is load_generated(folder, "supervisor")
    giving(3, folder)
    assert load_generated(folder, "supervisor").guards is load_generated(folder, "guards")
    assert before.guards.CERTIFICATE != load_generated(folder, "guards").CERTIFICATE
    assert "guards" not in sys.modules


def test_a_missing_or_broken_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"guards\.py: cannot be read"):
        load_generated(tmp_path, "guards")
    (tmp_path / "guards.py").write_text("\nx = (")
    with pytest.raises(InputError, match=r"guards\.py, line 2: not valid Python"):
        load_generated(tmp_path, "guards")
