"""Making Ctrl-C stop a job wherever it lands.

Python raises KeyboardInterrupt once, in whatever code is running. A finaliser or a callback from C,
of which numba has many, drops it, and an extension may turn it into another error. Some code cannot
be used again once it has been cut short.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType

_REMIND_S = 0.05


class _Handler:
    """Remembers a Ctrl-C, and raises it again until the job has ended."""

    def __init__(self) -> None:
        self.pressed = False
        self.running = True
        self._reminding = False
        self._callers_error = sys.exception()
        self._callers_import_depth = _import_depth(sys._getframe())

    def __call__(self, _: int, frame: FrameType | None) -> None:
        reminder, self._reminding, self.pressed = self._reminding, False, True
        cleaning_up = sys.exception() is not self._callers_error
        if self.running and not (reminder and cleaning_up) and self._may_raise_in(frame):
            raise KeyboardInterrupt

    def remind_until(self, ended: threading.Event) -> None:
        while not ended.wait(_REMIND_S):
            if not self.pressed:
                continue
            self._reminding = True
            if sys.platform == "win32":
                _thread.interrupt_main()
            else:  # only a real signal wakes a thread that waits for a lock
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    def _may_raise_in(self, frame: FrameType | None) -> bool:
        # Raising on the way into or out of a block would skip this module's own cleaning up.
        if frame and _module_of(frame) in ("contextlib", __name__):
            return False
        # A half-imported package, such as numpy or cvxopt, fails at every later import.
        if _import_depth(frame) > self._callers_import_depth:
            return False
        return not any(_must_finish(caller) for caller, _ in walk_stack(frame))


def _module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _must_finish(frame: FrameType) -> bool:
    # Raising within LLVM's calls can leave memory with two owners, and crash the process later.
    if _module_of(frame).startswith("llvmlite.binding"):
        return True
    # numba reads each entry of its registries once, so those skipped would be lost for good.
    return _module_of(frame).startswith("numba.") and frame.f_code.co_name == "install_registry"


def _import_depth(frame: FrameType | None) -> int:
    files = (caller.f_code.co_filename for caller, _ in walk_stack(frame))
    return sum(file.startswith("<frozen importlib") for file in files)


def _handler_here() -> object:
    in_main_thread = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGINT) if in_main_thread else None


@contextmanager
def interruptible() -> Iterator[None]:
    """After a Ctrl-C the block ends in KeyboardInterrupt. A program's own handler is left alone."""
    if _handler_here() is not signal.default_int_handler:
        yield
        return
    handler, ended, show = _Handler(), threading.Event(), sys.unraisablehook
    reminders = threading.Thread(target=handler.remind_until, args=(ended,), daemon=True)
    reminders.start()
    try:
        sys.unraisablehook = lambda dropped: None if handler.pressed else show(dropped)
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        handler.running = False
        ended.set()
        reminders.join()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = show
        if handler.pressed:
            raise KeyboardInterrupt from None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A step that is not begun after a Ctrl-C, and that no Ctrl-C or termination cuts short."""
    handler = _handler_here()
    if handler is None:
        yield
        return
    if isinstance(handler, _Handler) and handler.pressed:
        raise KeyboardInterrupt
    caught: list[int] = []
    previous = {}
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not None:  # one set from C could not be put back
                previous[number] = signal.signal(number, lambda got, _: caught.append(got))
        yield
    finally:
        for number in reversed(previous):
            signal.signal(number, previous[number])
        for received in caught:
            signal.raise_signal(received)
