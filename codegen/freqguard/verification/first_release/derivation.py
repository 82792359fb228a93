"""A whole folder, from its manifest and its certificate."""

from pathlib import Path

from freqguard.case import case_from_table
from freqguard.emit.bundle import FORMAT, Bundle
from freqguard.files import records
from freqguard.proof.certificate import Proof
from freqguard.verification.first_release.fit import tune
from freqguard.verification.first_release.motion import Modes
from freqguard.verification.first_release.rendering import render
from freqguard.verification.first_release.tables import Tuning
from freqguard.verification.first_release.wording import (
    Table,
    case_statement,
    problem_statement,
    sources_of,
)
from freqguard.verification.results import Derived
from freqguard.verification.tolerance import table_faults

_STRANGER = "manifest.json: has no hashes, yet freqguard 0.1.0 cannot have written it"
_LATER_KEYS = {"governors", "deadband_hz", "reserve_pu", "offset_hz", "power_limit_pu", "boost_pu"}
_LATER_KEYS |= {"meter_time_s", "rotor_noise_hz"}


def derive(bundle: Bundle, folder: Path) -> Derived:
    manifest, stranger = bundle.manifest, Derived(bundle.manifest.proved, faults=(_STRANGER,))
    proofs = [proof for guard in bundle.certificate.guards for proof in guard.proofs]
    if manifest.corners != ({},) or not all(isinstance(proof, Proof) for proof in proofs):
        return stranger
    try:
        if manifest.case is None:
            assert manifest.problem is not None and isinstance(proofs[0], Proof)
            proved = problem_statement(manifest.problem, proofs[0].barrier.claim)
            return Derived(proved, *render(bundle, None))
        tuning = records.load(folder / "supervisor.json", Tuning, FORMAT)
        case = case_from_table(dict(manifest.case), str(folder / "manifest.json"))
        # The wording would pass over what that version could not model.
        if _has_later_keys(manifest.case) or any(r.key != "grid.inertia_s" for r in case.ranges):
            return stranger
        if faults := tuple(table_faults(records.plain(tuning), records.plain(tune(Modes(case))))):
            return Derived(manifest.proved, faults=faults)
        return Derived(case_statement(manifest.case, tuning), *render(bundle, tuning))
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        return stranger  # its keys are not in that version's form, or it would have been refused


def _has_later_keys(case: Table) -> bool:
    tables = (case["grid"], case["safety"], case["supervisor"], *sources_of(case), *case["modes"])
    given = {key.replace("_mw", "_pu") for table in tables for key in table}
    return not given.isdisjoint(_LATER_KEYS)
