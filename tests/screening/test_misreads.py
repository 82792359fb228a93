"""Files that look like something else are read rightly, or refused."""

import re

import numpy as np
import pytest

from freqguard.screening.context import read_context
from freqguard.screening.options import Options
from freqguard.screening.readings import read_channels

START_S = 9 * 3600 + 59 * 60 + 30
PATTERNS = {
    "Year,Month,Day,Hour,Minute,Second": "2020,3,17,{h},{m},{s:.1f}",
    "Jahr,Monat,Tag,Stunde,Minute,Sekunde,ms": "2020,3,17,{h},{m},{whole},{ms}",
    "a,b,c,d,e,g": "2020,3,17,{h},{m},{s:.1f}",
    "date,hour,min,sec": "2020-03-17,{h},{m},{s:.1f}",
    "Date,Time,Millisecond": "2020-03-17,{h:02}:{m:02}:{whole:02},{ms}",
    "time,Second": "2020-03-17 {h:02}:{m:02},{s:.1f}",
    "time,Hour,Second": "2020-03-17 {h:02}:{m:02}:{s:04.1f},{h},{whole}",
    "Hour,Minute,Second": "{h},{m},{s:.1f}",
    "time": "{h}{m:02}{s:04.1f}",
}


def table(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([*[header] * bool(header), *rows, ""])


def split(pattern, time, start_s=START_S):
    for ms in np.round((time + start_s) * 1000).astype(int).tolist():
        h, m, rest = ms // 3_600_000, ms // 60_000 % 60, ms % 60_000
        yield pattern.format(h=h, m=m, s=rest / 1000, whole=rest // 1000, ms=rest % 1000)


@pytest.mark.parametrize("header", PATTERNS)
def test_a_time_split_over_columns(header, screened, readings, assert_as_clean):
    result = screened(table(f"{header},f (Hz)", split(PATTERNS[header], readings[0]), readings[1]))
    assert_as_clean(result, "2020-03-17T" * ("2020" in PATTERNS[header]) + "10:00:10.200")


def test_minutes_are_not_hertz(screened, grid):
    time, hz = grid({}, seconds=55)
    for pattern in ("2020,3,17,{h},{m},{s:.1f}", "{m},{s:.1f}"):
        text = table("", split(pattern, time, 9 * 3600 + 59 * 60), np.round(hz - 60, 4))
        assert "--unit" in screened(text).error
    assert screened(text, columns="3", unit="deviation-hz").min_hz == hz.min()
    humid = table("time,RH,T1", time, 59 + np.arange(len(time)) % 3, hz + 1.5)
    assert "no column holds a frequency" in screened(humid).error


@pytest.mark.parametrize("period", [0.1, 0.164])
@pytest.mark.parametrize("header", ["Second,f", "t,f", ""])
def test_a_clock_that_runs_twice_is_refused(header, period, screened, grid):
    time, hz = grid({40: 0.15}, seconds=70, period=period)
    assert "time is ambiguous" in screened(table(header, np.round(time % 60, 3), hz)).error


def test_a_name_alone_makes_no_clock(screened, readings, assert_as_clean):
    time, hz = readings
    wander, row = np.round(np.random.default_rng(0).normal(size=len(hz)), 3), np.arange(len(hz))
    assert_as_clean(screened(table("Time error,Timezone,t,f", wander, row * 0 + 1, time, hz)), 40.2)
    for text in (table("Time error,f", wander, hz), table(",f", row, hz)):
        assert "no column gives the time" in screened(text).error
    assert screened(text, time_column="1").time.sample_period_s == 1


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t, hz, n: (t, hz - 0.5 * (n % 4 == 0)), "300 jump about"),
        (lambda t, hz, n: (t, np.where(n > 800, hz * 1000, hz)), "are no frequency"),
        (lambda t, hz, n: (t, np.char.add(hz.astype(str), np.where(n > 800, "*", ""))), "399 hold"),
        (lambda t, hz, n: (np.where(n > 800, "later", t), hz), "399 of 1,200 rows"),
    ],
)
def test_much_is_never_thrown_away(spoil, cause, screened, readings):
    assert cause in screened(table("t,frequency", *spoil(*readings, np.arange(1200)))).error


