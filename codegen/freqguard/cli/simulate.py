"""Run a folder's supervisor in closed loop through one loss."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from freqguard.cli.network_flags import NETWORK_FLAGS, add_network_flags
from freqguard.cli.outcome import Outcome, table

if TYPE_CHECKING:
    from freqguard.simulation.results import OnNetwork, Run, Simulation

_NUMBERS = {
    "--loss": ("loss", "PU", "negative for a loss of load; default: the design loss"),
    "--duration": ("duration_s", "S", "default: 60 s (20 on a network), plus the hold"),
    "--loss-at": ("loss_at_s", "S", "default: 1 s"),
    "--latency": ("latency_s", "S", "default: the case's"),
    "--noise": ("noise_hz", "HZ", "uniform noise on the frequency, up to this; default: none"),
    "--inertia": ("inertia_s", "S", "the grid's H, which the supervisor is told"),
    "--deadband": ("deadband_hz", "HZ", "to compare with, beside the widest safe; default: 0.15"),
}
_LISTS = (
    (
        "--set",
        "values",
        "KEY=VALUE",
        "a number of the plant or its meter, such as grid.damping or supervisor.meter_frame_s, or "
        "a condition, such as offset_hz or resolution_hz; default: the weakest end of each range",
    ),
    ("--step", "steps", "S:PU", "a further loss at this time"),
    (
        "--fault",
        "faults",
        "KIND:S:SIZE",
        "of the meter: spike or shift (Hz), phase (degrees), hold, gap or calm (s)",
    ),
)
_MOST_SWITCHES_SHOWN = 12
AGAINST = "take the plant, the limits and the design loss from this case, which has the same modes"
LAWS = {"ideal": "each mode's ideal law", "sampled": "the supervisor's own power command"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="written by generate")
    plants = ("reduced", "linear", "nonlinear", "andes")
    add("--plant", choices=plants, help="default: nonlinear if the case has a nonlinear source")
    add("--against", type=Path, metavar="CASE", help=AGAINST)
    add_fleet_and_wander(parser)
    for flag, (name, metavar, about) in _NUMBERS.items():
        add(flag, dest=name, type=float, metavar=metavar, help=about)
    for flag, name, metavar, about in _LISTS:
        parse = partial(_fields, metavar)
        add(flag, dest=name, type=parse, action="append", metavar=metavar, help=about)
    add("--seed", type=int, default=0, help="of the noise and the gusts")
    add("--sampled-command", action="store_true", help="apply the supervisor's own power command")
    add("--compare", action="store_true", help="also run no support, and fixed deadbands")
    add("--trace", type=Path, metavar="FILE", help="write every sample as CSV")
    group = parser.add_argument_group(
        "with --plant andes",
        "These override the case's [network] table. --loss is a step of load in place of the trip.",
    )
    group.add_argument("--network", help="a file or a stock case; without a table, ieee14")
    add_network_flags(group)
    group.add_argument("--line", help="open this line, in place of the table's trip")
    group.add_argument(
        "--short-circuit",
        type=_short_circuit,
        metavar="BUS[:S[:PU]]",
        help="a fault in place of the table's trip; default: for 0.08 s, through 0.05 pu",
    )


def add_fleet_and_wander(parser: argparse.ArgumentParser) -> None:
    own = "split each source into N plants, each with its own supervisor, meter, latency and wind"
    parser.add_argument("--plants", type=int, metavar="N", help=own)
    followed = "a recording of frequency, which the grid follows but for the loss"
    parser.add_argument("--wander", type=Path, metavar="FILE", help=followed)


def _short_circuit(text: str) -> tuple[str | float, ...]:
    return _fields(":".join(("BUS", "S", "PU")[: text.count(":") + 1]), text)


def _fields(form: str, text: str) -> tuple[str | float, ...]:
    mark = "=" if "=" in form else ":"
    try:
        pairs = zip(form.split(mark), text.split(mark), strict=True)
        return tuple(
            part.strip() if name in ("KEY", "KIND", "BUS") else float(part) for name, part in pairs
        )
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected {form}, not {text!r}") from None


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.simulate import simulate

    names = ("plant", "seed", "sampled_command", "trace", *(row[0] for row in _NUMBERS.values()))
    names += ("against", "steps", "faults", "network", "line", "short_circuit", *NETWORK_FLAGS)
    names += ("plants", "wander")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    compare = arguments.compare or arguments.deadband_hz is not None
    result = simulate(
        arguments.folder, compare=compare, values=dict(arguments.values or ()), **given
    )
    return Outcome(result, _text(result), int(result.crossed_limit))


def _text(result: Simulation) -> str:
    low, high = result.limits_hz
    verdict = "CROSSES the limits" if result.crossed_limit else "stays within the limits"
    limits = f"{low:g} and {high:g} Hz" + ", and those below" * bool(result.rules)
    energy = "energy given " + ("pu s" if result.energy_lent_mws is None else "MW s")
    header = ["", "nadir Hz", "peak Hz", "limit", "switches", "support s", "rotor Hz", energy]
    differ = any(other.command_law != result.command_law for other in result.comparisons)
    rivals = f"; in the comparisons, {LAWS['ideal']}" if differ else ""
    lines = [
        f"{result.name}, {result.plant} plant, loss {result.loss_pu:.4g} pu: {verdict}, {limits}.",
        f"The sources follow {LAWS[result.command_law]}{rivals}.",
        *(_network_lines(result.network) if result.network else ()),
        *(f"Outside the proof: {reason}." for reason in result.outside_proof),
        "",
        table(header, map(_row, (result, *result.rivals))),
        "",
        *(
            f"{switch.time_s:8.3f} s  mode {switch.mode}  at {switch.frequency_hz:.4f} Hz"
            + f"  plant {switch.plant}" * (result.trace.plant_modes.shape[1] > 1)
            for switch in result.switches[:_MOST_SWITCHES_SHOWN]
        ),
    ]
    if len(result.switches) > _MOST_SWITCHES_SHOWN:
        lines.append(f"and {len(result.switches) - _MOST_SWITCHES_SHOWN} more switches")
    if not result.switches:
        lines.append("The supervisor stayed in mode 1.")
    if result.flags:
        lines.append(f"Flags raised: {', '.join(result.flags)}")
    if result.rules:
        lines += ["", *(rule.line() for rule in result.rules)]
    if result.demands:
        lines += ["", *result.demands.lines()]
    return "\n".join(lines)


def _network_lines(network: OnNetwork) -> list[str]:
    source = f"support from {network.turbine}" if network.turbine else "support"
    reads = "the centre of inertia's frequency, and the limits apply to it"
    if network.meter != "centre":
        reads = "the frequency at that bus; the limits apply to the centre of inertia"
    return [
        f"{network.file}, {network.event}; {source} at bus {network.bus}; "
        f"base {network.base_mva:.5g} MVA.",
        f"The supervisor reads {reads}. "
        f"The slowest machine reaches {network.lowest_machine_hz:.4f} Hz.",
        f"Gap between the one-frequency model and the network: {network.gap_hz:.4f} Hz; "
        f"the case's margin: {network.margin_hz:g} Hz.",
        "The governors' peak below is that of the case's governors, at the network's frequency.",
        *network.notes,
    ]


def _row(run: Run) -> list[str]:
    energy = run.energy_lent_pu_s if run.energy_lent_mws is None else run.energy_lent_mws
    return [
        run.policy,
        f"{run.nadir_hz:.4f}",
        f"{run.peak_hz:.4f}",
        "crossed" if run.crossed_limit else "held",
        str(len(run.switches)),
        f"{run.support_s:.2f}",
        f"{round(run.rotor_excursion_hz, 3) + 0.0:.3f}",
        f"{round(energy, 4) + 0.0:.4f}",
    ]
