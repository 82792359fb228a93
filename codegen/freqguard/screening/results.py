"""What screening finds. docs/screening.md describes each field."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

FORMAT = 1
Floats = NDArray[np.float64]
Death = Literal["run down", "frozen"]
Moment = str | float  # ISO 8601 where the file has dates or times of day, else its own seconds


@dataclass(frozen=True)
class RecordedSwitch:
    at: Moment
    after_s: float  # from the event's start
    mode: int
    frequency_hz: float


@dataclass(frozen=True, eq=False)
class Trace:
    """An event and what led up to it, thinned for plotting with its extremes kept."""

    time_s: Floats  # from the event's start
    frequency_hz: Floats
    mode: NDArray[np.int64]


@dataclass(frozen=True)
class Event:
    column: str
    start: Moment
    duration_s: float
    direction: Literal["under", "over"]
    extreme_hz: float
    extreme_at: Moment
    limit_share: float  # the extreme's distance from nominal over the limit's: what "worst" means
    crossed_limit: bool
    fastest_fall_hz_s: float | None
    fastest_rise_hz_s: float | None
    estimated_loss_pu: float | None  # negative for a loss of load
    estimated_loss_mw: float | None
    mode_before: int  # not 1 if the supervisor had yet to step down from an earlier event
    support_at: Moment | None  # when it would have entered support
    switches: tuple[RecordedSwitch, ...]
    switch_times_reliable: bool
    least_margin: float | None
    complete: bool  # False if readings are missing within it, or at either end
    trace: Trace | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Stretch:
    """Readings set aside as a dead meter's."""

    start: Moment
    end: Moment
    kind: Death


@dataclass(frozen=True)
class Survey:
    """What a column's readings show of the grid and the meter."""

    offset_hz: float  # 99% of them are within this of nominal
    noise_hz: float | None  # 99% of their errors are within this; None if they are too far apart
    frame_s: float  # between new readings
    resolution_hz: float | None  # the least change; None if there is none


@dataclass(frozen=True)
class Usage:
    """The support that one policy would have given, and that scaled to a year."""

    policy: str
    deadband_hz: float | None  # None for the supervisor
    recorded_s: float
    activations: int  # entries into support, those within 10 s of earlier support counted with it
    entries: int
    support_s: float  # in any mode but 1
    energy_lent_pu_s: float
    activations_per_year: float
    support_hours_per_year: float
    energy_lent_pu_s_per_year: float
    energy_lent_mwh_per_year: float | None


@dataclass(frozen=True)
class Column:
    """One frequency column. Each row with a time is in `samples` or in one count of faults."""

    name: str
    read_as: str
    samples: int
    min_hz: float | None
    min_at: Moment | None
    max_hz: float | None
    max_at: Moment | None
    missing: int
    zeros: int
    out_of_range: int
    spikes: int
    dead_meter: int
    dead_stretches: tuple[Stretch, ...]
    unchanging: int  # valid and near nominal, but the same for minutes on end
    false_alarms: int  # entries into support with no event: near nominal, or on a suspect reading
    first_false_alarm: Moment | None
    left_out_beyond_limit: int = 0  # readings taken for faults, or with no time, that cross it
    replayed_as: str | None = None  # held, interpolated, or "held and interpolated"
    outside_offset_share: float | None = None
    survey: Survey | None = None
    usage: tuple[Usage, ...] = ()


@dataclass(frozen=True)
class Timing:
    read_as: str
    start: Moment
    end: Moment
    sample_period_s: float | None
    rows: int
    blank_rows: int
    unreadable_rows: int
    gaps: int
    longest_gap_s: float
    repeated: int
    unordered: int
    clock_changes: int


@dataclass(frozen=True)
class Window:
    """Consecutive samples, counted from 0, at which a switch to one mode is proved safe."""

    first: int
    last: int
    start_s: float | None
    end_s: float | None
    margin: float  # the largest within the window


@dataclass(frozen=True)
class ModeWindows:
    mode: int
    guard: str
    windows: tuple[Window, ...]
    least_margin: float
    best_margin: float


@dataclass(frozen=True)
class Trajectory:
    name: str
    samples: int
    invalid: int  # samples with a missing or infinite state; no mode is safe at them
    safe: bool  # at every sample, some mode is proved safe
    first_unsafe: int | None
    margin: float  # of the best mode, at the worst sample
    modes: tuple[ModeWindows, ...]


@dataclass(frozen=True)
class FileResult:
    path: str
    member: str | None = None  # within an archive or a workbook
    kind: Literal["recording", "trajectories"] | None = None
    error: str | None = None
    read_as: str | None = None
    samples: int = 0
    min_hz: float | None = None
    max_hz: float | None = None
    events: tuple[Event, ...] = ()  # worst first
    columns: tuple[Column, ...] = ()
    time: Timing | None = None
    trajectories: Sequence[Trajectory] = ()  # in the file's order
    unsafe_trajectories: int = 0
    notes: tuple[str, ...] = ()
    outside_offset_share: float | None = None  # of readings, further from nominal than offset_hz
    beyond_case: tuple[str, ...] = ()  # where the recording contradicts what the case assumes

    @property
    def label(self) -> str:
        return self.path if self.member is None else f"{self.path}/{self.member}"


@dataclass(frozen=True)
class Limits:
    """Absolute frequencies: the case's limits, and where an event starts."""

    nominal_hz: float
    lower_hz: float
    upper_hz: float
    event_below_hz: float
    event_above_hz: float
    rate_window_s: float  # rates are means over this, and switch times need samples this close
    offset_hz: float = 0.0  # the case's bound on the pre-event offset


@dataclass(frozen=True)
class Screening:
    format: int
    name: str
    limits: Limits | None  # None for a folder written by `prove`
    files: tuple[FileResult, ...]  # in the order given
    skipped: tuple[str, ...]  # found in a folder or an archive, but of no known type
    notes: tuple[str, ...]
    usage: tuple[Usage, ...] = ()  # over every column: the supervisor, then each fixed deadband
    usage_basis: tuple[str, ...] = ()  # what its yearly figures rest on

    @property
    def read_all(self) -> bool:
        return all(file.error is None for file in self.files)

    def worst_events(self) -> list[tuple[FileResult, Event]]:
        """Every event with its file, worst first."""
        pairs = [(file, event) for file in self.files for event in file.events]
        return sorted(pairs, key=lambda pair: -pair[1].limit_share)
