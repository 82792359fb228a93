"""The derived examples on their networks, with the bus meter: a trip, a line trip and a fault.

The gap is the most that the one-frequency model differs from the network's centre of inertia.
"""

import argparse
import tempfile
from pathlib import Path

import freqguard
from freqguard.case import example_path, load_case
from freqguard.networks.files import locate
from freqguard.networks.four_bus import compare
from freqguard.networks.live import LiveNetwork
from freqguard.networks.trip import record_trip

# Each example, a line to trip, and the bus and reactance of a short circuit.
EVENTS = {
    "ieee14": ("Line_1", (4, 0.08, 0.05)),
    "ieee39": ("Line_27", (16, 0.08, 0.01)),
    "ieee14_wt3": ("Line_1", (4, 0.08, 0.05)),
}
HEADER = (
    "network",
    "event",
    "limits Hz",
    "no support Hz",
    "lowest Hz",
    "highest Hz",
    "meter Hz",
    "support s",
    "gap mHz",
    "margin mHz",
)


def rows(name, folder, quick):
    freqguard.generate(example_path(name), folder, guard="polytope")
    if failures := freqguard.verify(folder).failures:
        raise SystemExit(f"{name} does not verify: {failures}")
    line, short = EVENTS[name]
    trip_s, other_s = (2.5, 0.6) if quick else (12, 3)
    for event in ({}, {"line": line}, {"short_circuit": short}):
        run = freqguard.simulate(
            folder, plant="andes", loss_at_s=0.1, duration_s=other_s if event else trip_s, **event
        )
        network, measured = run.network, run.trace.measured_hz
        yield (
            name,
            network.event,
            "{:g}, {:g}".format(*run.limits_hz),
            "" if event else f"{unsupported_nadir_hz(name, quick):.4f}",
            f"{run.nadir_hz:.4f} ({'crossed' if run.crossed_limit else 'held'})",
            f"{run.peak_hz:.4f}",
            f"{measured.min():.3f} to {measured.max():.3f}",
            f"{run.support_s:.2f}",
            *("" if event else f"{1000 * hz:.1f}" for hz in (network.gap_hz, network.margin_hz)),
        )


def unsupported_nadir_hz(name, quick):
    settings = load_case(example_path(name)).network
    network = LiveNetwork(settings, locate(settings))
    return network.nominal_hz + record_trip(network, 3 if quick else 5).fall_hz.min()


def show(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short runs on the 14-bus system")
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
        for name in ("ieee14",) if quick else EVENTS:
            for cells in rows(name, Path(scratch, name), quick):
                show(cells)


if __name__ == "__main__":
    main()
