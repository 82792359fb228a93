"""A time that is split over columns: year, month, day, hour, minute, second and finer."""

import re

import numpy as np
import polars as pl

from freqguard.screening.formats.cells import numbers
from freqguard.screening.formats.table import without_unit
from freqguard.screening.results import Floats

SECOND = 10**6
DAY = 86400 * SECOND
CALENDAR = ("year", "month", "day")
# Each field's unit, and the unit that it counts up to.
WITHIN_DAY = {
    "hour": (3600 * SECOND, DAY),
    "minute": (60 * SECOND, 3600 * SECOND),
    "second": (SECOND, 60 * SECOND),
    "millisecond": (1000, SECOND),
    "microsecond": (1, SECOND),
}
_NAMES = {
    "year": r"yr|yy(yy)?|year|jahr|année|año",
    "month": r"mo|mon|month|monat|mois|mes",
    "day": r"dd|day|tag|jour|d[ií]a",
    "hour": r"h|hh|hr|hours?|stunde|heure|hora",
    "minute": r"mi?n|mm|mins|minut[eo]s?",
    "second": r"s|ss|se[ck]s?|seconde?s?|sekunden?|segundos?",
    "millisecond": r"ms|msecs?|millis\w*",
    "microsecond": r"us|μs|usecs?|micros\w*",
}
_YEAR_TO_SECOND = ((1970, 2100), (1, 12), (1, 31), (0, 23), (0, 59), (0, 61))


def find_fields(preview: pl.DataFrame, names: list[str]) -> dict[str, str]:
    """The column for each field: by its name, or by its place in a run from year to second."""
    filled = {name: numbers(preview[name][:1000]) for name in names}
    filled = {name: v[~np.isnan(v)] for name, v in filled.items() if not np.isnan(v).all()}
    found = {
        field: name
        for field, pattern in _NAMES.items()
        for name in filled
        if re.fullmatch(pattern, without_unit(name).strip().casefold())
    }
    for run in zip(*(list(filled)[n:] for n in range(6)), strict=False):
        if _are_year_to_second([filled[name] for name in run]):
            return found | dict(zip(_NAMES, run, strict=False))
    return found


def _are_year_to_second(columns: list[Floats]) -> bool:
    pairs = zip(columns, _YEAR_TO_SECOND, strict=True)
    within = all(low <= values.min() and values.max() <= high for values, (low, high) in pairs)
    return within and not any((values % 1).any() for values in columns[:-1])


def midnights(year: Floats, month: Floats, day: Floats) -> pl.Series:
    """Microseconds since 1970, null where that is no date."""
    digits = pl.Series(((year + 2000 * (year < 100)) * 100 + month) * 100 + day)
    text = digits.cast(pl.Int64, strict=False).cast(pl.String)
    return text.str.to_date("%Y%m%d", strict=False).dt.epoch("us")


def hhmmss(digits: Floats) -> pl.Series:
    """Microseconds since midnight."""
    seconds = digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100
    return pl.Series(np.round(seconds * SECOND)).cast(pl.Int64, strict=False)
