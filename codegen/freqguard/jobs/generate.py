"""The main job: from a case to proved guards and a supervisor, as files."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from freqguard.case import Case, case_from_table, case_to_table, example_path, load_case
from freqguard.design.advice import unsaturated
from freqguard.design.corners import Corners, weakest_corner, with_further_corners
from freqguard.design.events import Fall, unsupported_fall
from freqguard.design.limits import Limits, design_limits
from freqguard.design.requirements import require, requirements
from freqguard.design.results import Requirement, Statement
from freqguard.design.statement import statement
from freqguard.design.supervisor_fit import carried_by_guards, fit_supervisor
from freqguard.design.supervisor_tables import Allowance, SupervisorTables
from freqguard.emit.bundle import Bundle, Manifest, Precision, State
from freqguard.emit.folder import check_destination, write_folder
from freqguard.errors import InputError
from freqguard.files.records import plain
from freqguard.interrupts import interruptible
from freqguard.proof.certificate import Certificate
from freqguard.search.closed_loop import search_supervisor
from freqguard.search.guards import require_regions
from freqguard.search.summary import Figures, measure, notes_on
from freqguard.simulation.nonlinearity import allowing_for_turbines
from freqguard.synthesis.linear.task import Start


@dataclass(frozen=True)
class Generated:
    name: str
    folder: Path
    files: tuple[str, ...]
    guards: tuple[str, ...]
    certificate_sha256: str
    proved: Statement
    unsupported: Fall
    figures: Figures
    allowances: tuple[Allowance, ...]
    notes: tuple[str, ...]
    limits: Limits  # what the design events ask of the plant
    requirements: tuple[Requirement, ...]
    settings: Mapping[str, float]  # that the supervisor is built with, by the case's keys


@interruptible()
def generate(
    case: Case | str | PathLike[str] | None,
    output: str | PathLike[str],
    *,
    precision: Precision = "float64",
    degree: int | None = None,
    order: int | None = None,
    solver: str | None = None,
    method: str | None = None,
    start: Start = "several",
    guard: str | None = None,
    formulation: str | None = None,
) -> Generated:
    """Prove one guard for each mode of `case` (None: the four-bus example) and write `output`.

    `precision` is that of the C. `guard`, `degree`, `order`, `solver`, `method` and `formulation`
    override the case's [synthesis] table. With method "grow", `start` is "one" or "several" safe
    states. Raises InputError for a bad case and NoProofError if a mode gets no guard; `output`
    is then left as it was.
    """
    for name, value, known in (
        ("precision", precision, ("float64", "float32")),
        ("start", start, ("one", "several")),
    ):
        if value not in known:
            raise InputError(f"{name}: {value!r} is not one of {', '.join(known)}")
    settings = {"degree": degree, "order": order, "solver": solver, "method": method}
    case = _with_settings(case, guard=guard, formulation=formulation, **settings)
    folder = Path(output)
    check_destination(folder, supervised=True)
    with threadpool_limits(1):
        corners = _with_regions(weakest_corner(case))
        case = corners.case
        require(case, requirements(corners.models, case))
        corners, gap_hz = allowing_for_turbines(_with_regions(with_further_corners(corners)))
        corners, fitted = carried_by_guards(corners, fit_supervisor(corners))
        require(case, _required(corners, case, fitted))
        assured, found, unproved = search_supervisor(corners, fitted, start)
        corners, fitted = assured.corners, assured.tables
        required = _required(corners, case, fitted)
        figures = measure(corners, fitted, found, gap_hz)
        notes = (*unproved, *found.notes, *notes_on(corners, fitted.constants, found))
        unsupported = unsupported_fall(case.at(unsaturated(case, corners.points[0])))
        limits = design_limits(corners)
    manifest = Manifest(
        case.name,
        tuple(State(*state) for state in corners.models[0].plant.states),
        precision,
        statement(corners, fitted),
        case_to_table(corners.case),
        figures=plain(figures),
        corners=corners.points,
        written=case.written or None,
    )
    bundle = Bundle(manifest, Certificate(found.guards, assured.proof), fitted)
    files = write_folder(folder, bundle)
    return Generated(
        case.name,
        folder,
        files,
        tuple(guard.name for guard in found.guards),
        bundle.digest,
        manifest.proved,
        unsupported,
        figures,
        fitted.allowances,
        notes,
        limits,
        required,
        _settings(corners.case),
    )


def _required(corners: Corners, case: Case, fitted: SupervisorTables) -> tuple[Requirement, ...]:
    return requirements(corners.models, case, sum(part.hz for part in fitted.allowances))


def _settings(case: Case) -> dict[str, float]:
    settings = case.supervisor
    names = ("support", "sample_s", "latency_s", "filter_s", "trigger_hz", "hold_s")
    found = {f"supervisor.{name}": getattr(settings, name) for name in names}
    for n, source in enumerate(case.sources):
        found[case.user_key(f"{case.source_key(n)}.command_time_s")] = source.command_lag_s
    return {key: value for key, value in found.items() if value}


def _with_regions(corners: Corners) -> Corners:
    for modes in corners.models:
        require_regions(modes)
    return corners


def _with_settings(given: Case | str | PathLike[str] | None, **settings: object) -> Case:
    """Always through the case's own table, so that a hand-built case is validated too."""
    case = given if isinstance(given, Case) else load_case(given or example_path("four_bus"))
    table = case_to_table(case)
    chosen = {key: value for key, value in settings.items() if value is not None}
    table["synthesis"] = table.get("synthesis", {}) | chosen
    return case_from_table(table, case.origin, case.written)
