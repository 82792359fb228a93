"""A task can be stated and read back with no licence. Only `optimize` is replaced."""

import numpy as np
import pytest
from scipy import sparse

from freqguard.synthesis.sos.conic import Conic
from freqguard.synthesis.sos.solvers import solve

mosek = pytest.importorskip("mosek")
INTERIOR = mosek.soltype.itr
RANDOM = np.random.default_rng(0)
SCALARS = RANDOM.normal(size=5)
BLOCKS = [a + a.T for a in (RANDOM.normal(size=(n, n)) for n in (3, 1, 4))]
POINT = np.concatenate([SCALARS, *(block.ravel() for block in BLOCKS)])
MATRIX = RANDOM.normal(size=(6, len(POINT))) * (RANDOM.random((6, len(POINT))) < 0.6)
CONIC = Conic(
    sparse.csr_array(MATRIX), MATRIX @ POINT, RANDOM.normal(size=len(POINT)), 2, 3, (3, 1, 4)
)


def inner(block, row, column, value):
    return value * BLOCKS[block][row, column] * (1 if row == column else 2)


def test_the_task_is_the_primal_program_with_our_tolerance(monkeypatch):
    def optimize(task):
        assert (task.getnumcon(), task.getnumvar(), task.getnumbarvar()) == (6, 5, 3)
        assert task.getnumacc() == 0
        kinds, lows, _ = task.getvarboundslice(0, 5)
        assert list(kinds) == [mosek.boundkey.fr] * 2 + [mosek.boundkey.lo] * 3
        assert not any(lows[2:])
        sums = np.array([[task.getaij(i, j) for j in range(5)] for i in range(6)]) @ SCALARS
        for i, *entry in zip(*task.getbarablocktriplet()[1:], strict=True):
            sums[i] += inner(*entry)
        _, lows, highs = task.getconboundslice(0, 6)
        assert list(lows) == list(highs) == pytest.approx(sums)
        cost = SCALARS @ task.getc() + sum(map(inner, *task.getbarcblocktriplet()[1:]))
        assert cost == pytest.approx(CONIC.cost @ POINT)
        seen.append(task.getdouparam(mosek.dparam.intpnt_co_tol_pfeas))

    seen = []
    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    assert solve(CONIC, "mosek", 3e-9) is None and seen == [3e-9]


@pytest.mark.parametrize(
    ("status", "kept"), [("optimal", True), ("unknown", True), ("prim_infeas_cer", False)]
)
def test_a_stalled_solves_point_is_kept(monkeypatch, status, kept):
    def optimize(task):
        task.putxx(INTERIOR, SCALARS)
        for index, block in enumerate(BLOCKS):  # the lower triangle, column by column
            task.putbarxj(INTERIOR, index, np.concatenate([c[j:] for j, c in enumerate(block.T)]))
        return mosek.rescode.trm_stall

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: getattr(mosek.solsta, status))
    found = solve(CONIC, "mosek", 1e-8)
    assert np.array_equal(found, POINT) if kept else found is None
