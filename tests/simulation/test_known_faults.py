"""`stress` finds the known faults of supervisors that an earlier release wrote."""

import json
import shlex
import tarfile
from pathlib import Path

import pytest

from freqguard import stress

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faulty")
    with tarfile.open(Path(__file__).with_name("faulty_supervisors.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


def replay(cli, command):
    return json.loads(cli(*shlex.split(command)[1:], "--json")[1])


def test_a_boost_that_a_meter_within_its_bound_spends_at_rest(cli, faulty):
    result = stress(faulty / "oboost", runs=600)
    assert result.crossings and result.support_at_rest and result.clearance_hz < -0.06
    again = replay(cli, result.worst.command)
    assert again["crossed_limit"] and again["outside_proof"] == []
    beyond = {each.kind: each for each in result.beyond}
    assert beyond["outage"].crossings and beyond["inertia"].clearance_hz < -0.06
    assert (
        replay(cli, beyond["inertia"].worst.command)["nadir_hz"] == beyond["inertia"].worst.nadir_hz
    )


def test_a_pure_delay_is_reported_and_leaves_the_exit_status_alone(cli, faulty):
    status, out, _ = cli("stress", faulty / "delayed", "--runs", 150)
    assert status == 0 and "none crosses" in out and "BEYOND THE CASE" in out
    again = replay(cli, out.partition("a crossing with a pure delay")[2].splitlines()[1])
    assert again["crossed_limit"]
    assert "supervisor.meter_delay_s is" in again["outside_proof"][0]


def test_a_phase_jump_that_hides_a_steep_fall(faulty):
    (phase,) = (each for each in stress(faulty / "steep", runs=500).beyond if each.kind == "phase")
    assert phase.crossings and phase.clearance_hz < -0.004


def test_chatter_at_rest_behind_frames(faulty):
    (frames,) = (
        each for each in stress(faulty / "capped", runs=360).beyond if each.kind == "frames"
    )
    assert frames.most_switches > 60 and frames.busiest.at_rest
