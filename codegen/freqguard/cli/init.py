"""Write a commented case file to start from."""

import argparse
from pathlib import Path

from freqguard.cli.outcome import Outcome
from freqguard.files.shipped import shipped


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(sorted(path.stem for path in shipped("examples").glob("*.toml")))
    parser.add_argument(
        "example",
        nargs="?",
        default="four_bus",
        metavar="EXAMPLE",
        help=f"one of {names} (default: four_bus)",
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the file to write"
    )
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.case import example_path, write_example

    example, path = example_path(arguments.example).stem, arguments.output
    write_example(example, path, overwrite=arguments.force)
    return Outcome(
        {"example": example, "path": path},
        f"Wrote {path}, a copy of {example}. Edit it, check it with 'freqguard model', "
        "then run 'freqguard generate' on it.",
    )
