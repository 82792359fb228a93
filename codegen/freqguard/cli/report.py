"""Write one self-contained HTML page about a folder: the verdict, then the plots."""

import argparse
from pathlib import Path
from typing import Any

from freqguard.cli.outcome import Outcome

_READING: dict[str, dict[str, Any]] = {
    "--column": {"dest": "columns", "action": "append", "metavar": "COLUMN"},
    "--unit": {"dest": "unit"},
    "--sample-period": {"dest": "sample_period_s", "type": float, "metavar": "S"},
    "--time-column": {"dest": "time_column", "metavar": "COLUMN"},
    "--date-order": {"dest": "date_order", "metavar": "dmy|mdy"},
    "--encoding": {"dest": "encoding"},
    "--threshold": {"dest": "threshold_hz", "type": float, "metavar": "HZ"},
    "--inertia": {"dest": "inertia_s", "type": float, "metavar": "S"},
    "--deadband": {"dest": "deadband_hz", "action": "append", "type": float, "metavar": "HZ"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="written by generate or prove")
    add("-o", "--output", type=Path, metavar="FILE", required=True, help="the page to write")
    about = "files, zip archives or folders to screen; their worst events are shown"
    add("--recordings", nargs="+", action="extend", default=[], metavar="FILE", help=about)
    group = parser.add_argument_group("for the recordings")
    for flag, settings in _READING.items():
        group.add_argument(flag, help="as for 'screen'", **settings)


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.report import report

    names = (settings["dest"] for settings in _READING.values())
    reading = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    result = report(arguments.folder, arguments.output, arguments.recordings, reading=reading)
    lines = [
        result.verdict,
        *(f"  {line}" for line in (*result.verification.failures, *result.findings)),
        f"Wrote {result.path} ({result.size_bytes / 1e6:.2f} MB).",
    ]
    return Outcome(result, "\n".join(lines), int(not result))
