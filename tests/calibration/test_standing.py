import numpy as np
import pytest

from freqguard import InputError, calibrate
from freqguard.case import example_path


@pytest.fixture
def fitted(tmp_path):
    """`uncertain`, with its offset of 0.05 Hz and noise of 0.005 Hz, fitted to a slow swing."""

    def run(duration_s, frame_s, swing_hz, noise_hz=0.0, rows_per_frame=1):
        time_s = np.arange(0, duration_s, frame_s)
        hz = 50 + swing_hz * np.sin(time_s * 2 * np.pi / 100)
        hz += np.random.default_rng(0).normal(0, noise_hz, len(hz))
        hz = np.repeat(hz, rows_per_frame)
        columns = np.column_stack([np.arange(len(hz)) * frame_s / rows_per_frame, hz])
        np.savetxt(tmp_path / "a.csv", columns, "%.4f", ",", header="time_s,hz", comments="")
        paths = example_path("uncertain"), tmp_path / "a.csv", tmp_path / "new.toml"
        return calibrate(*paths, overwrite=True)

    return run


def test_a_slow_log_gives_the_offset_and_leaves_the_meter_and_grid_alone(fitted):
    result = fitted(4000, 1, 0.03)
    assert [(c.key, c.before, c.after) for c in result.changes] == [
        ("safety.offset_hz", 0.05, 0.03)
    ]
    assert {"supervisor.noise_hz", "supervisor.meter_frame_s", "grid.droop"} < {*result.unfixed}
    text = result.file.read_text()
    assert text.endswith(example_path("uncertain").read_text().replace("hz = 0.05 ", "hz = 0.03 "))


def test_a_short_recording_raises_bounds_but_does_not_lower_them(fitted):
    assert [change.key for change in fitted(100, 0.04, 0.01, 0.0005).changes] == [
        "supervisor.meter_frame_s"
    ]
    case = fitted(100, 0.04, 0.1, 0.004, rows_per_frame=4).case
    assert case.safety.offset_hz == pytest.approx(0.106, abs=0.003)
    assert case.supervisor.noise_hz == pytest.approx(2.58 * 0.004, rel=0.1)
    assert case.supervisor.meter_frame_s == 0.04


def test_an_offset_past_the_limit_is_refused(fitted):
    with pytest.raises(InputError, match="leaves nothing of the limit"):
        fitted(4000, 1, 0.9)


def test_the_british_week_and_blackout(shared, tmp_path):
    recordings, table = shared / "recordings", tmp_path / "events.csv"
    table.write_text(f"file,loss_mw\n{recordings / 'great_britain_2019-08-09.csv'},1878\n")
    week = recordings / "great_britain_2026-06_1s.parquet"
    result = calibrate(example_path("uncertain"), week, tmp_path / "a.toml")
    assert (result.case.safety.offset_hz, result.events) == (0.186, ())
    result = calibrate(example_path("great_britain"), (), tmp_path / "b.toml", events=table)
    assert result.changes == ()
    assert "15 s apart give no inertia" in result.unfixed["grid.stored_energy_mws"]
