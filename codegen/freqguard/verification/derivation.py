"""A folder as today's generator makes it from the stored proofs, with no solver."""

import json
from dataclasses import replace
from pathlib import Path

from freqguard.case import case_from_table
from freqguard.design.assurance import loop_failures
from freqguard.design.corners import Corners
from freqguard.design.results import Statement
from freqguard.design.statement import guard_statement, statement
from freqguard.design.supervisor_fit import fit_supervisor
from freqguard.design.supervisor_tables import SupervisorTables
from freqguard.emit.bundle import FORMAT, Bundle, Manifest
from freqguard.emit.facts import facts_of
from freqguard.emit.folder import render_folder
from freqguard.emit.hashes import revision
from freqguard.errors import InputError
from freqguard.files import records
from freqguard.problem import problem_from_table
from freqguard.problem import statement as problem_statement
from freqguard.proof.certificate import LoopProof, Proof
from freqguard.verification.results import Derived
from freqguard.verification.tolerance import table_faults


def corners_of(manifest: Manifest, origin: str) -> Corners:
    case = case_from_table(dict(manifest.case or {}), origin, written=manifest.written)
    return Corners(case, manifest.corners)


def promised(bundle: Bundle, origin: str) -> Statement:
    """What follows from the proofs and the case or problem alone: nothing of a supervisor."""
    if bundle.manifest.problem is None:
        return guard_statement(corners_of(bundle.manifest, origin))
    (proof,) = bundle.certificate.guards[0].proofs
    assert isinstance(proof, Proof)
    problem = problem_from_table(dict(bundle.manifest.problem), origin)
    return Statement(*problem_statement(problem, proof.barrier.claim))


def refitted(bundle: Bundle, origin: str, tables: SupervisorTables | None = None) -> Bundle:
    """The same proofs, with today's wording and, unless `tables` are given, today's supervisor."""
    if bundle.manifest.case is None:
        proved = promised(bundle, origin)
    else:
        corners = corners_of(bundle.manifest, origin)
        loop = bundle.certificate.closed_loop
        tables = tables or fit_supervisor(corners, _allowances(corners, loop, origin))
        proved = statement(corners, tables)
    return Bundle(replace(bundle.manifest, proved=proved), bundle.certificate, tables)


def _allowances(corners: Corners, loop: LoopProof | None, origin: str) -> dict[int, float] | None:
    if loop is None:
        return None
    limit_hz, allowances = corners.models[0].limits[1][:2].min(), dict(loop.allowances_hz)
    waiting = corners.models[0].waiting
    if sorted(allowances) != waiting or not all(0 <= hz < limit_hz for hz in allowances.values()):
        place = Path(origin).with_name("certificate.json")
        raise InputError(f"{place}: the closed loop's allowances do not fit the case")
    return allowances


def loop_faults(bundle: Bundle, origin: str) -> tuple[str, ...]:
    """Of the closed loop's proof, if there is one, with the very tables that are rendered."""
    if (loop := bundle.certificate.closed_loop) is None:
        return ()
    if bundle.supervisor is None:
        return ("certificate.json: a problem has no closed loop",)
    corners = corners_of(bundle.manifest, origin)
    failures = loop_failures(corners, bundle.supervisor.constants, loop)
    return tuple(f"certificate.json: {failure}" for failure in failures)


def derive(bundle: Bundle, folder: Path) -> Derived:
    manifest, origin, stored = bundle.manifest, str(folder / "manifest.json"), None
    if manifest.case is not None:
        path = folder / "supervisor.json"
        stored = records.read_document(path, FORMAT, "a supervisor's tables")
        if manifest.revision == revision():  # then other keys mean damage
            records.build(stored, SupervisorTables, f"{path}: not a supervisor's tables")
    try:
        today = refitted(bundle, origin)
        if faults := tuple(table_faults(stored, records.plain(today.supervisor))):
            return Derived(manifest.proved, faults=faults)
        if stored is not None:
            # A fit's last digits vary by machine, so the code is rendered from the stored ones.
            tables = records.build(stored, SupervisorTables, str(path))
            today = refitted(bundle, origin, tables)
            if manifest.supervisor != facts_of(tables):
                faults = ("manifest.json: 'supervisor' is not what supervisor.json gives",)
        files = render_folder(today)
        faults = faults or loop_faults(today, origin)
    except InputError as error:  # another revision may have taken what today's refuses
        return Derived(manifest.proved, faults=(str(error),))
    operations = json.loads(files.pop("manifest.json"))["operations"]
    return Derived(today.manifest.proved, files, operations, faults)
