"""Screen frequency recordings or state trajectories with the generated code."""

import argparse
import sys
from collections.abc import Iterator
from heapq import nsmallest
from typing import TYPE_CHECKING

from freqguard.cli.outcome import Outcome, printable, table
from freqguard.cli.reading_flags import add_reading_flags, reading_options
from freqguard.errors import InputError

if TYPE_CHECKING:
    from freqguard.screening import Event, FileResult, Limits, ModeWindows, Screening

_WINDOWS_SHOWN = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="a folder written by 'generate' or 'prove'")
    add("inputs", metavar="FILE", nargs="+", help="files, zip archives, folders or wildcards")
    add("--csv", "-o", metavar="FILE", help="also write every event or window there; - for stdout")
    add(
        "--top", type=int, default=20, metavar="N", help="rows in the table (default 20; 0 for all)"
    )
    add(
        "--threshold",
        type=float,
        metavar="HZ",
        help="an event starts this far from nominal (default: 40%% of the limit, at most 0.2)",
    )
    add("--inertia", type=float, metavar="S", help="the grid's H, for a case with a range of it")
    add(
        "--deadband",
        type=float,
        action="append",
        default=[],
        metavar="HZ",
        help="also replay this fixed deadband, beside the widest safe one; repeatable",
    )
    add_reading_flags(parser)
    add = parser.add_argument_group("scale").add_argument
    add("--jobs", type=int, metavar="N", help="cores to use (default: all)")
    add("--scheduler", metavar="ADDRESS", help="send the files to this Dask scheduler")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.screen import screen
    from freqguard.screening import write_csv
    from freqguard.screening.spreadsheet import csv_text

    result = screen(
        arguments.folder,
        arguments.inputs,
        **reading_options(arguments),
        threshold_hz=arguments.threshold,
        inertia_s=arguments.inertia,
        deadband_hz=arguments.deadband,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
    )
    for file in result.files:
        if file.error:
            print(f"freqguard: {printable(file.error)}", file=sys.stderr)
    status = 0 if result.read_all else 2
    if arguments.csv == "-":
        return Outcome(result, csv_text(result).removesuffix("\n"), status)
    if arguments.csv:
        try:
            write_csv(result, arguments.csv)
        except InputError as error:  # the run may have been long, so its result is still shown
            print(f"freqguard: {error}", file=sys.stderr)
            status = 2
    top = arguments.top if arguments.top > 0 else sys.maxsize
    return Outcome(result, "\n\n".join(_sections(result, top)), status)


def _sections(result: "Screening", top: int) -> Iterator[str]:
    read = [file for file in result.files if not file.error]
    for file in read:
        yield "\n".join(map(printable, _file_lines(file)))
    if result.limits and any(file.kind == "recording" for file in read):
        yield _events(result, result.limits, top)
    if result.usage:
        from freqguard.screening.recordings.usage import usage_table

        header, *rows = usage_table(result.usage)
        title = "Support given, by the supervisor and by fixed deadbands."
        yield "\n".join([title, table(header, rows), *result.usage_basis])
    if any(file.kind == "trajectories" for file in read):
        yield _trajectories(read, top)
    notes = list(result.notes)
    if result.skipped:
        notes.append(
            f"Passed over {len(result.skipped)} of no known type, such as {result.skipped[0]}."
        )
    if not result.read_all:
        notes.append(f"Read {len(read)} of {len(result.files)} files.")
    if notes:
        yield "\n".join(map(printable, notes))


def _file_lines(file: "FileResult") -> Iterator[str]:
    yield f"{file.label}: {file.samples:,} samples ({file.read_as})"
    if time := file.time:
        period = f", every {time.sample_period_s:g} s" if time.sample_period_s else ""
        yield f"  time from {time.read_as}: {time.start} to {time.end}{period}"
    for column in file.columns:
        span = f"{column.min_hz} to {column.max_hz} Hz, lowest at {column.min_at}"
        span = span if column.samples else "no valid reading"
        replay = f"; {column.replayed_as} in the replay" if column.replayed_as else ""
        yield f"  {column.name!r}, read as {column.read_as}: {span}{replay}"
    if file.kind == "trajectories":
        yield f"  not safe: {file.unsafe_trajectories:,} of {len(file.trajectories):,} trajectories"
    yield from (f"  {note}" for note in file.notes)
    yield from (f"  Beyond the case: {finding}" for finding in file.beyond_case)


