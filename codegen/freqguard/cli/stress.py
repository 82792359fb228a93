"""Search for a run in which a folder's supervisor lets a limit be crossed."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from freqguard.cli.outcome import Outcome, table
from freqguard.cli.simulate import AGAINST, LAWS

if TYPE_CHECKING:
    from freqguard.simulation.stress.results import Stress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="written by generate")
    add("--against", type=Path, metavar="CASE", help=AGAINST)
    add("--runs", type=int, metavar="N", help="default: up to 3000, about a minute on two cores")
    add("--seed", type=int, default=0, help="of every draw")
    add("--faults", action="store_true", help="add a fault of the meter to each run")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.stress import stress

    names = ("against", "runs", "seed", "faults")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    result = stress(arguments.folder, **given)
    return Outcome(result, _text(result), int(result.crossings > 0))


def _text(result: Stress) -> str:
    (low, high), stages = result.limits_hz, result.runs_by_stage
    verdict = f"{result.crossings:,} CROSS" if result.crossings else "none crosses"
    against = f" against {result.against}" if result.against else ""
    lines = [
        f"{result.name}{against}, {result.plant} plant: of {result.runs:,} runs, {verdict} the "
        f"limits, {low:g} and {high:g} Hz.",
        f"The sources follow {LAWS[result.command_law]}.",
        f"Runs: {stages['corner']:,} of {result.corners:,} corners, {stages.get('inside', 0):,} "
        f"inside, {stages['quiet']:,} quiet, {stages['search']:,} toward the worst, "
        f"{stages.get('sensitivity', 0)} around it; seed {result.seed}.",
        "",
        *_figures(result),
        *result.demands.lines(),
    ]
    if result.sensitivities:
        header = ["", "lowest", "highest", "mHz clear at lowest", "at highest"]
        rows = (
            [s.key, f"{s.low:g}", f"{s.high:g}"]
            + [f"{1e3 * hz:.1f}" for hz in (s.clearance_at_low_hz, s.clearance_at_high_hz)]
            for s in result.sensitivities
        )
        most = result.sensitivities[0].key
        lines += ["", f"Around the worst run, {most} matters most:", table(header, rows)]
    examples = {
        "The worst run": result.worst,
        "The most switches": result.busiest if result.most_switches > 4 else None,
        "Not back in mode 1": result.not_home,
        "Needless support": result.needless,
    }
    for title, example in examples.items():
        if example:
            lines += ["", f"{title}:", f"  {example.command}"]
    return "\n".join(lines)


def _figures(result: Stress) -> list[str]:
    worst, home = result.worst, "no run called support"
    if result.home_share is not None:
        home = f"{result.home_runs:,} of the {result.supported_runs:,} corner and inside runs "
        home += f"that called support, {result.home_share:.1%}"
    lines = [f"Least clearance: {1e3 * result.clearance_hz:.1f} mHz."]
    if worst.stalled:
        lines.append("In the worst run a rotor stalls, which counts as a crossing.")
    elif worst.crossed_limit and worst.clearance_hz > 0:
        lines.append("In the worst run a rotor slows to safety.rotor_floor_hz.")
    lines += [
        f"Most switches after a single loss: {result.most_switches}.",
        f"Back in mode 1 within 45 s: {home}.",
        f"Needless support: in {result.needless_support:,} of {result.quiet_runs:,} quiet runs "
        "that need none.",
    ]
    if result.flags:
        raised = ", ".join(f"{flag} in {count:,}" for flag, count in result.flags.items())
        lines.append(f"Flags raised: {raised}.")
    return lines
