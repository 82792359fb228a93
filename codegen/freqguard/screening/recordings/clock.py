"""Which column gives the time, and how to read it."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.formats.cells import numbers, tidy
from freqguard.screening.formats.table import InputTable, listed
from freqguard.screening.options import Options
from freqguard.screening.recordings.fields import (
    CALENDAR,
    DAY,
    SECOND,
    WITHIN_DAY,
    find_fields,
    hhmmss,
    midnights,
)
from freqguard.screening.recordings.stamps import Spelling, parse_stamps, spelling_of
from freqguard.screening.results import Moment

NO_TIME = np.iinfo(np.int64).min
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
    fields = find_fields(preview, names)
    for clock in _candidates(table, preview, options, names, fields, chosen):
        clock = _refined(clock, preview, fields)
        if chosen is None or chosen in clock.columns:
            return clock
    if chosen is None:
        return None
    if clock_of_numbers := _number_clock(preview[chosen]):
        return clock_of_numbers
    raise InputError(f"the column {chosen!r} holds no times that can be read")


def _candidates(
    table: InputTable,
    preview: pl.DataFrame,
    options: Options,
    names: list[str],
    fields: dict[str, str],
    chosen: str | None,
) -> Iterator[Clock]:
    """The clocks that the columns could make, the best evidence first."""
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
            yield _stamp_clock(table, preview, columns, options)

    def counters(among: list[str], named: bool) -> Iterator[Clock]:
        keeping = (name for name in among if _keeps_time(preview[name], named))
        return filter(None, (_number_clock(preview[name]) for name in keeping))

    numeric = [name for name in names if name not in (*spellings, *fields.values())]
    yield from counters([name for name in numeric if _NAME.search(name.casefold())], True)
    within_day = [field for field in WITHIN_DAY if field in fields]
    if "hour" in fields and days:
        yield _stamp_clock(table, preview, (days[0],), options)
    if "hour" in fields and all(field in fields for field in CALENDAR):
        date = tuple(fields[field] for field in CALENDAR)
        yield Clock(
            date, "dated", listed(date), lambda f: midnights(*(numbers(f[n]) for n in date))
        )
    if len(within_day) > 1:
        kind: Kind = "time of day" if "hour" in fields else "seconds"
        start = Clock((), kind, "", lambda frame: pl.zeros(frame.height, pl.Int64, eager=True))
        split = _plus(start, fields[within_day[0]], WITHIN_DAY[within_day[0]][0], 2**62)
        if len(_refined(split, preview, fields).columns) > 1:
            yield split
    yield from counters([fields[field] for field in within_day if field != "hour"], True)
    yield from counters([name for name in numeric if name.startswith("column ")], False)
    yield from (_stamp_clock(table, preview, (day,), options) for day in days)


def _keeps_time(column: pl.Series, named: bool) -> bool:
    """A name is not enough: "Time error" and "Timezone" are no clocks. Nor is a row's number."""
    values = numbers(column, thousands=True)
    steps = np.diff(values := values[~np.isnan(values)])
    if not len(steps):
        return named
    if not named:
        counts_rows = values[0] in (0, 1) and (steps == 1).all()
        return bool(np.mean(steps > 0) >= 0.9 and not counts_rows)
    spacing, (fewer, more) = (
        np.diff(np.sort(values)),
        sorted([(steps > 0).sum(), (steps < 0).sum()]),
    )
    shuffled = np.mean(np.abs(spacing - np.median(spacing)) < spacing / 10) >= 0.9
    return bool(shuffled or more > 4 * fewer)


def _plus(clock: Clock, name: str, unit: int, span: int) -> Clock:
    def parse(frame: pl.DataFrame) -> pl.Series:
        field = pl.Series(np.round(numbers(frame[name]) * unit)).cast(pl.Int64, strict=False)
        return clock.parse(frame) + field.set((field < 0) | (field >= span + unit), None)

    read_as = ", ".join(filter(None, (clock.read_as, repr(name))))
    return Clock((*clock.columns, name), clock.kind, read_as, parse)


def _refined(clock: Clock, preview: pl.DataFrame, fields: dict[str, str]) -> Clock:
    """The clock with each field that is finer than it, such as milliseconds beside a time."""
    for field, (unit, span) in WITHIN_DAY.items():
        if (name := fields.get(field)) and name not in clock.columns:
            moments, values = clock.parse(preview).drop_nulls(), numbers(preview[name])
            if np.mean((values < 0) | (values > span / unit)) < 0.1 and (moments % span == 0).all():
                clock = _plus(clock, name, unit, span)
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


def _number_clock(column: pl.Series) -> Clock | None:
    name = column.name
    if column.dtype == pl.Duration:
        return Clock((name,), "seconds", f"{name!r}", lambda f: f[name].dt.total_microseconds())
    values = numbers(column, thousands=True)
    thousands = not np.array_equal(values, numbers(column), equal_nan=True)
    thousands |= bool(_as_text(column).str.contains(",", literal=True).any())
    steps = np.diff(values := values[~np.isnan(values)])
    if not len(values):
        return None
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
    # Seconds do not leap at each hundred, but hours, minutes and seconds run together do.
    leaping = 0 < (steps > 40).sum() == np.count_nonzero(np.diff(values // 100)) < len(steps) / 3
    if leaping and (values % 100 < 60).all() and (values[1:][steps > 40] % 100 <= step).all():
        as_digits = f"{name!r}, as hhmmss"
        return Clock((name,), "time of day", as_digits, lambda f: hhmmss(numbers(f[name])))
    clock = scaled("seconds", "seconds", SECOND)
    return replace(clock, read_as=f"{name!r}, taken to be seconds")
