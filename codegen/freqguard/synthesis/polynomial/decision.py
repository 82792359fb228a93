"""From a safety problem to a proof, a violating trajectory, or neither."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from freqguard.progress import progress_bar
from freqguard.proof.certificate import Barrier, Claim
from freqguard.synthesis.polynomial.cuts import in_stages
from freqguard.synthesis.polynomial.falsification import Violation, hunt, overlap, violation_among
from freqguard.synthesis.polynomial.growth import Targets, grown, small_balls
from freqguard.synthesis.polynomial.limits import equation_count
from freqguard.synthesis.polynomial.programs import Task
from freqguard.synthesis.polynomial.safe_states import ball_centres, growth_frame, safe_states
from freqguard.synthesis.polynomial.scaling import Frame
from freqguard.synthesis.polynomial.search import Attempt, search
from freqguard.synthesis.short_numbers import short

_CHEAP = 250  # equations; above this, the degree is not raised for the sake of a stronger claim
_STRENGTHENING = 10_000  # the work allowed for each stronger claim; see Task.work
_STAGED_DEGREE = 4  # past this, several polynomials are likelier than one, and far cheaper
_TARGETS = 4000


@dataclass(frozen=True)
class Step:
    """One accepted set of a growth. Its size is estimated from samples."""

    degree: int
    share: float  # of the states in the window that simulation finds safe
    volume: float  # within the window, in the problem's own units


@dataclass(frozen=True)
class Decision:
    frame: Frame
    barrier: Barrier | None = None
    violation: Violation | None = None
    growth: tuple[Step, ...] = ()


def decide(frame: Frame, degrees: Sequence[int], grow: bool, solver: str | None) -> Decision:
    """`frame` must have a start in each initial set."""
    if grow and len(degrees) > 1:
        degrees = degrees[1:]  # a half-space is a poor set to grow from
    if not frame.system.initial:
        return _grow_from_rest(frame, degrees, solver)
    if violation := overlap(frame) or violation_among(frame, frame.runs):
        return Decision(frame, violation=violation)
    if frame.core is not None and not grow:
        near = decide(frame.core, [degree for degree in degrees if degree <= 2], grow, solver)
        if near.barrier or near.violation:
            return near
    # The weakest claim is the easiest, and shows what degree the stronger ones will need.
    weakest: Claim = "until_exit" if frame.system.domain else "global"
    hunted = min((degree for degree in degrees if degree >= 2), default=degrees[-1])
    low = [degree for degree in degrees if degree <= _STAGED_DEGREE] or degrees[:1]
    for attempt in _attempts(frame, weakest, degrees, solver):
        if attempt.barrier is not None:
            break
        if attempt.task.degree == hunted and (violation := hunt(frame)):
            return Decision(frame, violation=violation)
        in_turn = attempt.task.degree == low[-1] and not grow
        if in_turn and (staged := in_stages(frame, weakest, low, solver)):
            return Decision(frame, staged)
    else:
        return Decision(frame)
    attempt = _strengthened(frame, attempt, degrees)
    if grow:
        return _grow_from_initial(frame, attempt, degrees)
    assert attempt.barrier is not None and attempt.witnesses is not None
    claim = attempt.task.claim
    return Decision(frame, Barrier(frame.coordinates, attempt.barrier, attempt.witnesses, claim))


def _attempts(
    frame: Frame,
    claim: Claim,
    degrees: Sequence[int],
    solver: str | None,
    centres: np.ndarray | None = None,
    last_degree: int = 0,
    budget: float | None = None,
) -> Iterator[Attempt]:
    """One for each degree. Balls at `centres`, if given, stand for the initial set."""
    system = (
        frame.system if centres is None else replace(frame.system, initial=small_balls(centres))
    )
    inside, hint = frame.starts if centres is None else centres, None
    with progress_bar("searching", len(degrees), "degree") as bar:
        for degree in degrees:
            task = Task(system, claim, short(frame.simulator.pace, 8), degree, solver)
            task = replace(task, last_degree=last_degree)
            attempt = search(task, inside, frame.threats, hint, min(1, degree / 2), budget)
            hint = attempt.rates if degree > 1 else None
            bar.update()
            yield attempt


def _first_proved(attempts: Iterator[Attempt]) -> Attempt | None:
    return next((attempt for attempt in attempts if attempt.barrier is not None), None)


def _strengthened(frame: Frame, proved: Attempt, degrees: Sequence[int]) -> Attempt:
    """Try the claims for all time that simulation does not already rule out."""
    task, runs = proved.task, frame.runs
    if task.claim != "until_exit":
        return proved
    cheap = [d for d in degrees if equation_count(frame.system, d) <= _CHEAP or d == task.degree]
    near = [degree for degree in cheap if task.degree <= degree <= max(task.degree + 2, 4)]
    claims: list[Claim] = []
    if not runs.left.any() and frame.simulator.domain.depth(frame.starts).min() > 1e-6:
        claims.append("confined")
    if not runs.hit.any():
        claims.append("global")
    for claim in claims:
        attempts = _attempts(frame, claim, near, task.solver, budget=_STRENGTHENING / len(near))
        if stronger := _first_proved(attempts):
            return stronger
    return proved


def _grow_from_initial(frame: Frame, proved: Attempt, degrees: Sequence[int]) -> Decision:
    """The first set is proved afresh, in a frame that fits what it is to grow into."""
    task = proved.task
    rest = [degree for degree in degrees if degree >= task.degree]
    wide = growth_frame(frame, task.claim)
    if first := _first_proved(
        _attempts(wide, task.claim, rest[:2], task.solver, last_degree=rest[-1])
    ):
        return _grown(wide, first, wide.starts, rest)
    return _grown(frame, proved, frame.starts, rest)


def _grow_from_rest(frame: Frame, degrees: Sequence[int], solver: str | None) -> Decision:
    claims: list[Claim] = ["confined", "until_exit"] if frame.system.domain else ["global"]
    for claim in claims:
        wide = growth_frame(frame, claim)
        choices = ball_centres(wide, claim)
        for centres in choices:
            # All but the last resort get two degrees only.
            last = claim == claims[-1] and centres is choices[-1]
            tried = degrees if last else degrees[:2]
            if first := _first_proved(
                _attempts(wide, claim, tried, solver, centres, last_degree=degrees[-1])
            ):
                return _grown(wide, first, centres, degrees)
    return Decision(frame)


def _grown(frame: Frame, first: Attempt, starts: np.ndarray, degrees: Sequence[int]) -> Decision:
    safe = safe_states(frame, first.task.claim, _TARGETS, 1.1)
    points = safe.points if len(safe.points) else starts
    targets = Targets(points, np.ones(len(points)))
    rest = [degree for degree in degrees if degree >= first.task.degree]
    barrier = grown(first, frame.system, starts, targets, rest)
    shares = [(each, targets.share(each)) for each in (*barrier.earlier, barrier.polynomial)]
    steps = tuple(Step(int(b.total_degree()), share, share * safe.volume) for b, share in shares)
    return Decision(frame, replace(barrier, coordinates=frame.coordinates), growth=steps)
