"""Write an older folder again with today's generator, from its proofs and with no solver."""

import argparse
from pathlib import Path

from freqguard.cli.outcome import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="written by generate or prove; left as it is")
    add("-o", "--output", type=Path, metavar="NEW", required=True, help="the folder to write")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.upgrade import upgrade

    result = upgrade(arguments.folder, arguments.output)
    lines = [
        f"Wrote {len(result.files)} files to {result.folder}, from the proofs in {result.source}.",
        "The code is today's, and may differ from what you have tested: start with its README.md.",
        *result.notes,
    ]
    return Outcome(result, "\n".join(lines))
