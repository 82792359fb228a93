"""Which column gives the time, and how to read it."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.formats.cells import numbers, tidy
from freqguard.screening.formats.table import InputTable, listed, without_unit
from freqguard.screening.options import Options
from freqguard.screening.recordings.stamps import Spelling, parse_stamps, spelling_of
from freqguard.screening.results import Floats, Moment

NO_TIME = np.iinfo(np.int64).min
SECOND = 10**6
DAY = 86400 * SECOND
_YEARS_1900_TO_2200 = (-2_208_988_800 * SECOND, 7_258_118_400 * SECOND)
_SERIAL_1970 = 25569
_NAME = re.compile(
    r"time|date|stamp|epoch|zeit|temps|tiempo|fecha|elapsed|tnow"
    r"|(^|[^a-z])(t|ts|tid|aika|hora|utc|unix|soc)($|[^a-z])|^(m?s|secs?|(milli)?seconds?)$"
)
_DATE_NAME = re.compile(r"date|datum|day|fecha")
_UNITS = (
    (r"ms|msec|millis\w*", "milliseconds", 10**3),
    (r"us|μs|micros\w*", "microseconds", 1),
    (r"ns|nanos\w*", "nanoseconds", 10**-3),
    (r"min|minutes?", "minutes", 60 * SECOND),
    (r"h|hours?", "hours", 3600 * SECOND),
    (r"s|secs?|seconds?", "seconds", SECOND),
)
# The fields of a time that is split over columns: a name, the field's unit, and the next one up.
_FIELDS = (
    (r"h|hh|hr|hours?|stunde|heure|hora", 3600 * SECOND, DAY),
    (r"mi?n|mm|mins|minut[eo]s?", 60 * SECOND, 3600 * SECOND),
    (r"s|ss|se[ck]s?|seconde?s?|sekunden?|segundos?", SECOND, 60 * SECOND),
    (r"ms|msecs?|millis\w*", 10**3, SECOND),
    (r"us|μs|usecs?|micros\w*", 1, SECOND),
)
_CALENDAR = (
    r"y|yr|yy(yy)?|year|jahr|année|año",
    r"mo|mon|month|monat|mois|mes",
    r"d|dd|day|tag|jour|d[ií]a",
)
_YEAR_TO_SECOND = ((1970, 2100), (1, 12), (1, 31), (0, 23), (0, 59), (0, 61))
Kind = Literal["dated", "utc", "time of day", "seconds"]


@dataclass(frozen=True)
class Clock:
    columns: tuple[str, ...]
    kind: Kind
    read_as: str
    parse: Callable[[pl.DataFrame], pl.Series]  # microseconds, null where there is no time

    def read(self, frame: pl.DataFrame) -> NDArray[np.int64]:
        moments = self.parse(frame).fill_null(NO_TIME).to_numpy()
        earliest, latest = _YEARS_1900_TO_2200
        return np.where((moments < earliest) | (moments > latest), NO_TIME, moments)


def label(kind: Kind, microseconds: int) -> Moment:
    if kind == "seconds":
        return microseconds / SECOND
    moment = datetime(1970, 1, 1, tzinfo=UTC if kind == "utc" else None)
    moment += timedelta(microseconds=microseconds)
    digits = "milliseconds" if microseconds % SECOND and not microseconds % 1000 else "auto"
    return (moment.time() if kind == "time of day" else moment).isoformat(timespec=digits)


def microseconds(kind: Kind, moment: Moment) -> tuple[int, bool]:
    """The inverse of `label`, and whether it counts from a fixed moment rather than midnight."""
    if kind == "seconds":
        return round(float(moment) * SECOND), True
    text = str(moment).strip()
    dated = not re.match(r"\d\d?:", text)
    stamp = datetime.fromisoformat(text if dated else f"1970-01-01T{'0' * (text[1] == ':')}{text}")
    since = stamp.replace(tzinfo=stamp.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return since // timedelta(microseconds=1), dated and kind != "time of day"


def find_clock(
    table: InputTable, preview: pl.DataFrame, options: Options, taken: Collection[str]
) -> Clock | None:
    """The table's clock, among the columns not `taken` for something else."""
    names = [name for name in preview.columns if name not in taken]
    chosen = table.find(options.time_column) if options.time_column else None
    fields = _field_names(preview, names)
    clock = _stamps(table, preview, options, names, chosen) or _calendar(fields)
    if clock is None or (chosen and chosen not in (*clock.columns, *fields.values())):
        clock = _counter(preview, names, fields, chosen)
    if chosen and clock is None:
        raise InputError(f"the column {chosen!r} holds no times that can be read")
    return clock and _refined(clock, preview, fields)


