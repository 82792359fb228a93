"""The logic lowered directly, against numba's compilation of the same file."""

import numpy as np
import pytest

from freqguard.emit.loading import load_generated

# Every construct of the subset, whether or not a supervisor uses it.
SAMPLER = """
import numba, numpy as np
from numba.extending import register_jitable as _inner
_jit, real, long, guard = numba.njit, float, int, None
State = np.dtype([("on", np.bool_), ("n", np.int64), ("x", np.float64, (2, 3))], align=True)
TABLE, FLAGS = np.array([[3, -4], [5, 6]]), np.array([True, False])

@_inner
def pick(a: real, b: real) -> real:
    if a != b and not a >= 1 or FLAGS[1]:
        return min(a, b) - max(b, -a)
    else:
        return abs(a) if a < b else a / 3

@_jit
def step(s: State, a: real, b: real) -> int:
    for i in range(1, 9):
        if i % 2 == 0:
            continue
        if i // 2 > 2:
            break
        count: long = abs(TABLE[i // 4, 1]) * i
        s.x[i // 4, i // 2] += pick(a, b) + real(count)
        s.n = (s.n | count) & ~2
    s.on = s.on or a <= b
    return s.n + int(s.on) - max(int(2.5), -s.n)
"""


def is_direct(module):
    return "_direct_" in module.step.__name__


def sampler(folder, text):
    (folder / "guards.py").write_text("")
    (folder / "supervisor.py").write_text(text)
    return [load_generated(folder, "supervisor", direct) for direct in (True, False)]


def test_every_construct_gives_what_numba_gives(tmp_path):
    direct, plain = sampler(tmp_path, SAMPLER)
    assert is_direct(direct) and not is_direct(plain)
    numbers = (-2.5, -0.0, 0.5, 1.0, 7.0, np.inf, np.nan)
    for a, b in ((a, b) for a in numbers for b in numbers):
        ours, theirs = np.zeros((2, 1), plain.State)
        assert direct.step(ours[0], a, b) == plain.step(theirs[0], a, b)
        np.testing.assert_array_equal(ours["x"], theirs["x"])
        assert ours[["on", "n"]] == theirs[["on", "n"]]


@pytest.mark.parametrize(
    "line", ["while s.n > 9: s.n -= 1", "s.n = a", "loose = 1", "s.x[-1, 0] = a", "s.n += a**2 > 1"]
)
def test_anything_else_is_left_to_numba(tmp_path, line):
    direct, _ = sampler(tmp_path, SAMPLER.replace("    s.on = ", f"    {line}\n    s.on = "))
    assert not is_direct(direct)


@pytest.mark.slow
def test_a_supervisor_is_the_same_bit_for_bit(shipped):
    direct, plain = (load_generated(shipped("uncertain"), "supervisor", d) for d in (True, False))
    random, time_s = np.random.default_rng(0), 0.01 * np.arange(20_000)
    frequency = 50 + 0.78 * np.sin(time_s / 4) ** 5 + random.uniform(-0.005, 0.005, len(time_s))
    for first in random.integers(len(time_s), size=40):
        frequency[first : first + random.integers(1, 90)] = random.choice([np.nan, 49.7, np.inf, 0])
    rotor = plain.ROTOR_HZ + random.standard_cauchy(len(time_s)) / 20
    ours, theirs = direct.Supervisor(), plain.Supervisor()
    assert is_direct(direct) and ours.set_inertia(4) == theirs.set_inertia(4)
    expected = theirs.run(frequency, rotor)
    np.testing.assert_array_equal(ours.run(frequency, rotor), expected)
    assert set(expected[0]) == {1, 2, 3} and ours._state.tobytes() == theirs._state.tobytes()
    assert (ours.power(), ours.loss_pu) == (theirs.power(), theirs.loss_pu)
