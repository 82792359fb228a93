"""Faults of the clock and of the meter are counted, and are never taken for events."""

from dataclasses import replace

import numpy as np
import pytest

from freqguard import screen
from freqguard.cli import main

CALM = 60 + np.round(np.random.default_rng(2).normal(0, 0.001, 1000), 4)


def with_stretch(values, at=300):
    hz = CALM.copy()
    hz[at : at + len(values)] = np.round(values, 4)
    return hz


@pytest.fixture
def each_second(screened, as_csv):
    return lambda hz: screened(as_csv(np.arange(len(hz)), hz))


def test_every_row_is_accounted_for(screened, as_csv, grid):
    time, hz = grid({})
    cells = hz.astype(str).astype(object)
    cells[[10, 11, 12, 13, 14]] = ["N/A", "", "NaN", "inf", "about 60"]
    cells[[100, 101]] = "0"
    cells[[200, 210, 220]] = ["-999", "9999", "40"]
    cells[300] = "59.1"
    lines = as_csv(time, cells).splitlines()
    lines[501:601] = ["", "the logger restarted", lines[500]]
    result = screened("\n".join(lines))
    (column,), timing = result.columns, result.time
    assert (column.missing, column.zeros, column.out_of_range, column.spikes) == (5, 2, 3, 1)
    assert (timing.blank_rows, timing.unreadable_rows, timing.repeated) == (1, 1, 1)
    assert (timing.gaps, timing.longest_gap_s) == (1, 10.1)
    assert result.samples == timing.rows - 14 == 1089
    assert result.events == () and 59.99 < result.min_hz < result.max_hz < 60.01
    assert "row 503 has 'the logger restarted'" in " ".join(result.notes)


RUN_DOWNS = {
    "straight": np.linspace(60, 40, 30),
    "settling": 40 + 20 * np.exp(-np.arange(200) / 20),
    "gathering pace": 60 - 20 * np.linspace(0, 1, 40) ** 2,
    "slow and noisy": np.linspace(60, 41, 600) + np.random.default_rng(3).normal(0, 0.01, 600),
    "in three steps": [57.0, 48.0, 41.0],
    "then zero": [*np.linspace(60, 45, 20), *[0] * 50],
    "and up again": [*np.linspace(60, 40, 30), *np.linspace(40, 60, 30)],
}


@pytest.mark.parametrize("shape", RUN_DOWNS)
def test_a_collapse_is_an_event_and_what_follows_a_dead_meter(shape, each_second):
    values = np.round(RUN_DOWNS[shape], 4)
    result = each_second(with_stretch(values))
    (event,), (column,) = result.events, result.columns
    assert event.crossed_limit and not event.complete
    assert event.extreme_hz == result.min_hz == values[values <= 57][0]
    assert column.dead_meter >= np.count_nonzero((values > 0) & (values < 56.5)) - 1
    assert [stretch.kind for stretch in column.dead_stretches] == ["run down"]


@pytest.mark.parametrize(
    ("cells", "count"),
    [
        (["60.0", *["40.0"] * 30], 30),
        (["58.4", "56.9", "55.5", "53.0", "50.0"], 5),
        (["59.1"], 1),
        (["75.0"], 1),
        (["60.0\nnoon,59.2"], 1),
        (["0", "9999", "N/A"], 0),
    ],
)
def test_never_no_event_with_crossings_left_out(cells, count, folder, tmp_path, as_csv, capsys):
    hz = [*CALM[:300], *cells, *CALM[:300]]
    (path := tmp_path / "a.csv").write_text(as_csv(np.arange(len(hz)) / 10, hz))
    (file,) = screen(folder, path).files
    assert (file.events, file.columns[0].left_out_beyond_limit) == ((), count)
    main(["screen", str(folder), str(path)])
    printed = capsys.readouterr().out
    assert ("No event" in printed) == (count == 0)
    assert ("beyond the limit" in printed.splitlines()[-1]) == (count > 0)


@pytest.mark.parametrize("tail", [0, 500])
def test_a_file_that_is_little_but_a_collapse(tail, each_second):
    (event,) = each_second([60, 60, *range(59, 40, -1), *[40] * tail]).events
    assert (event.extreme_hz, event.complete) == (57, False)


DEEP = {
    "and back": ([*np.linspace(60, 56, 10), *np.linspace(56, 60, 60)], 56),
    "past where generators trip": ([*np.linspace(60, 53, 20), *np.linspace(53, 60, 40)], 53),
    "then the meter reads zero": ([*np.linspace(60, 56.5, 10), *[0] * 100], 56.5),
    "then the meter reads 40": ([*np.linspace(60, 58, 10), *[40] * 100], 58),
    "a pause, then the meter runs down": ([*np.linspace(60, 58, 5), *[58] * 10, 57, 55, 53], 57),
    "steeply, then the meter freezes": ([59.5, 58.5, *[57.5] * 500], 57.5),
    "then the meter freezes": ([*np.linspace(60, 59, 20), *[59] * 500], 59),
    "for one reading a second apart": ([59.3], 59.3),
}


