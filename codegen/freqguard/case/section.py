"""One table of a case file, read key by key, with errors that name the file and the key."""

import difflib
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from freqguard.case import keys
from freqguard.case.ranges import Range
from freqguard.errors import InputError

_HOMES = {
    "[grid]": keys.GRID,
    "[safety]": keys.SAFETY,
    "[[modes]]": keys.MODE,
    "[supervisor]": keys.SUPERVISOR,
    "[synthesis]": keys.SYNTHESIS,
    "[network]": keys.NETWORK,
    "the top of the file, before any table": keys.TOP,
}


class Section:
    def __init__(
        self, table: object, origin: str, path: str, known: keys.Keys, folder: Path | None = None
    ) -> None:
        self.origin, self.path, self.known = origin, path, known
        self.folder = folder  # where the files that it names are; None if it may name none
        if not isinstance(table, Mapping):
            raise InputError(f"{origin}: {path or 'the case'}: expected a table of keys")
        self.values: dict[str, Any] = {}
        self.spans: tuple[Range, ...] = ()  # the ranges read so far
        for typed, value in table.items():
            name = str(typed).strip().lower()
            if name in self.values:
                self.fail(name, "is given twice, in different letter case")
            self.values[name] = _plain(value)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def place(self, name: str) -> str:
        return f"{self.origin}: {self.path}.{name}" if self.path else f"{self.origin}: {name}"

    def fail(self, name: str, cause: str) -> NoReturn:
        raise InputError(f"{self.place(name)}: {cause}")

    def refuse_unknown(self) -> None:
        for name in self.values:
            if name not in self.known:
                shown = name if name.isprintable() and 0 < len(name) < 60 else repr(name[:60])
                self.fail(shown, f"unknown key; {self._suggestion(name[:60])}")

    def _suggestion(self, name: str) -> str:
        for home, known in _HOMES.items():
            if name in known:
                return f"it belongs in {home}"
        longer = [known for known in self.known if known.startswith(f"{name}_")]
        if nearest := difflib.get_close_matches(name, self.known, 1) or longer:
            return f"did you mean {nearest[0]}?"
        return f"the keys here are {', '.join(self.known)}"

    def choose_variant(self, name: str, variants: Mapping[str, keys.Keys], default: str) -> str:
        """Read a key, such as `model`, that decides which other keys the table may hold."""
        chosen = self.choice(name, default)
        self.known = self.known | variants[chosen]
        for given in self.values:
            owners = [f'"{variant}"' for variant, known in variants.items() if given in known]
            if owners and given not in self.known:
                self.fail(given, f'belongs to {name} = {" or ".join(owners)}, not "{chosen}"')
        self.refuse_unknown()
        return chosen

    def require(self, name: str) -> Any:
        if name not in self:
            unit = self.known[name].unit
            self.fail(name, "is missing" + (f"; give it in {unit}" if unit else ""))
        return self.values[name]

    def one_of(self, *names: str) -> str:
        """Which form of one quantity is given; the first if none is."""
        given = [name for name in names if name in self]
        if len(given) > 1:
            self.fail(given[0], f"is also given as {given[1]}; keep one of the two")
        return given[0] if given else names[0]

    def number(self, name: str, default: float | None = None) -> float:
        if name not in self and default is not None:
            return default
        return self.as_number(name, self.require(name))

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if name in self else None

    def numbers(self, name: str) -> tuple[float, ...]:
        """A list of numbers, or one number without brackets."""
        return tuple(self.as_number(name, item) for item in as_list(self.require(name)))

    def ends(self, name: str) -> tuple[float, float]:
        values = self.numbers(name)
        if len(values) not in (1, 2) or values[0] > values[-1]:
            self.fail(name, "expected one number, or a range as [lowest, highest]")
        return values[0], values[-1]

    def ranged(self, name: str, default: float | None = None) -> float:
        """A number, or the weaker end of a range, which joins `spans`."""
        if name not in self and default is not None:
            return default
        return self._span(name, *self.ends(name))

    def ranged_as(self, given: str, name: str, convert: Callable[[float], float]) -> float:
        """The same for `name`, written as the key `given` in another unit."""
        ends = (self.converted(given, name, convert(end)) for end in self.ends(given))
        return self._span(name, *sorted(ends))

    def _span(self, name: str, low: float, high: float) -> float:
        span = Range(name, low, high)
        self.spans += (span,) * (low < high)
        return span.weakest

    def lag(self, name: str, default: float | None = None) -> float:
        """A time constant or a range of them. 0 is no lag, and no state."""
        low, high = self.ends(name) if name in self else (0.0, 0.0)
        if any(0 < end < keys.LEAST_LAG_S for end in (low, high)):
            self.fail(name, f"must be at least {keys.LEAST_LAG_S:g} s, or 0 for no lag")
        return self.ranged(name, default)

    def one_lag(self, name: str, default: float) -> float:
        self.optional_number(name)  # refuses a range
        return self.lag(name, default)

    def integer(self, name: str) -> int:
        return self.as_integer(name, self.require(name))

    def as_number(self, name: str, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            hint = "; write it without quotes" if isinstance(value, str) else ""
            self.fail(name, f"expected a number, found {shortened(value)}{hint}")
        if abs(value) > 1e300 or math.isnan(value):
            self.fail(name, f"expected a finite number, found {shortened(value)}")
        if bounds := self._missed_bounds(name, value):
            hint = ", as a distance from nominal" if name in _DISTANCES else ""
            self.fail(name, f"must be {bounds}{hint}; found {value:g}")
        return float(value) + 0.0  # turns −0.0 into 0.0

    def as_integer(self, name: str, value: object) -> int:
        number = self.as_number(name, value)
        if not number.is_integer():
            self.fail(name, f"expected a whole number, found {number:g}")
        return int(number)

    def converted(self, given: str, name: str, value: float) -> float:
        """Hold a value worked out from the key `given` to the limits of the key `name`."""
        if bounds := self._missed_bounds(name, value):
            self.fail(
                given,
                f"gives {name} = {value:g}, which must be {bounds}; check its unit"
                + " and grid.base_mva" * ("_mw" in given),
            )
        return value

    def _missed_bounds(self, name: str, value: float) -> str | None:
        unit, low, high, _ = self.known[name]
        if low is None or high is None or low <= value <= high:
            return None
        return f"from {low:g} to {high:g} {unit}".strip()

    def base_for(self, name: str, base_mva: float | None) -> float:
        if base_mva is None:
            self.fail(name, "needs the system's size; give grid.base_mva")
        return base_mva

    def power(
        self, stem: str, base_mva: float | None, default: float | None = None, per: str = ""
    ) -> float:
        """A power in per unit, given as `<stem>_pu<per>` or as `<stem>_mw<per>`."""
        per_unit, megawatts = f"{stem}_pu{per}", f"{stem}_mw{per}"
        if self.one_of(per_unit, megawatts) == megawatts:
            value = self.number(megawatts) / self.base_for(megawatts, base_mva)
            return self.converted(megawatts, per_unit, value)
        if per_unit not in self and default is None:
            self.fail(per_unit, f"is missing; give it, or {megawatts}")
        return self.number(per_unit, default)

    def optional_power(self, stem: str, base_mva: float | None, per: str = "") -> float | None:
        given = f"{stem}_pu{per}" in self or f"{stem}_mw{per}" in self
        return self.power(stem, base_mva, per=per) if given else None

    def choice(self, name: str, default: str) -> str:
        value, choices = self.values.get(name, default), self.known[name].choices
        spelt = {_bare(choice): choice for choice in choices}
        if not isinstance(value, str) or _bare(value) not in spelt:
            listed = ", ".join(f'"{choice}"' for choice in choices)
            self.fail(name, f"must be one of {listed}; found {shortened(value)}")
        return spelt[_bare(value)]

    def file(self, name: str) -> Path:
        value = self.require(name)
        if not isinstance(value, str | os.PathLike) or not str(value).isprintable():
            self.fail(name, f"expected a file's name in quotes, found {shortened(value)}")
        if self.folder is None:
            self.fail(name, "a stored case may not name a file")
        return self.folder / str(value).strip().replace("\\", "/")

    def part(self, name: str, entries: Iterable[str]) -> "Section":
        """For the numbers of an inner table whose keys are the user's own names."""
        return Section(
            {}, self.origin, f"{self.path}.{name}", dict.fromkeys(entries, self.known[name])
        )

    def table(self, name: str, known: keys.Keys) -> "Section":
        return Section(self.values.get(name, {}), self.origin, name, known, self.folder)

    def tables(self, name: str, known: keys.Keys, most: int) -> list["Section"]:
        """The [[name]] tables, numbered from 1 in messages."""
        items, path = self.values.get(name), f"{self.path}.{name}".lstrip(".")
        if not items or not isinstance(items, list | tuple):
            self.fail(name, f"expected one or more tables, each headed [[{path}]]")
        if len(items) > most:
            self.fail(name, f"there are {len(items)}; the limit is {most}")
        return [
            Section(item, self.origin, f"{path}[{n}]", known, self.folder)
            for n, item in enumerate(items, 1)
        ]


_DISTANCES = ("limit_hz", "below_hz", "above_hz")


def _plain(value: Any) -> Any:
    """numpy's numbers and arrays as Python's own, at any depth, so that they can be stored."""
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "dtype") and hasattr(value, "tolist") else value


def as_list(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def shortened(value: object) -> str:
    if isinstance(value, int) and abs(value) > 1e300:
        return "a huge number"
    if isinstance(value, Mapping | list):
        return "a list" if isinstance(value, list) else "a table"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 40 else text[:39] + "…"


def _bare(text: str) -> str:
    return re.sub(r"[\s._-]", "", text.lower())
