"""The hashes in a manifest. Each is the same on a checkout that has turned LF into CRLF."""

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from freqguard.files.shipped import shipped

# All that lies between a manifest with its certificate and the bytes of a folder.
_STAGES: tuple[str, ...] = ("files", "linear_system.py", "case", "models", "proof", "problem")
_STAGES += ("synthesis/oracle.py", "design", "emit")
_NOT_IN_A_FOLDER = {"hosts", "report"}
_SOURCES = {".py", ".j2", ".in"}


def sha256(content: bytes) -> str:
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def seal(manifest: Mapping[str, Any]) -> str:
    """Of a manifest's keys, however its JSON is laid out."""
    kept = {key: value for key, value in manifest.items() if key not in ("revision", "seal")}
    return sha256(json.dumps(kept, sort_keys=True).encode())


@cache
def revision() -> str:
    """Names this generator by its own text, so that nobody has to remember to raise a number."""
    package, hashes = Path(__file__).resolve().parents[1], {}
    for top in (*(package / stage for stage in _STAGES), shipped("templates")):
        for path in (top, *top.rglob("*")):
            name = path.relative_to(top.parent)
            if path.suffix in _SOURCES and _NOT_IN_A_FOLDER.isdisjoint(name.parts):
                hashes[name.as_posix()] = sha256(path.read_bytes())
    return seal(hashes)[:16]
