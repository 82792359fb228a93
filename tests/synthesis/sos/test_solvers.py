import os
import signal
import threading

import numpy as np
import pytest
import scs
from scipy import sparse

from freqguard.synthesis.sos import solvers
from freqguard.synthesis.sos.conic import Conic
from freqguard.synthesis.sos.solvers import solve


@pytest.mark.parametrize("solver", ["qics", "clarabel", "scs"])
def test_one_hard_program_is_not_mistaken_for_a_damaged_solver(monkeypatch, solver):
    real, hard = (
        solvers._attempt,
        Conic(sparse.csr_array([[1.0]]), np.ones(1), np.ones(1), 0, 1, ()),
    )

    def attempt(conic, *given):
        if conic is hard:
            raise solvers._Failure(np.linalg.LinAlgError())
        return real(conic, *given)

    monkeypatch.setattr(solvers, "_attempt", attempt)
    assert solve(hard, solver, 1e-8) is None
    assert solve(solvers._EASY, solver, 1e-8) @ solvers._EASY.cost == pytest.approx(1, abs=1e-3)


def test_a_ctrl_c_that_scs_takes_is_not_mistaken_for_no_answer(monkeypatch, ctrl_c):
    real = scs.SCS.solve
    press = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    monkeypatch.setattr(scs.SCS, "solve", lambda *given, **named: press.start() or real(*given))
    endless = {"eps_abs": 0.0, "eps_rel": 0.0, "eps_infeas": 0.0, "max_iters": 10**8}
    monkeypatch.setattr(scs, "solve", lambda *given, **_: scs.SCS(*given, **endless).solve())
    trace = sparse.csr_array(np.eye(6).reshape(1, -1))
    cost = np.random.default_rng(0).normal(size=36)
    with pytest.raises(KeyboardInterrupt):
        solve(Conic(trace, np.ones(1), cost, 0, 0, (6,)), "scs", 1e-8)
