"""Packages a folder's supervisor for a simulator."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Literal

from freqguard.emit.bundle import Precision, read_bundle
from freqguard.emit.hosts.block import block_of
from freqguard.emit.hosts.compiler import PLATFORMS, find_compiler, shared_library
from freqguard.emit.hosts.dll import dll_sources
from freqguard.emit.hosts.fmu import advised_step_s, fmu_archive, fmu_sources
from freqguard.emit.stored import stored_sources, stored_supervisor
from freqguard.errors import InputError, NoProofError
from freqguard.files.atomic import write_file
from freqguard.interrupts import interruptible
from freqguard.jobs.verify import verify
from freqguard.progress import progress_bar

_USUAL_PLATFORMS = {".fmu": ("linux64", "win64"), ".dll": ("win64",), ".so": ("linux64",)}
_LARGEST_EXPORT = 64 * 2**20


@dataclass(frozen=True)
class Exported:
    name: str
    file: Path
    kind: Literal["fmu", "dll"]
    platforms: tuple[str, ...]
    precision: Precision
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    sample_s: float
    latency_s: float
    step_s: float  # the longest step that the host should take
    power_is_proved: bool
    certificate_sha256: str
    sha256: str  # of the file


@interruptible()
def export(
    folder: str | PathLike[str],
    output: str | PathLike[str],
    *,
    platforms: Sequence[str] | None = None,
) -> Exported:
    """Write the supervisor stored in `folder` as an FMU (`output` ends in .fmu) or as an
    IEEE/CIGRE DLL (.dll for Windows, .so for Linux).

    `platforms` are among "linux64", "win64" and "win32"; by default, the 64-bit ones.
    Raises NoProofError if `folder` does not pass `verify`, and InputError for bad input or a
    missing compiler; `output` is then left as it was.
    """
    folder, output = Path(folder), Path(output)
    chosen = _platforms(output, platforms)
    _check_destination(output)
    facts = stored_supervisor(folder)
    if facts is None:
        raise InputError(
            f"{folder}: was written by 'prove', so it has a guard but no supervisor to export; "
            "give a folder written by 'generate'"
        )
    find_compiler()
    check = verify(folder)
    if check.proved is None:
        failures = check.failures
        more = f" (and {len(failures) - 1} more)" if failures[1:] else ""
        raise NoProofError(
            f"{folder}: does not pass 'verify', so it was not exported: {failures[0]}{more}"
        )

    bundle = read_bundle(folder)
    bundle = replace(bundle, manifest=replace(bundle.manifest, proved=check.proved))
    block, as_fmu = block_of(bundle, facts, stored_sources(folder)), output.suffix.lower() == ".fmu"
    sources, binaries = (fmu_sources if as_fmu else dll_sources)(block), {}
    with progress_bar("compiling", len(chosen), "platform") as bar:
        for platform in chosen:
            binaries[platform] = shared_library(block, sources, platform)
            bar.update()
    content = fmu_archive(block, sources, binaries) if as_fmu else binaries[chosen[0]]
    write_file(output, content)
    return Exported(
        block.name,
        output,
        "fmu" if as_fmu else "dll",
        chosen,
        bundle.manifest.precision,
        tuple(port.name for port in block.inputs),
        tuple(port.name for port in block.outputs) + (("delay_s",) if as_fmu else ()),
        facts.sample_s,
        facts.latency_s,
        advised_step_s(facts),
        facts.filter_is_proved,
        bundle.digest,
        hashlib.sha256(content).hexdigest(),
    )


def _platforms(output: Path, asked: Sequence[str] | None) -> tuple[str, ...]:
    suffix = output.suffix.lower()
    if suffix not in _USUAL_PLATFORMS:
        raise InputError(
            f"{output}: the name must end in .fmu for an FMU, "
            "or in .dll (Windows) or .so (Linux) for an IEEE/CIGRE DLL"
        )
    if not asked:
        return _USUAL_PLATFORMS[suffix]
    asked = [asked] if isinstance(asked, str) else asked
    fitting = [name for name, platform in PLATFORMS.items() if suffix in (".fmu", platform.suffix)]
    for name in asked:
        if name not in fitting:
            known = ", ".join(fitting)
            raise InputError(f"{output}: {name!r} is no platform for a {suffix} file; use {known}")
    if suffix != ".fmu" and len(set(asked)) > 1:
        raise InputError(f"{output}: a DLL is for one platform; export once for each")
    return tuple(name for name in fitting if name in asked)


def _check_destination(output: Path) -> None:
    try:
        if not output.exists():
            return
        if not output.is_file():
            raise InputError(f"{output}: is not a file; give the name of the file to write")
        with output.open("rb") as stream:
            content = stream.read(_LARGEST_EXPORT)
    except OSError as error:
        raise InputError(f"{output}: cannot write there: {error.strerror}") from None
    if content and b"Generated by freqguard" not in content:
        raise InputError(
            f"{output}: was not written by freqguard and would be overwritten; "
            "move it, or choose another name"
        )
