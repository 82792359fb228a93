"""Search for a run in which a folder's supervisor lets a limit be crossed."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from freqguard.cli.outcome import Outcome, table
from freqguard.cli.simulate import AGAINST, LAWS, add_fleet_and_wander

if TYPE_CHECKING:
    from freqguard.simulation.stress.results import Stress

_USUAL_SWITCHES = 4  # after one loss; more are shown as chatter


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="written by generate")
    add("--against", type=Path, metavar="CASE", help=AGAINST)
    add(
        "--runs",
        type=int,
        metavar="N",
        help="default: up to 3000, and a third more beyond the case",
    )
    add("--seed", type=int, default=0, help="of every draw")
    add("--faults", action="store_true", help="add a fault of the meter to each run")
    add_fleet_and_wander(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.stress import stress

    names = ("against", "runs", "seed", "faults", "plants", "wander")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    result = stress(arguments.folder, **given)
    return Outcome(result, _text(result, arguments.wander is not None), int(result.crossings > 0))


def _text(result: Stress, wanders: bool) -> str:
    (low, high), stages = result.limits_hz, result.runs_by_stage
    verdict = f"{result.crossings:,} CROSS" if result.crossings else "none crosses"
    against = f" against {result.against}" if result.against else ""
    against += f" on {result.plants} plants" * (result.plants > 1)
    long = f", {stages['long']} long" if "long" in stages else ""
    followed = (
        f"{result.wander_runs:,} runs follow the recording, where it keeps within the offset."
    )
    lines = [
        f"{result.name}{against}, {result.plant} plant: of {result.runs:,} runs, {verdict} the "
        f"limits, {low:g} and {high:g} Hz{', and those below' * bool(result.rules)}.",
        f"The sources follow {LAWS[result.command_law]}.",
        f"Runs: {stages['corner']:,} of {result.corners:,} corners, {stages.get('inside', 0):,} "
        f"inside, {stages['quiet']:,} quiet, {stages.get('search', 0):,} toward the worst, "
        f"{stages.get('sensitivity', 0)} around it{long}; seed {result.seed}.",
        *[followed] * wanders,
        "",
        *_figures(result),
        *(each.rule.line() for each in result.rules),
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
        "The most switches": result.busiest if result.most_switches > _USUAL_SWITCHES else None,
        "Not back in mode 1": result.not_home,
        "Needless support": result.needless,
    }
    for title, example in examples.items():
        if example:
            lines += ["", f"{title}:", f"  {example.command}"]
    for each in result.rules:
        if each.runs:
            lines += [
                "",
                f"The worst of {each.runs:,} runs that reach {each.rule.key}:",
                f"  {each.command}",
            ]
    return "\n".join([*lines, *_beyond(result)])


def _beyond(result: Stress) -> list[str]:
    if not result.beyond:
        return ["", "Nothing beyond the case was tried; that takes more runs."]
    header = ["", "runs", "cross", "mHz clear", "most switches", "support at rest", "not back"]
    rows, examples = [], []
    for each in result.beyond:
        counts = (each.most_switches, each.support_at_rest, each.not_home_runs)
        crossings = f"{each.crossings} CROSS" if each.crossings else "0"
        clear = f"{1e3 * each.clearance_hz:.1f}"
        rows.append([each.about, str(each.runs), crossings, clear, *map(str, counts)])
        chatters = each.most_switches > max(_USUAL_SWITCHES, 2 * result.most_switches)
        found = {
            "a crossing": each.worst if each.crossings else None,
            "chatter": each.busiest if chatters else None,
            "support at rest": None if chatters and each.busiest.at_rest else each.at_rest,
            "not back in mode 1": None if result.not_home else each.not_home,
        }
        falls_back = each.kind in ("outage", "inertia")  # into support, as it is meant to
        for title, example in list(found.items())[: 2 if falls_back else None]:
            if example:
                examples += ["", f"Beyond the case, {title} with {each.about}:"]
                examples += [f"  {example.command}"]
    return [
        "",
        "BEYOND THE CASE. It does not declare these, so nothing is promised of them, and they",
        "leave the exit status alone. If your site has a delay, frames or phase jumps, set",
        "supervisor.meter_delay_s, meter_frame_s or phase_jump_deg, and generate again.",
        table(header, rows),
        *examples,
    ]


def _figures(result: Stress) -> list[str]:
    worst, home = result.worst, "no run called support"
    if result.home_share is not None:
        home = f"{result.home_runs:,} of the {result.supported_runs:,} corner and inside runs "
        home += f"that called support, {result.home_share:.1%}"
    lines = [f"Least clearance: {1e3 * result.clearance_hz:.1f} mHz."]
    if worst.stalled:
        lines.append("In the worst run a rotor stalls, which counts as a crossing.")
    elif worst.crossed_limit and worst.clearance_hz > 0 and not any(r.crossed for r in worst.rules):
        lines.append("In the worst run a rotor slows to safety.rotor_floor_hz.")
    lines += [
        f"Most switches after a single loss: {result.most_switches}.",
        f"Back in mode 1 within 45 s: {home}.",
        f"Needless support: in {result.needless_support:,} of {result.quiet_runs:,} quiet runs "
        f"that need none; {result.support_at_rest:,} of those have no loss at all.",
    ]
    if result.worst_cases:
        most = max(result.worst_cases, key=lambda case: case.reached_hz - case.bound_hz)
        lines.append(
            f"The proof's worst signals reach {most.reached_hz:.3f} Hz from nominal "
            f"({most.linear_hz:.3f} Hz on the linear plant); its bound is {most.bound_hz:.3f} Hz."
        )
    if result.flags:
        raised = ", ".join(f"{flag} in {count:,}" for flag, count in result.flags.items())
        lines.append(f"Flags raised: {raised}.")
    return lines
