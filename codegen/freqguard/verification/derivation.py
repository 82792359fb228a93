"""A folder as today's generator makes it from the stored proofs, with no solver."""

from dataclasses import replace
from pathlib import Path

from freqguard.case import case_from_table
from freqguard.design.corners import Corners
from freqguard.design.results import Statement
from freqguard.design.statement import statement
from freqguard.design.supervisor_fit import fit_supervisor
from freqguard.design.supervisor_tables import SupervisorTables
from freqguard.emit.bundle import FORMAT, Bundle
from freqguard.emit.facts import facts_of
from freqguard.emit.folder import render_folder
from freqguard.emit.guards import operation_counts
from freqguard.emit.hashes import revision
from freqguard.files import records
from freqguard.problem import problem_from_table
from freqguard.problem import statement as problem_statement
from freqguard.proof.certificate import Proof
from freqguard.verification.results import Derived
from freqguard.verification.tolerance import table_faults


def refitted(bundle: Bundle, origin: str, tables: SupervisorTables | None = None) -> Bundle:
    """The same proofs, with today's wording and, unless `tables` are given, today's supervisor."""
    manifest = bundle.manifest
    if manifest.case is not None:
        corners = Corners(case_from_table(dict(manifest.case), origin), manifest.corners)
        tables = tables or fit_supervisor(corners)
        proved = statement(corners, tables)
    else:
        problem = problem_from_table(dict(manifest.problem or {}), origin)
        (proof,) = bundle.certificate.guards[0].proofs
        claim = proof.barrier.claim if isinstance(proof, Proof) else "global"
        proved = Statement(*problem_statement(problem, claim))
    return Bundle(replace(manifest, proved=proved), bundle.certificate, tables)


def derive(bundle: Bundle, folder: Path) -> Derived:
    origin, path = str(folder / "manifest.json"), folder / "supervisor.json"
    today, faults = refitted(bundle, origin), []
    if today.supervisor is not None:
        stored = records.read_document(path, FORMAT, "a supervisor's tables")
        faults = list(table_faults(stored, records.plain(today.supervisor)))
        # The last digits of a fit vary by machine, so the code is rendered from the stored ones.
        if not faults or bundle.manifest.revision == revision():
            tables = records.load(path, SupervisorTables, FORMAT)
            today = today if faults else refitted(bundle, origin, tables)
        if not faults and bundle.manifest.supervisor != facts_of(tables):
            faults.append("manifest.json: 'supervisor' is not what supervisor.json gives")
    files = {name: text for name, text in render_folder(today).items() if name != "manifest.json"}
    return Derived(today.manifest.proved, files, operation_counts(today), tuple(faults))
