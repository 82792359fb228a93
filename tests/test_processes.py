import os
import subprocess
import sys
from functools import partial

import pytest

from freqguard.processes import in_processes

# The workers share the script's pipes, so these close only when every worker has ended.
ENDED_WHILE_WORKING = """
import functools, os, signal, sys, time
from freqguard.processes import in_processes

calls = {"quick": os.getpid} | {n: functools.partial(time.sleep, 600) for n in range(3)}
try:
    with in_processes(calls, 2) as results:
        if sys.argv[1] == "working":
            next(results)
        if sys.argv[2] == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        os.killpg(0, signal.SIGINT)
        list(results)
except KeyboardInterrupt:
    sys.exit(130)
"""

FIRST_POOL = """
import functools, signal
from freqguard.processes import in_processes

blocked = functools.partial(signal.pthread_sigmask, signal.SIG_BLOCK, ())
with in_processes({"worker": blocked}, 1) as results:
    print(signal.SIGINT in dict(results)["worker"], signal.SIGINT in blocked())
"""


def test_each_result_comes_with_its_key_from_another_process():
    calls = {name: partial(os.getenv, name) for name in ("OPENBLAS_NUM_THREADS", "GIVEN")}
    with in_processes(calls | {"process": os.getpid}, 2, GIVEN="yes") as results:
        found = dict(results)
    assert found.pop("process") != os.getpid()
    assert found == {"OPENBLAS_NUM_THREADS": "1", "GIVEN": "yes"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_worker_cannot_hear_ctrl_c_but_its_parent_still_can():
    assert subprocess.check_output([sys.executable, "-c", FIRST_POOL], text=True) == "True False\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("moment", ["starting", "working"])
@pytest.mark.parametrize(("ending", "status"), [("ctrl_c", 130), ("kill", -9)])
def test_workers_end_with_their_parent(moment, ending, status, ctrl_c):
    command = [sys.executable, "-c", ENDED_WHILE_WORKING, moment, ending]
    done = subprocess.run(
        command, capture_output=True, text=True, start_new_session=True, timeout=300
    )
    assert done.returncode == status
    assert ending == "kill" or done.stdout + done.stderr == ""
