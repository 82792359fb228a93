"""Importing an output folder's Python, beside that of any other folder."""

import ast
import hashlib
import sys
import threading
from pathlib import Path
from types import ModuleType
from typing import Literal

from freqguard.errors import InputError
from freqguard.files.numba_cache import recompile_damaged_entries

_LOCK = threading.RLock()


def load_generated(
    folder: Path | str, part: Literal["guards", "supervisor"], direct: bool = False
) -> ModuleType:
    """Run the file as it is on disk now. Loading the same text again gives the same module.

    A `direct` supervisor gives the same results, and is ready sooner the first time.
    """
    from freqguard.emit.quick_compiling import compile_quickly  # which imports numba

    compile_quickly()
    path = Path(folder).resolve() / f"{part}.py"
    source = _read(path)
    with _LOCK:
        recompile_damaged_entries()
        guards = load_generated(folder, "guards") if part == "supervisor" else None
        key = repr((str(path), guards and guards.__name__, direct)).encode() + source
        name = f"freqguard_{part}_{hashlib.sha256(key).hexdigest()[:16]}"
        if name not in sys.modules:
            _run(name, path, source, guards, direct and part == "supervisor")
        return sys.modules[name]


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read: {error.strerror}; give a folder written by 'generate'"
        ) from None


def _ran_directly(path: Path, source: bytes, module: ModuleType) -> bool:
    from freqguard.emit.supervisor.direct import run_directly
    from freqguard.emit.supervisor.lowering import OutsideTheSubset

    try:
        run_directly(ast.parse(source, path), path, module.__dict__)
    except OutsideTheSubset:
        return False
    return True


def _run(name: str, path: Path, source: bytes, guards: ModuleType | None, direct: bool) -> None:
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    other = sys.modules.get("guards")
    if guards:  # so that the supervisor's `import guards` finds this folder's
        sys.modules["guards"] = guards
    try:
        # Compiled from the text, since a bytecode cache can outlive the file it was made from.
        if not (direct and _ran_directly(path, source, module)):
            exec(compile(source, path, "exec", dont_inherit=True), module.__dict__)
    except BaseException as error:
        del sys.modules[name]
        if isinstance(error, SyntaxError):
            cause = f"not valid Python ({error.msg}); generate the folder again"
            raise InputError(f"{path}, line {error.lineno}: {cause}") from None
        raise
    finally:
        if guards and other:
            sys.modules["guards"] = other
        elif guards:
            del sys.modules["guards"]
