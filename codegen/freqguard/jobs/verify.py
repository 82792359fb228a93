"""Rechecks an output folder from its files alone. Imports no solver."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from freqguard.emit.bundle import Bundle, read_bundle
from freqguard.emit.stored import stored_names
from freqguard.errors import InputError, NoProofError
from freqguard.interrupts import interruptible
from freqguard.proof.checker import certificate_failures
from freqguard.verification.caveats import caveats
from freqguard.verification.code import check_code
from freqguard.verification.results import CodeCheck, Verification
from freqguard.verification.same_system import case_disagreements, problem_disagreements
from freqguard.verification.unexpected_files import lookalikes, shadows


@interruptible()
def verify(folder: str | PathLike[str], *, strict: bool = False) -> Verification:
    """Check the proofs exactly, that they are about the manifest's case or problem, and that the
    code in `folder` is what they render to.

    Code from another revision of the generator may be checked by its hashes alone, which the
    result's `derived` tells. With `strict`, that is a failure.
    A failed check is a result. InputError is for a manifest or certificate that cannot be read.
    """
    folder = Path(folder)
    return _check(read_bundle(folder), folder, strict)


def verified(folder: Path, purpose: str, strict: bool = False) -> tuple[Bundle, Verification]:
    """The folder's records with its checked statement, for a job that refuses one that fails."""
    bundle = read_bundle(folder)
    check = _check(bundle, folder, strict)
    if check.proved is None:
        failures = check.failures
        more = f" (and {len(failures) - 1} more)" if failures[1:] else ""
        raise NoProofError(
            f"{folder}: does not pass 'verify', so it was not {purpose}: {failures[0]}{more}"
        )
    return replace(bundle, manifest=replace(bundle.manifest, proved=check.proved)), check


def _check(bundle: Bundle, folder: Path, strict: bool) -> Verification:
    manifest, origin = bundle.manifest, str(folder / "manifest.json")
    if (manifest.case is None) == (manifest.problem is None):
        raise InputError(f"{origin}: must hold either a case or a problem")
    disagreements = problem_disagreements if manifest.case is None else case_disagreements
    with threadpool_limits(1):
        faults = [f"certificate.json: {line}" for line in certificate_failures(bundle.certificate)]
        faults += disagreements(bundle, origin)
        # Code is rendered only from a certificate that holds together.
        code = CodeCheck(tuple(faults)) if faults else check_code(bundle, folder, strict)
        names = stored_names(manifest)
        if not code.failures and (hiding := tuple(shadows(folder, names))):
            code = CodeCheck(hiding)
        warnings = () if code.failures else (*lookalikes(folder, names), *caveats(bundle))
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
        warnings,
        # Only a derivation that has rechecked the closed loop states it.
        bool(bundle.certificate.closed_loop and code.proved and code.proved.closed_loop),
    )
