"""How far stored numbers may be from those computed here, whose last digits vary by machine."""

from collections.abc import Iterator
from typing import Any

import numpy as np

_TABLE_TOLERANCE = 1e-6


def table_faults(stored: Any, wanted: Any) -> Iterator[str]:
    if (place := _first_difference(stored, wanted, "")) is not None:
        what = place.lstrip(".") or "its list of keys"
        yield f"supervisor.json: {what} does not follow from the case in manifest.json"


def _first_difference(stored: Any, wanted: Any, place: str) -> str | None:
    if isinstance(wanted, float):
        return None if _close([stored], [wanted], 1e-7) else place
    if type(stored) is not type(wanted):
        return place
    if isinstance(wanted, dict) and stored.keys() == wanted.keys():
        parts = [(stored[key], wanted[key], f"{place}.{key}") for key in wanted]
    elif isinstance(wanted, list) and len(stored) == len(wanted):
        if wanted and isinstance(wanted[0], float):
            speck = 1e-3 * _TABLE_TOLERANCE * max(1e-3, *map(abs, wanted))
            return None if _close(stored, wanted, speck) else place
        parts = [(a, b, place) for a, b in zip(stored, wanted, strict=True)]
    else:
        return None if stored == wanted else place
    return next(filter(None, (_first_difference(*part) for part in parts)), None)


def _close(stored: list[Any], wanted: list[float], speck: float) -> bool:
    numbers = all(type(value) in (int, float) and abs(value) < 1e308 for value in stored)
    return numbers and np.allclose(np.array(stored, float), wanted, _TABLE_TOLERANCE, speck)
