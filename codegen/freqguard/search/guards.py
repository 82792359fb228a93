"""The middle of `generate`: which kind of guard a case gets, and the search for it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from freqguard.design.figures import deadbands
from freqguard.design.modes import Band, Modes
from freqguard.design.switching import Test, truly_safe
from freqguard.errors import InputError, NoProofError
from freqguard.proof.certificate import AnyProof
from freqguard.search.polynomials import polynomial_tasks, search_polynomials
from freqguard.search.polytopes import search_polytopes
from freqguard.search.problems import ModeProblem, Searched, TargetsOf, by_mode
from freqguard.synthesis.linear import sizing
from freqguard.synthesis.linear.task import Start, Task
from freqguard.synthesis.values import proof_value

_ENOUGH = 0.95  # of each exact deadband, for polynomials to be kept
_ADVICE = {
    "polynomial": "Try a higher degree or order, more inertia bands, the default solver and "
    'method, or guard = "polytope".',
    "polytope": "Try more inertia bands, a wider limit, or gains that damp it better.",
}


def search_guards(corners: Sequence[Modes], targets: TargetsOf, start: Start) -> Searched:
    """Raises NoProofError if a mode gets no guard, and InputError if its program is too large."""
    case, settings = corners[0].case, corners[0].case.synthesis
    problems = [
        ModeProblem(modes, band, mode, targets(index, band, mode), _corner_name(index, corners))
        for index, modes in enumerate(corner.as_guarded for corner in corners)
        for band in modes.case.grid.bands
        for mode in modes.numbers
    ]
    # A degree, an order to reduce to, and the paper's iteration have no meaning for a polytope.
    shaped = (
        settings.degree or settings.method == "grow" or (settings.order and not case.first_order)
    )
    kind = settings.guard or ("polynomial" if shaped else None)
    if kind != "polytope":
        from freqguard.synthesis.sos.solvers import require_solver  # loads the solvers

        require_solver(settings.solver)
    try:
        if kind == "polytope":
            return _polytopes(problems)
        if kind == "polynomial":
            return _polynomials(polynomial_tasks(problems, start))
        return _either(problems, start)
    except NoProofError as error:
        raise NoProofError(f"{case.origin}: {error}. {_ADVICE[kind or 'polytope']}") from None


def _corner_name(index: int, corners: Sequence[Modes]) -> str:
    return f" at corner {index + 1} of the case's ranges" if len(corners) > 1 else ""


def _either(problems: Sequence[ModeProblem], start: Start) -> Searched:
    """Polynomials, unless they are too large, fail, or give up too much of a deadband."""
    try:
        tasks = polynomial_tasks(problems, start)
    except InputError:
        size = problems[0].modes.size
        return _instead(problems, f"this model of {size} states is too large for polynomials")
    share, mode = _worst_deadband({p: _best_hope(p, task) for p, task in tasks.items()})
    if share < _ENOUGH:
        return _instead(problems, f"polynomials small enough to solve would {_reach(share, mode)}")
    try:
        found = _polynomials(tasks)
    except NoProofError as error:
        return _instead(problems, f"with polynomials {error}")
    share, mode = _worst_deadband({p: _accepts(proof) for p, proof in _proofs(problems, found)})
    if share >= _ENOUGH:
        return found
    try:
        return _instead(problems, f"polynomials {_reach(share, mode)}")
    except NoProofError as error:
        note = f"The polynomials {_reach(share, mode)}, but with polytopes {error}."
        return replace(found, notes=(note,))


def _reach(share: float, mode: int) -> str:
    return f"reach only {int(100 * share)}% of mode {mode}'s deadband"


def _instead(problems: Sequence[ModeProblem], reason: str) -> Searched:
    note = f"The guards are polytopes, because {reason}. Set synthesis.guard to choose the kind."
    return replace(_polytopes(problems), notes=(note,))


def _polytopes(problems: Sequence[ModeProblem]) -> Searched:
    return _useful(problems, search_polytopes(problems))


def _polynomials(tasks: Mapping[ModeProblem, Task]) -> Searched:
    return _useful(list(tasks), search_polynomials(tasks))


def _useful(problems: Sequence[ModeProblem], found: Searched) -> Searched:
    for problem, proof in _proofs(problems, found):
        # A support guard must at least accept the point before the fault.
        support = problem.mode == problem.modes.case.supervisor.support
        states = problem.modes.standing[0][None] if support else problem.targets.states
        if not _accepts(proof)(states).any():
            missed = "the state before the fault" if support else "any of the states it is for"
            raise NoProofError(
                f"{problem.failure}: the best one found does not accept {missed}, which is close "
                "to the limit"
            )
    return found


def _proofs(
    problems: Sequence[ModeProblem], found: Searched
) -> Iterator[tuple[ModeProblem, AnyProof]]:
    for own, guard in zip(by_mode(problems).values(), found.guards, strict=True):
        yield from zip(own, guard.proofs, strict=True)


def _accepts(proof: AnyProof) -> Test:
    value = proof_value(proof)
    return lambda states: value(states) <= 0


def _best_hope(problem: ModeProblem, task: Task) -> Test:
    """A perfect polynomial still gives up what its reduced model gets wrong."""
    error = sizing.truncation_error(task.system, task.targets, task.variables)
    return truly_safe(problem.modes.oracle(problem.mode, problem.band[0]), 1 - error)


def _worst_deadband(tests: Mapping[ModeProblem, Test]) -> tuple[float, int]:
    """The least share of an exact deadband that the tests reach, and its mode."""
    grids: dict[tuple[Modes, Band], dict[int, Test]] = {}
    for problem, test in tests.items():
        grids.setdefault((problem.modes, problem.band), {})[problem.mode] = test
    shares = (
        ((row.guard_hz or 0.0) / row.exact_hz, row.mode)
        for (modes, band), own in grids.items()
        for row in deadbands(modes, band, own.__getitem__)
        if row.exact_hz and not row.always_accepted
    )
    return min(shares, default=(1.0, 1))


def require_regions(modes: Modes) -> None:
    case = modes.case
    for mode in modes.numbers:
        oracle = modes.oracle(mode, case.grid.inertia_s)
        if oracle.room.min() > 0:
            continue
        limit = int(oracle.room.argmin())
        if limit < 2:
            where = (
                f"the frequency settles at {case.grid.nominal_hz + oracle.equilibrium[0]:.4g} Hz,"
            )
            advice = "Lower the loss or the droop, widen the limit"
        elif limit >= len(modes.limits[1]):
            where = "a source's command settles"
            advice = "Lower the mode's k_droop or boost, raise that source's power limit"
        else:
            rotor = modes.plant.rotors[limit - 2]
            where = (
                f"the rotor settles at {rotor.speed_hz + oracle.equilibrium[rotor.index]:.4g} Hz,"
            )
            advice = "Lower the mode's k_droop or safety.rotor_floor_hz"
        raise NoProofError(
            f"{case.origin}: mode {mode} has no guard: under the loss {where} past the limit, so "
            f"no state is safe in it for all time. {advice}, or leave the mode out."
        )
