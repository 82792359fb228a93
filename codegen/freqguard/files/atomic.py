"""Writing output so that a failed or interrupted run leaves what was there before."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from freqguard.errors import InputError
from freqguard.interrupts import uninterrupted

if sys.platform != "win32":
    import fcntl

_LOCK = "lock"


def write_file(path: Path, content: str | bytes) -> None:
    write_files(path.parent, {path.name: content})


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write all of `files` into `folder`, or none. Other files there are left alone."""
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: is a folder, where a file is to be written")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder) as scratch:
            new, old = scratch / "new", scratch / "old"
            new.mkdir()
            old.mkdir()
            for name, content in files.items():
                _stage(new / name, content, replaces=folder / name, backup=old / name)
            with uninterrupted():
                _swap_in(list(files), new, old, folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror or error}") from None


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A passing folder in `parent`, for files that will be moved out of it.

    Those of `tempfile` are for their owner alone, and on Windows a file keeps that when it moves.
    Those that killed runs left in `parent` are cleared first.
    """
    _clear_abandoned(parent)
    scratch = parent / f".freqguard-{uuid.uuid4().hex[:12]}"
    try:
        with _claimed(scratch):
            yield scratch
    finally:
        try:
            with uninterrupted():
                shutil.rmtree(scratch, ignore_errors=True)
        finally:  # a Ctrl-C that was already waiting is raised on the way in
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _claimed(scratch: Path) -> Iterator[None]:
    """Make the folder and hold its lock, which the system frees however this process ends."""
    while True:  # another run may clear it in the moment before it is locked
        scratch.mkdir(exist_ok=True)
        try:
            lock = (scratch / _LOCK).open("ab")
        except FileNotFoundError:
            continue
        with lock:
            if sys.platform != "win32":
                with suppress(OSError):  # where there are no locks, nobody clears it either
                    fcntl.flock(lock, fcntl.LOCK_EX)
            if (scratch / _LOCK).exists():
                yield
                return


def _clear_abandoned(parent: Path) -> None:
    for scratch in parent.glob(".freqguard-" + "[0-9a-f]" * 12):
        if scratch.is_symlink():
            continue
        with suppress(OSError):  # in use, or not ours to clear
            if sys.platform == "win32":
                (scratch / _LOCK).unlink(missing_ok=True)  # refused while the file is open
                shutil.rmtree(scratch)
            else:
                with (scratch / _LOCK).open("ab") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(scratch)


def _stage(path: Path, content: str | bytes, replaces: Path, backup: Path) -> None:
    with path.open("wb") as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
        stream.flush()
        os.fsync(stream.fileno())
    if replaces.exists():
        shutil.copy2(replaces, backup)
        # Python's bytecode cache tells versions apart by size and whole seconds only.
        before = replaces.stat().st_mtime
        if int(path.stat().st_mtime) <= int(before):
            os.utime(path, (before + 1, before + 1))


def _swap_in(names: list[str], new: Path, old: Path, folder: Path) -> None:
    done: list[str] = []
    try:
        for name in names:
            (new / name).replace(folder / name)
            done.append(name)
    except BaseException:
        for name in done:
            if (old / name).exists():
                (old / name).replace(folder / name)
            else:
                (folder / name).unlink()
        raise
