"""A polytope for each mode, corner and band. Each is quicker than starting a process would be."""

from collections.abc import Sequence

import numpy as np

from freqguard.design.statement import guard_name
from freqguard.design.switching import truly_safe
from freqguard.errors import NoProofError
from freqguard.progress import progress_bar
from freqguard.proof.certificate import Guard, Interval, PolytopeProof
from freqguard.search.problems import ModeProblem, Searched, by_mode, guard_box
from freqguard.synthesis.polytope.search import Targets, find_polytope

_GIVEN_UP_HZ = 1e-3
_SHARES_GIVEN_UP = (0.004, 0.015)  # the least and the most that this may be, of a limit's margin
_DEADBAND_KEPT = 0.994
_TIGHT = 0.97  # of the margin
_BOX_REACH = 2  # at 4, as for polynomials, its far corners would cost half as many faces again


def search_polytopes(problems: Sequence[ModeProblem]) -> Searched:
    guards, faces = [], 0
    with progress_bar("proving guards", len(problems), "guard") as bar:
        for mode, own in by_mode(problems).items():
            box = guard_box(
                {p: abs(p.targets.states - p.equilibrium).max(axis=0) for p in own}, _BOX_REACH
            )
            proofs = []
            for problem in own:
                proofs.append(_solve(problem, box))
                faces = max(faces, len(proofs[-1].faces.offset))
                bar.update()
            guards.append(Guard(guard_name(mode), tuple(proofs), box))
    return Searched(tuple(guards), "polytope", problems[0].modes.size, 1, faces=faces)


def _solve(problem: ModeProblem, box: tuple[Interval, ...]) -> PolytopeProof:
    room_hz = problem.modes.oracle(problem.mode, problem.band[0]).room[0]
    tolerance = float(np.clip(_GIVEN_UP_HZ / room_hz, *_SHARES_GIVEN_UP))
    targets = Targets(problem.targets.states, tolerance, _essential(problem))
    try:
        return find_polytope(problem.system, box, targets)
    except NoProofError as error:
        raise NoProofError(f"{problem.failure}: {error}") from None


def _essential(problem: ModeProblem) -> np.ndarray:
    """The unsupported fall, until just short of the exact deadband."""
    modes, band = problem.modes, problem.band
    leg = modes.held(1, band[0])
    moments = [leg.last_moment(truly_safe(modes.oracle(problem.mode, end))) for end in set(band)]
    times, states = leg.samples
    if None in moments:
        return states[:0]
    latest = min(moment for moment in moments if moment is not None)
    if latest == np.inf:
        return states
    kept = min(latest, leg.time_at_depth(-_DEADBAND_KEPT * leg.at(latest)[0]))
    falling = np.vstack([states[times < kept], leg.at(kept)])
    # The supervisor asks about a tighter limit. If even the start is near the edge, that leaves
    # it little margin all the way down, and the faces must not take the rest.
    ends = [modes.oracle(problem.mode, end) for end in set(band)]
    used = np.max([end.room_used(falling) for end in ends], axis=0)
    if used[0] < _TIGHT:
        return falling
    return problem.equilibrium + (falling - problem.equilibrium) / used[:, None]
