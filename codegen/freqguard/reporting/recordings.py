"""The worst events in the recordings that came with the request."""

from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from freqguard.reporting import palette
from freqguard.reporting.content import (
    Block,
    Curve,
    Figure,
    Items,
    Mark,
    Panel,
    Rule,
    Section,
    Shade,
    Table,
)
from freqguard.screening import Event, FileResult, Limits, Screening
from freqguard.screening.recordings.usage import usage_table

_LISTED, _DRAWN, _FILES_LISTED = 10, 4, 40


def recordings_section(screening: Screening) -> Section:
    return Section("recordings", "Recordings", tuple(_blocks(screening)))


def _blocks(screening: Screening) -> Iterator[Block]:
    events, files = screening.worst_events(), screening.files
    if screening.limits is not None and any(file.kind == "recording" for file in files):
        crossed = sum(event.crossed_limit for _, event in events)
        yield (
            f"Events found: {len(events)}. Past the limit: {crossed}. An event starts below "
            f"{screening.limits.event_below_hz:g} Hz or above {screening.limits.event_above_hz:g} "
            "Hz, or where the supervisor would have called for support."
        )
    more = f"And {len(files) - _FILES_LISTED} more." if len(files) > _FILES_LISTED else ""
    header = ("File", "Holds", "Valid samples", "Lowest (Hz)", "Highest (Hz)")
    yield Table("Files screened", header, tuple(map(_file_row, files[:_FILES_LISTED])), more, 2)
    beyond = [
        f"{_name(file)}: {line}" for file in files[:_FILES_LISTED] for line in file.beyond_case
    ]
    if beyond:
        yield Items("Beyond the case", tuple(beyond))
    if screening.usage:
        names, *rows = usage_table(screening.usage)
        capitals = tuple(name[0].upper() + name[1:] for name in names)
        yield Table("Support given", capitals, tuple(rows), " ".join(screening.usage_basis))
    if events and screening.limits is not None:
        yield _events_table(events[:_LISTED])
        panels = tuple(
            _panel(rank, event, screening.limits)
            for rank, (_, event) in enumerate(events[:_DRAWN], 1)
            if event.trace is not None
        )
        caption = (
            "The frequency is as recorded. It is shaded where the supervisor, fed these readings, "
            "would have been out of mode 1."
        )
        yield Figure("events", "The worst recorded events", caption, {(): panels})
    notes = [f"{_name(file)}: {note}" for file in files[:_FILES_LISTED] for note in file.notes]
    notes += [f"Skipped, being of no known type: {PurePath(p).name}" for p in screening.skipped[:5]]
    if screening.notes or notes:
        yield Items("Notes", (*screening.notes, *notes))


def _name(file: FileResult) -> str:
    return "/".join(filter(None, (PurePath(file.path).name, file.member)))


def _figure(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)


def _file_row(file: FileResult) -> tuple[str, ...]:
    holds = f"events: {len(file.events)}"
    if file.kind == "trajectories":
        holds = (
            f"trajectories: {len(file.trajectories)}; not proved safe: {file.unsafe_trajectories}"
        )
    extremes = (_figure(hz, ".3f") for hz in (file.min_hz, file.max_hz))
    return _name(file), holds, f"{file.samples:,}", *extremes


def _when(event: Event) -> str:
    return event.start.replace("T", " ") if isinstance(event.start, str) else f"{event.start:g} s"


def _events_table(events: list[tuple[FileResult, Event]]) -> Table:
    header = ("Event", "Start", "Extreme (Hz)", "Of the limit", "Lasts (s)", "Loss (pu)", "Support")
    rows = tuple(
        (
            f"{rank}. {_name(file)}" + (f", {event.column}" if len(file.columns) > 1 else ""),
            _when(event),
            f"{event.extreme_hz:.3f}",
            f"{event.limit_share:.0%}" + (", crossed" if event.crossed_limit else ""),
            f"{event.duration_s:.1f}",
            _figure(event.estimated_loss_pu, ".3f"),
            "yes" if event.support_at is not None or event.mode_before != 1 else "no",
        )
        for rank, (file, event) in enumerate(events, 1)
    )
    note = "The loss is estimated on the case's model; a negative one is a loss of load."
    return Table("The worst events", header, rows, note, words=2)


def _panel(rank: int, event: Event, limits: Limits) -> Panel:
    assert event.trace is not None
    times = event.trace.time_s
    edges = np.flatnonzero(np.diff(event.trace.mode != 1, prepend=False, append=False))
    spells = times[edges.clip(max=len(times) - 1)].reshape(-1, 2)
    limit_hz = limits.lower_hz if event.direction == "under" else limits.upper_hz
    marks: list[Mark] = [
        Curve("recorded", times, event.trace.frequency_hz, palette.MAIN._replace(width=1.6)),
        Rule("limit", "y", limit_hz, palette.LIMIT),
        *(Shade("in support", (start, end), palette.WINDOW) for start, end in spells),
    ]
    title = f"Event {rank}, at {_when(event)}"
    return Panel(title, "time from its start (s)", "frequency (Hz)", tuple(marks))
