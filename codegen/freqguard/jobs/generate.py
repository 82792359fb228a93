"""The main job: from a case to proved guards and a supervisor, as files."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from freqguard.case import Case, case_from_table, case_to_table, example_path, load_case
from freqguard.design.modes import Modes
from freqguard.design.results import Statement
from freqguard.design.statement import statement
from freqguard.design.supervisor_fit import fit_supervisor
from freqguard.design.supervisor_tables import Allowance
from freqguard.emit.bundle import Bundle, Manifest, Precision, State
from freqguard.emit.folder import check_destination, write_folder
from freqguard.errors import InputError
from freqguard.files.records import plain
from freqguard.interrupts import interruptible
from freqguard.models import Fall, check_case, unsupported_fall
from freqguard.proof.certificate import Certificate
from freqguard.search.guards import assemble_guard, guard_tasks, require_regions, solve_guards
from freqguard.search.summary import Figures, measure, notes_on
from freqguard.simulation.nonlinearity import linearisation_gap_hz, with_allowance
from freqguard.synthesis.linear.task import Start
from freqguard.synthesis.sos.solvers import require_solver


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
) -> Generated:
    """Prove one guard for each mode of `case` (None: the four-bus example) and write `output`.

    `precision` is that of the C. `degree`, `order`, `solver` and `method` override the case's
    [synthesis] table. With method "grow", `start` is "one" or "several" safe states.
    Raises InputError for a bad case and NoProofError if a mode gets no guard; `output` is then
    left as it was.
    """
    for name, value, known in (
        ("precision", precision, ("float64", "float32")),
        ("start", start, ("one", "several")),
    ):
        if value not in known:
            raise InputError(f"{name}: {value!r} is not one of {', '.join(known)}")
    case = _with_settings(case, degree=degree, order=order, solver=solver, method=method)
    folder = Path(output)
    check_destination(folder, supervised=True)
    require_solver(case.synthesis.solver)
    with threadpool_limits(1):
        check_case(case)
        require_regions(Modes(case))
        gap_hz = linearisation_gap_hz(case)
        case = with_allowance(case, gap_hz)
        modes = Modes(case)
        fitted = fit_supervisor(modes)
        tasks = guard_tasks(modes, fitted.constants, start)
        found = solve_guards(modes, tasks)
        figures = measure(modes, found, tasks.values(), gap_hz)
        notes = tuple(notes_on(modes, fitted.constants, found))
    states = tuple(State(*state) for state in modes.plant.states)
    proved = statement(modes, fitted)
    manifest = Manifest(
        case.name, states, precision, proved, case_to_table(case), figures=plain(figures)
    )
    guards = tuple(assemble_guard(modes, mode, found) for mode in modes.numbers)
    bundle = Bundle(manifest, Certificate(guards), fitted)
    files = write_folder(folder, bundle)
    return Generated(
        case.name,
        folder,
        files,
        tuple(guard.name for guard in guards),
        bundle.digest,
        proved,
        unsupported_fall(case),
        figures,
        fitted.allowances,
        notes,
    )


def _with_settings(given: Case | str | PathLike[str] | None, **settings: object) -> Case:
    """Always through the case's own table, so that a hand-built case is validated too."""
    case = given if isinstance(given, Case) else load_case(given or example_path("four_bus"))
    table = case_to_table(case)
    chosen = {key: value for key, value in settings.items() if value is not None}
    return case_from_table(table | {"synthesis": table.get("synthesis", {}) | chosen}, case.origin)
