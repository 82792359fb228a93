"""Values known only within a range. A record holds its own, and its field holds the weaker end."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

# For every other key, the highest value is presumably the weakest.
_WEAKEST_AT_LOWEST = (
    *("inertia_s", "damping", "high_pressure_fraction"),
    *("available", "curtailed_percent"),
)
_NUMBERED = re.compile(r"(\w+)\[([1-9]\d*)\]")


class Range(NamedTuple):
    key: str
    low: float
    high: float

    @property
    def weakest(self) -> float:
        """The end at which the frequency presumably falls furthest. Only a search can tell."""
        return self.low if self.key.rpartition(".")[2] in _WEAKEST_AT_LOWEST else self.high


@dataclass(frozen=True)
class Ranged:
    spans: tuple[Range, ...] = field(default=(), kw_only=True, repr=False)

    def ranges(self, prefix: str = "") -> tuple[Range, ...]:
        """A field that `dataclasses.replace` has given another value is no range any more."""
        return tuple(
            span._replace(key=prefix + span.key)
            for span in self.spans
            if getattr(self, span.key) == span.weakest
        )

    def fixed(self, name: str, value: float) -> Self:
        spans = tuple(span for span in self.spans if span.key != name)
        changes: dict[str, Any] = {name: value}
        return replace(self, spans=spans, **changes)


def with_value(record: Any, path: list[str], value: float) -> Any:
    """`record` with the number at `path`, such as ["governors[2]", "droop"], set to `value`."""
    name, *rest = path
    if numbered := _NUMBERED.fullmatch(name):
        name, index = numbered[1], int(numbered[2]) - 1
        items = list(getattr(record, name))
        items[index] = with_value(items[index], rest, value)
        return replace(record, **{name: tuple(items)})
    held = getattr(record, name)
    if rest:
        return replace(record, **{name: with_value(held, rest, value)})
    if not isinstance(held, int | float | None):
        raise AttributeError(name)
    if isinstance(record, Ranged):
        return record.fixed(name, value)
    return replace(record, **{name: value})
