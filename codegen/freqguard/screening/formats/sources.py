"""The files to screen, found in folders and archives, and their unpacked bytes."""

import glob
import gzip
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO

from freqguard.errors import InputError

MAX_UNPACKED = 64 * 2**30
MAX_RATIO = 200  # recordings shrink 3 to 30 times
RATIO_FREE = 64 * 2**20  # up to this size, any ratio is harmless
MAX_MEMBERS = 100_000
_TEXT = {".csv", ".tsv", ".tab", ".txt", ".dat", ".psv", ".prn", ".asc"}
_SUFFIXES = _TEXT | {".xlsx", ".xlsm", ".parquet", ".pq", ".npy", ".cfg", ".cff", ".zip"}


@dataclass(frozen=True)
class Source:
    """One file, or one member of a zip archive."""

    path: str  # as the user gave it
    location: Path  # absolute, for workers that run elsewhere
    member: str | None = None
    size: int = 0
    partner: "Source | None" = None  # the .dat of a COMTRADE .cfg

    @property
    def name(self) -> PurePosixPath:
        """The name in lower case, less any .gz."""
        return PurePosixPath((self.member or self.location.as_posix()).lower().removesuffix(".gz"))


class Stream:
    """A source's unpacked bytes, within the limits on archives."""

    def __init__(self, stored: IO[bytes], stored_size: int, packed_size: int) -> None:
        self._stored, self._stored_size, self._packed_size = stored, stored_size, packed_size
        self.gzipped = stored.read(2) == b"\x1f\x8b"
        stored.seek(0)
        self._bytes = gzip.GzipFile(fileobj=stored) if self.gzipped else stored

    def read(self, size: int = -1, /) -> bytes:
        data = self._bytes.read(size)
        if self.gzipped:
            check_unpacked(self._bytes.tell(), self.done * self._packed_size)
        return data

    @property
    def done(self) -> float:
        return self._stored.tell() / max(self._stored_size, 1)


def check_unpacked(unpacked: int, packed: float) -> None:
    if unpacked > MAX_UNPACKED or unpacked > max(RATIO_FREE, MAX_RATIO * packed):
        raise InputError(
            f"it unpacks to more than the limit for an archive, {MAX_UNPACKED >> 30} GiB or "
            f"{MAX_RATIO} times its packed size; if it is a recording, unpack it first"
        )


@contextmanager
def open_source(source: Source) -> Iterator[Stream]:
    with ExitStack() as stack:
        if source.member is None:
            stored: IO[bytes] = stack.enter_context(source.location.open("rb"))
            size = packed = os.fstat(stored.fileno()).st_size
        else:
            archive = stack.enter_context(zipfile.ZipFile(source.location))
            entry = archive.getinfo(source.member)
            if entry.flag_bits & 1:
                raise InputError("it is locked with a password; unpack it first")
            size, packed = entry.file_size, entry.compress_size
            stored = stack.enter_context(archive.open(entry))
        yield Stream(stored, size, packed)


def read_whole(source: Source, limit: int, what: str) -> bytes:
    with open_source(source) as stream:
        parts, size = [], source.size
        while size <= limit and (part := stream.read(2**24)):
            parts.append(part)
            size = sum(map(len, parts))
    if size > limit:
        raise InputError(f"larger than {limit >> 20} MiB, the limit for {what}")
    return b"".join(parts)


@contextmanager
def on_disk(source: Source) -> Iterator[Path]:
    """The source as a plain file, for the formats that are not read from start to end."""
    with open_source(source) as stream:
        if source.member is None and not stream.gzipped:
            yield source.location
            return
        with tempfile.TemporaryDirectory(prefix="freqguard-", ignore_cleanup_errors=True) as folder:
            unpacked = Path(folder, "unpacked")
            with unpacked.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
            yield unpacked


