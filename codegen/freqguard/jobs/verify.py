"""Rechecks an output folder from its files alone. Imports no solver."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from freqguard.emit.bundle import Bundle, read_bundle
from freqguard.emit.folder import render_folder
from freqguard.emit.guards import operation_counts
from freqguard.errors import InputError
from freqguard.interrupts import interruptible
from freqguard.proof.checker import certificate_failures
from freqguard.verification.results import Verification
from freqguard.verification.same_system import case_disagreements, problem_disagreements


@interruptible()
def verify(folder: str | PathLike[str]) -> Verification:
    """Check the proofs exactly, that they are about the manifest's case or problem, and that the
    code in `folder` is what they render to.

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
    failures = failures or list(_altered_files(bundle, folder))
    return Verification(
        not failures,
        manifest.name,
        folder,
        tuple(guard.name for guard in bundle.certificate.guards),
        bundle.digest,
        None if failures else manifest.proved,
        tuple(failures),
    )


def _altered_files(bundle: Bundle, folder: Path) -> Iterator[str]:
    if bundle.manifest.operations != operation_counts(bundle):
        yield "manifest.json: the operation counts are not those of the certificate"
    for name, text in sorted(render_folder(bundle).items()):
        if name.endswith(".json"):  # these were read, and are what everything is compared with
            continue
        try:
            with (folder / name).open("rb") as stream:
                # Room for a checkout that has turned every line end into CRLF, and no more.
                found = stream.read(2 * len(text.encode()) + 1).replace(b"\r\n", b"\n")
        except OSError as error:
            yield f"{name}: cannot be read: {error.strerror}"
            continue
        if found != text.encode():
            pairs = zip(found.split(b"\n"), text.encode().split(b"\n"), strict=False)
            alike = [ours == theirs for theirs, ours in pairs]
            line = alike.index(False) + 1 if False in alike else len(alike)
            yield f"{name}, line {line}: is not what the certificate renders to"
