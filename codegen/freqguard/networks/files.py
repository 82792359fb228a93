"""Finding a network's files, and reading them into an ANDES system."""

import difflib
import json
import logging
import re
import tempfile
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from freqguard.case import Network
from freqguard.errors import InputError
from freqguard.networks.andes_setup import generated_code, quiet, require_andes

MAX_BYTES = 64 * 2**20
_SUFFIXES = (".xlsx", ".json", ".raw")
_SHORT_NAMES = {"ieee14": "ieee14_gentrip", "ieee39": "ieee39_full", "kundur": "kundur_gentrip"}
# A network's file may hold settings. These ones are not its to choose.
_SETTINGS = (
    "Runtime.dime_enabled=0",
    "Runtime.numba=0",
    "Runtime.seed=None",
    "TDS.method=trapezoid",
    "TDS.linesearch=0",
    "TDS.tol=1e-4",
    "TDS.test_init=1",
)
# Reactive power is left to follow the voltage: holding it too collapses the 39-bus system.
_CONSTANT_POWER = ("PQ.p2p=1", "PQ.p2i=0", "PQ.p2z=0")
_TYPOGRAPHY = str.maketrans("‘’−–", "''--", "\u200b\ufeff")


class Files(NamedTuple):
    main: Path
    dynamics: Path | None


def locate(network: Network, folders: Sequence[Path] = (Path(),)) -> Files:
    """A relative path is tried in each of `folders`, and then as one of ANDES's stock cases."""
    main = _find(network.file, folders, _SUFFIXES)
    if main.suffix.lower() not in _SUFFIXES:
        hint = "; give the raw file, and this one as --dynamics" * (main.suffix.lower() == ".dyr")
        raise InputError(f"{main}: a network's file ends in {', '.join(_SUFFIXES)}{hint}")
    if network.dynamics is not None:
        dynamics = _find(network.dynamics, (*folders, main.parent), (".dyr",))
        if dynamics.suffix.lower() != ".dyr":
            raise InputError(f"{dynamics}: the dynamics must be a PSS/E file that ends in .dyr")
        return Files(main, dynamics)
    if main.suffix.lower() != ".raw":
        return Files(main, None)
    beside = [path for path in map(main.with_suffix, (".dyr", ".DYR")) if path.is_file()]
    if not beside:
        raise InputError(
            f"{main}: a raw file holds no machines' dynamics; give --dynamics FILE.dyr"
        )
    return Files(main, beside[0])


def is_stock(path: Path) -> bool:
    return path.is_relative_to(_stock_folder())


def _stock_folder() -> Path:
    return Path(require_andes().get_case("", check=False))


def _find(given: str, folders: Sequence[Path], suffixes: Sequence[str]) -> Path:
    cases = _stock_folder()
    try:
        for folder in folders:
            if (folder / given).is_file():
                return folder / given
    except OSError as error:
        raise InputError(f"{given[:200]}: cannot be read: {error.strerror}") from None
    stock = {
        name.lower(): path
        for suffix in reversed(suffixes)
        for path in sorted(cases.rglob(f"*{suffix}"))
        for name in (path.stem, path.name, path.relative_to(cases).as_posix())
    }
    wanted = given.lower()
    if found := stock.get(_SHORT_NAMES.get(wanted, wanted)):
        return found
    near = difflib.get_close_matches(wanted[:100], [*_SHORT_NAMES, *stock], 1, 0.8)
    hint = f"did you mean {near[0]}?" if near else f"those include {', '.join(_SHORT_NAMES)}"
    raise InputError(f"{given}: is neither a file nor one of ANDES's stock cases; {hint}")


def read_system(files: Files, name: str, constant_power: bool) -> tuple[Any, list[str]]:
    """The system, not yet set up, and notes on what ANDES left out of it."""
    andes, code = require_andes(), generated_code()
    with tempfile.TemporaryDirectory(prefix="freqguard-") as scratch, quiet() as log:
        main, dynamics = (path and _tidied(path, Path(scratch)) for path in files)
        try:
            system = andes.System(
                main,
                addfile=dynamics,
                default_config=True,
                no_output=True,
                pycode_path=str(code),
                config_option=[*_SETTINGS, *(_CONSTANT_POWER if constant_power else ())],
            )
            system.files.case_path = str(files.main.parent.absolute())
            cause = None if andes.io.parse(system) else first_error(log)
        except Exception as error:  # its readers raise whatever a faulty file leads them to
            cause = one_line(error)
    if cause is not None:
        both = f"{name} with {files.dynamics.name}" if files.dynamics else name
        raise InputError(f"{both}: ANDES cannot read it: {cause.replace(scratch, '')}")
    skipped = re.compile("Models not yet supported|<.*> is not an existing model")
    notes = dict.fromkeys(one_line(r.getMessage()) for r in log if skipped.match(r.getMessage()))
    return system, [f"ANDES left part of the network out. {note.rstrip('.')}." for note in notes]


def first_error(log: Sequence[logging.LogRecord]) -> str:
    errors = (record.getMessage() for record in log if record.levelno >= logging.ERROR)
    return one_line(next(errors, "it gives no cause"))


def one_line(problem: object) -> str:
    kind = f"{type(problem).__name__}: " if isinstance(problem, Exception) else ""
    words = "".join(c if c.isprintable() else " " for c in f"{kind}{problem}"[:300]).split()
    return " ".join(words)


def _tidied(path: Path, scratch: Path) -> str:
    """A copy in the one form that ANDES reads everywhere, whatever its encoding and empty lines."""
    suffix = path.suffix.lower()
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES >> 20} MiB, the limit for a network")
    if not data.strip():
        raise InputError(f"{path}: is empty")
    if suffix != ".xlsx":
        text = data.decode(json.detect_encoding(data), "replace").rstrip("\x1a")
        data = _plain_json(text) if suffix == ".json" else _plain_psse(text, path)
    copy = scratch / f"network{suffix}"
    copy.write_bytes(data)
    return str(copy)


def _plain_json(text: str) -> bytes:
    return re.sub(r"[^\x00-\x7f]", lambda found: json.dumps(found[0])[1:-1], text).encode()


def _plain_psse(text: str, path: Path) -> bytes:
    """ANDES takes a number with a stray character for text, and goes on without a word."""
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    lines = re.split(r"\r*\n|\r", text.lstrip("\r\n"))
    for number, line in enumerate(lines, 1):
        if re.search(r"[\x00-\x08\x0e-\x1f]", line):
            raise InputError(f"{path}, line {number}: holds a control character")
    # The two lines after a raw file's first are its title, and count even when empty.
    kept = lines[:3] + [line for line in lines[3:] if line.strip()]
    return "\n".join([*kept, ""]).encode("ascii", "replace")
