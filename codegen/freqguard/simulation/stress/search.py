"""Corners, draws from the inside, and then an evolution toward the worst run.

Every draw is made here, between batches of a fixed size, so the cores' number changes nothing.
"""

import math
import os
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from freqguard.progress import progress_bar
from freqguard.simulation.bench import Bench
from freqguard.simulation.loop import PlantError
from freqguard.simulation.policies import fixed_deadband
from freqguard.simulation.stress.results import Beyond, Sensitivity, Stage, StressRun
from freqguard.simulation.stress.space import HOME_S, Point, Space

_CORNER_SHARE, _QUIET_SHARE, SEARCH_SHARE = 0.3, 0.15, 0.3  # of the runs; the rest are inside
_BEYOND_SHARE = 1 / 3  # as many more have something that the case does not declare
_LEAST_FOR_A_PROBE = 8
_GENERATIONS = 12
_LARGEST_BATCH = 64
_PHASES = 5
_PARENTS = 8
_REACH = (0.4, 0.03)  # of the first generation's moves and the last's, as shares of each axis
_TELLING = 1e-5  # a change, in Hz or Hz/s, that is more than rounding
_SWITCHES_KEPT = 12


_Rank = Callable[[StressRun], tuple[bool, float]]  # the worst run has the least


class _Tried(NamedTuple):
    point: Point
    run: StressRun


def least_runs(space: Space) -> int:
    """The sensitivities take two for each parameter, and should be no more than half."""
    return max(20, 4 * len(space.surroundings))


def danger(run: StressRun) -> tuple[bool, float]:
    return not run.crossed_limit, run.clearance_hz


def _steepness(run: StressRun) -> tuple[bool, float]:
    return False, -max(rule.worst for rule in run.rules if rule.key == "safety.rocof_hz_s")


