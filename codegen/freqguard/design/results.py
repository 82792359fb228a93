"""What `design` says about a case. Light to import: reading a folder needs it."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Requirement:
    """One limit that the case states, beside the worst value found for it."""

    key: str  # as the user wrote it
    what: str
    limit: float
    worst: float
    unit: str
    passes: bool
    basis: str  # "proved", "simulated" or "calculated"
    advice: str | None = None  # if it fails: why, and a value that would do

    @property
    def cells(self) -> tuple[str, ...]:
        """Under REQUIREMENT_HEADER."""
        limit, worst = (f"{value:.5g} {self.unit}" for value in (self.limit, self.worst))
        return self.what, self.key, limit, worst, "pass" if self.passes else "FAIL", self.basis


REQUIREMENT_HEADER = ("requirement", "key", "limit", "worst", "result", "basis")


@dataclass(frozen=True)
class Statement:
    """What was proved, in words."""

    model: str
    promises: Mapping[str, str]  # for each guard, what a value ≤ 0 means
    assumptions: tuple[str, ...]
    not_proved: tuple[str, ...]  # what is only checked numerically or simulated, or not covered
    # What is proved of the supervisor, if anything.
    closed_loop: str = field(default="", metadata={"optional": True})
