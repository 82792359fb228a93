"""Find and prove a guard for each mode of a case, and write them as C and Python."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from freqguard.cli.limits import limit_lines, requirements_table
from freqguard.cli.outcome import Outcome, table, wrapped

if TYPE_CHECKING:
    from freqguard.design.figures import Deadband, Span
    from freqguard.jobs.generate import Generated
    from freqguard.search.summary import Figures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", nargs="?", type=Path, metavar="CASE", help="a case file; default: four_bus")
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="the folder to write")
    add("--precision", choices=("float64", "float32"), default="float64", help="of the C")
    add("--guard", choices=("polynomial", "polytope"), help="default: polynomials where they suit")
    add("--degree", type=int, metavar="N", help="of each guard: even; default: as needed")
    add("--order", type=int, metavar="N", help="source states kept; 1 is the paper's reduction")
    add("--solver", choices=("qics", "clarabel", "scs", "mosek"), help="default: qics")
    add("--method", choices=("direct", "grow"), help="grow is the paper's iteration")
    add("--formulation", choices=("fast", "stock"), help="stock is the unmodified SumOfSquares")
    add("--start", choices=("one", "several"), default="several", help="safe states to grow from")
    add(
        "--full", action="store_true", help="also print the whole statement, and each guard's reach"
    )


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.generate import generate

    options = ("precision", "guard", "degree", "order", "solver", "method", "formulation", "start")
    chosen = {name: getattr(arguments, name) for name in options}
    result = generate(arguments.case, arguments.output, **chosen)
    return Outcome(result, "\n\n".join(_paragraphs(result, arguments.full)))


def _paragraphs(result: Generated, full: bool) -> Iterator[str]:
    yield wrapped(f"{result.name}: proved {', '.join(result.guards)}. {_shape(result.figures)}")
    yield requirements_table(result.requirements)
    settings = (f"{key.removeprefix('supervisor.')}={v:g}" for key, v in result.settings.items())
    lines = [
        str(result.unsupported),
        *_switching(result.figures),
        *(
            ["The closed loop is proved too, from the meter to the grid."]
            * bool(result.proved.closed_loop)
        ),
        f"Settings: {', '.join(settings)}.",
    ]
    yield "\n".join(map(wrapped, lines))
    if full:
        yield from _details(result)
    uncovered = (line for line in result.proved.not_proved if line.startswith("NOT COVERED"))
    warnings = (f"WARNING: {line}" for line in result.limits.demands.warnings if not full)
    if remarks := [*uncovered, *warnings, *result.notes]:
        yield "\n".join(map(wrapped, remarks))
    yield f"Wrote {len(result.files)} files to {result.folder}; start with its README.md."


def _details(result: Generated) -> Iterator[str]:
    figures, proved = result.figures, result.proved
    yield wrapped(f"Proved {', '.join(result.guards)} exactly, on {proved.model}.")
    yield "\n".join(wrapped(f"{name} <= 0: {text}") for name, text in proved.promises.items())
    if proved.closed_loop:
        yield wrapped(proved.closed_loop)
    for title, lines in (("Assumed:", proved.assumptions), ("Not proved:", proved.not_proved)):
        yield "\n".join([title, *(wrapped(f"- {line}") for line in lines)])
    yield "The guards alone, with the loss at t = 1 s:"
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
    yield wrapped(_given_up(result))
    yield "\n".join(limit_lines(result.limits))


def _shape(figures: Figures) -> str:
    if figures.guard == "polytope":
        return f"They are polytopes of at most {figures.faces} faces."
    remainder = f" What the reduction drops is bounded by {figures.remainder_hz * 1e3:.2f} mHz."
    return (
        f"Their degree is at most {figures.degree}, in at most {figures.variables} variables."
        + (remainder if figures.remainder_hz else "")
    )


def _switching(figures: Figures) -> Iterator[str]:
    for entry in figures.entries:
        what, side = ("generation", "low") if entry.event == "loss" else ("load", "high")
        yield (
            f"Design loss of {what}: support is called {entry.called_hz:.3f} Hz {side}, and acts "
            f"at {entry.acts_hz:.3f} Hz, after {entry.acts_s:.2f} s."
        )
    if (fixed_hz := figures.fixed_deadband_hz) is not None:
        widest = f"{math.floor(fixed_hz * 1e3) / 1e3:.3f} Hz"
        safe = f"the widest safe one is {widest}" if fixed_hz >= 1e-3 else "none is safe"
        yield f"For a plant that can only set a fixed deadband, {safe}."


def _given_up(result: Generated) -> str:
    largest = sorted(result.allowances, key=lambda part: -part.hz)[:3]
    named = ", ".join(f"{part.cause} {part.hz * 1e3:.1f}" for part in largest if part.hz >= 5e-5)
    gap_hz = result.figures.linearisation_gap_hz
    return (
        f"The supervisor keeps a further {sum(part.hz for part in result.allowances) * 1e3:.1f} "
        f"mHz from the limit. Its largest allowances, in mHz: {named or 'none'}."
        + (f" The nonlinear turbine was at most {gap_hz * 1e3:.2f} mHz worse." if gap_hz else "")
    )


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
