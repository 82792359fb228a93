"""Generated supervisors in closed loop with the turbine's nonlinear equations."""

import argparse
import csv
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numba
import numpy as np

import freqguard
from freqguard.design.events import latest_switch
from freqguard.design.modes import Modes
from freqguard.simulation.aggregate import AggregatePlant
from freqguard.simulation.bench import Bench, Trial
from freqguard.simulation.compiling import call
from freqguard.simulation.loop import run as run_loop
from freqguard.simulation.policies import compiled_policy, stored_supervisor
from freqguard.simulation.results import Run
from freqguard.simulation.scenario import Fault
from freqguard.simulation.stress.results import StressRun
from freqguard.simulation.stress.search import SEARCH_SHARE
from freqguard.simulation.stress.space import HOME_S, SMALL_SHARE, Space

ROOT = Path(__file__).resolve().parents[2]
GENERATED = ROOT / "generated"
RECORDING = ROOT.parent / "shared" / "recordings" / "gpa_shelby_30fps.csv"
CALM_RUN_S = 900
RECALLED = np.dtype(
    [(name, np.int64) for name in ("state", "step_at", "power_at", "left", "flags")]
    + [("margin", np.float64)]
)

Row = tuple[str, str]


def sweep(folder: Path, runs: int) -> list[str]:
    """Half the runs are at the design loss and half at the full latency, the hard cases."""
    case = Bench.of(folder, None).case
    safety, settings, grid = case.safety, case.supervisor, case.grid
    latest = latest_switch(Modes(case), settings.support, grid.inertia_s)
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


