"""Prove any polynomial system safe and write its guard, or find a trajectory that is unsafe."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from freqguard.cli.outcome import Outcome, table

if TYPE_CHECKING:
    from freqguard.jobs.prove import Answer

_ROWS = 11


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", type=Path, metavar="PROBLEM", help="a problem file")
    add("-o", "--output", type=Path, metavar="DIR", help="the folder to write; default: none")
    add("--precision", choices=("float64", "float32"), default="float64", help="of the C")
    add("--max-degree", type=int, metavar="N", help="replaces the file's max_degree")
    add("--solver", choices=("qics", "clarabel", "scs", "mosek"), help="default: by program size")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.prove import prove

    chosen = {name: getattr(arguments, name) for name in ("precision", "max_degree", "solver")}
    answer = prove(arguments.problem, arguments.output, **chosen)
    return Outcome(answer, "\n\n".join(_paragraphs(answer)), 0 if answer else 1)


def _paragraphs(answer: Answer) -> Iterator[str]:
    yield textwrap.fill(answer.summary, 100)
    if answer.proved is not None:
        for guard, promise in answer.proved.promises.items():
            yield textwrap.fill(f"Where {guard}(x) <= 0: {promise}", 100)
    if answer.growth:
        rows = (
            [str(number), str(step.degree), f"{step.volume:.4g}", f"{step.share:.1%}"]
            for number, step in enumerate(answer.growth, 1)
        )
        yield table(["set", "degree", "volume", "of the states simulated safe"], rows)
    if (path := answer.trajectory) is not None and (last := len(path.times) - 1):
        shown = sorted({round(last * row / (_ROWS - 1)) for row in range(_ROWS)})
        numbers = ([path.times[i], *path.states[i], *path.disturbances[i]] for i in shown)
        header = ["t", *answer.states, *answer.disturbances]
        yield table(header, ([f"{number:.7g}" for number in row] for row in numbers))
        yield "The trajectory is simulated, not proved. --json gives all of it."
    yield from (textwrap.fill(note, 100) for note in answer.notes)
    if answer.files:
        yield f"Wrote {len(answer.files)} files to {answer.folder}; start with its README.md."
