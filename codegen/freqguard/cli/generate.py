"""Find and prove a guard for each mode of a case, and write them as C and Python."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from freqguard.cli.outcome import Outcome, table

if TYPE_CHECKING:
    from freqguard.design.figures import Deadband, Span
    from freqguard.jobs.generate import Generated


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", nargs="?", type=Path, metavar="CASE", help="a case file; default: four_bus")
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="the folder to write")
    add("--precision", choices=("float64", "float32"), default="float64", help="of the C")
    add("--degree", type=int, metavar="N", help="of each guard: even; default: 6 where it fits")
    add("--order", type=int, metavar="N", help="source states kept; 1 is the paper's reduction")
    add("--solver", choices=("qics", "clarabel", "scs", "mosek"), help="default: qics")
    add("--method", choices=("direct", "grow"), help="grow is the paper's iteration")
    add("--start", choices=("one", "several"), default="several", help="safe states to grow from")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.generate import generate

    options = ("precision", "degree", "order", "solver", "method", "start")
    chosen = {name: getattr(arguments, name) for name in options}
    result = generate(arguments.case, arguments.output, **chosen)
    return Outcome(result, "\n\n".join(_paragraphs(result)))


def _paragraphs(result: Generated) -> Iterator[str]:
    figures = result.figures
    remainder = f" What the reduction drops is bounded by {figures.remainder_hz * 1e3:.2f} mHz."
    yield _wrapped(str(result.unsupported))
    yield _wrapped(
        f"Proved {', '.join(result.guards)} exactly, on {result.proved.model}. Their degree is at "
        f"most {figures.degree}, in at most {figures.variables} variables."
        + (remainder if figures.remainder_hz else "")
    )
    if figures.deadbands:
        header = ["deadband", "H s", "guard Hz", "exact Hz", "share", "guard s", "exact s"]
        yield table(header, map(_deadband_row, figures.deadbands))
    if figures.windows:
        rows = (
            [
                f"{window.before} -> {window.after}",
                f"{window.inertia_s:.4g}",
                f"{window.entered_hz:.3f}",
                _span(window.guard),
                _span(window.exact),
            ]
            for window in figures.windows
        )
        yield table(["step down", "H s", "entered Hz", "guard s", "exact s"], rows)
    gap = f" The nonlinear turbine was at most {figures.linearisation_gap_hz * 1e3:.2f} mHz worse."
    allowance_hz = sum(part.hz for part in result.allowances)
    yield _wrapped(
        f"The loss is at t = 1 s. The supervisor keeps a further {allowance_hz * 1e3:.1f} mHz from "
        "the limit, for noise, sampling and what the linear model leaves out."
        + (gap if figures.linearisation_gap_hz else "")
    )
    uncovered = (line for line in result.proved.not_proved if line.startswith("NOT COVERED"))
    yield from map(_wrapped, (*uncovered, *result.notes))
    yield f"Wrote {len(result.files)} files to {result.folder}; start with its README.md."


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False)


def _deadband_row(row: Deadband) -> list[str]:
    def shown(value: float | None, missing: str) -> str:
        return missing if value is None else f"{value:.4f}"

    exact = "any" if row.never_too_late else "never safe"
    return [
        f"1 -> {row.mode}",
        f"{row.inertia_s:.4g}",
        shown(row.guard_hz, "any" if row.always_accepted else "none"),
        shown(row.exact_hz, exact),
        f"{row.guard_hz / row.exact_hz:.1%}" if row.guard_hz and row.exact_hz else "-",
        shown(row.guard_s, "-"),
        shown(row.exact_s, "-"),
    ]


def _span(span: Span | None) -> str:
    if span is None:
        return "never"
    return f"from {span.opens_s:.3f}" + (f" to {span.closes_s:.2f}" if span.closes_s else "")
