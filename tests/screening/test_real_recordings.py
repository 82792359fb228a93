import pytest

from freqguard import load_case, screen


@pytest.fixture
def real(shared, folder_50):
    return lambda name, **options: screen(folder_50, shared / "recordings" / name, **options).files[
        0
    ]


def test_the_british_blackout(real):
    result = real("great_britain_2019-08-09.csv")
    assert (result.samples, result.min_hz, result.max_hz) == (5757, 48.889, 50.246)
    worst = result.events[0]
    assert (worst.extreme_hz, worst.extreme_at) == (48.889, "2019-08-09T15:53:45")
    assert worst.start == "2019-08-09T15:52:45" and not worst.switch_times_reliable
    assert [event.crossed_limit for event in result.events].count(True) == 1


def test_the_australian_separation(real):
    result = real("australia_2018-08-25.csv")
    assert (result.samples, result.min_hz, result.max_hz) == (2096, 48.994961, 50.461346)
    assert [(c.name, c.samples, c.min_hz, c.max_hz) for c in result.columns] == [
        ("SA", 2096, 49.210228, 50.461346),
        ("NSW", 2096, 48.994961, 50.130562),
    ]
    assert result.events[0].extreme_at == "2018-08-25T13:11:48"


def test_the_resaved_file_needs_its_period(real):
    name = "australia_2018-08-25_resaved.csv"
    assert "ambiguous" in real(name).error and "--sample-period" in real(name).error
    assert real(name, sample_period_s=1).events == real("australia_2018-08-25.csv").events


def test_the_iberian_blackout(real):
    (event,) = real("toledo_2025-04-28_2s.csv").events
    assert (event.extreme_hz, event.extreme_at) == (47.476, "2025-04-28T12:33:22")
    assert event.crossed_limit and not event.complete


def test_the_japanese_earthquake(real):
    result = real("japan_2021-02-13_ups_5s.csv")
    assert (result.samples, result.events[0].extreme_hz) == (7797, 48.4)


def test_a_calm_noisy_meter(shared, root):
    path = shared / "recordings" / "gpa_shelby_30fps.csv"
    (result,) = screen(root / "generated" / "four_bus", path).files
    assert (result.min_hz, result.max_hz, result.events) == (59.95, 59.984, ())
    assert (result.columns[0].replayed_as, result.columns[0].false_alarms) == ("held", 0)


@pytest.mark.parametrize("name", ["relay/1.cfg", "relay/3.cfg"])
def test_relay_records_hold_no_frequency(name, real):
    assert "no channel holds frequency" in real(name).error
    assert "is ambiguous; give --unit" in real(name, columns="2").error


def test_a_50_hz_recording_against_60_hz_guards(shared, folder):
    result = screen(folder, shared / "recordings" / "great_britain_2019-08-09.csv")
    assert "50 Hz recording" in result.files[0].error


def test_each_comtrade_sample_opens_and_lists_its_channels(real, shared):
    paths = sorted((shared / "recordings" / "comtrade").glob("*.cf[fg]"))
    assert len(paths) == 8
    for path in paths:
        channel = {"sample_bin": "VA (kV)", "sample_float32": "test/out1"}.get(path.stem, "IA (A)")
        assert f"the channels are '{channel}" in real(path).error
        if path.suffix == ".cff" or path.with_suffix(".dat").exists():
            # Reading a channel's values shows that the samples open too.
            assert f"column '{channel}" in real(path, columns="2", unit="pu").error


@pytest.mark.slow
def test_the_british_week_against_its_case(shared, root):
    path = shared / "recordings" / "great_britain_2026-06_1s.parquet"
    result = screen(root / "generated" / "uncertain", path)
    assert result.files[0].outside_offset_share == pytest.approx(0.65, abs=0.01)
    assert result.usage[0].activations == 0
    shown_hz = result.files[0].columns[0].survey.offset_hz
    assert 0.15 < shown_hz <= load_case(root / "examples" / "great_britain.toml").safety.offset_hz


@pytest.mark.slow
def test_glitches_of_the_mains_are_no_events(real):
    result = real("wuhan_mains_50fps.parquet")
    assert (result.error, result.events, result.columns[0].dead_meter) == (None, (), 0)
