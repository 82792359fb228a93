"""Several guards at once, one process and one BLAS thread for each."""

import os
import signal
import threading
import time
from collections.abc import Mapping
from concurrent.futures import as_completed

from loky import BrokenProcessPool, ProcessPoolExecutor, cpu_count

from freqguard.errors import NoProofError
from freqguard.progress import progress_bar
from freqguard.synthesis.linear.search import Found, find_guard
from freqguard.synthesis.linear.task import Task

_MOST_WORKERS = 6  # each may take a gigabyte
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def find_guards(tasks: Mapping[str, Task]) -> dict[str, Found]:
    """Raises NoProofError, with the task's name, as soon as one fails."""
    workers = min(cpu_count(), len(tasks), _MOST_WORKERS)
    pool = ProcessPoolExecutor(workers, initializer=_end_with_parent, env=_ONE_THREAD)
    found = {}
    try:
        with progress_bar("proving guards", len(tasks), "guard") as bar:
            largest_first = sorted(tasks, key=lambda name: -tasks[name].variables)
            names = {pool.submit(_solve, name, tasks[name]): name for name in largest_first}
            for future in as_completed(names):
                found[names[future]] = future.result()
                bar.update()
    except BrokenProcessPool:
        raise NoProofError("a solver's process died, perhaps for lack of memory") from None
    finally:
        pool.shutdown(kill_workers=len(found) < len(tasks))
    return found


def _solve(name: str, task: Task) -> Found:
    try:
        return find_guard(task)
    except NoProofError as error:
        raise NoProofError(f"{name}: {error}") from None


def _end_with_parent() -> None:
    """Leave Ctrl-C to the parent, and do not go on solving for one that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