class _Runner:
    """Makes batches of runs on every core."""

    def __init__(self, bench: Bench, runs: int, seed: int) -> None:
        self.bench, self.random = bench, np.random.default_rng(seed)
        self._pool, self._bar = ThreadPoolExecutor(_cores()), progress_bar("stress", runs, "run")

    def batch(
        self, space: Space, stage: Stage, points: Sequence[Point], seeds: Sequence[int] = ()
    ) -> list[_Tried]:
        seeds, tried = seeds or self.random.integers(10**6, size=len(points)).tolist(), []
        each = self._pool.map if len(points) > 1 else map  # the first compiles, which Ctrl-C stops
        runs = each(
            lambda point, seed: _attempt(self.bench, space, stage, point, seed), points, seeds
        )
        for point, run in zip(points, runs, strict=True):
            tried.append(_Tried(point, run))
            self._bar.update()
        return tried

    def evolve(self, space: Space, tried: list[_Tried], runs: int, rank: _Rank = danger) -> None:
        """Add generations of ever smaller changes to the worst.

        Support is finite, so first a meter that has called it at rest is followed by a loss.
        """
        if runs <= 0:
            return
        if early := [each for each in tried if _supports_at_rest(each.run)]:
            chosen = [early[n % len(early)] for n in range(runs // 4)]
            points = [space.primed(each.point, self.random) for each in chosen]
            tried += self.batch(space, "search", points, [_seed(each) for each in chosen])
            runs -= len(points)
        count = min(runs, max(_GENERATIONS, math.ceil(runs / _LARGEST_BATCH)))
        gains = dict.fromkeys(("amount", "jump", "jump_at"), 3.0)  # a probe's own axes
        generations = np.array_split(range(runs), count)
        for members, reach in zip(generations, np.geomspace(*_REACH, count), strict=True):
            parents = _parents(tried, rank)
            chosen = [parents[int(len(parents) * self.random.random() ** 2)] for _ in members]
            points = [space.near(each.point, float(reach), self.random, gains) for each in chosen]
            children = self.batch(space, "search", points, [_seed(each) for each in chosen])
            for parent, child in zip(chosen, children, strict=True):
                if rank(child.run)[1] < rank(parent.run)[1] - _TELLING:
                    moved = [key for key in child.point if child.point[key] != parent.point[key]]
                    gains |= {key: gains.get(key, 0) + 1 / len(moved) for key in moved}
            tried += children

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._bar.close()


def search(
    bench: Bench, space: Space, runs: int, seed: int
) -> tuple[list[StressRun], list[Sensitivity], list[Beyond]]:
    probes = len(space.probes())
    each = int(_BEYOND_SHARE * runs / probes)
    each *= each >= _LEAST_FOR_A_PROBE
    with closing(_Runner(bench, runs + each * probes, seed)) as runner:
        random, free = runner.random, runs - 2 * len(space.surroundings)
        corners = space.corners(max(2, round(_CORNER_SHARE * free)), random)
        quiet, searched = round(_QUIET_SHARE * free), round(SEARCH_SHARE * free)
        tried = runner.batch(space, "corner", corners[:1])
        weakest = tried[0].run
        if late_s := [s.time_s - weakest.trial.scenario.loss_at_s for s in weakest.switches]:
            space = replace(space, entry_s=late_s[0] if late_s[0] > 0 else space.entry_s)
        tried += runner.batch(space, "corner", corners[1:])
        inside = free - len(tried) - quiet - searched
        tried += runner.batch(space, "inside", [space.draw(random) for _ in range(inside)])
        tried += runner.batch(space, "quiet", [space.quiet(n, random) for n in range(quiet)])
        long = max(2, searched // 30) * space.needs_long_runs
        steep = searched // 4 * bool(bench.case.safety.rocof_hz_s)
        runner.evolve(space, tried, steep, _steepness)
        phases = min(_PHASES, searched - steep - long)
        tried += _phases(runner, space, _parents(tried)[0], phases)
        runner.evolve(space, tried, searched - steep - long - phases)
        tried += _long_runs(runner, space, tried, long)
        sensitivities = _sensitivities(runner, space, tried)
        beyond = [_probe(runner, *probe, each) for probe in space.probes() if each]
    return [run for _, run in tried], sensitivities, beyond


def _phases(runner: _Runner, space: Space, worst: _Tried, runs: int) -> list[_Tried]:
    """Where in a sample the loss comes decides how late support is, by up to that sample."""
    points = [{**worst.point, "phase": (n + 0.5) / runs} for n in range(runs)]
    return runner.batch(space, "search", points, [_seed(worst)] * runs)


def _long_runs(runner: _Runner, space: Space, tried: list[_Tried], runs: int) -> list[_Tried]:
    """The weakest corners again, and then the runs that have used the most of a battery."""

    def used(each: _Tried) -> float:
        return max((r.worst / r.limit for r in each.run.rules if r.unit == "MWh"), default=0)

    chosen = [*tried[:2], *sorted(tried[2:], key=used, reverse=True)][:runs]
    points = [{**each.point, "long": 1, "wander": 0} for each in chosen]
    return runner.batch(space, "long", points, [_seed(each) for each in chosen])


def _probe(runner: _Runner, space: Space, about: str, runs: int) -> Beyond:
    """With uniform noise only, so that what is found is the probe's doing."""
    random, quarter = runner.random, runs // 4
    shares = ((np.arange(quarter) + 0.5) / quarter).tolist()
    points = [space.hardest(space.draw(random) | {"amount": s}, s, random) for s in shares]
    tried = runner.batch(space, "corner", points)
    large = [{"size": random.uniform(0.8, 1), "bias_hz": 0} for _ in range(quarter)]
    tried += runner.batch(space, "inside", [space.draw(random) | each for each in large])
    calm = [{"size": 0, "bias_hz": 0, "amount": share} for share in shares]
    tried += runner.batch(space, "quiet", [space.draw(random) | each for each in calm])
    runner.evolve(space, tried, runs - len(tried))
    every = [run for _, run in tried]
    worst, busy = min(every, key=danger), busiest(every)
    at_rest = [run for run in every if run.at_rest and run.switches]
    away = [run for run in every if run.stage in ("corner", "inside") and not run.home]
    assert space.probe
    return Beyond(
        kind=space.probe,
        about=about,
        runs=len(every),
        crossings=sum(run.crossed_limit for run in every),
        clearance_hz=min(run.clearance_hz for run in every),
        most_switches=busy.switch_count,
        support_at_rest=len(at_rest),
        not_home_runs=len(away),
        worst=worst,
        busiest=busy,
        at_rest=next(iter(at_rest), None),
        not_home=next(iter(away), None),
    )


def busiest(runs: Sequence[StressRun]) -> StressRun:
    single = (run for run in runs if not run.trial.scenario.steps)
    return max(single, key=lambda run: run.switch_count)


def _supports_at_rest(run: StressRun) -> bool:
    early = bool(run.switches) and run.switches[0].time_s < run.trial.scenario.loss_at_s
    return early or (run.needs_no_support and bool(run.switches))


def _seed(tried: _Tried) -> int:
    return tried.run.trial.scenario.seed


def _parents(tried: Sequence[_Tried], rank: _Rank = danger) -> list[_Tried]:
    """The worst runs. Those that differ only in what made no difference count once."""
    distinct: dict[tuple[bool, float], _Tried] = {}
    for each in sorted(tried, key=lambda each: rank(each.run)):
        held, distance = rank(each.run)
        distinct.setdefault((held, round(distance, 6)), each)
        if len(distinct) == _PARENTS:
            break
    return list(distinct.values())


def _sensitivities(runner: _Runner, space: Space, tried: list[_Tried]) -> list[Sensitivity]:
    worst = _parents(tried)[0]
    points = [{**worst.point, key: end} for key, *ends in space.surroundings for end in ends]
    around = runner.batch(space, "sensitivity", points, [_seed(worst)] * len(points))
    tried += around
    runs = [run for _, run in around]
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
    in_mode_1 = bool(run.trace.mode[-1] == 1)
    easy = stage == "quiet" and not run.crossed_limit and last is None
    if stage == "quiet" and last is not None:
        alone, nominal_hz = (
            bench.run(trial, fixed_deadband(bench.case, math.inf)),
            bench.case.grid.nominal_hz,
        )
        furthest_hz = max(nominal_hz - alone.nadir_hz, alone.peak_hz - nominal_hz)
        easy = not alone.crossed_limit and furthest_hz < (
            bench.case.supervisor.trigger_hz or math.inf
        )
    return StressRun(
        stage=stage,
        trial=trial,
        command=bench.command(trial),
        crossed_limit=run.crossed_limit or stalled,
        stalled=stalled,
        clearance_hz=run.clearance_hz,
        nadir_hz=run.nadir_hz,
        peak_hz=run.peak_hz,
        switch_count=max(Counter(switch.plant for switch in run.switches).values(), default=0),
        switches=run.switches[:_SWITCHES_KEPT],
        home=not stalled and (last is None or (in_mode_1 and bool(last.time_s <= home_by_s))),
        needs_no_support=easy,
        flags=tuple(bench.facts.raised(int(np.bitwise_or.reduce(run.trace.flags)))),
        peak_powers_pu=run.peak_powers_pu,
        governors_peak_pu=run.governors_peak_pu,
        lowest_rotors_hz=run.lowest_rotors_hz,
        rules=run.rules,
    )


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1
