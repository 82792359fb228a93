"""What `verify` gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from freqguard.design.results import Statement


@dataclass(frozen=True)
class Verification:
    """True in a condition only if everything holds."""

    ok: bool
    name: str
    folder: Path
    guards: tuple[str, ...]
    certificate_sha256: str
    proved: Statement | None  # None unless `ok`
    failures: tuple[str, ...]
    derived: bool = False  # the code was derived again, and not only compared with its hashes
    code_check: str = ""  # which of the two held, in words; empty unless `ok`
    revision: str | None = None  # of the generator that wrote the folder; None for version 0.1.0
    warnings: tuple[str, ...] = ()
    supervisor_proved: bool = False  # the closed loop's certificate was rechecked, and holds

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True)
class Derived:
    """What a generator makes of a folder's proofs and its case or problem."""

    proved: Statement
    files: Mapping[str, str] = field(default_factory=dict)
    operations: Mapping[str, Mapping[str, int]] | None = None
    faults: tuple[str, ...] = ()  # where the folder's records are not that generator's


@dataclass(frozen=True)
class CodeCheck:
    failures: tuple[str, ...]
    proved: Statement | None = None
    derived: bool = False
    summary: str = ""
