"""Files in a folder that freqguard did not write, and that could be taken for its own."""

import re
import sys
from collections.abc import Collection, Iterator
from pathlib import Path

from freqguard.emit.folder import is_ours
from freqguard.emit.stored import stored_text
from freqguard.errors import InputError

_LIBRARIES = {"numba", "numpy", "llvmlite"}
_CODE = (".c", ".h", ".inc", ".cc", ".cpp", ".hpp", ".py", ".pyc", ".pyw")
_BINARIES = (".so", ".pyd")
_UNCHECKED_BYTECODE = (1).to_bytes(4, "little")  # the flags of PEP 552
_LARGEST_READ = 64 * 2**20


def shadows(folder: Path, ours: Collection[str]) -> Iterator[str]:
    """What Python or a compiler would take in place of a file that was checked, or that the
    checked code relies on."""
    code = "".join(stored_text(folder / name) for name in ours if name.endswith(_CODE))
    modules = {name.removesuffix(".py") for name in ours if name.endswith(".py")}
    imported = set(re.findall(r"(?m)^ *(?:import|from) (\w+)", code))
    relied_on = imported & (_LIBRARIES | sys.stdlib_module_names)
    headers = set(re.findall(r"(?m)^ *# *include <(.+)>", code))
    for path in _others(folder, ours):
        name = path.name.lower()  # some file systems ignore case
        module = _module_of(path)
        if module in modules:
            yield f"{path.name}: Python would import it in place of {module}.py; move it away"
        elif module in relied_on:
            yield f"{path.name}: the code would import it in place of {module}; move it away"
        elif (header := name.removesuffix(".gch").removesuffix(".pch")) in headers or (
            header != name and header in ours
        ):
            yield f"{path.name}: a compiler would read it in place of {header}; move it away"
    for module in sorted(modules):
        for path in sorted(folder.glob(f"__pycache__/{module}.*.pyc")):
            if _start(path, 8)[4:] == _UNCHECKED_BYTECODE:
                cause = f"Python would run it without looking at {module}.py; delete it"
                yield f"__pycache__/{path.name}: {cause}"


def lookalikes(folder: Path, ours: Collection[str]) -> Iterator[str]:
    """What a person, or a build that takes every file, might use by mistake."""
    for path in _others(folder, ours):
        name = path.name.lower()
        named_so = name.startswith(("guards", "supervisor")) and name.endswith(_CODE + _BINARIES)
        if named_so or (name.endswith(_CODE) and is_ours(path)):
            yield f"{path.name}: looks like part of this folder, but is not, and was not checked."


def _others(folder: Path, ours: Collection[str]) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.name not in ours)
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed: {error.strerror}") from None


def _module_of(path: Path) -> str | None:
    """The name under which Python would import it."""
    stem = path.name.partition(".")[0].lower()
    if path.is_dir():  # without an __init__, a folder gives way to any module
        return path.name.lower() if any(path.glob("__init__.*")) else None
    if path.suffix.lower() in _BINARIES:  # a library built from guards.c is no module
        return stem if f"PyInit_{stem}".encode() in _start(path, _LARGEST_READ) else None
    return stem if path.name.lower() == f"{stem}.py" else None


def _start(path: Path, count: int) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError:
        return b""
