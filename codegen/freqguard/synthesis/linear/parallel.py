"""Several guards at once, one process and one BLAS thread for each."""

import os
import threading
import time
from collections.abc import Mapping
from functools import cache

from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits

from freqguard.errors import NoProofError
from freqguard.progress import progress_bar
from freqguard.synthesis.linear.search import Found, find_guard
from freqguard.synthesis.linear.task import Task

_MOST_WORKERS = 6  # each may take a gigabyte


def find_guards(tasks: Mapping[str, Task]) -> dict[str, Found]:
    """Raises NoProofError, with the task's name, as soon as one fails."""
    workers = min(cpu_count(), len(tasks), _MOST_WORKERS)
    jobs = (delayed(_solve)(name, task, os.getpid()) for name, task in tasks.items())
    found = {}
    with progress_bar("proving guards", len(tasks), "guard") as bar:
        for name, guard in Parallel(workers, "loky", "generator_unordered", batch_size=1)(jobs):
            found[name] = guard
            bar.update()
    return found


def _solve(name: str, task: Task, owner: int) -> tuple[str, Found]:
    if os.getpid() != owner:
        _end_with_parent()
    try:
        with threadpool_limits(1):
            return name, find_guard(task)
    except NoProofError as error:
        raise NoProofError(f"{name}: {error}") from None


@cache
def _end_with_parent() -> None:
    """A worker whose parent was killed would otherwise go on solving for nobody."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
