"""Progress, on stderr: a bar on a terminal, and otherwise a line now and then in a long run."""

import sys
import threading
from contextlib import suppress
from time import monotonic
from typing import Self

from tqdm import tqdm

LINE_EVERY_S = 30.0


class ProgressBar:
    """Close it, or use it in a `with`. Lines come by the clock, since one step may take minutes."""

    def __init__(self, description: str, total: int | None, unit: str) -> None:
        self.n, self._description, self._total, self._unit = 0, description, total, unit
        self._began, self._closed = monotonic(), threading.Event()
        scaled = unit == "B"
        self._bar = tqdm(
            desc=description, total=total, unit=unit, unit_scale=scaled, disable=None, leave=False
        )
        self._lines = threading.Thread(target=self._print_lines, daemon=True)
        if self._bar.disable and sys.stderr is not None:
            self._lines.start()

    def update(self, count: int = 1) -> None:
        self.n += count
        self._bar.update(count)

    def close(self) -> None:
        self._closed.set()
        self._bar.close()
        if self._lines.is_alive():
            self._lines.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _print_lines(self) -> None:
        with suppress(OSError, ValueError):  # a log that has been closed is no reason to fail
            while not self._closed.wait(LINE_EVERY_S):
                seconds = monotonic() - self._began
                sys.stderr.write(f"{self._description}: {self._done()} after {seconds:.0f} s\n")
                sys.stderr.flush()

    def _done(self) -> str:
        if self._total and self._unit == "B":
            return f"{self.n / self._total:.0%}"
        return f"{self.n:,}{f' of {self._total:,}' if self._total else ''} done"


def progress_bar(description: str, total: int | None, unit: str) -> ProgressBar:
    return ProgressBar(description, total, unit)
