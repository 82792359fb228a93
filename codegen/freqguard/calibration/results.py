"""What `calibrate` reports. Keys and values are as the case's author wrote them."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from freqguard.case import Case
from freqguard.screening.results import Moment, Survey

Value = float | tuple[float, ...]  # a number, or a range


@dataclass(frozen=True)
class Change:
    key: str
    before: Value | None  # None if the case left it out
    after: Value


@dataclass(frozen=True)
class Surveyed:
    source: str
    column: str
    duration_s: float
    survey: Survey


@dataclass(frozen=True)
class FittedEvent:
    source: str
    column: str
    onset: Moment  # by the file's own clock
    loss_pu: float | None  # as given or, with an inertia to go by, as fitted
    fall_hz: float  # from the onset to the nadir; negative after a loss of load
    rocof_hz_s: float  # fitted, at the first instant
    rms_hz: float  # these two are the model's errors after the onset, wander included
    largest_hz: float
    time_s: np.ndarray = field(repr=False, compare=False)  # from the onset
    recorded_hz: np.ndarray = field(repr=False, compare=False)
    fitted_hz: np.ndarray = field(repr=False, compare=False)


@dataclass(frozen=True)
class Calibrated:
    name: str
    file: Path
    plot: Path | None  # None if no event was fitted
    changes: tuple[Change, ...]
    unfixed: dict[str, str]  # each key that was left alone, and why
    recordings: tuple[Surveyed, ...]
    events: tuple[FittedEvent, ...]
    # After the design loss, from nominal and with no support. None if the grid was left alone.
    fitted_fall_hz: float | None
    weakest_fall_hz: float | None
    notes: tuple[str, ...]
    case: Case = field(repr=False)


@dataclass
class Findings:
    """Gathered on the way, by per-unit keys."""

    spans: dict[str, tuple[float, float]] = field(default_factory=dict)
    unfixed: dict[str, str] = field(default_factory=dict)
    events: list[FittedEvent] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    fitted_fall_hz: float | None = None
    weakest_fall_hz: float | None = None


def in_words(value: Value | None) -> str:
    if value is None:
        return "not given"
    return " to ".join(f"{end:g}" for end in np.atleast_1d(value))
