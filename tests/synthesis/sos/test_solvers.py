import os
import signal
import threading

import numpy as np
import pytest
import scs
from scipy import sparse

from freqguard.synthesis.sos.conic import Conic
from freqguard.synthesis.sos.solvers import solve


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
