"""Write a case again, with the least support that holds it over its ranges and limits."""

import argparse
from pathlib import Path

from freqguard.cli.limits import limit_lines
from freqguard.cli.outcome import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", type=Path, metavar="CASE", help="a case file (TOML), with or without modes")
    add("-o", "--output", type=Path, metavar="NEW", required=True, help="the case file to write")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.tune import tune

    result = tune(arguments.case, arguments.output)
    if result.kind == "none":
        lines = [f"{result.name}: mode 1 holds this case with no support."]
    else:
        lines = [f"{result.name}: the least support found is {result.kind}:"]
        for key, values in result.support.items():
            lines.append(f"  {key} = {', '.join(f'{value:.4g}' for value in values)}")
        if result.called_hz is not None:
            lines.append(f"The design loss calls it about {result.called_hz:.2f} Hz from nominal.")
        lines.append(f"It steps down through mode {', then '.join(map(str, result.recovery))}.")
    lines += limit_lines(result.limits)
    lines.append(
        f"Wrote {result.file}. Nothing is proved until 'freqguard generate' has run on it."
    )
    return Outcome(result, "\n".join(lines))