def _stamps(
    table: InputTable, preview: pl.DataFrame, options: Options, names: list[str], chosen: str | None
) -> Clock | None:
    """A clock from columns that spell a date or a time of day."""
    texts = {name: _as_text(preview[name]) for name in names}
    spellings = {name: found for name in names if (found := _usual_spelling(texts[name]))}
    days = [n for n, s in spellings.items() if s.dated and _is_whole_days(texts[n], s)]
    hours = [n for n, s in spellings.items() if not s.dated]
    full = [n for n, s in spellings.items() if s.dated and s.clocked and n not in days]
    # Of several, the one that tells most rows apart, such as the time beside a settlement period.
    full.sort(key=lambda name: -texts[name].n_unique())
    pairs = [(day, hour) for day in days for hour in hours]
    for columns in [*((name,) for name in full), *pairs, *((name,) for name in hours)]:
        if chosen is None or chosen in columns:
            return _stamp_clock(table, preview, columns, options)
    # A date alone gives way to a count of seconds beside it, but not to the fields of a time.
    fields = _field_names(preview, names)
    others = [name for name in names if name not in spellings]
    if days and (
        chosen in days
        or _FIELDS[0][0] in fields
        or not (chosen or _counter(preview, others, fields, None))
    ):
        return _stamp_clock(table, preview, (chosen if chosen in days else days[0],), options)
    return None


def _field_names(preview: pl.DataFrame, names: list[str]) -> dict[str, str]:
    """The column for each field of a split time: by its name, or by its place after a year."""
    patterns = [*_CALENDAR, *(pattern for pattern, _, _ in _FIELDS)]
    filled = {
        name: v[np.isfinite(v)]
        for name in names
        if np.isfinite(v := numbers(preview[name][:1000])).any()
    }
    for start in range(len(names) - 5):
        run = names[start : start + 6]
        if all(
            name in filled
            and low <= filled[name].min()
            and filled[name].max() <= high
            and (name == run[-1] or not (filled[name] % 1).any())
            for name, (low, high) in zip(run, _YEAR_TO_SECOND, strict=True)
        ):
            filled = {name: values for name, values in filled.items() if name not in run}
            found = dict(zip(patterns, run, strict=False))
            break
    else:
        found = {}
    plain = {name: without_unit(name).strip().casefold() for name in filled}
    return {p: name for p in patterns for name in filled if re.fullmatch(p, plain[name])} | found


def _calendar(fields: dict[str, str]) -> Clock | None:
    """Whole days, from a year, a month and a day in columns of their own."""
    if not all(pattern in fields for pattern in (*_CALENDAR, _FIELDS[0][0])):
        return None
    columns = tuple(fields[pattern] for pattern in _CALENDAR)

    def parse(frame: pl.DataFrame) -> pl.Series:
        year, month, day = (numbers(frame[name]) for name in columns)
        digits = pl.Series(((year + 2000 * (year < 100)) * 100 + month) * 100 + day)
        text = digits.cast(pl.Int64, strict=False).cast(pl.String)
        return text.str.to_date("%Y%m%d", strict=False).dt.epoch("us")

    return Clock(columns, "dated", listed(columns), parse)


def _counter(
    preview: pl.DataFrame, names: list[str], fields: dict[str, str], chosen: str | None
) -> Clock | None:
    """A clock from numbers: the first field of a split time, or a column that behaves as time."""
    split = [fields[pattern] for pattern, _, _ in _FIELDS if pattern in fields]
    named = [name for name in names if _NAME.search(name.casefold())]
    unnamed = [name for name in names if name.startswith("column ")]
    whole = [name for name in named if name not in split]
    for name in [chosen] if chosen else [*whole, *split, *unnamed]:
        if preview[name].dtype == pl.Duration:
            return Clock((name,), "seconds", repr(name), lambda f: f[name].dt.total_microseconds())  # noqa: B023
        values = numbers(preview[name], thousands=True)
        values = values[~np.isnan(values)]
        first_field = len(split) > 1 and name == split[0]
        if len(values) and first_field:
            unit = next(unit for pattern, unit, _ in _FIELDS if fields.get(pattern) == name)
            daily = unit == _FIELDS[0][1] and values.max() < 24
            start = Clock((), "time of day" if daily else "seconds", "", _zeros)
            joined = _refined(_plus(start, name, unit), preview, fields)
            if len(joined.columns) > 1:
                return joined
        if len(values) and (chosen or _keeps_time(values, named=name not in unnamed)):
            return _number_clock(preview[name], values)
    return None


