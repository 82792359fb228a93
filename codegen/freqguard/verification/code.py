"""Whether a folder's code and wording are those of its proofs. docs/verify.md has the rules."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from freqguard.emit.bundle import FORMAT, Bundle, Manifest
from freqguard.emit.hashes import revision, seal, sha256
from freqguard.emit.stored import stored_text
from freqguard.errors import InputError
from freqguard.files import records
from freqguard.verification import derivation
from freqguard.verification.results import CodeCheck, Derived

_DERIVED = "The code was derived again from the proofs{}, and matches byte for byte."
_HASHED = (
    "The code was NOT derived again: its manifest names another revision of freqguard. It matches "
    "the hashes there. They catch an accident, but not someone who edited the manifest too. "
    "'freqguard upgrade' writes the folder again from its proofs."
)
_NOT_STRICT = (
    "the code was not derived again, as --strict demands: its manifest names another revision of "
    "freqguard; 'freqguard upgrade' writes the folder again from its proofs"
)
_OTHER_SUPERVISOR = (
    "The supervisor, which is another revision's. The folder's README.md says what it assumes, "
    "and that text was checked by its hash alone."
)
_ALWAYS = ("certificate.json", "guards.h", "guards.c", "guards.py")
_SUPERVISED = ("supervisor.json", "supervisor.h", "supervisor.c", "supervisor.py")


def check_code(bundle: Bundle, folder: Path, strict: bool) -> CodeCheck:
    """For a bundle whose proofs hold, and are about its case or problem."""
    manifest = bundle.manifest
    if (manifest.revision, manifest.files, manifest.seal, manifest.supervisor) == (None,) * 4:
        from freqguard.verification.first_release import derive

        first = derive(bundle, folder)
        if faults := _record_faults(manifest, first) or _altered(folder, first.files):
            return CodeCheck(tuple(faults.values()))
        return CodeCheck((), first.proved, True, _DERIVED.format(" by version 0.1.0's generator"))

    today = derivation.derive(bundle, folder)
    code = {name: text for name, text in today.files.items() if not name.endswith(".json")}
    altered, broken = _altered(folder, code), dict(_hash_faults(manifest, folder))
    faults = _record_faults(manifest, today) or altered
    if not faults and (manifest.files or {}).keys() != today.files.keys():
        faults = {"files": "manifest.json: 'files' does not list the files that are rendered"}
    if faults and manifest.revision == revision():
        return CodeCheck(tuple(faults.values()))
    if broken:
        # Where the file was written as it would be today, the line can be named.
        alike = (n for n in altered if sha256(code[n].encode()) == (manifest.files or {}).get(n))
        return CodeCheck(tuple((broken | {name: altered[name] for name in alike}).values()))
    if not faults:
        return CodeCheck((), today.proved, True, _DERIVED.format(""))
    if strict:
        return CodeCheck((_NOT_STRICT,))
    # Never the manifest's own words, which nothing but a hash has checked.
    proved = derivation.promised(bundle, str(folder / "manifest.json"))
    caveats = proved.not_proved + (_OTHER_SUPERVISOR,) * (manifest.case is not None)
    return CodeCheck((), replace(proved, not_proved=caveats), False, _HASHED)


def _record_faults(manifest: Manifest, derived: Derived) -> dict[str, str]:
    faults = list(derived.faults)
    if not faults and manifest.proved != derived.proved:
        faults.append("manifest.json: 'proved' is not what its case or problem gives")
    if not faults and manifest.operations != derived.operations:
        faults.append("manifest.json: the operation counts are not those of the certificate")
    return {fault: fault for fault in faults}


def _altered(folder: Path, files: Mapping[str, str]) -> dict[str, str]:
    faults = {}
    for name, text in sorted(files.items()):
        try:
            found = stored_text(folder / name)
        except InputError as error:
            faults[name] = name + str(error).removeprefix(str(folder / name))
            continue
        if found != text:
            alike = [a == b for a, b in zip(found.split("\n"), text.split("\n"), strict=False)]
            line = alike.index(False) + 1 if False in alike else len(alike)
            faults[name] = f"{name}, line {line}: is not what the certificate renders to"
    return faults


def _hash_faults(manifest: Manifest, folder: Path) -> Iterator[tuple[str, str]]:
    hashes, needed = manifest.files or {}, _ALWAYS + _SUPERVISED * (manifest.case is not None)
    keys = records.read_document(folder / "manifest.json", FORMAT, "a freqguard manifest")
    if manifest.revision is None or manifest.seal != seal(keys) or not hashes.keys() >= {*needed}:
        yield "manifest.json", "manifest.json: was changed after it was written"
    for name, expected in hashes.items():
        try:
            text = stored_text(folder / name)
        except InputError as error:
            yield name, name + str(error).removeprefix(str(folder / name))
            continue
        if sha256(text.encode()) != expected and _relaid(folder / name) != expected:
            yield name, f"{name}: was changed: its SHA-256 is not the one in manifest.json"


def _relaid(path: Path) -> str | None:
    """The hash of a record that an editor has only laid out in another way."""
    try:
        return sha256(records.dump(json.loads(path.read_bytes()), FORMAT).encode())
    except (ValueError, TypeError, RecursionError):
        return None
