"""Everything an output folder is rendered from, and its stored form."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from freqguard.design.results import Statement
from freqguard.design.supervisor_tables import SupervisorTables
from freqguard.errors import InputError
from freqguard.files import records
from freqguard.proof.certificate import Certificate
from freqguard.proof.storage import certificate_text, read_certificate

FORMAT = 1
Precision = Literal["float64", "float32"]


@dataclass(frozen=True)
class State:
    name: str
    unit: str


@dataclass(frozen=True)
class Manifest:
    name: str
    states: tuple[State, ...]  # in the guards' argument order
    precision: Precision  # of the C; the Python always computes in double precision
    proved: Statement
    case: Mapping[str, Any] | None = None  # the case file's keys, for `generate`
    problem: Mapping[str, Any] | None = None  # the problem file's keys, for `prove`
    figures: Mapping[str, Any] | None = None  # measured when the guards were found; no proof
    operations: Mapping[str, Mapping[str, int]] | None = None  # filled in by rendering


@dataclass(frozen=True)
class Bundle:
    manifest: Manifest
    certificate: Certificate
    supervisor: SupervisorTables | None = None  # a case has a supervisor; a problem has none

    @cached_property
    def certificate_text(self) -> str:
        return certificate_text(self.certificate)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of certificate.json."""
        return hashlib.sha256(self.certificate_text.encode()).hexdigest()


def read_manifest(folder: Path) -> Manifest:
    if not (folder / "manifest.json").is_file():
        found = "holds no manifest.json" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder}: {found}; give a folder written by 'generate' or 'prove'")
    return records.load(folder / "manifest.json", Manifest, FORMAT)


def read_bundle(folder: Path) -> Bundle:
    manifest = read_manifest(folder)
    certificate = read_certificate(folder / "certificate.json")
    if manifest.case is None:
        return Bundle(manifest, certificate)
    return Bundle(manifest, certificate, read_supervisor_tables(folder))


def read_supervisor_tables(folder: Path) -> SupervisorTables:
    return records.load(folder / "supervisor.json", SupervisorTables, FORMAT)