def site(folder: Path, runs: int, calm_hours: float) -> Iterator[Row]:
    bench = Bench.of(folder, None)
    freqguard.stress(folder, runs=60)  # compiles, which is not what is timed
    began = time.perf_counter()
    result = freqguard.stress(folder, runs=round(runs / (1 - SEARCH_SHARE)))
    made = result.runs + sum(each.runs for each in result.beyond)
    each_minute = 60 * made / (time.perf_counter() - began)
    searched = result.runs_by_stage["search"]
    yield "Runs, and the optimiser's", f"{result.runs - searched:,} and {searched:,}"
    yield "Crossings", str(result.crossings)
    yield "Least clearance", f"{1e3 * result.clearance_hz:.1f} mHz"
    yield "Most switches after a single loss", str(result.most_switches)
    yield "Matters most", result.sensitivities[0].key

    drawn = [run for run in result.every_run if run.stage in ("corner", "inside")]
    away = [run for run in drawn if not run.home]
    yield "In mode 1 within 45 s, of all runs with a loss", f"{1 - len(away) / len(drawn):.1%}"
    yield "The same, of those that called support", f"{result.home_share or 0:.1%}"
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        judged = away[: max(20, runs // 50)]
        could = sum(pool.map(lambda run: could_return(bench, run), judged))
        yield "Not back, though in hindsight it was safe", f"{could} of {len(judged)} judged"

        space = Space(bench.case)
        latest_hz, entry_hz = latest_entry_hz(bench), entry_on_weakest_hz(bench, space)
        yield "Latest safe entry on the weakest grid", f"{latest_hz:.3f} Hz"
        yield "The supervisor's entry there", f"{entry_hz:.3f} Hz, {entry_hz / latest_hz:.1%}"
        for name, trials in (
            ("Losses of 55% of the design", small_losses(space, max(10, runs // 10))),
            (f"{calm_hours:g} calm hours with gusts, blips and holds", calm(space, calm_hours)),
        ):
            called = sum(pool.map(lambda trial: bool(bench.run(trial).switches), trials))
            yield name, f"support in {called} of {len(trials):,} runs"
    yield "The noisy recording, held", recorded(bench)
    yield f"Runs a minute, on {os.cpu_count()} cores", f"{each_minute:,.0f}"
    yield "One run, against the same loop uncompiled", f"{speed_up(bench, result.worst.trial):.0f}×"


@numba.njit(nogil=True)
def recalled_step(s: Any, frequency_hz: float, rotor_speed_hz: float) -> int:
    s.left -= 1
    return call(0, s.step_at, (s.state, frequency_hz, rotor_speed_hz)) if s.left >= 0 else 1


@numba.njit(nogil=True)
def recalled_power(s: Any, source: int) -> float:
    return call(0.0, s.power_at, (s.state, source)) if s.left >= 0 else 0.0


def could_return(bench: Bench, failed: StressRun) -> bool:
    """Whether that very plant holds if support is simply cut, at some multiple of 5 s."""
    trial = failed.trial
    last_s = trial.scenario.losses()[0][-1]

    def cut(at_s: float) -> Run:
        own = stored_supervisor(bench.module, trial.told_inertia_s)
        state = np.array([(*own[:3], round(at_s / bench.case.supervisor.sample_s), 0, 0)], RECALLED)
        policy = compiled_policy(state, recalled_step, recalled_power)
        longer = replace(trial.scenario, duration_s=at_s + 30)
        return run_loop(
            bench.case, bench.plant(replace(trial, scenario=longer)), policy, "", longer
        )

    return any(not cut(last_s + after_s).crossed_limit for after_s in np.arange(HOME_S, 0, -5))


def latest_entry_hz(bench: Bench) -> float:
    """By bisection on the nonlinear plant, under the ideal law and with no delay."""
    case, (early_s, late_s), entry_hz = bench.case, (0.0, 30.0), 0.0
    floor_hz = case.grid.nominal_hz - case.safety.below_hz
    for _ in range(20):
        middle_s = (early_s + late_s) / 2
        plant = AggregatePlant(case, bench.finest, case.grid.inertia_s)
        plant.advance(middle_s, 1, case.safety.loss_pu, None)
        fallen_hz = case.grid.nominal_hz - plant.read().frequency_hz
        plant.advance(30, case.supervisor.support, case.safety.loss_pu, None)
        if plant.read().lowest_hz > floor_hz:
            early_s, entry_hz = middle_s, fallen_hz
        else:
            late_s = middle_s
    return entry_hz


def entry_on_weakest_hz(bench: Bench, space: Space) -> float:
    """Where support takes effect, at the full latency and with no offset or bias."""
    (weakest,) = space.corners(1, np.random.default_rng(0))
    run = bench.run(space.trial({**weakest, "offset_hz": 0, "bias_hz": 0}, 0))
    return bench.case.grid.nominal_hz - run.switches[0].frequency_hz


def small_losses(space: Space, count: int) -> list[Trial]:
    random = np.random.default_rng(55)
    points = space.corners(count // 2, random)
    points += [space.draw(random) for _ in range(count - len(points))]
    small = {"size": SMALL_SHARE, "later": 0, "shape": 0, "lead": 0}
    return [space.trial({**point, **small}, seed) for seed, point in enumerate(points)]


def calm(space: Space, hours: float) -> list[Trial]:
    """Every 10 s, a blip of 110 mHz and a reading held for 30 ms."""
    random, trials = np.random.default_rng(24), []
    for seed in range(round(3600 * hours / CALM_RUN_S)):
        trial, faults = space.trial(space.draw(random) | {"size": 0, "shape": 0}, seed), []
        for from_s in range(0, CALM_RUN_S, 10):
            blip_s, hold_s = from_s + 10 * random.random(2)
            faults += [Fault("spike", blip_s, random.choice([-0.11, 0.11]))]
            faults += [Fault("hold", hold_s, 0.03)]
        scenario = replace(trial.scenario, duration_s=CALM_RUN_S, faults=tuple(faults))
        trials.append(replace(trial, scenario=scenario))
    return trials


def recorded(bench: Bench) -> str:
    if not RECORDING.is_file():
        return f"not measured: {RECORDING.name} is not in ../shared"
    rows = list(csv.reader(RECORDING.read_text().splitlines()))[1:]
    stamps = [datetime.fromisoformat(stamp) for stamp, _ in rows]
    times_s = np.array([(stamp - stamps[0]).total_seconds() for stamp in stamps])
    moved_hz = np.array([float(hz) for _, hz in rows]) - 60 + bench.case.grid.nominal_hz
    samples_s = np.arange(0, times_s[-1], bench.case.supervisor.sample_s)
    modes = bench.module.Supervisor().run(moved_hz[times_s.searchsorted(samples_s, "right") - 1])[0]
    return f"support in {np.count_nonzero(modes != 1)} of {len(modes):,} samples"


def speed_up(bench: Bench, trial: Trial) -> float:
    """The peer has the same compiled plant and supervisor, called from Python at each sample."""
    spent = []
    for policy in [stored_supervisor(bench.module), bench.module.Supervisor()] * 2:
        began = time.process_time()
        run_loop(bench.case, bench.plant(trial), policy, "", trial.scenario)
        spent.append(time.process_time() - began)
    return spent[3] / spent[2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folders", nargs="*", type=Path, help="to sweep; default: four_bus, and then the sites")
    add("--site", action="append", type=Path, help="to stress; default: uncertain and boost")
    add("--runs", type=int, default=10_000, help="for each site, before the optimiser's")
    add("--quick", action="store_true", help="40 runs of the sweep, and 100 for each site")
    arguments = parser.parse_args()
    folders, sites = arguments.folders, arguments.site or []
    if not folders and not sites:
        folders, sites = [GENERATED / "four_bus"], [GENERATED / "uncertain", GENERATED / "boost"]
    if folders:
        print(
            "| Case | Runs | Crossings | Least clearance, mHz | Support before the last safe "
            "instant, ms | Most switches | Not back in mode 1 |\n|---|---|---|---|---|---|---|"
        )
    for folder in folders:
        print("| " + " | ".join(sweep(folder, 40 if arguments.quick else 1000)) + " |", flush=True)
    for folder in sites:
        print(f"\n| {folder.name} | Measured |\n|---|---|")
        for row in site(folder, *((100, 0.5) if arguments.quick else (arguments.runs, 24))):
            print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
