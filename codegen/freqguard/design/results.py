"""What `design` says about a case. Light to import: reading a folder needs it."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Statement:
    """What was proved, in words."""

    model: str
    promises: Mapping[str, str]  # for each guard, what a value ≤ 0 means
    assumptions: tuple[str, ...]
    not_proved: tuple[str, ...]  # what is only checked numerically or simulated, or not covered
