"""Finding a network's files, and reading them into an ANDES system."""

import difflib
import json
import logging
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from freqguard.case import Network
from freqguard.errors import InputError
from freqguard.networks.account import Account
from freqguard.networks.andes_setup import generated_code, quiet, require_andes
from freqguard.networks.names import one_line
from freqguard.networks.psse.circuit import Circuit
from freqguard.networks.psse.devices import add_circuit
from freqguard.networks.psse.dyr import add_dynamics
from freqguard.networks.psse.raw import read_raw
from freqguard.networks.psse.reading import read_circuit
from freqguard.networks.tables import plain_json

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


class Files(NamedTuple):
    main: Path
    dynamics: Path | None


class Reading(NamedTuple):
    system: Any  # ANDES's, not yet set up
    account: Account
    circuit: Circuit | None  # of a raw file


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


def read_system(files: Files, name: str, constant_power: bool) -> Reading:
    settings = [*_SETTINGS, *(_CONSTANT_POWER if constant_power else ())]
    account, circuit, scratch = Account(), None, "\0"
    both = f"{name} with {files.dynamics.name}" if files.dynamics else name
    andes = require_andes()
    generated_code()  # before ANDES is quietened, for its progress to show
    try:
        with quiet() as log, tempfile.TemporaryDirectory(prefix="freqguard-") as scratch:
            if files.main.suffix.lower() == ".raw":
                raw = read_raw(_text(files.main), str(files.main))
                circuit = read_circuit(raw, str(files.main), account)
                system = _new_system(None, settings)
                system.config.freq = raw.nominal_hz or 60.0
                add_circuit(system, circuit)
            else:
                read = _text if files.main.suffix.lower() == ".json" else _contents
                copy = Path(scratch, "network.json")
                copy.write_text(
                    plain_json(read(files.main), name, _blank_system(), account), "ascii"
                )
                system = _new_system(str(copy), settings)
                system.files.case_path = str(files.main.parent.absolute())
                if not andes.io.parse(system):
                    raise InputError(f"{name}: ANDES cannot read it: {first_error(log)}")
            if files.dynamics:
                add_dynamics(system, _text(files.dynamics), str(files.dynamics), account)
    except InputError:
        raise
    except Exception as error:  # ANDES raises whatever a faulty file leads it to
        cause = one_line(error).replace(scratch, "")
        raise InputError(f"{both}: ANDES cannot read it: {cause}") from None
    return Reading(system, account, circuit)


def _new_system(file: str | None, settings: list[str]) -> Any:
    code = str(generated_code())
    return require_andes().System(
        file, default_config=True, no_output=True, pycode_path=code, config_option=settings
    )


@cache
def _blank_system() -> Any:
    return _new_system(None, [*_SETTINGS])


def first_error(log: Sequence[logging.LogRecord]) -> str:
    errors = (record.getMessage() for record in log if record.levelno >= logging.ERROR)
    return one_line(next(errors, "it gives no cause"))


def _contents(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES >> 20} MiB, the limit for a network")
    if not data.strip():
        raise InputError(f"{path}: is empty")
    return data


def _text(path: Path) -> str:
    data = _contents(path)
    try:
        return data.decode(json.detect_encoding(data)).rstrip("\x1a")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace").rstrip("\x1a")
