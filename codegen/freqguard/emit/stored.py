"""A folder of any revision, for the jobs that run or ship its code. Nothing here renders."""

import re
from dataclasses import fields
from pathlib import Path

from freqguard.emit.bundle import FORMAT, SupervisorFacts, read_manifest
from freqguard.errors import InputError
from freqguard.files import records

_FIRST_SOURCES = ("guards.h", "guards.c", "supervisor.h", "supervisor.c")
_PROGRAMS = ("selftest.c", "example.c")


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


def stored_sources(folder: Path) -> dict[str, str]:
    """The C of the guards and the supervisor, with all that it includes, and no `main`."""
    manifest = read_manifest(folder)
    names = manifest.files or _FIRST_SOURCES[: 2 if manifest.case is None else 4]
    return {
        name: stored_text(folder / name)
        for name in names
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
