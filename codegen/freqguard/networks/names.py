"""Finding a network's devices by the names that a user gives, and printing such names."""

from collections.abc import Sequence

_MOST_LISTED = 60


def place_of(wanted: str, indices: Sequence[object], names: Sequence[object]) -> int | None:
    """By ANDES's index or, failing that, by a name that only one device has."""
    for labels in (indices, names):
        for plain in (str, str.casefold):
            found = [
                n for n, it in enumerate(labels) if plain(one_line(it)) == plain(wanted.strip())
            ]
            if len(found) == 1:
                return found[0]
    return None


def listed(items: Sequence[object], most: int = _MOST_LISTED) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(one_line, items[:most])) + more


def one_line(problem: object) -> str:
    kind = f"{type(problem).__name__}: " if isinstance(problem, Exception) else ""
    words = "".join(c if c.isprintable() else " " for c in f"{kind}{problem}"[:300]).split()
    return " ".join(words)