def find_sources(path: str, skipped: list[str]) -> list[Source | tuple[str, str]]:
    """Each source there, or its path and fault. Files of no known type are added to `skipped`."""
    if re.search(r"[*?[]", path) and not os.path.lexists(path):  # Windows' shells leave these
        for pattern in (path, path.replace("[", "[[]")):
            if matches := sorted(glob.glob(pattern, recursive=True)):  # noqa: PTH207
                return [found for match in matches for found in find_sources(match, skipped)]
        return [(path, "no file has this name, or matches it as a pattern")]
    try:
        sources = _in_folder(path, skipped) if path and Path(path).is_dir() else [_named(path)]
    except (OSError, ValueError) as error:
        return [(path, _fault(error))]
    if not sources:
        return [(path, f"holds no recording: no {', '.join(sorted(_SUFFIXES))} file")]
    found: list[Source | tuple[str, str]] = []
    for source in sources:
        try:
            found.extend(_members(source, skipped))
        except (OSError, zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            found.append((source.path, _fault(error)))
    return found


def _fault(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"cannot be read: {error.strerror or error}"
    return str(error) if isinstance(error, InputError) else f"a damaged archive ({error})"


def _file(path: str) -> Source:
    location = Path(path).absolute()
    return Source(path, location, size=location.stat().st_size if location.exists() else 0)


def _named(path: str) -> Source:
    """The source for a file that the user names; either half of a COMTRADE pair gives both."""
    source = _file(path)
    if source.name.suffix not in (".cfg", ".dat") or not source.location.exists():
        return source
    stem = source.location.name[: len(source.name.stem)]
    beside = (str(entry) for entry in Path(path).parent.iterdir() if entry.name.startswith(stem))
    pairs = _paired([_file(entry) for entry in sorted(beside)])
    halves = ((pair, half) for pair in pairs for half in (pair, pair.partner) if half)
    return next((pair for pair, half in halves if half.location == source.location), source)


def _in_folder(folder: str, skipped: list[str]) -> list[Source]:
    def refuse(error: OSError) -> None:
        raise error

    files: list[Source] = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(filter(_is_visible, folders))
        files.extend(_file(str(Path(parent, name))) for name in sorted(filter(_is_visible, names)))
    skipped.extend(file.path for file in files if file.name.suffix not in _SUFFIXES)
    return _paired([file for file in files if file.name.suffix in _SUFFIXES])


def _is_visible(name: str) -> bool:
    return not name.startswith((".", "~$", "__MACOSX"))


def _members(source: Source, skipped: list[str]) -> list[Source]:
    if source.location.exists() and not source.location.is_file():
        raise InputError("not a regular file; a pipe cannot be read twice, so save it first")
    with source.location.open("rb") as stream:
        if stream.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return [source]
    with zipfile.ZipFile(source.location) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    if len(entries) > MAX_MEMBERS:
        raise InputError(f"holds more than {MAX_MEMBERS:,} files, the limit for an archive")
    check_unpacked(sum(entry.file_size for entry in entries), source.size)
    if any(entry.filename == "xl/workbook.xml" for entry in entries):
        return [source]
    members = [
        replace(source, member=entry.filename, size=entry.file_size)
        for entry in entries
        if all(map(_is_visible, PurePosixPath(entry.filename).parts))
    ]
    skipped.extend(f"{m.path}/{m.member}" for m in members if m.name.suffix not in _SUFFIXES)
    if known := _paired([member for member in members if member.name.suffix in _SUFFIXES]):
        return known
    raise InputError("the archive holds no recording")


def _paired(sources: list[Source]) -> list[Source]:
    """The sources, each COMTRADE .dat folded into its .cfg."""
    data = {source.name: source for source in sources if source.name.suffix == ".dat"}
    pairs = [
        replace(source, partner=data.get(source.name.with_suffix(".dat")))
        if source.name.suffix == ".cfg"
        else source
        for source in sources
    ]
    taken = {pair.partner for pair in pairs}
    return [pair for pair in pairs if pair not in taken]
