"""Corners, draws from the inside, and then an evolution toward the worst run.

Every draw is made here, between batches of a fixed size, so the cores' number changes nothing.
"""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from freqguard.progress import progress_bar
from freqguard.simulation.bench import Bench
from freqguard.simulation.loop import PlantError
from freqguard.simulation.policies import fixed_deadband
from freqguard.simulation.stress.results import Sensitivity, Stage, StressRun
from freqguard.simulation.stress.space import HOME_S, Point, Space

_CORNER_SHARE, _QUIET_SHARE, SEARCH_SHARE = 0.3, 0.15, 0.3  # of the runs; the rest are inside
_GENERATIONS = 12
_LARGEST_BATCH = 64
_PARENTS = 8
_REACH = (0.4, 0.03)  # of the first generation's moves and the last's, as shares of each axis
_SWITCHES_KEPT = 12


class _Tried(NamedTuple):
    point: Point
    run: StressRun


def least_runs(space: Space) -> int:
    """The sensitivities take two for each parameter, and should be no more than half."""
    return max(20, 4 * len(space.surroundings))


def danger(run: StressRun) -> tuple[bool, float]:
    """The worst run has the least."""
    return not run.crossed_limit, run.clearance_hz


def search(
    bench: Bench, space: Space, runs: int, seed: int
) -> tuple[list[StressRun], list[Sensitivity]]:
    random, tried = np.random.default_rng(seed), list[_Tried]()
    pool = ThreadPoolExecutor(_cores())
    bar = progress_bar("stress", runs, "run")

    def batch(stage: Stage, points: Sequence[Point], seeds: Sequence[int] = ()) -> list[StressRun]:
        seeds = seeds or random.integers(10**6, size=len(points)).tolist()
        jobs = list(zip(points, seeds, strict=True))
        each = pool.map if tried else map  # the first batch compiles, which Ctrl-C should stop
        done = each(lambda job: _attempt(bench, space, stage, *job), jobs)
        for point, run in zip(points, done, strict=True):
            tried.append(_Tried(point, run))
            bar.update()
        return [run for _, run in tried[len(tried) - len(points) :]]

    try:
        free = runs - 2 * len(space.surroundings)
        corners = space.corners(max(2, round(_CORNER_SHARE * free)), random)
        quiet, searched = round(_QUIET_SHARE * free), round(SEARCH_SHARE * free)
        batch("corner", corners[:1])
        batch("corner", corners[1:])
        batch("inside", [space.draw(random) for _ in range(free - len(tried) - quiet - searched)])
        batch("quiet", [space.quiet(random) for _ in range(quiet)])
        count = min(searched, max(_GENERATIONS, math.ceil(searched / _LARGEST_BATCH)))
        generations = np.array_split(range(searched), count)
        for members, reach in zip(generations, np.geomspace(*_REACH, count), strict=True):
            parents = _parents(tried)
            chosen = [parents[int(len(parents) * random.random() ** 2)] for _ in members]
            points = [space.near(parent.point, float(reach), random) for parent in chosen]
            batch("search", points, [parent.run.trial.scenario.seed for parent in chosen])
        sensitivities = _sensitivities(space, _parents(tried)[0], batch)
    finally:
        pool.shutdown(cancel_futures=True)
        bar.close()
    return [run for _, run in tried], sensitivities


def _parents(tried: Sequence[_Tried]) -> list[_Tried]:
    """The worst runs. Those that differ only in what made no difference count once."""
    distinct: dict[tuple[bool, float], _Tried] = {}
    for each in sorted(tried, key=lambda each: danger(each.run)):
        distinct.setdefault((each.run.crossed_limit, round(each.run.clearance_hz, 6)), each)
        if len(distinct) == _PARENTS:
            break
    return list(distinct.values())


def _sensitivities(
    space: Space, worst: _Tried, batch: Callable[..., list[StressRun]]
) -> list[Sensitivity]:
    points = [{**worst.point, key: end} for key, *ends in space.surroundings for end in ends]
    runs = batch("sensitivity", points, [worst.run.trial.scenario.seed] * len(points))
    found = []
    for axis, low, high in zip(space.surroundings, runs[::2], runs[1::2], strict=True):
        ends = (low.clearance_hz, high.clearance_hz)
        found.append(Sensitivity(*axis, *ends, float(np.ptp([*ends, worst.run.clearance_hz]))))
    return sorted(found, key=lambda each: -each.swing_hz)


def _attempt(bench: Bench, space: Space, stage: Stage, point: Point, seed: int) -> StressRun:
    trial, stalled = space.trial(point, seed), False
    try:
        run = bench.run(trial)
    except PlantError as error:
        if error.so_far is None:
            raise PlantError(f"{error}\n{bench.command(trial)}") from None
        run, stalled = error.so_far, True
    home_by_s = trial.scenario.losses()[0][-1] + bench.case.supervisor.hold_s + HOME_S
    last = run.switches[-1] if run.switches else None
    easy = stage == "quiet" and not run.crossed_limit and last is None
    if stage == "quiet" and last is not None:
        easy = not bench.run(trial, fixed_deadband(bench.case, math.inf)).crossed_limit
    return StressRun(
        stage=stage,
        trial=trial,
        command=bench.command(trial),
        crossed_limit=run.crossed_limit or stalled,
        stalled=stalled,
        clearance_hz=run.clearance_hz,
        nadir_hz=run.nadir_hz,
        peak_hz=run.peak_hz,
        switch_count=len(run.switches),
        switches=run.switches[:_SWITCHES_KEPT],
        home=not stalled and (last is None or (last.mode == 1 and bool(last.time_s <= home_by_s))),
        needs_no_support=easy,
        flags=tuple(bench.facts.raised(int(np.bitwise_or.reduce(run.trace.flags)))),
        peak_powers_pu=run.peak_powers_pu,
        governors_peak_pu=run.governors_peak_pu,
        lowest_rotors_hz=run.lowest_rotors_hz,
    )


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1
