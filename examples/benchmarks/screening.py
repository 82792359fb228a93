"""Screening, beside its peers: polars reading the same CSV, and exact classification of states.

Each CSV figure is of a whole fresh process, imports included, and the best of a few runs.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import freqguard
from freqguard.case import case_from_table
from freqguard.emit.bundle import read_manifest
from freqguard.emit.loading import load_generated
from freqguard.models import linear_plant
from freqguard.synthesis.oracle import Oracle

GENERATED = Path(__file__).resolve().parents[2] / "generated"
PERIOD_S = 0.02
HOUR_ROWS = round(3600 / PERIOD_S)
# The states drawn: d_omega, d_pm, d_pv and d_omega_r.
BOX = np.array([[-0.5, -0.05, -0.05, -2.5], [0.1, 0.25, 0.25, 0.5]])

READERS = {
    "polars, finding the dates itself": "pl.read_csv(path, try_parse_dates=True)",
    "polars, told the types": "pl.read_csv(path, schema={'time': pl.Datetime, 'f': pl.Float64})",
    "polars, told the date format, streaming": (
        "pl.scan_csv(path).with_columns(pl.col('time').str.to_datetime('%Y-%m-%dT%H:%M:%S%.3f', "
        "cache=False)).collect(engine='streaming')"
    ),
}
SCREEN = "from freqguard.cli import main; main(['screen', sys.argv[2], path, '--json'])"
# Linux's own record of the peak; getrusage would count the parent's memory at the fork.
PEAK = (
    "import pathlib; status = pathlib.Path('/proc/self/status'); sys.stderr.write("
    "status.read_text().split('VmHWM:')[1].split()[0] if status.exists() else 'nan')"
)


def plant_of(folder):
    case = case_from_table(read_manifest(folder).case, str(folder))
    return case, linear_plant(case, reduced=False)


def write_recording(path, rows):
    """A phasor unit's 50 readings a second: 20 mHz of wander, 1 mHz of noise, an event an hour."""
    a, b = plant_of(GENERATED / "four_bus_paper")[1].closed_loop(1)
    step, state, event = expm(a * PERIOD_S), np.zeros(len(a)), []
    push = np.linalg.solve(a, (step - np.eye(len(a))) @ b)
    for sample in range(9000):
        event.append(state[0])
        state = step @ state + push * np.exp(-sample * PERIOD_S / 20)
    random, memory = np.random.default_rng(0), np.zeros(1)
    with path.open("wb") as stream:
        for start in range(0, rows, HOUR_ROWS):
            wander, memory = lfilter(
                [2e-4], [1, -0.99995], random.normal(size=HOUR_ROWS), zi=memory
            )
            hz = 60 + wander + random.normal(0, 0.001, HOUR_ROWS)
            hz[50_000:59_000] += random.uniform(0.08, 0.16) * np.array(event)
            stamps = 1_735_689_600_000 + 20 * (start + np.arange(HOUR_ROWS))
            hour = pl.DataFrame({"time": stamps.astype("datetime64[ms]"), "f": hz})
            hour[: rows - start].write_csv(stream, include_header=not start, float_precision=4)


def run_process(code, path, repeats):
    """The least seconds, the peak megabytes and the output of `code`."""
    program = f"import sys; import polars as pl; path = sys.argv[1]; {code}; {PEAK}"
    command = [sys.executable, "-c", program, path, GENERATED / "four_bus"]
    seconds, done = best_of(
        repeats, lambda: subprocess.run(command, capture_output=True, check=True)
    )
    return seconds, float(done.stderr.split()[-1]) * 1024 / 1e6, done.stdout


def best_of(repeats, work):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def recordings(sizes):
    print("| Rows | Work | Seconds | Peak MB | Times the fastest polars |\n|---|---|---|---|---|")
    for rows in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "recording.csv")
            write_recording(path, rows)
            first = rows == sizes[0]
            peers = {name: run_process(code, path, 2) for name, code in READERS.items() if first}
            seconds, peak, printed = run_process(SCREEN, path, 3 if first else 1)
        (found,) = json.loads(printed)["files"]
        assert found["samples"] == rows and len(found["events"]) >= rows // HOUR_ROWS
        for name, (peer_seconds, peer_peak, _) in peers.items():
            print(f"| {rows:,} | {name} | {peer_seconds:.2f} | {peer_peak:.0f} | |")
        ratio = f"{seconds / min(peer[0] for peer in peers.values()):.2f}" if peers else ""
        work = f"freqguard screen, {len(found['events'])} events"
        print(f"| {rows:,} | {work} | {seconds:.2f} | {peak:.0f} | {ratio} |", flush=True)


