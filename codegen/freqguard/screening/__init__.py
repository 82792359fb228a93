"""Screening frequency recordings and state trajectories with the generated code."""

from freqguard.screening.results import (
    Column,
    Event,
    FileResult,
    Limits,
    ModeWindows,
    RecordedSwitch,
    Screening,
    Stretch,
    Survey,
    Timing,
    Trace,
    Trajectory,
    Usage,
    Window,
)
from freqguard.screening.spreadsheet import write_csv

__all__ = [
    "Column",
    "Event",
    "FileResult",
    "Limits",
    "ModeWindows",
    "RecordedSwitch",
    "Screening",
    "Stretch",
    "Survey",
    "Timing",
    "Trace",
    "Trajectory",
    "Usage",
    "Window",
    "write_csv",
]