def _events(result: "Screening", limits: "Limits", top: int) -> str:
    events = result.worst_events()
    band = f"outside {limits.event_below_hz:g} to {limits.event_above_hz:g} Hz"
    if not events:
        if any(column.left_out_beyond_limit for file in result.files for column in file.columns):
            return (
                f"Inconclusive: no valid reading {band}, but some beyond the limit were left out."
            )
        return f"No event: no valid reading {band}."
    crossed = sum(event.crossed_limit for _, event in events)
    title = (
        f"Events {band}, worst first: {len(events):,}, of which {crossed:,} crossed the limit "
        f"({limits.lower_hz:g} to {limits.upper_hz:g} Hz)."
    )
    several = len(result.files) > 1
    header = ["file"] * several + [
        "column",
        "start",
        "lasts s",
        "extreme Hz",
        "fall Hz/s",
        "loss pu",
    ]
    rows = [[printable(file.label)] * several + _event_cells(event) for file, event in events[:top]]
    lines = [title, table([*header, "crossed", "support after s", "least margin"], rows)]
    if not all(event.complete for _, event in events[:top]):
        lines.append("+ Readings are missing within this event or at one of its ends.")
    if any(event.switches and not event.switch_times_reliable for _, event in events[:top]):
        lines.append("~ The samples are too far apart to time this switch.")
    return "\n".join(lines + _more(len(events), top))


def _event_cells(event: "Event") -> list[str]:
    entry = next((switch for switch in event.switches if switch.at == event.support_at), None)
    support = "never" if event.mode_before == 1 else f"in mode {event.mode_before}"
    if entry:
        support = f"{entry.after_s:.2f}" if event.switch_times_reliable else f"~{entry.after_s:.0f}"
    return [
        printable(event.column),
        str(event.start),
        f"{event.duration_s:.1f}" + "+" * (not event.complete),
        f"{event.extreme_hz:.3f}",
        _figure(event.fastest_fall_hz_s, ".3f"),
        _figure(event.estimated_loss_pu, ".3f"),
        "YES" if event.crossed_limit else "no",
        "-" if event.least_margin is None and not entry else support,
        _figure(event.least_margin, ".3g"),
    ]


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _trajectories(files: list["FileResult"], top: int) -> str:
    from freqguard.screening.trajectories.windows import worst_of

    worst = [(file, run) for file in files for run in worst_of(file.trajectories, top)]
    worst = nsmallest(top, worst, key=lambda pair: pair[1].margin)
    rows = [
        [
            *map(printable, [file.label] * (len(files) > 1) + [run.name]),
            "yes" if run.safe else f"NO, from sample {run.first_unsafe}",
            f"{run.margin:.3g}",
            *map(_windows, run.modes),
        ]
        for file, run in worst
    ]
    header = ["file"] * (len(files) > 1) + ["trajectory", "safe", "margin"]
    header += [f"mode {mode.mode}" for mode in worst[0][1].modes]
    title = "Windows in which a switch to each mode is proved safe, worst trajectory first."
    count = sum(len(file.trajectories) for file in files)
    return "\n".join([title, table(header, rows), *_more(count, top)])


def _windows(mode: "ModeWindows") -> str:
    spans = [
        f"{w.first}..{w.last}"
        if w.start_s is None or w.end_s is None
        else f"{w.start_s:g}..{w.end_s:g} s"
        for w in mode.windows[:_WINDOWS_SHOWN]
    ]
    return ", ".join(spans + ["..."] * (len(mode.windows) > _WINDOWS_SHOWN)) or "never"


def _more(count: int, top: int) -> list[str]:
    return [f"And {count - top:,} more: see --top, --csv or --json."] * (count > top)