def test_marks_for_no_reading_may_be_many(screened, readings):
    hz = np.where(np.arange(1200) > 800, -999, readings[1])
    assert screened(table("t,frequency", readings[0], hz)).samples == 801


@pytest.mark.parametrize("glitch", [[-0.4, -23, -1.2], [1.2, -2.4, 1.3], [0.6, 25, 24, -0.2]])
def test_a_phase_step_is_no_event(glitch, screened, grid):
    time, hz = grid({}, seconds=40, period=0.02)
    hz[1000 : 1000 + len(glitch)] += glitch
    result = screened(table("t,f", time, hz))
    assert (result.events, result.columns[0].dead_meter) == ((), 0)
    assert result.samples == len(hz) - len(glitch)


@pytest.mark.parametrize(("frame_s", "period_s"), [(10, 1), (2, 0.1), (2.5, 1)])
def test_a_log_that_is_faster_than_its_meter(frame_s, period_s, screened):
    updates = np.arange(0, 300, frame_s)
    hz = np.interp(updates, [100, 110, 200], [60, 59.77, 60])
    hz = np.round(hz + np.random.default_rng(0).normal(0, 0.002, len(hz)), 3)
    time = np.round(np.arange(0, 300, period_s), 1)
    result = screened(table("t,f", time, hz[(time / frame_s + 1e-9).astype(int)]))
    (event,), (column,) = result.events, result.columns
    assert event.fastest_fall_hz_s == pytest.approx(0.023, rel=0.35 if frame_s < 10 else 0.02)
    assert (event.support_at, column.false_alarms, result.samples) == (None, 0, len(time))
    assert column.survey.frame_s == pytest.approx(frame_s, rel=0.02)
    assert "updates only every" in " ".join(result.notes)


def test_a_coarse_meter_is_not_a_slow_one(screened, grid):
    time, hz = grid({40: 0.15}, period=0.02, noise=0)
    (column,) = screened(table("t,f", time, np.round(hz, 2))).columns
    assert (column.survey.frame_s, column.survey.resolution_hz) == (0.02, 0.01)


@pytest.mark.parametrize(
    "header",
    [
        "All calculations,Harbour,Harbour,Mill\nb:tnow in s,m:u in p.u.,m:fehz in Hz,m:fehz in Hz",
        "All calculations,Quay,Harbour,Mill\nTime in s,m:u in p.u.,f in Hz,Frequency in Hz",
        ",Harbour,,Mill\ntime,voltage,frequency,frequency\ns,pu,Hz,Hz",
        "time,voltage,frequency,frequency\nt,Harbour,Harbour,Mill",
    ],
)
def test_a_header_of_two_rows(header, screened, readings):
    time, hz = readings
    result = screened(table(header, time, hz * 0 + 1.01, hz, np.round(hz - 0.02, 4)))
    found = {re.search("Harbour|Mill", c.name)[0]: c.min_hz for c in result.columns}
    assert found == {"Harbour": hz.min(), "Mill": round(hz.min() - 0.02, 4)}


def test_readings_for_other_jobs(folder, tmp_path, as_csv, readings):
    time, hz = readings[0], readings[1].copy()
    hz[100] = 0
    (path := tmp_path / "a.csv").write_text(as_csv(time, hz))
    (channel,) = read_channels(path, read_context(folder, Options()).case)
    np.testing.assert_allclose([channel.time_s, channel.hz], np.delete([time, hz], 100, axis=1))
    assert channel.seconds(channel.label(40.2)) == channel.seconds("10:00:40.2") == 40.2
