"""Writes a folder again with today's generator, from its stored proofs. Imports no solver."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from freqguard.design.results import Statement
from freqguard.emit.folder import check_destination, write_folder
from freqguard.errors import InputError, NoProofError
from freqguard.interrupts import interruptible
from freqguard.jobs.verify import verified
from freqguard.verification.derivation import corners_of, loop_faults, refitted


@dataclass(frozen=True)
class Upgraded:
    name: str
    source: Path
    folder: Path
    files: tuple[str, ...]
    guards: tuple[str, ...]
    certificate_sha256: str  # as in `source`, unless `notes` say that the closed loop's is left out
    proved: Statement
    notes: tuple[str, ...] = ()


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
    stored, check = verified(folder, "upgraded")
    check_destination(output, supervised=stored.manifest.case is not None)
    origin = str(folder / "manifest.json")
    notes: tuple[str, ...] = ()
    with threadpool_limits(1):
        bundle = refitted(stored, origin)
        if not check.supervisor_proved and (faults := loop_faults(bundle, origin)):
            lost = f"with today's supervisor, {faults[0].removeprefix('certificate.json: ')}"
            if corners_of(stored.manifest, origin).case.supervisor.assurance == "proved":
                raise NoProofError(f"{folder}: was not upgraded: {lost}; run 'generate' again")
            guards_only = replace(stored.certificate, closed_loop=None)
            bundle = refitted(replace(stored, certificate=guards_only), origin)
            notes = (f"The allowances are searched until 'generate' is run again: {lost}.",)
    files = write_folder(output, bundle)
    manifest, guards = bundle.manifest, tuple(guard.name for guard in bundle.certificate.guards)
    return Upgraded(
        manifest.name, folder, output, files, guards, bundle.digest, manifest.proved, notes
    )
