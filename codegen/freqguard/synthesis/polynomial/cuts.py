"""A proof in stages, where no one polynomial will do.

Each cut is a set that trajectories from the initial set never leave, so the later stages need
heed only its inside. Invariants found by algebra come first. Then each part of the unsafe set that
is left gets a barrier of its own.
"""

from collections.abc import Sequence

import numpy as np

from freqguard.progress import progress_bar
from freqguard.proof.algebra import Polynomial
from freqguard.proof.certificate import Barrier, Claim, Cut
from freqguard.proof.conditions import stage
from freqguard.synthesis.polynomial.candidates import witnesses_for
from freqguard.synthesis.polynomial.invariants import likely_invariants
from freqguard.synthesis.polynomial.numeric import Shape
from freqguard.synthesis.polynomial.programs import SMALL, Task
from freqguard.synthesis.polynomial.sampling import projected
from freqguard.synthesis.polynomial.scaling import Frame
from freqguard.synthesis.polynomial.search import Attempt, search
from freqguard.synthesis.short_numbers import short

_MOST_INVARIANTS = 6
_MOST_CANDIDATES = 24
_NARROWS = short(1e-3)  # a cut must remove states at which it is this large
_MOST_PARTS = 8  # of the unsafe set


def in_stages(
    frame: Frame, claim: Claim, degrees: Sequence[int], solver: str | None
) -> Barrier | None:
    """`claim` is "global" or "until_exit". None too where this would repeat the plain search."""
    system, cuts = frame.system, list[Cut]()

    def task(parts: Sequence[int], degree: int) -> Task:
        within = stage(system, claim, cuts, parts)
        return Task(within, "until_exit" if within.domain else "global", pace, degree, solver)

    pace, parts = short(frame.simulator.pace, 8), range(len(system.unsafe))
    degrees = [degree for degree in degrees if task(parts, degree).largest_identity <= SMALL]
    if not degrees or len(parts) > _MOST_PARTS:
        return None
    candidates = likely_invariants(system, frame.starts, degrees[-1])[:_MOST_CANDIDATES]
    for _ in range(2):  # one cut may make an earlier candidate invariant
        for candidate in candidates:
            if len(cuts) < _MOST_INVARIANTS and all(candidate != cut.polynomial for cut in cuts):
                asked = task((), int(candidate.total_degree()))
                if _may_hold(asked, candidate) and (found := witnesses_for(asked, candidate)):
                    cuts.append(Cut(candidate, asked.conditions.restored(found)))
    if not cuts and len(parts) == 1:
        return None
    with progress_bar("searching in stages", len(parts), "unsafe set") as bar:
        for part in parts:
            proved = _first_proved(frame, [task((part,), degree) for degree in degrees])
            if proved is None:
                return None
            assert proved.barrier is not None and proved.witnesses is not None
            cuts.append(Cut(proved.barrier, proved.witnesses, (part,)))
            bar.update()
    *earlier, last = cuts
    return Barrier(frame.coordinates, last.polynomial, last.witnesses, claim, cuts=tuple(earlier))


def _may_hold(task: Task, candidate: Polynomial) -> bool:
    """Whether it narrows the domain, and the flow leaves it at no sampled point."""
    size, domain = task.system.size, task.system.domain
    seeds = np.random.default_rng(0).normal(size=(60, size)) * np.geomspace(0.5, 30, 60)[:, None]
    beyond = projected(Shape((candidate - _NARROWS, *domain), size), seeds)
    edge = projected(Shape((candidate, -candidate, *domain), size), seeds)
    inward = tuple(flow.target for flow in task.conditions.stated(candidate)[: len(task.flows)])
    return bool(len(beyond)) and Shape(inward, size).depth(edge).min(initial=0) > -1e-3


def _first_proved(frame: Frame, tasks: Sequence[Task]) -> Attempt | None:
    (region,), domain, hint = tasks[0].system.unsafe, tasks[0].system.domain, None
    threats = projected(Shape(region + domain, frame.system.size), frame.starts)
    if not len(threats):
        threats = frame.sample(region + domain).points
    for task in tasks:
        attempt = search(task, frame.starts, threats, hint, min(1, task.degree / 2))
        if attempt.barrier is not None:
            return attempt
        hint = attempt.rates if task.degree > 1 else None
    return None
