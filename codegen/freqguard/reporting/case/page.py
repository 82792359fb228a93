"""The page about a case: its verdict, and the order of its sections."""

from collections.abc import Iterator, Sequence

from freqguard.design.corners import Corners
from freqguard.design.figures import LOSS_AT_S
from freqguard.design.limits import design_limits
from freqguard.design.ranges import searched
from freqguard.design.results import Statement
from freqguard.emit.bundle import Bundle
from freqguard.errors import InputError
from freqguard.progress import progress_bar
from freqguard.reporting.case import closed_loop
from freqguard.reporting.case.closed_loop import Simulator, Trial
from freqguard.reporting.case.demands import demands_section, most_of
from freqguard.reporting.case.design_runs import proved_models
from freqguard.reporting.case.limits import contradictions, limits_section
from freqguard.reporting.case.listing import case_section
from freqguard.reporting.case.ranges import ranges_tables
from freqguard.reporting.case.regions import growth_sections, regions_section
from freqguard.reporting.case.requirements import requirements_section
from freqguard.reporting.case.responses import responses_section
from freqguard.reporting.case.stress import Stresser, crossings, short_stress, stress_section
from freqguard.reporting.case.supervisor import supervisor_section
from freqguard.reporting.case.switches import switches_section
from freqguard.reporting.case.trigger import trigger_sections
from freqguard.reporting.case.units import power
from freqguard.reporting.case.wind import wind_sections
from freqguard.reporting.content import Page, Section, Verdict
from freqguard.reporting.guard_values import Guards
from freqguard.reporting.record import WARNING, statement_section, verification_section
from freqguard.screening import Usage
from freqguard.simulation.bench import Bench
from freqguard.simulation.loop import PlantError
from freqguard.simulation.stress.results import Stress
from freqguard.verification.results import Verification

_UNCOVERED = "NOT COVERED: "


def case_page(
    check: Verification,
    bundle: Bundle,
    simulate: Simulator,
    stress: Stresser,
    triggers_hz: list[float],
    usage: Sequence[Usage],
) -> Page:
    """`usage` is that of any recordings, with a fixed deadband at each of `triggers_hz`."""
    proved, bench = check.proved, Bench.of(check.folder, None)
    assert proved is not None
    case, corners = bench.design, Corners(bench.design, bundle.manifest.corners)
    studies = proved_models(corners, Guards(check.folder))
    simulate = closed_loop.at_weakest(corners, bench.facts.filter_is_proved, simulate)
    trials = list(closed_loop.run_trials(studies[0], simulate))
    limits = design_limits(corners)
    asked = {
        "Support held": limits.demands,
        "Closed loop": most_of(case, [t.result.demands for t in trials if t.result.demands]),
    }
    faults = [line for runs in studies for line in contradictions(runs)]
    faults += [
        f"In simulation ({trial.name}) the "
        + ("rotor stalls" if trial.supervisor_stalled else "limit is crossed")
        + " under the supervisor."
        for trial in trials
        if trial.failed
    ]
    findings = list(_findings(corners, trials[0], bool(proved.closed_loop)))
    try:
        stressed: Stress | str = short_stress(case, stress)
    except (InputError, PlantError) as error:
        stressed = f"The stress test could not be run: {error}"
        findings.append(WARNING + stressed)
    if isinstance(stressed, Stress):
        asked["Stress test"] = stressed.demands
        faults += crossings(stressed)
        findings += [
            f"A short stress test of {stressed.runs} runs finds no crossing; the closest comes "
            f"within {1e3 * stressed.clearance_hz:.1f} mHz of a limit."
        ] * (not stressed.crossings)
    warnings = most_of(case, list(asked.values())).warnings
    findings += [WARNING + warning for warning in warnings]

    def sections() -> Iterator[Section]:
        model = f"{proved.model[0].upper()}{proved.model[1:]}."
        yield requirements_section(corners, bench.facts)
        yield statement_section(proved, (_promise(proved),), model, *ranges_tables(corners))
        yield limits_section(studies)
        yield verification_section(check, bundle)
        yield supervisor_section(check.folder, bench.facts, trials)
        yield closed_loop.closed_loop_section(studies[0], trials)
        yield from trigger_sections(corners, triggers_hz, usage)
        yield stress_section(bench, stressed)
        yield demands_section(case, asked, limits.boosts, warnings)
        yield from wind_sections(corners)
        yield responses_section(studies[0])
        yield regions_section(studies)
        yield switches_section(studies)
        yield from growth_sections(studies, bundle.certificate)
        yield case_section(case)

    made = []
    with progress_bar("reporting", None, "section") as bar:
        for section in sections():
            made.append(section)
            bar.update()
    verdict = _verdict(faults, findings, proved)
    lead = closed_loop.glance(studies[0], trials[0])
    return Page(case.name, verdict, tuple(made), check.certificate_sha256, lead=lead)


def _promise(proved: Statement) -> str:
    """The modes' promises differ only in their number."""
    first = next(iter(proved.promises.values()))
    if len(proved.promises) == 1:
        return f"Wherever the guard B_d1(x) is ≤ 0: {first}"
    count, general = len(proved.promises), first.replace("mode 1", "mode k")
    return f"For each mode k from 1 to {count}, wherever its guard B_dk(x) is ≤ 0: {general}"


def _verdict(faults: list[str], findings: list[str], proved: Statement) -> Verdict:
    gaps = [
        f"Not covered: {line.removeprefix(_UNCOVERED)}"
        for line in proved.not_proved
        if line.startswith(_UNCOVERED)
    ]
    lines = (*faults, *findings, *gaps)
    if faults:
        return Verdict(
            "bad", "The proofs hold, but a check fails. Do not rely on this design.", lines
        )
    if gaps:
        return Verdict("caution", "Proved and verified, on a first-order turbine only.", lines)
    return Verdict("good", "The guards are proved, and the code is verified.", lines)


def _findings(corners: Corners, design: Trial, loop_proved: bool) -> Iterator[str]:
    case, result = corners.case, design.result
    (low, high), count = result.limits_hz, len(corners.points)
    where = (
        f" That is at {'one corner' if count == 1 else f'{count} corners'} of the case's ranges; "
        "the rest of them is searched, not proved."
    )
    yield (
        f"Under a loss of {power(case, case.safety.loss_pu)}, any switch that a guard allows keeps "
        f"the frequency between {low:g} and {high:g} Hz for as long as that mode is held. This is "
        "proved on a linear model, under the assumptions stated with it."
        + (where if searched(case) else "")
    )
    bare = result.comparisons[0]
    outcome = f"with the supervisor it is {result.nadir_hz:.3f} Hz"
    if not result.switches:
        outcome = "the supervisor stays in mode 1"
    elif result.trace.mode[-1] == 1:
        outcome += f", after {result.support_s:.1f} s of support"
    else:
        outcome += f", and support has not ended by {result.trace.time_s[-1]:g} s"
    past = ", past the limit" if bare.nadir_hz <= low else ""
    yield (
        f"Simulated on the {result.plant} plant, the nadir with no support is {bare.nadir_hz:.3f} "
        f"Hz{past}; {outcome}. The supervisor is "
        + ("proved too, on linear plants." if loop_proved else "simulated, not proved.")
    )
    if result.switches and result.switches[0].time_s < LOSS_AT_S:
        yield f"{WARNING}the supervisor calls support on a calm grid, before the loss comes."
