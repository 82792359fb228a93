"""The page about a polynomial problem."""

import numpy as np

from freqguard.emit.bundle import Bundle
from freqguard.problem import GUARD, Problem, claim_in_words, problem_from_table
from freqguard.proof.certificate import Proof
from freqguard.reporting import palette
from freqguard.reporting.content import Curve, Figure, Page, Panel, Rule, Section, Verdict
from freqguard.reporting.guard_values import Guards
from freqguard.reporting.problem.numeric_problem import NumericProblem
from freqguard.reporting.problem.regions import growth_sections, regions_section
from freqguard.reporting.record import input_section, statement_section, verification_section
from freqguard.verification.results import Verification

_TIME = "time (in the problem's unit)"
_STATES_DRAWN = 5


def problem_page(check: Verification, bundle: Bundle) -> Page:
    manifest, proved, (proof,) = bundle.manifest, check.proved, bundle.certificate.guards[0].proofs
    assert proved is not None and isinstance(proof, Proof)
    problem = problem_from_table(dict(manifest.problem or {}), str(check.folder / "manifest.json"))
    numeric = NumericProblem(
        tuple(state.name for state in manifest.states), proof, Guards(check.folder)
    )
    promise = f"Wherever the guard {GUARD}(x) is ≤ 0: {proved.promises[GUARD]}"
    # Trajectories may run off to infinity, safely.
    with np.errstate(all="ignore"):
        sections = (
            statement_section(proved, (promise,), proved.model),
            verification_section(check, bundle),
            regions_section(numeric),
            _trajectories_section(numeric),
            *growth_sections(numeric),
            input_section("The problem", manifest.problem or {}),
        )
    return Page(manifest.name, _verdict(problem, proof), sections, check.certificate_sha256)


def _verdict(problem: Problem, proof: Proof) -> Verdict:
    claim, system = proof.barrier.claim, proof.system
    words = claim_in_words(problem, claim)
    lines = [f"From any state at which the guard is ≤ 0, the system is {words}."]
    if system.initial:
        part = " that lies in the domain" if claim == "until_exit" else ""
        lines.append(f"The proof covers every initial state{part}.")
    if system.disturbances:
        lines.append("It holds however the disturbances vary in time within their ranges.")
    if claim == "until_exit":
        lines.append("Nothing is proved about a trajectory once it has left the domain.")
        return Verdict("caution", "Proved and verified, within the domain only.", tuple(lines))
    return Verdict("good", "The guard is proved, and the code is verified.", tuple(lines))


def _trajectories_section(numeric: NumericProblem) -> Section:
    paths = [
        (times[times <= numeric.horizon], states[times <= numeric.horizon])
        for times, states in numeric.paths
    ]

    def panel(title: str, label: str, signals: list[np.ndarray], *rules: Rule) -> Panel:
        curves = (
            Curve(f"start {n + 1}", paths[n][0], signal, palette.series(n))
            for n, signal in enumerate(signals)
        )
        return Panel(title, _TIME, label, (*curves, *rules), (0, numeric.horizon))

    values = [numeric.guards.values(1)(states) for _, states in paths]
    panels = (
        panel(
            "Guard value",
            f"{GUARD} (no unit)",
            values,
            Rule("guard's limit", "y", 0, palette.LIMIT),
        ),
        *(
            panel(f"State {name}", name, [states[:, index] for _, states in paths])
            for index, name in enumerate(numeric.names[:_STATES_DRAWN])
        ),
    )
    caption = (
        "Once at or below zero, the guard stays there. A curve ends where its trajectory runs "
        "far off, or out of the proof's reach. States are in the problem's own units."
    )
    figure = Figure("trajectories", "The guard along trajectories", caption, {(): panels})
    return Section("guards", "Guard values", (figure,))
