import io
import sys
import threading

import pytest

from freqguard import progress


class Log(io.StringIO):
    def __init__(self, terminal=False):
        super().__init__()
        self.terminal, self.written = terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def write(self, text):
        count = super().write(text)
        self.written.set()
        return count


@pytest.mark.parametrize(
    ("total", "unit", "done"),
    [(4000, "run", "1,000 of 4,000 done"), (None, "run", "1,000 done"), (4000, "B", "25%")],
)
def test_a_long_step_prints_plain_lines_to_a_log(monkeypatch, total, unit, done):
    monkeypatch.setattr(progress, "LINE_EVERY_S", 0.001)
    monkeypatch.setattr(sys, "stderr", log := Log())
    with progress.progress_bar("working", total, unit) as bar:
        bar.update(1000)
        for _ in range(2):  # one line may have been under way
            log.written.clear()
            assert log.written.wait(60)
    assert log.getvalue().splitlines()[-1].startswith(f"working: {done} after ")
    assert "\r" not in log.getvalue()


def test_a_short_run_prints_nothing_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := Log())
    with progress.progress_bar("working", 1, "run") as bar:
        bar.update()
    assert log.getvalue() == ""
    assert not bar._lines.is_alive()


def test_a_terminal_gets_the_bar_alone(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := Log(terminal=True))
    with progress.progress_bar("working", 1, "run") as bar:
        assert not bar._lines.is_alive()
    assert log.getvalue().startswith("\rworking")
