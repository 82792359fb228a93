"""The page about a case: its verdict, and the order of its sections."""

from collections.abc import Iterator

from freqguard.case import case_to_table
from freqguard.design.results import Statement
from freqguard.emit.bundle import Bundle
from freqguard.progress import progress_bar
from freqguard.reporting.case.closed_loop import Simulator, Trial, closed_loop_section, run_trials
from freqguard.reporting.case.design_runs import DesignRuns
from freqguard.reporting.case.limits import contradictions, limits_section
from freqguard.reporting.case.regions import growth_sections, regions_section
from freqguard.reporting.case.responses import responses_section
from freqguard.reporting.case.switches import switches_section
from freqguard.reporting.content import Page, Section, Verdict
from freqguard.reporting.guard_values import Guards
from freqguard.reporting.record import input_section, statement_section, verification_section
from freqguard.verification.derivation import corners_of
from freqguard.verification.results import Verification

_UNCOVERED = "NOT COVERED: "


def case_page(check: Verification, bundle: Bundle, simulate: Simulator) -> Page:
    proved = check.proved
    assert proved is not None
    corners = corners_of(bundle.manifest, str(check.folder / "manifest.json"))
    case, modes, guards = corners.case, corners.models[0], Guards(check.folder)
    studies = [DesignRuns(modes, guards, band) for band in range(len(case.grid.bands))]
    trials: list[Trial] = []

    def sections() -> Iterator[Section]:
        model = f"{proved.model[0].upper()}{proved.model[1:]}."
        yield statement_section(proved, (_promise(proved),), model)
        yield limits_section(studies)
        yield verification_section(check, bundle)
        trials.extend(run_trials(studies[0], simulate))
        yield closed_loop_section(studies[0], trials)
        yield responses_section(studies[0])
        yield regions_section(studies)
        yield switches_section(studies)
        yield from growth_sections(studies, bundle.certificate)
        yield input_section("The case", case_to_table(case))

    made = []
    with progress_bar("reporting", None, "section") as bar:
        for section in sections():
            made.append(section)
            bar.update()
    return Page(case.name, _verdict(studies, trials, proved), tuple(made), check.certificate_sha256)


def _promise(proved: Statement) -> str:
    """The modes' promises differ only in their number."""
    first = next(iter(proved.promises.values()))
    if len(proved.promises) == 1:
        return f"Wherever the guard B_d1(x) is ≤ 0: {first}"
    count, general = len(proved.promises), first.replace("mode 1", "mode k")
    return f"For each mode k from 1 to {count}, wherever its guard B_dk(x) is ≤ 0: {general}"


def _verdict(studies: list[DesignRuns], trials: list[Trial], proved: Statement) -> Verdict:
    faults = [line for design_runs in studies for line in contradictions(design_runs)]
    faults += [
        f"In simulation ({trial.name}) the "
        + ("rotor stalls" if trial.supervisor_stalled else "limit is crossed")
        + " under the supervisor."
        for trial in trials
        if trial.failed
    ]
    gaps = [
        f"Not covered: {line.removeprefix(_UNCOVERED)}"
        for line in proved.not_proved
        if line.startswith(_UNCOVERED)
    ]
    lines = (*faults, *_findings(studies[0], trials[0]), *gaps)
    if faults:
        return Verdict(
            "bad", "The proofs hold, but a check fails. Do not rely on this design.", lines
        )
    if gaps:
        return Verdict("caution", "Proved and verified, on a first-order turbine only.", lines)
    return Verdict("good", "The guards are proved, and the code is verified.", lines)


def _findings(design_runs: DesignRuns, design: Trial) -> Iterator[str]:
    case, result = design_runs.case, design.result
    low, high = result.limits_hz
    size = f"{case.safety.loss_pu:.4g} pu"
    if case.grid.base_mva is not None:
        size = f"{case.safety.loss_pu * case.grid.base_mva:,.0f} MW ({size})"
    yield (
        f"Under a loss of {size}, any switch that a guard allows keeps the frequency between "
        f"{low:g} and {high:g} Hz for as long as that mode is held. This is proved on a linear "
        "model, under the assumptions stated with it."
    )
    bare = result.comparisons[0]
    outcome = f"with the supervisor it is {result.nadir_hz:.3f} Hz"
    if not result.switches:
        outcome = "the supervisor stays in mode 1"
    elif result.trace.mode[-1] == 1:
        outcome += f", after {result.support_s:.1f} s of support"
    else:
        outcome += f", and support has not ended {result.trace.time_s[-1]:g} s later"
    past = ", past the limit" if bare.nadir_hz <= low else ""
    yield (
        f"Simulated on the {result.plant} plant, the nadir with no support is {bare.nadir_hz:.3f} "
        f"Hz{past}; {outcome}. The supervisor is simulated, not proved."
    )
