"""Print a case's requirements, operating point, eigenvalues, reduced coefficients and nadirs."""

from __future__ import annotations

import argparse
import math
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from freqguard.cli.limits import limit_lines, requirements_table
from freqguard.cli.outcome import Outcome, table

if TYPE_CHECKING:
    from freqguard.jobs.describe import Description, ModeDescription, SourceDescription


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="a case file (TOML)")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.describe import describe

    model = describe(arguments.case)
    fails = any(row.advice for row in model.requirements)
    return Outcome(model, "\n\n".join(_paragraphs(model)), status=int(fails))


def _paragraphs(model: Description) -> Iterator[str]:
    yield requirements_table(model.requirements)
    yield _summary(model)
    yield "Each mode under the loss from the start, and the latest safe switch into it from mode 1:"
    boosted = any(any(mode.boost_pu) for mode in model.modes)
    header = ["mode", "k_inertia", "k_droop", *["boost_pu"] * boosted, "nadir Hz", "first order"]
    header += ["settles Hz", "rotor Hz", "holds pu", "switch by s", "deadband Hz"]
    yield table(header, (_mode_row(mode, boosted) for mode in model.modes))
    yield "\n".join(limit_lines(model.limits))
    for fleet in model.wind:
        yield textwrap.fill(f"Support against wind. {fleet.coverage()} {fleet.method()}", 100)
        yield table(fleet.HEADER, (row.cells() for row in fleet.winds))
    yield "States: " + ", ".join(f"{state.name} ({state.unit})" for state in model.states)
    for number, source in enumerate(model.sources, 1):
        yield from _source(number, source)
    yield "Equations, with each turbine at first order:"
    for mode in model.modes:
        lines = (f"  {state}' = {rate}" for state, rate in mode.equations.items())
        yield "\n".join([f"mode {mode.mode}", *lines])
    if rows := list(_emulation_rows(model)):
        yield "Emulated inertia He (s) and damping De (pu), by time since the command began:"
        times = [f"{time_s:g} s" for time_s in model.emulation_times_s]
        yield table(["mode", "", *times, "formula"], rows)
    if model.transitions:
        yield "Hybrid automaton, starting in mode 1:"
        yield "\n".join(
            f"{step.source} -> {step.target}  {step.purpose}: safe where {step.guard} <= 0"
            + (f", after {step.after_s:g} s" if step.after_s else "")
            for step in model.transitions
        )


def _summary(model: Description) -> str:
    low, high = model.inertia_bands_s[0][0], model.inertia_bands_s[-1][1]
    inertia = f"H = {low:.4g} s"
    if high > low:
        bands = ", ".join(f"{start:.4g} to {end:.4g}" for start, end in model.inertia_bands_s)
        inertia = f"H in bands of {bands} s (figures are for the lowest)"
    megawatts = f" ({model.loss_pu * model.base_mva:g} MW)" if model.base_mva else ""
    lines = [
        f"{model.name}: {model.nominal_hz:g} Hz, {model.governor} governor, {inertia}",
        f"Loss {model.loss_pu:.4g} pu{megawatts}; limits {model.limits_hz[0]:g} and "
        f"{model.limits_hz[1]:g} Hz",
        str(model.unsupported),
    ]
    if model.modes[0].largest_loss_pu > model.loss_pu:
        lines.append("Mode 1 holds this loss with no help.")
    if model.corner:
        values = ", ".join(f"{key} = {value:.4g}" for key, value in model.corner.items())
        lines.append(f"Figures are for the weakest corner: {values}.")
    if model.limits.demands.reserve_pu is not None:
        lines.append("Below, as in the proofs, governors reach their reserve only at the limit.")
    return "\n".join(lines)


def _source(number: int, source: SourceDescription) -> Iterator[str]:
    rotor = f", rotor at {source.rotor_speed_hz:.6g} Hz" if source.rotor_speed_hz else ""
    yield f"Source {number}: {source.model}{rotor}"
    if source.operating_point:
        rows = [
            [entry.name, f"{round(entry.value, 6) + 0.0: .6f}", entry.unit, entry.description]
            for entry in source.operating_point
        ]
        if source.scale is not None:
            rows.append(["scale", f"{source.scale: .6f}", "", "calibration of the wind's torque"])
        yield table(["operating point", " value", "unit", ""], rows)
    if source.eigenvalues:
        rows = [
            [
                f"{value.real:.5g}" + (f" +- {value.imag:.3g}j" if value.imag else ""),
                ", ".join(
                    f"{name} {share:.0%}"
                    for name, share in sorted(shares.items(), key=lambda item: -item[1])
                    if share >= 0.01
                ),
            ]
            for value, shares in zip(source.eigenvalues, source.participation, strict=True)
            if value.imag >= 0
        ]
        yield table(["eigenvalue 1/s", "participation"], rows)
    lines = [f"Direct term from command to power: {source.direct_term:.6g}"]
    if source.singular_k_inertia is not None:
        lines[0] += f"; the loop is singular at k_inertia = {source.singular_k_inertia:.4g}"
    if first := source.reduced:
        lines.append(
            f"Reduced coefficients: a = {first.a:.6f}, b = {first.b:.6f}, c = {first.c:.6f}, "
            f"d = {first.d:.6g}"
        )
    yield "\n".join(lines)


def _mode_row(mode: ModeDescription, boosted: bool) -> list[str]:
    settings = (mode.k_inertia, mode.k_droop, *[mode.boost_pu] * boosted)
    if mode.latest_switch_s is None:
        switch = ["-" if mode.mode == 1 else "never safe", "-"]
    elif math.isinf(mode.latest_switch_s):
        switch = ["not needed", "-"]
    else:
        switch = [f"{mode.latest_switch_s:.4f}", f"{mode.deadband_hz:.4f}"]
    return [
        str(mode.mode),
        *(", ".join(f"{gain:g}" for gain in gains) for gains in settings),
        *(f"{hz:.4f}" for hz in (mode.nadir_hz, mode.first_order_nadir_hz, mode.steady_hz)),
        ", ".join(f"{round(dip, 2) + 0.0:.2f}" for dip in mode.rotor_dips_hz) or "-",
        f"{mode.largest_loss_pu:.4g}",
        *switch,
    ]


def _emulation_rows(model: Description) -> Iterator[list[str]]:
    for mode in model.modes:
        for label, values, formula in (
            ("He", mode.emulated_inertia_s, mode.emulated_inertia_formula),
            ("De", mode.emulated_damping, mode.emulated_damping_formula),
        ):
            if any(values):
                yield [str(mode.mode), label, *(f"{v:.3f}" for v in values), formula or "-"]
