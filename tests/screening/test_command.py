import csv
import inspect
import json

import numpy as np
import pytest

import freqguard


@pytest.fixture
def recording(tmp_path, as_csv, readings):
    path = tmp_path / "day.csv"
    path.write_text(as_csv(*readings))
    return path


def test_the_table(cli, folder, recording):
    status, out, err = cli("screen", folder, recording)
    assert (status, err) == (0, "")
    assert "read as Hz" in out and "open loop" in out
    (row,) = [line.split() for line in out.splitlines() if line.startswith("frequency")]
    assert row[1] == "2024-03-14T10:00:40.200" and "YES" in row


def test_json_and_the_status_with_a_bad_file(cli, folder, recording, readings, tmp_path):
    status, out, err = cli("screen", folder, tmp_path / "absent.csv", recording, "--json")
    absent, day = json.loads(out)["files"]
    assert status == 2 and absent["error"] in err
    assert (day["path"], day["samples"], day["min_hz"]) == (str(recording), 1200, readings[1].min())
    (event,) = day["events"]
    assert event["crossed_limit"] is True and event["extreme_hz"] == day["min_hz"]
    assert "trace" not in event


@pytest.mark.parametrize("name", ["=1+1", "+1+A1", "-A1", "@SUM(A1)"])
def test_text_in_the_csv_is_no_formula(name, cli, folder, tmp_path, as_csv, grid, monkeypatch):
    monkeypatch.chdir(tmp_path)
    time, hz = grid({20: -0.08, 80: 0.15})
    (tmp_path / "=a.csv").write_text(as_csv(time, hz, f"time,{name}"))
    assert cli("screen", folder, "=a.csv", "--csv", "events.csv")[0] == 0
    worst, other = csv.DictReader((tmp_path / "events.csv").read_text().splitlines())
    assert (worst["file"], worst["column"]) == ("'=a.csv", f"'{name}")
    assert (float(worst["extreme_hz"]), worst["crossed_limit"]) == (hz.min(), "true")
    assert float(other["estimated_loss_pu"]) < 0


def test_the_csv_never_replaces_an_input(cli, folder, recording):
    before = recording.read_bytes()
    assert cli("screen", folder, recording, "--csv", recording)[0] == 2
    assert recording.read_bytes() == before


def test_trajectories_in_each_form(cli, folder, tmp_path):
    states = np.zeros((3, 4, 4))
    states[1, 2:, 0] = -0.6
    np.save(path := tmp_path / "runs.npy", states)
    status, out, _ = cli("screen", folder, path, "--top", 1)
    assert status == 0 and "NO, from sample 2" in out and "And 2 more" in out
    runs = json.loads(cli("screen", folder, path, "--json")[1])["files"][0]["trajectories"]
    assert [run["modes"][4]["windows"][0]["last"] for run in runs] == [3, 1, 3]
    rows = list(csv.DictReader(cli("screen", folder, path, "--csv", "-")[1].splitlines()))
    assert (len(rows), rows[4]["trajectory"], rows[4]["last"]) == (15, "1", "1")


@pytest.mark.parametrize(
    "flags",
    [
        ("--unit", "rpm"),
        ("--sample-period", "0"),
        ("--sample-period", "nan"),
        ("--threshold", "59.8"),
        ("--encoding", "zip"),
        ("--date-order", "ymd"),
        ("--jobs", "0"),
        ("--inertia", "9"),
        ("--time-column", "when"),
    ],
)
def test_bad_flags(flags, cli, folder, recording):
    status, _, err = cli("screen", folder, recording, *flags)
    assert status == 2 and flags[1] in err


def test_every_argument_is_documented():
    for name in inspect.signature(freqguard.screen).parameters:
        assert (
            f"\n        {name}: " in freqguard.screen.__doc__
            or f"\n    {name}: " in freqguard.screen.__doc__
        )
