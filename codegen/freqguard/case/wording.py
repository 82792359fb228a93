"""The keys of a case as its user wrote them, so that messages can answer in the same terms."""

from collections.abc import Iterator, Mapping
from typing import Any

from freqguard.case.equations import NAMED
from freqguard.case.keys import FORMS


def flattened(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each dotted key of a table that has been read, with its value as JSON can hold it."""
    for typed, value in table.items():
        name = str(typed).strip().lower()
        if isinstance(value, Mapping) and name not in NAMED:
            yield from flattened(value, f"{prefix}{name}.")
        elif isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
            for number, entry in enumerate(value, 1):
                yield from flattened(entry, f"{prefix}{name}[{number}].")
        else:
            yield prefix + name, _plain(value)


def written_key(written: Mapping[str, Any], key: str) -> str:
    """The form in which `key` was written; or, if it was not, `key` in the user's own table."""
    first, dot, rest = key.partition(".")
    if first in ("turbine", "sources[1]"):
        first = "sources[1]" if any(each.startswith("sources[") for each in written) else "turbine"
    table, dot, name = (first + dot + rest).rpartition(".")
    forms = (table + dot + form for form in (name, *FORMS.get(name, ())))
    return next((form for form in forms if form in written), table + dot + name)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, str | int | float | None) else str(value)