def _keeps_time(values: Floats, named: bool) -> bool:
    """A name is not enough: "Time error" and "Timezone" are no clocks. Nor is a row's number."""
    steps, spacing = np.diff(values), np.diff(np.sort(values))
    if not named:
        counts_rows = values[0] in (0, 1) and (steps == 1).all()
        return not counts_rows and bool((steps > 0).sum() >= max(1, 0.9 * len(steps)))
    forward, back = (steps > 0).sum(), (steps < 0).sum()
    shuffled = (
        len(steps) == 0 or np.mean(np.abs(spacing - np.median(spacing)) < spacing / 10) >= 0.9
    )
    return bool(shuffled or max(forward, back) > 4 * min(forward, back))


def _zeros(frame: pl.DataFrame) -> pl.Series:
    return pl.zeros(frame.height, pl.Int64, eager=True)


def _plus(clock: Clock, name: str, unit: int) -> Clock:
    def parse(frame: pl.DataFrame) -> pl.Series:
        field = pl.Series(np.round(numbers(frame[name]) * unit)).cast(pl.Int64, strict=False)
        return clock.parse(frame) + field

    read_as = ", ".join(filter(None, (clock.read_as, repr(name))))
    return Clock((*clock.columns, name), clock.kind, read_as, parse)


def _refined(clock: Clock, preview: pl.DataFrame, fields: dict[str, str]) -> Clock:
    """The clock with each field that is finer than it, such as milliseconds beside a time."""
    for pattern, unit, span in _FIELDS:
        if (name := fields.get(pattern)) and name not in clock.columns:
            moments, values = clock.parse(preview).drop_nulls(), numbers(preview[name])
            coarse = (moments % span == 0).all()
            if coarse and np.nanmin(values) >= 0 and np.nanmax(values) < span / unit + 1:
                clock = _plus(clock, name, unit)
    return clock


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Binary, pl.Object):
        return pl.Series(column.name, [None] * len(column), pl.String)
    if isinstance(column.dtype, pl.Datetime):
        return column.cast(pl.Int64).cast(pl.Datetime(column.dtype.time_unit)).dt.to_string()
    text = column.dt.to_string() if column.dtype.is_temporal() else column.cast(pl.String)
    return _dates_spelled(text) if _DATE_NAME.fullmatch(column.name.casefold()) else text


def _dates_spelled(text: pl.Series) -> pl.Series:
    """Whole days that were written as numbers, 20240314 or a spreadsheet's 45365, as ISO dates."""
    first = text.head(100).drop_nulls()
    if first.is_empty() or not first.str.contains(r"^([3-6]\d{4}|(19|20)\d{6})$").all():
        return text
    if len(first[0]) == 8:
        return text.str.to_date("%Y%m%d", strict=False).dt.to_string()
    days = text.cast(pl.UInt16, strict=False).cast(pl.Int32) - _SERIAL_1970
    return days.cast(pl.Date).dt.to_string()


