"""Changing a case's file, while all else stays as its author wrote it."""

import os
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from freqguard.case.data import Case
from freqguard.case.reading import case_from_table, without_modes
from freqguard.case.writing import case_to_table
from freqguard.files.text import read_text, read_toml

_FILE_KEYS = ("cp_table", "file", "dynamics")


class Editable(NamedTuple):
    case: Case
    text: str
    folder: Path  # where the files that it names are found


def editable(case: Case | str | os.PathLike[str]) -> Editable:
    """It need have no modes."""
    if isinstance(case, Case):
        table = case_to_table(case)
        return Editable(case_from_table(table, case.origin), tomlkit.dumps(table), Path())
    path = Path(case)
    return Editable(case_in(read_toml(path), str(path), path.parent), _text(path), path.parent)


def table_in(document: tomlkit.TOMLDocument, name: str) -> Any:
    written = next((key for key in document if key.strip().lower() == name), name)
    return document.setdefault(written, tomlkit.table())


def drop(table: MutableMapping[str, Any], *names: str) -> None:
    for key in [key for key in table if key.strip().lower() in names]:
        del table[key]


def move_files(table: Any, old: Path, new: Path) -> None:
    """A file that the case names is found from the case's own folder."""
    for key, value in list(table.items()):
        for inner in value if isinstance(value, list) else [value]:
            if isinstance(inner, MutableMapping):
                move_files(inner, old, new)
        if key.strip().lower() in _FILE_KEYS and isinstance(value, str) and old != new:
            path = Path(value.strip().replace("\\", "/"))
            if not path.is_absolute() and (old / path).is_file():
                same_drive = old.drive == new.drive
                table[key] = Path(
                    os.path.relpath(old / path, new) if same_drive else old / path
                ).as_posix()


def case_in(tables: Mapping[str, Any], origin: str, folder: Path) -> Case:
    """A fault in the modes is reported, not passed over: mode 1 is part of the grid."""
    if any(key.strip().lower() == "modes" and value for key, value in tables.items()):
        return case_from_table(tables, origin, folder=folder)
    return without_modes(tables, origin, folder)


def _text(path: Path) -> str:
    """Its own, unless only the reader's mending of curly quotes and dashes makes it TOML."""
    text = read_text(path)
    try:
        tomlkit.parse(text)
    except tomlkit.exceptions.TOMLKitError:
        return tomlkit.dumps(read_toml(path))
    return text
