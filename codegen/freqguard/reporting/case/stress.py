"""A short stress test of the folder's supervisor, and what matters most in it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from freqguard.case import Case
from freqguard.reporting.case.units import LAWS, as_written, number
from freqguard.reporting.content import Block, Section, Table
from freqguard.simulation.bench import Bench
from freqguard.simulation.stress.results import Sensitivity, Stress
from freqguard.simulation.stress.search import least_runs
from freqguard.simulation.stress.space import HOME_S, Space

Stresser = Callable[..., Stress]  # `stress`, with its folder given

_MOST_RUNS = 80
_MOST_SAMPLES = 800_000  # over all runs, so there are fewer where each is long


def short_stress(case: Case, stress: Stresser) -> Stress:
    space = Space(case)
    runs = max(least_runs(space), min(_MOST_RUNS, _MOST_SAMPLES // space.usual_samples))
    return stress(runs=runs, seed=0)


def crossings(result: Stress) -> Iterator[str]:
    if result.crossings:
        yield (
            f"In the stress test, {result.crossings} of {result.runs} runs cross a limit or stall "
            f"a rotor. This replays the worst: {result.worst.command}"
        )


def stress_section(bench: Bench, result: Stress | str) -> Section:
    """`result` is a sentence if the test could not be run."""
    blocks = (result,) if isinstance(result, str) else tuple(_blocks(bench, result))
    return Section("stress", "Stress test", blocks)


def _blocks(bench: Bench, result: Stress) -> Iterator[Block]:
    yield (
        f"A short search for a run that crosses a limit, on the {result.plant} plant, with the "
        f"sources following {LAWS[result.command_law]}. It varies only what the case declares: "
        "its ranges, offset, meter and latency, and the loss's size, sign and steps. No crossing "
        "is evidence, not proof; 'freqguard stress' makes thousands of runs."
    )
    stages, home = result.runs_by_stage, "No run called support"
    if result.supported_runs:
        home = (
            f"{result.home_runs} of the {result.supported_runs} corner and inside runs that called "
            f"support, within {HOME_S + bench.case.supervisor.hold_s:g} s"
        )
    flags = ", ".join(f"{flag} in {count}" for flag, count in result.flags.items())
    # A page is passed on, so it names the folder and not this machine's path to it.
    named = replace(bench, folder=Path(bench.folder.resolve().name))
    rows = (
        (
            "Runs",
            f"{result.runs}, with seed {result.seed}: {stages['corner']} of the "
            f"{result.corners:,} corners, {stages.get('inside', 0)} inside, {stages['quiet']} "
            f"quiet, {stages.get('search', 0)} toward the worst, "
            f"{stages.get('sensitivity', 0)} around it",
        ),
        ("Crossings", f"{result.crossings} CROSSED" if result.crossings else "None"),
        ("Least clearance", f"{1e3 * result.clearance_hz:.1f} mHz"),
        *(("Further limit", each.rule.line()) for each in result.rules),
        ("Switches", f"At most {result.most_switches} after a single loss"),
        ("Back in mode 1", home),
        ("Needless support", f"In {result.needless_support} of {result.quiet_runs} quiet runs"),
        ("Flags raised", flags or "None"),
        ("The worst run", named.command(result.worst.trial)),
    )
    yield Table("", (), rows, "Run that command beside the folder to replay it.", words=2)
    if not result.sensitivities:
        return
    yield Table(
        "Sensitivities: what matters most",
        ("Key", "Lowest", "Highest", "Clearance at the lowest (mHz)", "At the highest (mHz)"),
        tuple(_row(bench.case, each) for each in result.sensitivities),
        "The search's worst run again, with one value at each end of its range. The first row "
        "moves the clearance furthest.",
    )


def _row(case: Case, found: Sensitivity) -> tuple[str, ...]:
    # A response in MW/Hz is highest where the droop is lowest.
    ends = sorted(
        (as_written(case, found.key, value), hz)
        for value, hz in (
            (found.low, found.clearance_at_low_hz),
            (found.high, found.clearance_at_high_hz),
        )
    )
    values, clearances = (number(v) for v, _ in ends), (f"{1e3 * hz:.1f}" for _, hz in ends)
    return case.user_key(found.key), *values, *clearances
