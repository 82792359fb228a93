"""ANDES's own xlsx and json files, checked cell by cell.

ANDES takes its default for a column whose heading it does not know, be it the nominal frequency.
"""

import io
import json
import math
import re
from collections.abc import Collection, Iterator
from typing import Any

from freqguard.errors import InputError
from freqguard.networks.account import Account
from freqguard.networks.names import listed

_SETTINGS, _SETTINGS_COLUMNS = "_config", ("section", "key", "value")
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf)", re.IGNORECASE)

Row = tuple[str, dict[str, Any]]  # its place in words, and its cells by heading


def plain_json(contents: bytes | str, file: str, system: Any, account: Account) -> str:
    """From a workbook's bytes or a json file's text. `system` says what each model takes."""
    models = system.models | system.model_aliases
    tables: dict[str, list[dict[str, Any]]] = {}
    unused = []
    for title, table in _sheets(contents) if isinstance(contents, bytes) else _lists(contents):
        if (kind := _spelt(title, [*models, _SETTINGS])) is None:
            unused += [f"the table {title!r}"] * bool(table)
            continue
        takes = models[kind].params if kind != _SETTINGS else dict.fromkeys(_SETTINGS_COLUMNS)
        where = f"{file}, {title}"
        rows = _below_headings if isinstance(contents, bytes) else _objects
        for place, cells in rows(table, takes, where):
            values = {}
            for heading, cell in cells.items():
                if _is_empty(cell) or heading == "uid":
                    continue
                if name := _spelt(heading, takes):
                    values[name] = _value(cell, takes[name], f"{where}, {place}: {name}")
                else:
                    unused.append(f"{kind}'s column {heading!r}")
            if kind == _SETTINGS:
                _check_setting(values, system, f"{where}, {place}")
            if values and (kind != _SETTINGS or len(values) == len(takes)):
                tables.setdefault(kind, []).append(values)
    if unused:
        words = listed(list(dict.fromkeys(unused)))
        account.notes.append(f"Not used, since ANDES does not know them: {words}.")
    return json.dumps(tables)


def _sheets(contents: bytes) -> list[tuple[str, Any]]:
    import openpyxl  # it comes with ANDES

    book = openpyxl.load_workbook(io.BytesIO(contents), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state them wrongly
    return [(sheet.title, list(sheet.values)) for sheet in book.worksheets]


def _lists(text: str) -> list[tuple[str, Any]]:
    return list(json.loads(text).items())


def _below_headings(table: list[Any], takes: Collection[str], where: str) -> Iterator[Row]:
    known = [sum(bool(_spelt(str(cell), takes)) for cell in row) for row in table]
    if not any(known):
        if any(map(any, table)):
            raise InputError(f"{where}: has no row of headings, such as {listed([*takes], 4)}")
        return
    first = known.index(max(known))
    headings = ["" if cell is None else str(cell).strip() for cell in table[first]]
    for number, row in enumerate(table[first + 1 :], first + 2):
        yield f"row {number}", {key: cell for key, cell in zip(headings, row, strict=False) if key}


def _objects(table: Any, takes: Collection[str], where: str) -> Iterator[Row]:
    if not isinstance(table, list) or not all(isinstance(row, dict) for row in table):
        raise InputError(f"{where}: must be a list of objects, with {listed([*takes], 4)}")
    return ((f"entry {number}", row) for number, row in enumerate(table, 1))


def _spelt(given: str, names: Collection[str]) -> str | None:
    """As ANDES spells it. Case counts only where it tells two names apart."""
    if (given := given.strip()) in names:
        return given
    alike = [name for name in names if name.casefold() == given.casefold()]
    return alike[0] if len(alike) == 1 else None


def _is_empty(cell: Any) -> bool:
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in ("", "nan"))


def _value(cell: Any, parameter: Any, place: str) -> Any:
    from andes.core.param import NumParam

    if isinstance(cell, str) and _NUMBER.fullmatch(cell := cell.strip()):
        cell = float(cell)
    if isinstance(cell, int | float):
        return int(cell) if cell % 1 == 0 else cell
    if isinstance(parameter, NumParam) and parameter.vtype is float and not parameter.iconvert:
        raise InputError(f"{place} must be a number, not {str(cell)[:40]!r}")
    return cell if isinstance(cell, list) else str(cell)


def _check_setting(values: dict[str, Any], system: Any, place: str) -> None:
    sections = ["System", "Runtime", *system.models, *system.routines]
    if section := _spelt(str(values.get("section")), sections):
        values["section"] = section
    elif str(values.get("key")) in ("freq", "mva"):
        raise InputError(f"{place}: the section of {values['key']} must be System")
