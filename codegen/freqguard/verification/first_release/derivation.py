"""A whole folder, from its manifest and its certificate."""

from pathlib import Path

from freqguard.emit.bundle import FORMAT, Bundle
from freqguard.files import records
from freqguard.proof.certificate import Proof
from freqguard.verification.first_release.rendering import render
from freqguard.verification.first_release.tables import Tuning
from freqguard.verification.first_release.wording import case_statement, problem_statement
from freqguard.verification.results import Derived

_STRANGER = "manifest.json: has no hashes, yet freqguard 0.1.0 cannot have written it"


def derive(bundle: Bundle, folder: Path) -> Derived:
    manifest, tuning = bundle.manifest, None
    proofs = [proof for guard in bundle.certificate.guards for proof in guard.proofs]
    if manifest.case is not None:
        tuning = records.load(folder / "supervisor.json", Tuning, FORMAT)
    if manifest.corners != ({},) or not all(isinstance(proof, Proof) for proof in proofs):
        return Derived(manifest.proved, faults=(_STRANGER,))
    try:
        if manifest.case is not None and tuning is not None:
            proved = case_statement(manifest.case, tuning)
        else:
            assert manifest.problem is not None and isinstance(proofs[0], Proof)
            proved = problem_statement(manifest.problem, proofs[0].barrier.claim)
        return Derived(proved, *render(bundle, tuning))
    except (LookupError, TypeError, ValueError, AttributeError):  # keys in another form
        return Derived(manifest.proved, faults=(_STRANGER,))