@pytest.mark.parametrize("shape", DEEP)
def test_a_deep_event_is_not_written_off(shape, each_second):
    values, lowest = DEEP[shape]
    (event,) = each_second(with_stretch(values)).events
    assert event.extreme_hz == lowest and event.crossed_limit
    assert event.complete == ("meter" not in shape)


def test_a_frozen_meter_is_no_event(each_second):
    result = each_second(with_stretch([59.2] * 400))
    assert (result.events, result.columns[0].dead_meter, result.samples) == ((), 400, 600)
    assert result.columns[0].dead_stretches[0].kind == "frozen"


def test_a_steady_reading_near_nominal_is_valid_but_noted(each_second):
    result = each_second(with_stretch([60.01] * 400))
    assert (result.samples, result.columns[0].unchanging) == (1000, 399)
    assert "may have frozen" in result.notes[-1]


def test_a_long_flat_event_in_a_noiseless_file_is_one_event(each_second, small_chunks, monkeypatch):
    small_chunks(2000)
    monkeypatch.setattr("freqguard.screening.recordings.meter.MAX_HELD", 1600)
    result = each_second([60.0] * 100 + [59.7] * 2500 + [60.0] * 100)
    assert result.samples == 2700
    assert [event.duration_s for event in result.events] == [2499]


def test_a_meter_that_is_off_at_first(screened, as_csv, readings, small_chunks, clean):
    small_chunks(2000)
    result = screened(as_csv(readings[0], [0] * 200 + list(readings[1][200:])))
    assert (result.columns[0].zeros, result.events[0].start) == (200, clean.events[0].start)


@pytest.mark.parametrize(
    ("start", "hours", "lowest_at"),
    [
        ("2024-10-27T01:55", -1, "2024-10-27T01:01:40"),
        ("2024-03-31T00:55", 1, "2024-03-31T02:01:40"),
    ],
)
def test_a_clock_change_inside_an_event(start, hours, lowest_at, screened, as_csv, stamps):
    hz = with_stretch([*np.linspace(60, 59.4, 151), *np.linspace(59.41, 60, 100)], at=250)
    time = np.arange(1000) + 3600 * hours * (np.arange(1000) >= 300)
    result = screened(as_csv(stamps(time, start), hz))
    assert (result.time.clock_changes, result.time.gaps, result.time.unordered) == (1, 0, 0)
    (event,) = result.events
    assert (event.extreme_at, result.samples) == (lowest_at, 1000)
    assert 150 < event.duration_s < 200


def test_rows_out_of_order_are_sorted(screened, as_csv, readings, assert_as_clean):
    order = np.random.default_rng(4).permutation(1200)
    result = screened(as_csv(readings[0][order], readings[1][order]))
    assert_as_clean(result)
    assert result.time.unordered == (np.diff(order) < 0).sum()


def test_overlapping_exports(screened, as_csv, readings, assert_as_clean):
    order = np.r_[:700, 350:1200]
    result = screened(as_csv(readings[0][order], readings[1][order]))
    assert_as_clean(result)
    assert result.time.repeated == 350


def test_newest_first(screened, as_csv, readings, small_chunks, assert_as_clean):
    small_chunks(3000)
    assert_as_clean(screened(as_csv(readings[0][::-1], readings[1][::-1])))


def test_halves_joined_the_wrong_way_lose_nothing(screened, as_csv, readings, small_chunks, clean):
    small_chunks(3000)
    order = np.r_[900:1200, :900]
    result = screened(as_csv(readings[0][order], readings[1][order]))
    assert (result.samples, result.time.unordered) == (1200, 1)
    assert [event.start for event in result.events] == [clean.events[0].start]


@pytest.mark.parametrize("size", [300, 10**6])
def test_a_slower_rate_is_no_string_of_gaps(size, screened, as_csv, small_chunks):
    small_chunks(size)
    time = np.cumsum([*[0.02] * 500, *[0.1] * 100, 0.7, *[0.1] * 99, *[0.02] * 298, 0.04, 0.06])
    timing = screened(as_csv(time, CALM)).time
    assert (timing.gaps, timing.longest_gap_s) == (3, 0.7)


def test_a_step_across_a_gap_is_no_fall(screened, as_csv):
    hz = CALM + 0.15 * np.where(np.arange(1000) < 500, 1, -1)
    result = screened(as_csv(np.arange(1000) / 10 + 5 * (np.arange(1000) >= 500), hz))
    assert (result.events, result.time.gaps, result.columns[0].false_alarms) == ((), 1, 0)


@pytest.mark.parametrize("size", [700, 5000, 30_000])
def test_chunks_change_nothing(size, screened, as_csv, grid, small_chunks):
    time, hz = grid({20: 0.15, 70: -0.1, 150: 0.06, 330: 0.2}, seconds=400)
    hz[[300, 1000, 2000]] = [np.nan, 0, 59]
    hz[2500:2540] = np.linspace(60, 40, 40)
    text = as_csv(np.delete(time, np.s_[3400:3450]), np.delete(hz, np.s_[3400:3450]))
    whole = screened(text)
    small_chunks(size)
    cut = screened(text)
    assert len(whole.events) == 5
    assert cut.events == whole.events
    assert replace(cut, events=()) == replace(whole, events=())
