"""From a network to a supervisor that holds it: derive, generate, verify, then the closed loop.

The gap is the most that the one-frequency model differs from the network's centre of inertia.
"""

import argparse
import tempfile
import time
from pathlib import Path

import freqguard
from freqguard.networks.four_bus import compare

BUSES = {"ieee14": 3, "ieee39": 39}  # as in the examples
HEADER = (
    "network",
    "trip",
    "limit Hz",
    "no support Hz",
    "supervisor Hz",
    "slowest machine Hz",
    "support s",
    "fit's error mHz",
    "gap in closed loop mHz",
    "margin mHz",
    "derive s",
    "generate s",
    "simulate s",
)


def timed(job, *arguments, **settings):
    start = time.perf_counter()
    return job(*arguments, **settings), f"{time.perf_counter() - start:.0f}"


def row(name, scratch, quick):
    case, folder = scratch / f"{name}.toml", scratch / name
    derived, derive_s = timed(
        freqguard.derive, name, case, bus=BUSES[name], duration_s=10 if quick else 25
    )
    _, generate_s = timed(freqguard.generate, case, folder, degree=4 if quick else None)
    if failures := freqguard.verify(folder).failures:
        raise SystemExit(f"{name} does not verify: {failures}")
    duration_s = 6 if quick else 40
    run, simulate_s = timed(freqguard.simulate, folder, plant="andes", duration_s=duration_s)
    gaps = (derived.fit_largest_hz, run.network.gap_hz, derived.margin_hz)
    return (
        name,
        f"{derived.tripped[0]}, {derived.tripped_mw:.0f} MW",
        f"{run.limits_hz[0]:g}",
        f"{derived.nadir_hz:.4f}",
        f"{run.nadir_hz:.4f} ({'crossed' if run.crossed_limit else 'held'})",
        f"{run.network.lowest_machine_hz:.4f}",
        f"{run.support_s:.2f}",
        *(f"{1000 * hz:.1f}" for hz in gaps),
        derive_s,
        generate_s,
        simulate_s,
    )


def show(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the 14-bus system, at degree 4")
    quick = parser.parse_args(argv).quick
    show(("four-bus units", "two-axis nadir Hz", "model's nadir Hz", "gap mHz"))
    show(["---"] * 4)
    for unit_mva in (1000 / 3, 250):
        found = compare(unit_mva)
        nadirs = (f"{hz:.4f}" for hz in (found.two_axis_nadir_hz, found.aggregate_nadir_hz))
        show((f"{unit_mva:.0f} MVA", *nadirs, f"{1000 * found.gap_hz:.1f}"))
    print()
    show(HEADER)
    show(["---"] * len(HEADER))
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("ieee14",) if quick else BUSES:
            show(row(name, Path(scratch), quick))


if __name__ == "__main__":
    main()
