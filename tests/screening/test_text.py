"""A recording, saved as people save it, gives the clean file's result or says why not."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest


def semicolons(text):
    return re.sub(r";(\d+)\.", r";\1,", text.replace(",", ";"))


def each_row(change):
    return lambda text: "".join(change(*line.split(",")) + "\n" for line in text.splitlines())


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "a mark on each row": lambda text: text.replace("\n", "\n\ufeff"),
    "marks on each row of UTF-16": lambda text: text.replace("\n", "\n\ufeff").encode("utf-16"),
    "marks of direction": lambda text: text.replace("\n", "\n\u200e").replace(",", ",\u200b"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "Mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "decimal commas": semicolons,
    "Latin-1 preamble": lambda text: (
        "Données de fréquence;\nRéseau;Île\nNominal;60\n2024-03-14;\n\n"
        + semicolons(text).replace("frequency", "Fréquence (Hz)")
    ).encode("latin-1"),
    "Cyrillic names": lambda text: text.replace("time,frequency", "Время,Частота").encode("cp1251"),
    "separator hint": lambda text: "sep=|\n" + text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", "   "),
    "padding": each_row(lambda time, hz: f" {time} , {hz} "),
    "quotes": each_row(lambda time, hz: f'"{time}","{hz}"'),
    "quoted decimal commas": each_row(lambda time, hz: f'{time},"{hz.replace(".", ",")}"'),
    "time last": each_row(lambda time, hz: f"{hz},{time}"),
    "other columns": each_row(lambda time, hz: f"north,{time},{hz},,"),
    "tabs and words": each_row(lambda time, hz: f"Old Town works\t{time}\t{hz}"),
    "no header": lambda text: text.split("\n", 1)[1],
    "row of units": lambda text: text.replace("\n", "\n-,Hz\n", 1),
    "empty rows and a total": lambda text: text.replace("\n", "\n\n,\n", 9) + "Total,71900.1\n",
    "header again": lambda text: text.replace(
        "\n2024-03-14T10:01:00.000", "\ntime,frequency\n2024-03-14T10:01:00.000"
    ),
    "units in cells": each_row(lambda time, hz: f"{time},{hz} Hz"),
    "stray quotes": lambda text: re.sub(r"(10:00:[35]0.000,.*)", r'\1,5" dial', text),
    "line break in a remark": lambda text: re.sub(r"(10:00:30.000,.*)", '\\1,"one\ntwo"', text),
}


@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving(way, screened, as_csv, readings, assert_as_clean):
    assert_as_clean(screened(SAVED[way](as_csv(*readings))))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d.%m.%y %H:%M:%S.%f",
        '"%d.%m.%Y %H:%M:%S,%f"',
        "%Y/%m/%d %H:%M:%S.%f",
        "%d-%b-%Y %H:%M:%S.%f",
        "%d %B %Y %H:%M:%S.%f",
        "%Y%m%d%H%M%S.%f",
        "%Y%m%dT%H%M%S.%f",
        "%Y-%m-%d %H:%M:%S.%f CET",
        "%d.%m.%Y,%H:%M:%S.%f",
    ],
)
def test_spellings_of_time(pattern, screened, as_csv, readings, stamps, assert_as_clean):
    times = [datetime.fromisoformat(stamp).strftime(pattern) for stamp in stamps(readings[0])]
    header = "date,time,f" if ",%H" in pattern else "time,f"
    assert_as_clean(screened(as_csv(times, readings[1], header)))


@pytest.mark.parametrize(
    ("zone", "hours"), [("Z", 0), ("+00:00", 0), (" UTC", 0), ("+05:30", 5.5), ("-0400", -4)]
)
def test_offsets_give_utc(zone, hours, screened, as_csv, readings, stamps, clean, assert_as_clean):
    times = [stamp + zone for stamp in stamps(readings[0] + hours * 3600)]
    assert_as_clean(screened(as_csv(times, readings[1])), clean.events[0].start + "+00:00")


@pytest.mark.parametrize("zone", ["", "Z", "+05:30", " UTC"])
@pytest.mark.parametrize("bad", ["2024-02-30T10:00:00", None])
def test_the_fast_path_for_iso_times_agrees(
    zone, bad, screened, as_csv, readings, stamps, monkeypatch
):
    times = [stamp + zone for stamp in stamps(readings[0])]
    times[9] = bad or times[9]
    slow = screened(as_csv(times, readings[1]))
    monkeypatch.setattr("freqguard.screening.recordings.stamps._WORTH_ARROW", 0)
    assert screened(as_csv(times, readings[1])) == slow
    assert slow.time.unreadable_rows == (bad is not None)


def test_days_as_numbers_beside_a_time(screened, as_csv, readings, stamps, assert_as_clean):
    for day in ("45365", "20240314"):
        times = [f"{day},{stamp[11:]}" for stamp in stamps(readings[0])]
        assert_as_clean(screened(as_csv(times, readings[1], "Date,Time,f")))


def test_a_bad_first_row_is_not_taken_for_the_header(screened, as_csv, readings):
    times = ["about 0", *map(str, readings[0][1:])]
    result = screened(as_csv(times, readings[1]))
    assert (result.columns[0].name, result.time.unreadable_rows) == ("frequency", 1)


def test_times_as_numbers(screened, as_csv, readings, clean, assert_as_clean):
    time, hz = readings
    start = clean.events[0].start
    elapsed = (datetime.fromisoformat(start) - datetime(2024, 3, 14, 10)).total_seconds()
    for header, values, expected in [
        ("t", time, elapsed),
        ("time (ms)", np.round(time * 1000), elapsed),
        ("epoch", time + 1710410400, start + "+00:00"),
        ("timestamp", np.round(time * 1000).astype(int) + 1710410400000, start + "+00:00"),
        ("Date", 45365 + (36000 + time) / 86400, start),
    ]:
        text = as_csv(list(map(str, values)), hz, f"{header},frequency")
        assert_as_clean(screened(text), expected)


def test_times_of_day_run_through_midnight(screened, as_csv, readings, stamps, assert_as_clean):
    times = [stamp[11:] for stamp in stamps(readings[0], "2024-03-14T23:59:15")]
    result = screened(as_csv(times, readings[1]))
    assert_as_clean(result, "23:59:55.200")
    assert (result.time.end, result.time.unordered) == ("00:01:14.900", 0)


def test_a_logger_may_drop_the_fraction(screened, as_csv, readings, assert_as_clean):
    assert_as_clean(screened(as_csv(*readings).replace(":00.000,", ",").replace(".000,", ",")))


def test_day_or_month_first_is_never_guessed(screened, as_csv, readings):
    def text(start):
        moments = [start + timedelta(seconds=second) for second in range(1200)]
        return as_csv([f"{moment:%d/%m/%Y %H:%M:%S}" for moment in moments], readings[1])

    noon = text(datetime(2024, 2, 1, 12))
    assert re.search("'01/02/2024 12:00:00' is ambiguous.*--date-order", screened(noon).error)
    assert screened(noon, date_order="dmy").time.start == "2024-02-01T12:00:00"
    assert screened(noon, date_order="mdy").time.start == "2024-01-02T12:00:00"
    assert screened(text(datetime(2024, 2, 1, 23, 50))).time.end == "2024-02-02T00:09:59"


@pytest.mark.parametrize(
    ("name", "convert", "read_as"),
    [
        ("frequency", lambda hz: hz * 1000, "mHz"),
        ("north", lambda hz: hz * 1000, "mHz"),
        ("f (p.u.)", lambda hz: hz / 60, "per unit"),
        ("value", lambda hz: hz / 60, "per unit"),
        ("frequency", lambda hz: hz - 60, "a deviation in Hz"),
        ("delta_f_hz", lambda hz: hz - 60, "a deviation in Hz"),
        ("Frequency [mHz]", lambda hz: (hz - 60) * 1000, "a deviation in mHz"),
        ("Frequency (rad/s)", lambda hz: hz * 2 * np.pi, "rad/s"),
        ("df_rad_per_s", lambda hz: (hz - 60) * 2 * np.pi, "a deviation in rad/s"),
        ("Frequency Deviation (M Hz)", lambda hz: (hz - 60) * 1000, "a deviation in mHz"),
        ("df_pu", lambda hz: hz / 60 - 1, "a deviation in per unit"),
    ],
)
def test_units(name, convert, read_as, screened, as_csv, readings, assert_as_clean):
    result = screened(as_csv(readings[0], np.round(convert(readings[1]), 10), f"time,{name}"))
    assert_as_clean(result)
    assert result.columns[0].read_as == read_as


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("F1 current (A)", [0.2, 0.7, 1.2]),
        ("F1-IA", [0.2, -0.7, 1.2]),
        ("F2 (kV)", [60, 59, 61]),
        ("F3", [1, 1.01, 0.98]),
        ("Frequency", [0.2, 0.7, 1.2]),
        ("Frequency (Hz)", [0.2, 0.7, 1.2]),
        ("Frequency deviation (cHz)", [0.2, -0.7, 1.2]),
        ("Frequency deviation (Hz)", [12, -30, 9]),
        ("Frequency (rpm)", [60, 59, 61]),
        ("Underfrequency", [0, 1, 1]),
    ],
)
def test_a_name_alone_makes_no_frequency(name, values, screened, as_csv):
    assert name in screened(as_csv(range(3), values, f"time,{name}")).error
    for beside in ("frequency", "north")[: 1 + name.startswith(("F1", "F2", "F3"))]:
        result = screened(as_csv(range(3), [f"{v},60" for v in values], f"time,{name},{beside}"))
        assert ([column.name for column in result.columns], result.events) == ([beside], ())


def test_an_ambiguous_unit_is_asked_for(screened, as_csv, readings, assert_as_clean):
    text = as_csv(readings[0], readings[1] / 60 - 1, "time,deviation")
    assert re.search("ambiguous.*--unit", screened(text).error)
    assert_as_clean(screened(text, unit="deviation-pu"))


def test_marks_of_thousands_in_millihertz(screened, as_csv, grid):
    time, hz = grid({40: 0.35})
    for mark in ",.":
        cells = [f'"{round(value):,}"'.replace(",", mark) for value in (hz - 60) * 1000]
        result = screened(as_csv(time, cells, "time,df (mHz)"))
        assert result.min_hz == pytest.approx(hz.min(), abs=1e-3)


@pytest.mark.parametrize("scale", [1, 1000])
def test_the_other_grid_is_an_error(scale, screened, as_csv, readings):
    error = screened(as_csv(readings[0], (readings[1] - 10) * scale)).error
    assert "50 Hz recording" in error and "60 Hz grid" in error


def test_only_frequency_is_screened(screened, as_csv, readings, assert_as_clean):
    cells = [f"{hz},{59 + n % 3},{hz - 60},1.0,{hz}" for n, hz in enumerate(readings[1])]
    text = as_csv(readings[0], cells, "time,frequency,load_mw,rocof (Hz/s),voltage_pu,east")
    result = screened(text)
    assert_as_clean(result)
    assert "Not screened: 'east'" in result.notes[0]
    assert [c.name for c in screened(text, columns=["EAST", 2]).columns] == ["east", "frequency"]
    assert "there are 'time', 'frequency'" in screened(text, columns="west").error


def test_a_column_with_no_readings_is_named(screened, as_csv, readings):
    result = screened(as_csv(readings[0], [f"{hz},N/A" for hz in readings[1]], "ts,east,west"))
    assert result.notes[0] == "Not taken for frequency: 'west'."


def test_each_column_has_its_own_figures(screened, as_csv, readings):
    time, hz = readings
    north, south = hz.astype(str), np.round(120 - hz, 4).astype(str)
    north[10:20] = south[15:30] = "N/A"
    result = screened(as_csv(time, list(map(",".join, zip(north, south, strict=True))), "ts,N,S"))
    assert result.samples == len(hz) - 5
    assert [column.samples for column in result.columns] == [len(hz) - 10, len(hz) - 15]
    assert (result.min_hz, result.max_hz) == (hz.min(), round(120 - hz.min(), 4))
    assert {(e.column, e.direction) for e in result.events} == {("N", "under"), ("S", "over")}


@pytest.mark.parametrize("mark", ".,")
def test_readings_alone_need_a_period(mark, screened, readings, assert_as_clean):
    text = "\n".join(f"{hz:.4f}".replace(".", mark) for hz in readings[1])
    assert "--sample-period" in screened(text).error
    assert_as_clean(screened(text, sample_period_s=0.1), 40.2)


def test_lost_seconds(screened, as_csv, readings, stamps, clean):
    time, hz = (part[150:] for part in readings)
    text = as_csv([stamp[:16] for stamp in stamps(time)], hz)
    assert re.search("time is ambiguous.*--sample-period", screened(text).error)
    assert screened(text, sample_period_s=0.1).events[0].start == clean.events[0].start


def test_commas_as_both_marks_are_refused(screened, as_csv, readings):
    text = as_csv(readings[0], [f"{hz:.4f}".replace(".", ",") for hz in readings[1]])
    assert "both the separator and the decimal mark" in screened(text).error


@pytest.mark.parametrize("left", ["59", "59.", "5"])
def test_a_file_cut_inside_a_number(left, screened, as_csv, readings):
    result = screened(as_csv(readings[0][:300], [*readings[1][:299], left]).rstrip())
    assert (result.events, result.samples, result.columns[0].missing) == ((), 299, 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time,frequency\n", "no rows of numbers"),
        (bytes(range(256)) * 9, "not text"),
        (b"time,load\n1,700\n2,710\n", "no column holds a frequency"),
        (b"time,frequency\n1,0\n2,0\n", "only zeros"),
        (b"time,f\n1,60.0\n" + b"9" * 2**21, "longer than 1 MiB"),
        (b"1," * 3000 + b"\n", "more than 2,000 columns"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"\x1f\x8b\x08 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged archive"),
        (b"\x93NUMPY and no more", ".npy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_named_with_the_cause(content, cause, screened):
    assert re.search(f"recording.csv: .*{cause}", screened(content).error)
