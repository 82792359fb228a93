"""Writes a folder again with today's generator, from its stored proofs. Imports no solver."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from freqguard.design.results import Statement
from freqguard.emit.folder import check_destination, write_folder
from freqguard.errors import InputError
from freqguard.interrupts import interruptible
from freqguard.jobs.verify import verified
from freqguard.verification.derivation import refitted


@dataclass(frozen=True)
class Upgraded:
    name: str
    source: Path
    folder: Path
    files: tuple[str, ...]
    guards: tuple[str, ...]
    certificate_sha256: str  # the same as in `source`
    proved: Statement


@interruptible()
def upgrade(folder: str | PathLike[str], output: str | PathLike[str]) -> Upgraded:
    """Write `output` with the proofs of `folder`, and today's code, supervisor and wording.

    `folder` is left as it is. Raises NoProofError if it does not pass `verify`, and InputError
    for bad input; `output` is then left as it was.
    """
    folder, output = Path(folder), Path(output)
    places = (output.resolve(), *output.resolve().parents)
    if folder.is_dir() and any(place.is_dir() and place.samefile(folder) for place in places):
        raise InputError(f"{output}: would change {folder}; choose a folder outside it")
    stored, _ = verified(folder, "upgraded")
    check_destination(output, supervised=stored.manifest.case is not None)
    with threadpool_limits(1):
        bundle = refitted(stored, str(folder / "manifest.json"))
    files = write_folder(output, bundle)
    manifest, guards = bundle.manifest, tuple(guard.name for guard in bundle.certificate.guards)
    return Upgraded(manifest.name, folder, output, files, guards, bundle.digest, manifest.proved)
