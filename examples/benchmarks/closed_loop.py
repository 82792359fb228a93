"""A seeded sweep of the generated supervisor against the turbine's nonlinear equations."""

import argparse
from pathlib import Path

import numpy as np

import freqguard
from freqguard.case import case_from_table
from freqguard.emit.bundle import read_manifest
from freqguard.models import linear_plant
from freqguard.models.events import latest_switch

FOUR_BUS = Path(__file__).resolve().parents[2] / "generated" / "four_bus"


def sweep(folder: Path, runs: int) -> list[str]:
    """Half the runs are at the design loss and half at the full latency, the hard cases."""
    case = case_from_table(dict(read_manifest(folder).case or {}), str(folder))
    safety, settings, grid = case.safety, case.supervisor, case.grid
    latest = latest_switch(linear_plant(case, False), settings.support, grid.inertia_s)
    random, clearances, leads, most_switches, unfinished = np.random.default_rng(2017), [], [], 0, 0
    for seed in range(runs):
        under, share = random.random() < 0.5, random.choice([1.0, random.uniform(0.3, 1)])
        latency_s = random.choice([settings.latency_s, random.uniform(0, settings.latency_s)])
        loss_at_s = 1 + random.uniform(0, settings.sample_s)
        told = random.uniform(grid.inertia_s, grid.inertia_max_s) if seed % 2 else None
        run = freqguard.simulate(
            folder,
            loss=share * (safety.loss_pu if under else -safety.surplus_pu),
            loss_at_s=loss_at_s,
            latency_s=latency_s,
            noise_hz=settings.noise_hz,
            seed=seed,
            inertia_s=told,
            duration_s=settings.hold_s + 30,
        )
        clearances.append(min(run.nadir_hz - run.limits_hz[0], run.limits_hz[1] - run.peak_hz))
        most_switches = max(most_switches, len(run.switches))
        unfinished += bool(run.switches) and run.switches[-1].mode != 1
        design = under and share == 1 and latency_s == settings.latency_s
        if design and latest and run.switches and told in (None, grid.inertia_s):
            leads.append(1e3 * (loss_at_s + latest.time_s - run.switches[0].time_s))
    return [
        case.name,
        str(runs),
        str(sum(clearance <= 0 for clearance in clearances)),
        f"{1e3 * min(clearances):.1f}",
        f"{min(leads):.1f} to {max(leads):.1f}" if leads else "-",
        str(most_switches),
        str(unfinished),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, default=[FOUR_BUS])
    parser.add_argument("--quick", action="store_true", help="40 runs in place of 1,000")
    arguments = parser.parse_args()
    print(
        "| Case | Runs | Crossings | Least clearance, mHz | Support before the last safe instant, "
        "ms | Most switches | Not back in mode 1 |\n|---|---|---|---|---|---|---|"
    )
    for folder in arguments.folders:
        print("| " + " | ".join(sweep(folder, 40 if arguments.quick else 1000)) + " |", flush=True)


if __name__ == "__main__":
    main()
