"""`stress`: search for a run in which a folder's supervisor lets a limit be crossed."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike

from threadpoolctl import threadpool_limits

from freqguard.arguments import within
from freqguard.case import Case
from freqguard.errors import InputError
from freqguard.interrupts import interruptible
from freqguard.jobs.simulate import checked_plants, read_wander
from freqguard.jobs.worst_case import worst_cases
from freqguard.models.demands import Demands, demands
from freqguard.simulation.bench import Bench
from freqguard.simulation.scenario import MAX_SAMPLES
from freqguard.simulation.stress.results import Stress, StressRun, WorstOfRule
from freqguard.simulation.stress.search import busiest, danger, least_runs, search
from freqguard.simulation.stress.space import Space

_DEFAULT_RUNS, _LEAST_DEFAULT_RUNS = 3000, 200
_DEFAULT_SAMPLES = 60_000_000  # so there are fewer runs where each is long
MAX_RUNS = 200_000


@interruptible()
def stress(
    folder: str | PathLike[str],
    *,
    against: str | PathLike[str] | None = None,
    runs: int | None = None,
    seed: int = 0,
    faults: bool = False,
    plants: int = 1,
    wander: str | PathLike[str] | None = None,
) -> Stress:
    """Try to break the supervisor in `folder`, on the most detailed plant that its case has.

    The `runs` cover the corners of the case's ranges, draws from the inside, calm runs and small
    losses, and a search toward the worst. The default is 3,000, or fewer if each is long. The
    same `seed` gives the same result on any number of cores. `against` is a case file with the
    same modes, which then gives the plant, its ranges, the limits and the design loss. `faults`
    adds one fault of the meter to each run. `plants` splits each source into that many plants,
    each with its own supervisor, meter, latency and wind. `wander` names a recording of frequency,
    which the grid follows in half of the runs.

    A third as many runs again each have something that the case does not declare, such as a
    meter's frames. They are in the result's `beyond`, and in none of its other figures.
    """
    bench = Bench.of(folder, against)
    bench, case = replace(bench, wander=read_wander(wander, bench.case)), bench.case
    banded = against is None and case.grid.inertia_max_s > case.grid.inertia_s
    space = Space(case, banded, faults, checked_plants(plants), bench.wander)
    if space.most_samples > MAX_SAMPLES:
        raise InputError(
            f"{case.origin}: with this supervisor.hold_s and sample_s a run would have "
            f"{space.most_samples:,} samples; the limit is {MAX_SAMPLES:,}"
        )
    if runs is None:
        affordable = _DEFAULT_SAMPLES // (space.usual_samples * space.plants**2)
        runs = max(least_runs(space), _LEAST_DEFAULT_RUNS, min(_DEFAULT_RUNS, affordable))
    runs = int(within("runs", runs, least_runs(space), MAX_RUNS))
    seed = int(within("seed", seed, 0, 2**53))
    with threadpool_limits(1):
        every, sensitivities, beyond = search(bench, space, runs, seed)
        played = () if against or space.plants > 1 else tuple(worst_cases(bench))

    worst, busy = min(every, key=danger), busiest(every)
    supported = [run for run in every if run.stage in ("corner", "inside") and run.switches]
    away = [run for run in supported if not run.home]
    quiet = [run for run in every if run.needs_no_support]
    needless = [run for run in quiet if run.switches]
    nominal_hz = case.grid.nominal_hz
    return Stress(
        name=bench.design.name,
        against=None if against is None else str(bench.against),
        plant=bench.finest,
        command_law="sampled" if space.sampled_command else "ideal",
        seed=seed,
        limits_hz=(nominal_hz - case.safety.below_hz, nominal_hz + case.safety.above_hz),
        runs=len(every),
        runs_by_stage=dict(Counter(run.stage for run in every)),
        corners=2 ** (1 + len(space.surroundings)),
        crossings=sum(run.crossed_limit for run in every) + sum(p.crossed_limit for p in played),
        clearance_hz=min(run.clearance_hz for run in every),
        most_switches=busy.switch_count,
        supported_runs=len(supported),
        home_runs=len(supported) - len(away),
        home_share=1 - len(away) / len(supported) if supported else None,
        quiet_runs=len(quiet),
        needless_support=len(needless),
        flags=dict(Counter(flag for run in every for flag in run.flags)),
        sensitivities=tuple(sensitivities),
        demands=_most_demanded(case, every),
        worst=worst,
        busiest=busy,
        not_home=next(iter(away), None),
        needless=min(needless, key=lambda run: abs(run.trial.scenario.loss_pu), default=None),
        every_run=tuple(every),
        support_at_rest=sum(run.at_rest for run in needless),
        plants=space.plants,
        wander_runs=sum(run.trial.scenario.wander_from_s is not None for run in every),
        rules=tuple(_worst_of_rules(every)),
        beyond=tuple(beyond),
        worst_cases=played,
    )


def _worst_of_rules(runs: Sequence[StressRun]) -> Iterator[WorstOfRule]:
    judged = [(rule, run.command) for run in runs for rule in run.rules]
    for key in dict.fromkeys(rule.key for rule, _ in judged):
        same = [(rule, command) for rule, command in judged if rule.key == key]
        worst, command = max(same, key=lambda pair: pair[0].worst)
        yield WorstOfRule(worst, sum(rule.crossed or rule.exhausted for rule, _ in same), command)


def _most_demanded(case: Case, runs: Sequence[StressRun]) -> Demands:
    """Without their signs, since events of both signs were run."""
    peaks = zip(*(run.peak_powers_pu for run in runs), strict=True)
    speeds = zip(*(run.lowest_rotors_hz for run in runs), strict=True)
    governors_pu = max(abs(run.governors_peak_pu) for run in runs)
    return demands(case, [max(map(abs, each)) for each in peaks], governors_pu, [*map(min, speeds)])
