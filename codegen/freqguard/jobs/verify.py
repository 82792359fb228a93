"""Rechecks an output folder from its files alone. Imports no solver."""

from os import PathLike
from pathlib import Path

from freqguard.emit.bundle import read_bundle
from freqguard.errors import InputError
from freqguard.interrupts import interruptible
from freqguard.proof.checker import certificate_failures
from freqguard.verification.code import check_code
from freqguard.verification.results import CodeCheck, Verification
from freqguard.verification.same_system import case_disagreements, problem_disagreements


@interruptible()
def verify(folder: str | PathLike[str], *, strict: bool = False) -> Verification:
    """Check the proofs exactly, that they are about the manifest's case or problem, and that the
    code in `folder` is what they render to.

    Code from another revision of the generator may be checked by its hashes alone, which the
    result's `derived` tells. With `strict`, that is a failure.
    A failed check is a result. InputError is for a manifest or certificate that cannot be read.
    """
    folder = Path(folder)
    bundle = read_bundle(folder)
    manifest, origin = bundle.manifest, str(folder / "manifest.json")
    if (manifest.case is None) == (manifest.problem is None):
        raise InputError(f"{origin}: must hold either a case or a problem")
    disagreements = problem_disagreements if manifest.case is None else case_disagreements
    failures = [f"certificate.json: {line}" for line in certificate_failures(bundle.certificate)]
    failures += disagreements(bundle, origin)
    # Code is rendered only from a certificate that holds together.
    code = CodeCheck(tuple(failures)) if failures else check_code(bundle, folder, strict)
    return Verification(
        not code.failures,
        manifest.name,
        folder,
        tuple(guard.name for guard in bundle.certificate.guards),
        bundle.digest,
        code.proved,
        code.failures,
        code.derived,
        code.summary,
        manifest.revision,
    )
