import numpy as np
import pytest
from scipy import sparse

from freqguard.synthesis.sos import blockwise
from freqguard.synthesis.sos.conic import Conic
from freqguard.synthesis.sos.solvers import solve


def test_it_reaches_the_point_that_qics_alone_does(monkeypatch):
    random = np.random.default_rng(0)

    def symmetric(count, size):
        rows = random.normal(size=(count, size, size))
        return (rows + rows.swapaxes(1, 2)).reshape(count, -1)

    # Two lone equations in scalars; one block with a scalar and a matrix; one with two matrices.
    parts = [[[1, -1]], [[2]], np.hstack([np.ones((4, 1)), symmetric(4, 3)])]
    parts += [np.hstack([symmetric(6, 4), symmetric(6, 2)])]
    matrix = sparse.csr_array(
        sparse.hstack([random.normal(size=(12, 3)), sparse.block_diag(parts)])
    )
    inside = np.concatenate([np.zeros(3), np.ones(4), *(np.eye(n).ravel() for n in (3, 4, 2))])
    conic = Conic(matrix, matrix @ inside, inside, 3, 4, (3, 4, 2))

    made, real = [], blockwise._Blockwise
    monkeypatch.setattr(blockwise, "_Blockwise", lambda *given: made.append(1) or real(*given))
    apart = solve(conic, "qics", 1e-9)
    monkeypatch.setattr(blockwise, "factor_blockwise", lambda _: None)
    assert made and apart == pytest.approx(solve(conic, "qics", 1e-9), abs=1e-7)
