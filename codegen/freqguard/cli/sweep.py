"""Study for which values of a case support is unneeded, holds or fails, and with what deadband."""

import argparse
import math
from pathlib import Path

from freqguard.cli.outcome import Outcome, table
from freqguard.errors import InputError

_ROWS_BESIDE_A_FILE = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", type=Path, metavar="CASE", help="a case file")
    add(
        "--vary",
        action="extend",
        nargs="+",
        required=True,
        metavar="KEY=VALUES",
        help="a key of the case, such as grid.inertia_s, with 1,2,5 or first:last:count; repeat it",
    )
    add("-o", "--output", type=Path, metavar="FILE", help="NAME.csv, or NAME.html with a plot")
    add("--jobs", type=int, metavar="N", help="cores to use (default: all)")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.sweep import MAX_POINTS, sweep
    from freqguard.reporting.study import study_table

    vary: dict[str, list[float]] = {}
    for text in arguments.vary:
        key, _, values = (part.strip() for part in text.partition("="))
        if key in vary:
            raise InputError(f"--vary {key}: is given twice")
        vary[key] = _values(text, values, MAX_POINTS)
    study = sweep(arguments.case, vary, arguments.output, jobs=arguments.jobs)
    shown = study_table(study.points, MAX_POINTS)
    # Reasons are long and repeat, so the table refers to them by number.
    reasons = {
        text: n for n, text in enumerate(dict.fromkeys(r[-1] for r in shown.rows if r[-1]), 1)
    }
    lines = [study.summary]
    if study.file is None or len(study.points) <= _ROWS_BESIDE_A_FILE:
        rows = [(*row[:-1], f"[{reasons[row[-1]]}]" if row[-1] else "") for row in shown.rows]
        lines += ["", table(shown.header, rows), ""]
        lines += [f"[{number}] {text}" for text, number in reasons.items()]
    lines.append("These figures are computed, not proved: 'freqguard generate' proves one case.")
    lines += [f"Wrote {study.file}."] if study.file else []
    return Outcome(study, "\n".join(lines))


def _values(text: str, values: str, most: int) -> list[float]:
    try:
        if ":" not in values:
            return [float(value) for value in values.split(",")]
        first, last, count = map(float, values.split(":"))
    except ValueError:
        raise InputError(
            f"--vary {text[:80]!r}: expected KEY=1,2,5 or KEY=first:last:count, "
            "such as grid.inertia_s=3:6:7"
        ) from None
    if not (math.isfinite(count) and count.is_integer() and 1 + (first != last) <= count <= most):
        raise InputError(
            f"--vary {text[:80]!r}: in first:last:count, the count is the number of values, "
            f"from 2 to {most:,}"
        )
    shares = (k / max(count - 1, 1) for k in range(int(count)))
    return [float(f"{first * (1 - share) + last * share:.12g}") for share in shares]
