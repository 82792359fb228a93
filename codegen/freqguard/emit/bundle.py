"""Everything an output folder is rendered from, and its stored form."""

import hashlib
import re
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
class Flag:
    name: str
    bit: int  # its value: 1, 2, 4...
    about: str


@dataclass(frozen=True)
class GivenUp:
    """One of the supervisor's allowances: a part of the limit that it does not use."""

    cause: str
    hz: float


@dataclass(frozen=True)
class SupervisorFacts:
    """What a caller must know of a stored supervisor. Unlike its tables, this stays readable."""

    sample_s: float
    latency_s: float
    filter_s: float  # of the power command
    filter_is_proved: bool
    allowances: tuple[GivenUp, ...]  # in mode 1
    nominal_hz: float
    rotor_hz: float  # at rest; 0 if no source has a rotor
    sources: int
    support: int
    band_edges: tuple[float, ...]  # of inertia, in seconds
    flags: tuple[Flag, ...]

    @property
    def has_rotor(self) -> bool:
        return self.rotor_hz > 0

    def raised(self, bits: int) -> tuple[str, ...]:
        return tuple(flag.name for flag in self.flags if bits & flag.bit)


@dataclass(frozen=True)
class Manifest:
    name: str
    states: tuple[State, ...]  # in the guards' argument order
    precision: Precision  # of the C; the Python always computes in double precision
    proved: Statement
    case: Mapping[str, Any] | None = None  # the case file's keys, for `generate`
    problem: Mapping[str, Any] | None = None  # the problem file's keys, for `prove`
    figures: Mapping[str, Any] | None = None  # measured when the guards were found; no proof
    written: Mapping[str, Any] | None = None  # the user's own keys, for messages; no proof
    # Points within the case's ranges. A guard's proofs go corner by corner, then band by band.
    corners: tuple[Mapping[str, float], ...] = ({},)
    # The rest is filled in by rendering. Version 0.1.0 wrote only the first.
    operations: Mapping[str, Mapping[str, int]] | None = None
    supervisor: SupervisorFacts | None = None
    revision: str | None = None  # of the generator
    files: Mapping[str, str] | None = None  # the SHA-256 of each other file
    seal: str | None = None  # that of this manifest's own keys


@dataclass(frozen=True)
class Bundle:
    manifest: Manifest
    certificate: Certificate
    supervisor: SupervisorTables | None = None  # fitted for a case that is to be rendered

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
    manifest = records.load(folder / "manifest.json", Manifest, FORMAT)
    for name in manifest.files or ():
        if not re.fullmatch(r"\w[\w.]{0,63}", name, re.ASCII):
            raise InputError(f"{folder / 'manifest.json'}: files: {name!r} is no plain file name")
    return manifest


def read_bundle(folder: Path) -> Bundle:
    """Without the supervisor's tables: they are an output, and their keys change by revision."""
    return Bundle(read_manifest(folder), read_certificate(folder / "certificate.json"))
