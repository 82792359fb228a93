"""What every format is read into."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from freqguard.errors import InputError

CHUNK_ROWS = 250_000
_NAMES_SHOWN = 40
Report = Callable[[float], None]  # is told the share of the work done


@dataclass(frozen=True)
class Chunk:
    frame: pl.DataFrame
    done: float  # the share of the file read once this chunk is


@dataclass(frozen=True)
class InputTable:
    """Named columns. Cells are text, unless the format gives them a type."""

    names: tuple[str, ...]
    chunks: Callable[[Sequence[str]], Iterator[Chunk]]  # these columns, from the top at each call
    form: str  # how the file was read, in words
    first_row: int = 1  # the number a user would give the first row of data
    sheet: str | None = None
    units: dict[str, str] = field(default_factory=dict)  # of a recorder's channels, as it states
    notes: list[str] = field(default_factory=list)  # complete once the rows have been read
    line_hz: float | None = None  # the nominal frequency, where the file states it

    def find(self, wanted: str) -> str:
        """The column that a user means, by name or by position from 1."""
        folded = plain_name(wanted)
        for matches in (
            [name for name in self.names if name == wanted],
            [name for name in self.names if plain_name(name) == folded],
            [name for name in self.names if plain_name(without_unit(name)) == folded],
            [name for place, name in enumerate(self.names, 1) if str(place) == wanted],
        ):
            if len(matches) == 1:
                return matches[0]
        raise InputError(f"no column is named {wanted!r}; there are {listed(self.names)}")


def frame_chunks(frame: pl.DataFrame) -> Callable[[Sequence[str]], Iterator[Chunk]]:
    """`InputTable.chunks` for a table that is already in memory."""

    def chunks(columns: Sequence[str]) -> Iterator[Chunk]:
        for start in range(0, frame.height, CHUNK_ROWS):
            done = min(1, (start + CHUNK_ROWS) / frame.height)
            yield Chunk(frame.slice(start, CHUNK_ROWS)[list(columns)], done)

    return chunks


def plain_name(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def without_unit(name: str) -> str:
    return name.replace("[", "(").split("(")[0]


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """The names, with the column's position given to any that is empty or taken."""
    found: dict[str, None] = {}
    for place, name in enumerate(names, 1):
        name = name or f"column {place}"
        while name in found:
            name = f"{name} #{place}"
        found[name] = None
    return tuple(found)


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(repr(name[:60]) for name in names[:_NAMES_SHOWN]) + more