def by_solve_ivp(oracle, state):
    def crossed(_, x):
        return (oracle.room - oracle.normals @ x).min()

    crossed.terminal = True
    offset = state - oracle.equilibrium
    run = solve_ivp(
        lambda _, x: oracle.a @ x, (0, 60), offset, events=crossed, rtol=1e-6, atol=1e-8
    )
    return crossed(0, offset) > 0 and run.status == 0


def expert(oracle, count, horizon_s):
    """Safety by one matrix product: the frequency at `count` instants, closest early on.

    It watches the lower limit only, and works in blocks that stay in cache.
    """
    instants = np.geomspace(0.5, horizon_s + 0.5, count) - 0.5
    views = np.array([oracle.normals[0] @ expm(oracle.a * t) for t in instants])
    views = np.column_stack([views, -views @ oracle.equilibrium])
    block = max(256, 2**15 // count)

    def classify(states):
        safe, columns = np.empty(len(states), bool), np.ones((views.shape[1], block))
        for start in range(0, len(states), block):
            part = states[start : start + block]
            columns[:-1, : len(part)] = part.T
            safe[start : start + block] = (views @ columns).max(axis=0)[: len(part)] < oracle.room[
                0
            ]
        return safe

    return classify


def fewest_instants(oracle, states, truth, good_enough):
    """The cheapest expert, over the number of instants and their reach, that is `good_enough`."""
    for count in (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024, 2048):
        for horizon_s in (1, 2, 4, 15, 60):
            classify = expert(oracle, count, horizon_s)
            if good_enough(np.mean(classify(states) != truth)):
                return count, classify
    return count, classify


def classification(count):
    folder = GENERATED / "four_bus_paper"
    case, plant = plant_of(folder)
    guards = load_generated(folder, "guards")
    states = np.random.default_rng(1).uniform(*BOX, (count, 4))
    judged = states[:50_000]
    print(
        "\n| Mode | Guard, ns a state | Truly safe but refused | Unsafe but passed "
        "| solve_ivp, times slower | numpy that passes no unsafe state, times slower (instants) "
        "| numpy with as many errors, times slower (instants) |\n|---|---|---|---|---|---|---|"
    )
    for mode in range(1, guards.MODES + 1):
        a, b = plant.closed_loop(mode)
        normals, bounds = -np.eye(1, 4), np.array([case.safety.below_hz])
        oracle = Oracle(a, np.linalg.solve(a, -b * case.safety.loss_pu), normals, bounds)
        truth = oracle.room_used(judged) < 1
        batch = getattr(guards, f"B_d{mode}_batch")
        seconds, passed = best_of(5, lambda batch=batch: batch(states) <= 0)
        each, passed = seconds / count, passed[: len(judged)]
        slow, exact = best_of(1, lambda o=oracle: [by_solve_ivp(o, x) for x in judged[:40]])
        assert exact == list(truth[:40])
        cells = [f"{each * 1e9:.1f}", f"{1 - passed[truth].mean():.1%}", (passed & ~truth).sum()]
        cells.append(f"{slow / 40 / each:,.0f}")
        for allowed in (0, np.mean(passed != truth)):
            instants, peer = fewest_instants(oracle, judged, truth, lambda e, a=allowed: e <= a)
            cells.append(f"{best_of(3, lambda p=peer: p(states))[0] / seconds:.1f} ({instants})")
        print(f"| {mode} | {' | '.join(map(str, cells))} |", flush=True)


def trajectories(count):
    runs = np.linspace(0, np.random.default_rng(2).uniform(*BOX, (count, 4)), 20, axis=1).copy()
    print("\n| freqguard.screen, five modes | Cores | Seconds |\n|---|---|---|")
    for jobs in sorted({1, os.cpu_count()}):
        seconds, _ = best_of(
            2, lambda j=jobs: freqguard.screen(GENERATED / "four_bus_paper", runs, jobs=j)
        )
        print(f"| {count:,} trajectories of 20 states | {jobs} | {seconds:.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small inputs, to check that it runs")
    parser.add_argument(
        "--long", action="store_true", help="100 million rows too; needs 3.3 GB of disk"
    )
    parser.add_argument("--only", choices=["recordings", "states"])
    arguments = parser.parse_args()
    scale = 50 if arguments.quick else 1
    if arguments.only != "states":
        recordings([10**7 // scale] + [10**8 // scale] * arguments.long)
    if arguments.only != "recordings":
        with threadpool_limits(1):
            classification(10**6 // scale)
        trajectories(10**6 // scale)


if __name__ == "__main__":
    main()
