"""Screening frequency recordings and state trajectories with the generated code."""

from freqguard.screening.job import screen
from freqguard.screening.results import (
    Column,
    Event,
    FileResult,
    Limits,
    ModeWindows,
    Screening,
    Stretch,
    Switch,
    Timing,
    Trace,
    Trajectory,
    Window,
)
from freqguard.screening.spreadsheet import write_csv

__all__ = [
    "Column",
    "Event",
    "FileResult",
    "Limits",
    "ModeWindows",
    "Screening",
    "Stretch",
    "Switch",
    "Timing",
    "Trace",
    "Trajectory",
    "Window",
    "screen",
    "write_csv",
]
