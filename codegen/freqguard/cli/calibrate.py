"""Write a case again, with values fitted to recordings."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING

from freqguard.cli.outcome import Outcome, printable, table
from freqguard.cli.reading_flags import add_reading_flags, reading_options

if TYPE_CHECKING:
    from freqguard.calibration.results import Calibrated


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", metavar="CASE", help="a case file; it need have no modes")
    add("recordings", metavar="RECORDING", nargs="*", help="long ones: the offset and the meter")
    add("--events", metavar="TABLE", help="CSV or xlsx with file and loss_mw: trips, for the grid")
    add("-o", "--output", required=True, metavar="NEW", help="the case file to write")
    add("--force", dest="overwrite", action="store_true", help="replace NEW if it exists")
    add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.calibrate import calibrate

    result = calibrate(
        arguments.case,
        arguments.recordings,
        arguments.output,
        events=arguments.events,
        overwrite=arguments.overwrite,
        **reading_options(arguments),
    )
    sections = ("\n".join(map(printable, lines)) for lines in _sections(result) if lines)
    return Outcome(result, "\n\n".join(sections))


def _sections(result: Calibrated) -> Iterator[list[str]]:
    from freqguard.reporting.calibration import changes_table, design_fall, events_table, left_alone

    for content in (changes_table(result), events_table(result)):
        if content.rows:
            yield table(content.header, [[*map(printable, row)] for row in content.rows]).split(
                "\n"
            )
    yield [design_fall(result)] * (result.fitted_fall_hz is not None)
    yield ["Left alone:"] * bool(result.unfixed) + [f"  {line}" for line in left_alone(result)]
    yield list(result.notes)
    plot = f", and the events' plot {result.plot}" if result.plot else ""
    yield [f"Wrote {result.file}{plot}. Run 'freqguard model' on it, or 'freqguard tune'."]
