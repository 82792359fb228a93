"""What `verify` gives."""

from dataclasses import dataclass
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

    def __bool__(self) -> bool:
        return self.ok
