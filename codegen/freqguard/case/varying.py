"""A case with some numbers changed, as if its user had edited the file.

So whatever is written in terms of a number follows it: the surplus follows the loss, and gains on
a source's rating follow that rating.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

from freqguard.case import keys
from freqguard.case.data import Case
from freqguard.case.reading import case_from_table
from freqguard.case.section import as_list
from freqguard.case.sources import MODELS
from freqguard.case.writing import case_to_table
from freqguard.errors import InputError

Table = dict[str, Any]
_STEP = re.compile(r"(\w+)(?:\[([1-9]\d{0,3})\])?")
_SIDES = ("below_hz", "above_hz")


@dataclass(frozen=True)
class Number:
    """Where one number stands in a case's tables."""

    table: tuple[str | int, ...]  # list entries count from 0
    name: str
    entry: int | None  # which source's, in a mode
    unit: str

    @property
    def forms(self) -> set[str]:
        """The keys in which the same quantity may be written."""
        if self.name in _SIDES or "parameters" in self.table:
            return {self.name}
        groups = ({own, *others} for own, others in keys.FORMS.items() if own not in _SIDES)
        sharing = (group for group in groups if self.name in group and "cp_table" not in group)
        return {self.name}.union(*sharing)


class Variable:
    """A case, ready to be read again with other numbers."""

    def __init__(self, case: Case) -> None:
        self.case, self._folder = case, Path(case.origin).parent
        self._tables = case_to_table(case)
        with suppress(InputError):  # a case built or changed by hand has no keys as written
            written = _nested(case.written)
            if case_from_table(written, case.origin, folder=self._folder) == case:
                self._tables = written

    def number(self, key: str) -> Number:
        """Raises InputError unless the dotted `key` is a number that this case may have."""
        steps = [_STEP.fullmatch(part) for part in key.strip().split(".")]
        if len(steps) < 2 or not all(steps):
            self._refuse(key, "expected a table and a key, such as grid.inertia_s")
        *outer, (name, entry) = (step.groups() for step in steps if step)
        path: list[str | int] = []
        for table, index in outer:
            path += [table.lower()] + ([int(index) - 1] if index else [])
        if path[0] == "turbine" and "sources" in self._tables and len(self.case.sources) == 1:
            path[:1] = ["sources", 0]
        elif path[:2] == ["sources", 0] and "turbine" in self._tables:
            path[:2] = ["turbine"]
        known = self._numbers_in(key, path)
        name = name if "parameters" in path else name.lower()
        if name not in known:
            close = get_close_matches(name, known, 1)
            hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}"
            self._refuse(key, f"is no number of this case; {hint}")
        return Number(tuple(path), name, self._entry(key, path, name, entry), known[name].unit)

    def at(self, values: Mapping[Number, float]) -> Case:
        """A number replaces a range. Raises InputError where the file would be refused."""
        tables = deepcopy(self._tables)
        for number, value in values.items():
            table = _table_at(tables, number.table)
            if number.name in _SIDES and "limit_hz" in table:
                table |= dict.fromkeys(_SIDES, table.pop("limit_hz"))
            if number.table == ("grid",) and "inertia_s" in number.forms:
                table.pop("inertia_bands", None)
            if number.entry is None:
                table[number.name] = value
            else:
                table[number.name] = self._per_source(table, number)
                table[number.name][number.entry] = value
            for other in number.forms - {number.name}:
                table.pop(other, None)
        return case_from_table(tables, self.case.origin, folder=self._folder)

    def _numbers_in(self, key: str, path: list[str | int]) -> keys.Keys:
        case, known = self.case, None
        match path:
            case ["grid"] if case.grid.governors:
                known = {n: k for n, k in keys.GRID.items() if n not in keys.FLEETS_OWN}
            case ["grid"]:
                known = keys.GRID | keys.GOVERNORS[case.grid.governor]
            case ["grid", "governors", int(n)] if n < len(case.grid.governors):
                known = keys.FLEET | keys.GOVERNORS[case.grid.governors[n].governor]
            case ["safety"]:
                known = keys.SAFETY
            case ["supervisor"]:
                known = keys.SUPERVISOR
            case ["modes", int(n)] if n < len(case.modes):
                known = keys.MODE
            case ["turbine"] if "turbine" in self._tables:
                known = keys.SOURCE | MODELS[case.sources[0].model]
            case ["sources", int(n)] if n < len(case.sources):
                known = keys.SOURCE | MODELS[case.sources[n].model]
            case ["turbine" | "sources", *_, "parameters"]:
                with suppress(LookupError, TypeError):
                    if names := _table_at(deepcopy(self._tables), tuple(path)):
                        return dict.fromkeys(names, keys.Key())
        if known is None:
            sources = ", ".join(map(case.source_key, range(len(case.sources))))
            fleets = "".join(f"grid.governors[{n + 1}], " for n in range(len(case.grid.governors)))
            modes = f"modes[1] to modes[{len(case.modes)}]"
            tables = f"grid, {fleets}safety, {sources}, {modes} and supervisor"
            self._refuse(key, f"names no table that can be varied; there are {tables}")
        return {name: each for name, each in known.items() if each.low is not None}

    def _entry(self, key: str, path: list[str | int], name: str, given: str | None) -> int | None:
        count = len(self.case.sources)
        if path[0] != "modes":
            return (
                self._refuse(key, "only a mode's keys have an entry for each source")
                if given
                else None
            )
        if (given is None and count > 1) or int(given or 1) > count:
            self._refuse(key, f"name one of the {count} sources, as in {name}[1]")
        if count == 1:
            return None
        number, table = Number(tuple(path), name, None, ""), _table_at(self._tables, tuple(path))
        written = number.forms & table.keys()
        if written - {name} and not hasattr(self.case.modes[0], name):
            self._refuse(key, f"the other sources' are written as {written.pop()}; vary that")
        return int(given or 1) - 1

    def _per_source(self, table: Table, number: Number) -> list[float]:
        if number.name not in table and number.forms & table.keys():
            return list(getattr(self.case.modes[int(number.table[1])], number.name))
        values = as_list(table.get(number.name, 0.0))
        return values * len(self.case.sources) if len(values) == 1 else values

    def _refuse(self, key: str, cause: str) -> NoReturn:
        shown = key if key.isprintable() and 0 < len(key) < 80 else repr(key[:80])
        raise InputError(f"{self.case.origin}: {shown}: {cause}")


def _table_at(tables: Table, path: tuple[str | int, ...]) -> Table:
    """Made empty where it is missing."""
    found: Any = tables
    for step, following in zip(path, (*path[1:], ""), strict=False):
        if isinstance(step, int):
            found += [{} for _ in range(step + 1 - len(found))]
            found = found[step]
        else:
            found = found.setdefault(step, [] if isinstance(following, int) else {})
    return found


def _nested(written: Mapping[str, Any]) -> Table:
    """The tables that `flattened` was given."""
    tables: Table = {}
    for key, value in written.items():
        *outer, name = key.split(".")
        path = re.findall(r"\w+", ".".join(outer))
        steps = tuple(int(step) - 1 if step.isdigit() else step for step in path)
        _table_at(tables, steps)[name] = deepcopy(value)
    return tables
