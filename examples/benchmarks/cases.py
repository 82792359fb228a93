"""Generates and verifies each shipped case, in its own process, and prints how tight it is."""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import psutil

from freqguard.case import example_names, example_path


def measured(*words: object) -> tuple[dict, float, float]:
    """A command's JSON, its seconds, and the peak GB of it and its workers together."""
    command = [sys.executable, "-m", "freqguard", *map(str, words), "--json"]
    with tempfile.TemporaryFile() as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=output)
        while process.poll() is None:
            try:
                family = (process, *process.children(recursive=True))
                peak = max(peak, sum(member.memory_info().rss for member in family))
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        if process.returncode:
            raise SystemExit(f"failed: {' '.join(command)}")
        output.seek(0)
        return json.load(output), seconds, peak / 1e9


def row(name: str, folder: Path) -> list[str]:
    result, seconds, gigabytes = measured("generate", example_path(name), "-o", folder)
    _, verify_seconds, _ = measured("verify", folder)
    figures = result["figures"]
    shares = [(d["guard_hz"] or 0) / d["exact_hz"] for d in figures["deadbands"] if d["exact_hz"]]
    bands = len({deadband["inertia_s"] for deadband in figures["deadbands"]})
    return [
        name,
        f"{len(result['guards'])}" + (f" × {bands} bands" if bands > 1 else ""),
        f"{figures['variables']}, {figures['degree']}",
        f"{min(shares):.1%} to {max(shares):.1%}",
        f"{figures['remainder_hz'] * 1e3:.2f}",
        f"{figures['linearisation_gap_hz'] * 1e3:.2f}",
        f"{seconds:.0f}",
        f"{gigabytes:.1f}",
        f"{verify_seconds:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="default: every example case")
    parser.add_argument("--quick", action="store_true", help="four_bus_paper only")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the output")
    arguments = parser.parse_args()
    print(
        "| Case | Guards | Variables, degree | Share of the exact deadbands | Remainder, mHz | "
        "Nonlinear gap, mHz | generate, s | GB | verify, s |\n" + "|---" * 9 + "|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names or (["four_bus_paper"] if arguments.quick else example_names()):
            cells = row(name, (arguments.keep or Path(scratch)) / name)
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
