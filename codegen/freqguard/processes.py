"""Work in other processes, which leave Ctrl-C to this one and never outlive it."""

import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, as_completed
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import TypeVar

# Unlike multiprocessing, loky does not run the caller's script again in each process.
from loky import ProcessPoolExecutor

from freqguard.interrupts import uninterrupted

Key = TypeVar("Key")
Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def in_processes(
    calls: Mapping[Key, Callable[[], Result]], count: int, **environment: str
) -> Iterator[Iterator[tuple[Key, Result]]]:
    """Each call's result as it comes, with one BLAS thread a process. Leaving ends the rest."""
    pool = ProcessPoolExecutor(
        min(count, len(calls)),
        initializer=_end_with,
        initargs=(os.getpid(),),
        env=_ONE_THREAD | environment,
    )
    keys: dict[Future[Result], Key] = {}
    try:
        with uninterrupted(), _children_deaf_to_ctrl_c():
            keys.update((pool.submit(call), key) for key, call in calls.items())
        yield ((keys[future], future.result()) for future in as_completed(keys))
    finally:
        pool.shutdown(kill_workers=not all(future.done() for future in keys))


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal signals the children too. They inherit the mask, which covers their start."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # loky would start it, which clears the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(100_000, 20, 100)  # importing and sympy make many objects, and little garbage

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if sys.platform != "win32":  # where an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()
