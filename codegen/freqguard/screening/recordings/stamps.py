"""Dates and times of day, as people spell them."""

import re
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from freqguard.screening.formats.cells import CLOCK, DATE, visible

_PARTS = re.compile(
    rf"(?P<date>{DATE}|\d{{8}}(?=[T _]))?(?P<gap>[T _]+)?"
    rf"(?:(?P<clock>{CLOCK}|\d{{6}}(?:\.\d+)?)(?P<half> ?[ap]m)?"
    r"(?P<zone> ?(?:[a-z]{1,4}|[-+]\d\d(?::?\d\d)?))?)?",
    re.I,
)
_COMPACT = {12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S", 17: "%Y%m%d%H%M%S%3f"}
_COMPACT_STAMP = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d(\d*)(\.\d+)?")
_MAX_SPELLINGS = 12
_WORTH_ARROW = 50_000  # rows, to repay the import


@dataclass(frozen=True)
class Spelling:
    pattern: str  # for strptime
    dated: bool
    clocked: bool
    zoned: bool
    order_matters: bool  # the date could be day first or month first

    def parse(self, text: pl.Series) -> pl.Series:
        """Microseconds since 1970, or since midnight without a date."""
        if not self.dated:
            return text.str.to_time(self.pattern, strict=False, cache=False).cast(pl.Int64) // 1000
        if self.pattern.startswith("%Y-%m-%d") and len(text) >= _WORTH_ARROW:
            import pyarrow as pa

            # Several times as fast on ISO 8601, but one bad cell fails them all.
            with suppress(pa.ArrowInvalid):
                kind = pa.timestamp("us", "UTC" if self.zoned else None)
                return pl.Series(text.to_arrow().cast(kind).cast(pa.int64()))
        moments = text.str.to_datetime(self.pattern, time_unit="us", strict=False, cache=False)
        return moments.cast(pl.Int64)


def spelling_of(text: str, order: str) -> Spelling | None:
    """How this one stamp is spelled, with the day and month in `order` where that is open."""
    if compact := _COMPACT_STAMP.fullmatch(text):
        pattern = _COMPACT.get(12 + len(compact[1]))
        fraction = "%.f" * bool(compact[2])
        return Spelling(pattern + fraction, True, True, False, False) if pattern else None
    parts = _PARTS.fullmatch(text)
    if not parts or not (parts["date"] or ":" in (parts["clock"] or "")):
        return None
    date, open_order = _date_pattern(parts["date"] or "", order)
    zone = parts["zone"] or ""
    is_offset = bool(re.search(r"\d|^ ?Z$", zone)) and bool(date)
    zoned = is_offset or (zone.strip().upper() in ("UTC", "GMT") and bool(date))
    zone = " " * zone.startswith(" ") + "%#z" if is_offset and zone.strip() != "Z" else zone
    clock = _clock_pattern(parts["clock"] or "", parts["half"] or "")
    pattern = date + (parts["gap"] or "") + clock + zone
    return Spelling(pattern, bool(date), bool(clock), zoned, open_order)


def _date_pattern(date: str, order: str) -> tuple[str, bool]:
    if not date or date.isdigit():
        return "%Y%m%d" if date else "", False
    first, mark, second, other_mark, third = re.split(r"([-/., ]+)", date)
    year = "%Y" if len(third) == 4 else "%y"
    month_name = "%b" if len(first if first.isalpha() else second) == 3 else "%B"
    if first.isalpha():
        fields, open_order = (month_name, "%d", year), False
    elif second.isalpha():
        fields, open_order = ("%d", month_name, year), False
    elif len(first) == 4:
        fields, open_order = ("%Y", "%m", "%d"), False
    else:
        fields, open_order = ("%m", "%d", year) if order == "mdy" else ("%d", "%m", year), True
    return f"{fields[0]}{mark}{fields[1]}{other_mark}{fields[2]}", open_order


def _clock_pattern(clock: str, half: str) -> str:
    if not clock:
        return ""
    pattern = ("%H%M%S%.f", "%H:%M", "%H:%M:%S%.f")[clock.count(":")]
    return pattern.replace("%H", "%I") + " " * half.startswith(" ") + "%p" if half else pattern


def parse_stamps(text: pl.Series, usual: Spelling, order: str) -> pl.Series:
    """Microseconds for each cell, null where it holds no time.

    One file may mix spellings: a spreadsheet drops the time at midnight, a logger the fraction.
    """
    moments = usual.parse(text)
    if moments.null_count() == text.null_count():
        return moments
    places = (moments.is_null() & text.is_not_null()).arg_true()
    rest = visible(text.gather(places)).str.strip_chars(' \t"\0')
    rest = rest.str.replace(r"(:\d\d),(\d)", "${1}.${2}")
    shapes = rest.str.replace_all(r"\d", "0").filter(rest.str.contains(r"\d"))
    samples = rest.filter(rest.str.contains(r"\d")).filter(shapes.is_first_distinct())
    spellings = dict.fromkeys(spelling_of(sample, order) for sample in samples[:200])
    alike = [s for s in spellings if s and s.dated == usual.dated and s.zoned == usual.zoned]
    for spelling in alike[:_MAX_SPELLINGS]:
        parsed = spelling.parse(rest)
        moments = moments.scatter(places.filter(parsed.is_not_null()), parsed.drop_nulls())
        places, rest = places.filter(parsed.is_null()), rest.filter(parsed.is_null())
    return moments
