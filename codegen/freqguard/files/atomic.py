"""Writing output so that a failed or interrupted run leaves what was there before."""

import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from freqguard.errors import InputError
from freqguard.interrupts import uninterrupted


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
    """
    scratch = parent / f".freqguard-{uuid.uuid4().hex[:12]}"
    try:
        scratch.mkdir()
        yield scratch
    finally:
        try:
            with uninterrupted():
                shutil.rmtree(scratch, ignore_errors=True)
        finally:  # a Ctrl-C that was already waiting is raised on the way in
            shutil.rmtree(scratch, ignore_errors=True)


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
