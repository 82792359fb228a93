import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from freqguard import InputError
from freqguard.files.atomic import scratch_folder, write_files


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def used(tmp_path):
    write_files(tmp_path, {"a": "old a", "b": "old b"})
    (tmp_path / "notes").write_text("mine")
    return tmp_path


def on_second_rename(monkeypatch, action):
    rename, calls = Path.replace, []

    def replace(self, target):
        calls.append(target)
        if len(calls) == 2:
            action()
        return rename(self, target)

    monkeypatch.setattr(Path, "replace", replace)


def test_a_failure_part_way_puts_everything_back(used, monkeypatch):
    def fail():
        raise OSError(28, "No space left on device")

    before = contents(used)
    on_second_rename(monkeypatch, fail)
    with pytest.raises(InputError, match="No space left"):
        write_files(used, {"a": "new a", "c": "new c", "b": "new b"})
    assert contents(used) == before


def test_an_interrupt_waits_until_all_files_are_in_place(used, monkeypatch, ctrl_c):
    on_second_rename(monkeypatch, lambda: os.kill(os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write_files(used, {"a": "new a", "b": "new b"})
    assert contents(used) == {"a": "new a", "b": "new b", "notes": "mine"}


def test_a_rewritten_file_is_newer_by_a_whole_second(used):
    before = int((used / "a").stat().st_mtime)
    write_files(used, {"a": "new a"})
    assert int((used / "a").stat().st_mtime) > before


def test_a_folder_in_the_way_is_refused(used):
    (used / "c").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        write_files(used, {"a": "new a", "c": ""})
    assert (used / "a").read_text() == "old a"


def test_files_are_staged_with_the_permissions_of_any_new_folder(used, monkeypatch):
    (used / "usual").mkdir()
    usual, staged = (used / "usual").stat().st_mode, []

    def look():
        staged.extend(path.stat().st_mode for path in used.glob(".freqguard-*"))

    on_second_rename(monkeypatch, look)
    write_files(used, {"a": "new a", "b": "new b"})
    assert staged == [usual] and not list(used.glob(".freqguard-*"))


KILLED_WHILE_WRITING = """
import os, pathlib, sys
from freqguard.files.atomic import write_files

os.fsync = lambda _: os._exit(9)
write_files(pathlib.Path(sys.argv[1]), {"a": "never"})
"""


def test_only_what_a_killed_run_left_is_cleared(used):
    (used / ".freqguard-notes").mkdir()
    with scratch_folder(used) as live:
        assert subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, used]).returncode == 9
        assert len(list(used.glob(".freqguard-*"))) == 3
        (used / ".freqguard-0123456789ab" / "new").mkdir(parents=True)  # as 0.2.0 left them
        write_files(used, {"a": "new a"})
        assert set(used.glob(".freqguard-*")) == {live, used / ".freqguard-notes"}
