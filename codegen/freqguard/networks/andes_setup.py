"""Importing ANDES, keeping it quiet, and keeping the code that it generates on first use."""

import contextlib
import io
import logging
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

from freqguard.errors import InputError
from freqguard.files.atomic import scratch_folder
from freqguard.progress import progress_bar

# In one process: ANDES's own pool would run the caller's script again where processes are spawned.
_GENERATE = """
import sys, andes
system = andes.System(no_undill=True, default_config=True, pycode_path=sys.argv[1])
system.prepare(quick=True, nomp=True)
"""
_scratch: list[tempfile.TemporaryDirectory[str]] = []


def require_andes() -> ModuleType:
    try:
        with quiet():
            import andes
    except ImportError as error:
        cause = "is not installed" if error.name == "andes" else f"cannot be imported ({error})"
        raise InputError(f"networks need ANDES, which {cause}: pip install andes") from None
    if not hasattr(andes.System, "set_status"):
        raise InputError(
            f"ANDES {andes.__version__} is older than 2.0: pip install andes --upgrade"
        )
    return andes


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.records: list[logging.LogRecord] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)


@contextlib.contextmanager
def quiet() -> Iterator[list[logging.LogRecord]]:
    """Yields ANDES's warnings and errors, which it logs where it might have raised."""
    logger, collector = logging.getLogger("andes"), _Collector()
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [collector], False
    try:
        with (
            contextlib.redirect_stdout(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            yield collector.records
    finally:
        logger.handlers, logger.propagate = before


@cache
def generated_code() -> Path:
    """ANDES's equations as Python. It appears whole or not at all, so runs may share it."""
    name = f"andes-{require_andes().__version__}"
    try:
        caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        return _generated_in(Path(caches, "freqguard", name))
    except (OSError, RuntimeError):
        # With no home to write in, the code lasts for this process.
        _scratch.append(tempfile.TemporaryDirectory(prefix="freqguard-"))
        return _generated_in(Path(_scratch[-1].name, name))


def _generated_in(folder: Path) -> Path:
    if (folder / "__init__.py").is_file():
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (
        scratch_folder(folder.parent) as scratch,
        progress_bar("ANDES generates its code, once", 1, "step"),
    ):
        fresh = Path(scratch, "pycode").absolute()
        command = [sys.executable, "-P", "-c", _GENERATE, str(fresh)]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"ANDES could not generate its code: {cause or 'it was stopped'}")
        try:
            fresh.rename(folder)
        except OSError:
            if not (folder / "__init__.py").is_file():  # or else another run was quicker
                raise
    return folder
