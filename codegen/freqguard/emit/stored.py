"""A folder of any revision, for the jobs that run or ship its code. Nothing here renders."""

import math
import re
from dataclasses import fields
from pathlib import Path

from freqguard.emit.bundle import FORMAT, Manifest, SupervisorFacts, read_manifest
from freqguard.errors import InputError
from freqguard.files import records

# What version 0.1.0 wrote for a problem, and what more for a case.
_FIRST_GUARDS = ("guards.h", "guards.c", "guards.py", "selftest.c", "example.c", "CMakeLists.txt")
_FIRST_RECORDS = ("README.md", "certificate.json")
_FIRST_SUPERVISOR = tuple(f"supervisor{end}" for end in (".h", ".c", ".py", ".json", "_selftest.c"))
_PROGRAMS = ("selftest.c", "example.c")


def stored_names(manifest: Manifest) -> tuple[str, ...]:
    """Every file of the folder."""
    first = _FIRST_GUARDS + _FIRST_RECORDS + _FIRST_SUPERVISOR * (manifest.case is not None)
    return ("manifest.json", *(manifest.files or first))


def stored_supervisor(folder: Path) -> SupervisorFacts | None:
    """None for a folder written by `prove`."""
    manifest = read_manifest(folder)
    if manifest.case is None or manifest.supervisor is not None:
        return manifest.supervisor
    # Version 0.1.0 left these in its tables and its header.
    path, what = folder / "supervisor.json", "a supervisor's tables"
    tables = records.read_document(path, FORMAT, what)
    if isinstance(tables.get("constants"), dict):
        tables |= tables["constants"]
    bits = stored_text(folder / "supervisor.h").partition("/* The bits of")[2].partition("\n\n")[0]
    found = re.findall(rf"#define {re.escape(manifest.name)}_(\w+) (\d+) /\* (.*) \*/", bits)
    tables["flags"] = [
        {"name": name, "bit": int(bit), "about": about} for name, bit, about in found
    ]
    keys = tables.keys() & {field.name for field in fields(SupervisorFacts)}
    return records.build({key: tables[key] for key in keys}, SupervisorFacts, f"{path}: not {what}")


def stored_deadband_hz(folder: Path) -> float | None:
    """The widest safe fixed deadband, rounded down to 1 mHz: 0 if none is safe.

    None if the design contingency needs no support, or the folder is too old to record it.
    """
    tables = records.read_document(folder / "supervisor.json", FORMAT, "a supervisor's tables")
    width_hz = tables.get("fixed_deadband_hz")
    if isinstance(width_hz, int | float) and 0 <= width_hz < 1e3:
        return math.floor(width_hz * 1e3) / 1e3
    return None


def widest_name(width_hz: float) -> str:
    return f"widest safe deadband {width_hz:g} Hz"


def stored_sources(folder: Path) -> dict[str, str]:
    """The C of the guards and the supervisor, with all that it includes, and no `main`."""
    return {
        name: stored_text(folder / name)
        for name in stored_names(read_manifest(folder))
        if name.endswith((".c", ".h", ".inc")) and not name.endswith(_PROGRAMS)
    }


def stored_text(path: Path) -> str:
    """With LF line ends, as it was written."""
    try:
        if not path.is_file() or path.stat().st_size > records.MAX_BYTES:
            cause = "is not a file of ours" if path.exists() else "is missing"
            raise InputError(f"{path}: {cause}")
        return path.read_bytes().replace(b"\r\n", b"\n").decode()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text") from None
