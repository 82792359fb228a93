"""A guard for any polynomial system, or a trajectory that shows there can be none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from freqguard.design.results import Statement
from freqguard.emit.bundle import Bundle, Manifest, Precision, State
from freqguard.emit.folder import check_destination, write_folder
from freqguard.errors import InputError, NoProofError
from freqguard.files.records import plain
from freqguard.interrupts import interruptible
from freqguard.problem import (
    GUARD,
    Problem,
    claim_in_words,
    load_problem,
    problem_from_expressions,
    problem_from_table,
    problem_system,
    problem_to_table,
    statement,
)
from freqguard.proof.certificate import Barrier, Certificate, Claim, Guard, Proof
from freqguard.proof.checker import proof_failures
from freqguard.synthesis.polynomial.decision import Decision, Step, decide
from freqguard.synthesis.polynomial.emptiness import is_proved_empty
from freqguard.synthesis.polynomial.extent import guard_box, plot_window
from freqguard.synthesis.polynomial.falsification import Violation
from freqguard.synthesis.polynomial.limits import degrees_to_try
from freqguard.synthesis.polynomial.scaling import Frame, fitted_frame
from freqguard.synthesis.sos.solvers import require_solver
from freqguard.verification.caveats import problem_notes


@dataclass(frozen=True)
class Answer:
    """True in a condition only if the problem was proved safe."""

    verdict: Literal["proved", "unsafe", "no_proof"]
    summary: str
    name: str
    states: tuple[str, ...]
    disturbances: tuple[str, ...]
    degree: int | None = None  # of the barrier; with no proof, the highest that was tried
    claim: Claim | None = None
    proved: Statement | None = None
    growth: tuple[Step, ...] = ()
    trajectory: Violation | None = None  # one row if the initial set meets the unsafe set
    notes: tuple[str, ...] = ()
    folder: Path | None = None
    files: tuple[str, ...] = ()
    certificate_sha256: str | None = None

    def __bool__(self) -> bool:
        return self.verdict == "proved"


@interruptible()
def prove(
    problem: Problem | str | PathLike[str] | None = None,
    output: str | PathLike[str] | None = None,
    *,
    name: str | None = None,
    states: Sequence[Any] | None = None,
    dynamics: Sequence[Any] | None = None,
    initial: Sequence[Any] | None = None,
    unsafe: Sequence[Any] | None = None,
    domain: Sequence[Any] | None = None,
    disturbances: Mapping[Any, Sequence[Any]] | None = None,
    max_degree: int | None = None,
    grow: bool | None = None,
    precision: Precision = "float64",
    solver: str | None = None,
) -> Answer:
    """Prove a polynomial system safe, and write its guard to `output` if that is given.

    Give `problem`, the path of a problem file; or its keys, as text or sympy expressions: `name`,
    `states`, `dynamics`, `initial`, `unsafe`, `domain`, `disturbances`, `max_degree` and `grow`.
    Keys given beside a file replace the file's. `precision` is that of the C. `solver` is one of
    qics, clarabel, scs and mosek; by default Clarabel takes small programs and QICS the rest.

    "Unsafe" and "no proof" are results, and leave `output` as it was. Raises InputError for a bad
    problem, which includes one whose initial set is empty.
    """
    if precision not in ("float64", "float32"):
        raise InputError(f"precision: {precision!r} is not one of float64, float32")
    sets = {"initial": initial, "unsafe": unsafe, "domain": domain}
    model = {"name": name, "states": states, "dynamics": dynamics, "disturbances": disturbances}
    problem = _resolved(problem, model | sets | {"max_degree": max_degree, "grow": grow})
    system = problem_system(problem)
    degrees = degrees_to_try(system, problem.max_degree, problem.origin)
    folder = None if output is None else Path(output)
    if folder is not None:
        check_destination(folder, supervised=False)
    if solver is not None:
        require_solver(solver)
    with threadpool_limits(1), np.errstate(all="ignore"):
        frame = fitted_frame(system)
        _require_points(problem, frame, solver or "clarabel")
        decision = decide(frame, degrees, problem.grow, solver)
        if decision.barrier is None:
            return _negative(problem, decision.violation, degrees[-1])
        bundle = _bundle(problem, decision, decision.barrier, precision)
        notes = tuple(problem_notes(decision.frame, problem.grow and len(decision.growth) < 2))
    claim, degree = decision.barrier.claim, _degree(decision.barrier)
    by = f"a barrier of degree {degree}"
    if cuts := decision.barrier.cuts:
        by = f"{len(cuts) + 1} barriers in turn, of degree up to {degree}"
    return Answer(
        "proved",
        f"Proved exactly, by {by}: {claim_in_words(problem, claim)}.",
        *_names(problem),
        degree=degree,
        claim=claim,
        proved=bundle.manifest.proved,
        growth=decision.growth,
        notes=notes,
        folder=folder,
        files=() if folder is None else write_folder(folder, bundle),
        certificate_sha256=bundle.digest,
    )


def _resolved(given: Problem | str | PathLike[str] | None, keys: dict[str, Any]) -> Problem:
    keys = {key: value for key, value in keys.items() if value is not None}
    if given is None:
        return problem_from_expressions({"name": "system"} | keys, "prove()")
    if not isinstance(given, Problem | str | PathLike):
        raise InputError("prove(): give the path of a problem file, or the problem's keys by name")
    loaded = given if isinstance(given, Problem) else load_problem(given)
    # Always through the table, which is what the manifest stores and `verify` reads.
    table = problem_to_table(loaded)
    read = problem_from_expressions if keys else problem_from_table
    return read(table | keys, loaded.origin)


def _require_points(problem: Problem, frame: Frame, solver: str) -> None:
    """A proof about an empty set would be true and worthless."""
    system = frame.system
    places = {"domain": system.domain}
    for number, (region, found) in enumerate(zip(system.initial, frame.initial, strict=True), 1):
        place = f"initial, set {number}" if len(system.initial) > 1 else "initial"
        if not len(found.points):
            places |= {place: region, f"{place}, within the domain": region + system.domain}
    for place, region in places.items():
        if len(frame.sample(region).points):
            continue
        kind = "domain" if place == "domain" else "initial set"
        certain = is_proved_empty(region, system.size, solver)
        finding = "is empty" if certain else "seems to be empty, since no point of it was found"
        raise InputError(
            f"{problem.origin}: {place}: the {kind} {finding}; "
            "check the signs: every expression must be >= 0 inside the set"
        )
    if not len(frame.threats) and all(
        is_proved_empty(r, system.size, solver) for r in system.unsafe
    ):
        raise InputError(
            f"{problem.origin}: unsafe: the unsafe set is empty, since all of a list must hold at "
            'once; for "either", give a list of lists, such as [["x >= 1"], ["x <= -1"]]'
        )


def _negative(problem: Problem, violation: Violation | None, degree: int) -> Answer:
    if violation is None:
        summary = f"No proof up to degree {degree}, and no violating trajectory was found. "
        if not problem.initial:
            summary = f"No proof up to degree {degree}: no region of safety was found. "
        if problem.max_degree is not None and degree < problem.max_degree:
            summary += "Higher degrees are too large to solve."
        else:
            summary += "A higher max_degree may help, and so may a bounded domain."
        return Answer("no_proof", summary, *_names(problem), degree=degree)

    def at(row: int) -> str:
        pairs = zip(problem.states, violation.states[row], strict=True)
        return ", ".join(f"{state} = {value:.7g}" for state, value in pairs)

    if len(violation.times) == 1:
        summary = f"Unsafe: the initial set meets the unsafe set, at {at(0)}."
    else:
        summary = (
            f"Unsafe: the trajectory from {at(0)} is in the unsafe set "
            f"at t = {violation.times[-1]:.7g}, where {at(-1)}."
        )
    return Answer("unsafe", summary, *_names(problem), trajectory=violation)


def _bundle(problem: Problem, decision: Decision, barrier: Barrier, precision: Precision) -> Bundle:
    proof = Proof(problem_system(problem), barrier)
    if failures := proof_failures(proof):
        raise NoProofError(f"{problem.origin}: the proof that was found fails: {failures[0]}")
    figures = {
        "claim": barrier.claim,
        "degree": _degree(barrier),
        "window": plot_window(decision.frame).tolist(),
        "growth": plain(decision.growth),
    }
    manifest = Manifest(
        problem.name,
        tuple(State(state, "") for state in problem.states),
        precision,
        Statement(*statement(problem, barrier.claim)),
        problem=problem_to_table(problem),
        figures=figures,
    )
    guard = Guard(GUARD, (proof,), guard_box(decision.frame, barrier.claim))
    return Bundle(manifest, Certificate((guard,)))


def _names(problem: Problem) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    return problem.name, problem.states, tuple(each.name for each in problem.disturbances)


def _degree(barrier: Barrier) -> int:
    parts = (barrier.polynomial, *(cut.polynomial for cut in barrier.cuts))
    return max(0, *(int(part.total_degree()) for part in parts))