def _usual_spelling(text: pl.Series, order: str = "dmy") -> Spelling | None:
    filled = text.drop_nulls()
    cells = [tidy(cell[:80]) for cell in filled.gather_every(1 + len(filled) // 40)]
    counts = Counter(spelling_of(cell, order) for cell in cells if re.search(r"\d", cell))
    return counts.most_common(1)[0][0] if counts else None


def _is_whole_days(text: pl.Series, spelling: Spelling) -> bool:
    return not spelling.clocked or text.str.contains(r"[ T]0?0:00(:00(\.0+)?)?$").all()


def _stamp_clock(
    table: InputTable, preview: pl.DataFrame, columns: tuple[str, ...], options: Options
) -> Clock:
    where = " and ".join(map(repr, columns))
    stored = preview[columns[0]].dtype
    if len(columns) == 1 and isinstance(stored, pl.Datetime):
        kind: Kind = "utc" if stored.time_zone else "dated"
        return Clock(columns, kind, f"{where}, as stored", lambda f: f[columns[0]].dt.epoch("us"))

    def text(frame: pl.DataFrame) -> pl.Series:
        if len(columns) == 1:
            return _as_text(frame[columns[0]])
        day, hour = (_as_text(frame[name]).str.strip_chars() for name in columns)
        return day.str.replace(r"[ T]0?0:00(:00(\.0+)?)?$", "") + " " + hour

    def in_order(order: str) -> tuple[Clock, Spelling]:
        spelling = _usual_spelling(text(preview), order)
        if spelling is None:
            raise InputError(f"{where} do not make up a date and a time")
        kind: Kind = "utc" if spelling.zoned else "dated" if spelling.dated else "time of day"
        read_as = f"{where}, spelled {spelling.pattern.replace('%.f', '')}"
        return Clock(
            columns, kind, read_as, lambda f: parse_stamps(text(f), spelling, order)
        ), spelling

    clock, spelling = in_order(options.date_order or "dmy")
    # No country writes the month first with points.
    if options.date_order or not spelling.order_matters or spelling.pattern.startswith("%d."):
        return clock
    return _settle_order(table, clock, in_order("mdy")[0])


def _settle_order(table: InputTable, day_first: Clock, month_first: Clock) -> Clock:
    """The order that reads more rows, or that makes one day follow the next."""
    example = None
    for chunk in table.chunks(day_first.columns):
        one, other = day_first.read(chunk.frame), month_first.read(chunk.frame)
        if lead := np.count_nonzero(one != NO_TIME) - np.count_nonzero(other != NO_TIME):
            return day_first if lead > 0 else month_first
        read = (one != NO_TIME) & (other != NO_TIME)
        next_days = [_crosses_midnight(moments[read]) for moments in (one, other)]
        if next_days[0] != next_days[1]:
            return day_first if next_days[0] else month_first
        if example is None and (one != other).any():
            example = chunk.frame[day_first.columns[0]][int(np.argmax(one != other))]
    if example is None:
        return day_first
    raise InputError(
        f"the date {tidy(example)!r} is ambiguous: it could be day first or month first; "
        "give --date-order dmy or --date-order mdy"
    )


def _crosses_midnight(moments: NDArray[np.int64]) -> bool:
    return bool(((np.diff(moments // DAY) != 0) & (np.abs(np.diff(moments)) <= DAY / 24)).any())


def _number_clock(column: pl.Series, values: Floats) -> Clock:
    name, steps = column.name, np.diff(values)
    plain = numbers(column)
    thousands = not np.array_equal(values, plain[~np.isnan(plain)])
    thousands |= bool(_as_text(column).str.contains(",", literal=True).any())
    middle = float(np.median(values))
    step = float(np.median(np.abs(steps[steps != 0]))) if steps.any() else 0.0

    def scaled(kind: Kind, words: str, scale: float, zero: int = 0, tick: int = 1) -> Clock:
        def parse(frame: pl.DataFrame) -> pl.Series:
            ticks = (numbers(frame[name], thousands) - zero) * (scale / tick)
            return pl.Series(np.round(ticks) * tick).cast(pl.Int64, strict=False)

        return Clock((name,), kind, f"{name!r}, in {words}", parse)

    for power, unit in ((9, "seconds"), (12, "ms"), (15, "µs"), (18, "ns")):
        if 0.6 <= middle / 10**power < 4:
            return scaled("utc", f"{unit} since 1970", 10 ** (15 - power))
    words = set(re.split(r"[\W_]+", name.casefold()))
    for pattern, unit, scale in _UNITS:
        if any(re.fullmatch(pattern, word) for word in words):
            return scaled("seconds", unit, scale)
    if 30_000 < middle < 70_000 and 0 < step < 0.00099:
        return scaled("dated", "spreadsheet days", DAY, _SERIAL_1970, tick=1000)
    clock = scaled("seconds", "seconds", SECOND)
    return replace(clock, read_as=f"{name!r}, taken to be seconds")
