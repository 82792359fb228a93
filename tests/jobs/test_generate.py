import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import freqguard
from freqguard.emit.loading import load_generated

pytestmark = pytest.mark.slow

SMALL = """
name = "small"
[grid]
nominal_hz = 60
inertia_s = 4
damping = 1
droop = 0.05
turbine_time_s = 0.3
governor_time_s = 0.1
[safety]
limit_hz = 0.5
loss_pu = 0.15
[turbine]
model = "reduced"
a = -0.0723
b = -6.246
c = 0.0127
d = 1
[[modes]]
k_inertia = 0
k_droop = 0
[[modes]]
k_inertia = -0.2
k_droop = -0.06
[synthesis]
degree = 4
"""


@pytest.fixture
def case(tmp_path):
    def write(*changes):
        text = SMALL
        for old, new in changes:
            text, count = re.subn(old, new, text, flags=re.DOTALL)
            assert count == 1
        (tmp_path / "case.toml").write_text(text)
        return tmp_path / "case.toml"

    return write


TYPE3 = ('"reduced".*?d = 1', '"type3"')


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_papers_example_beats_the_paper(cli, root, tmp_path):
    status, out, err = cli(
        "generate", root / "examples/four_bus_paper.toml", "-o", tmp_path, "--json"
    )
    figures = json.loads(out)["figures"]
    deadbands = {row["mode"]: (row["guard_hz"], row["exact_hz"]) for row in figures["deadbands"]}
    closes = {
        row["after"]: (row["guard"]["closes_s"], row["exact"]["closes_s"])
        for row in figures["windows"]
        if row["before"] == 5
    }
    assert (status, err) == (0, "")
    assert 0.335 < deadbands[2][0] < deadbands[2][1] == pytest.approx(0.3410, abs=1e-4)
    assert 0.430 < deadbands[3][0] < deadbands[3][1] == pytest.approx(0.4351, abs=1e-4)
    assert 15.2 < closes[1][0] < closes[1][1] == pytest.approx(15.738, abs=0.01)
    assert 35 < closes[3][0] < closes[3][1] == pytest.approx(39.638, abs=0.02)
    assert freqguard.verify(tmp_path).ok


def test_bands_of_inertia_on_the_full_order_turbine(case, tmp_path):
    path = case(TYPE3, ("inertia_s = 4", "inertia_s = [4, 6]"))
    result = freqguard.generate(path, tmp_path / "out")
    assert freqguard.verify(result.folder).ok
    assert [row.inertia_s for row in result.figures.deadbands] == [
        4,
        pytest.approx(4.899, abs=1e-3),
    ]
    assert all(0.9 * row.exact_hz < row.guard_hz < row.exact_hz for row in result.figures.deadbands)
    for inertia in (4, 4.4, 4.9, 5.5, 6):
        run = freqguard.simulate(result.folder, inertia_s=inertia, duration_s=30, noise_hz=0.001)
        assert 59.5 < run.nadir_hz < 59.54 and run.trace.mode[-1] == 1 and not run.flags
    untold = freqguard.simulate(result.folder, duration_s=30)
    assert not untold.crossed_limit and untold.switches[0].time_s > 1.3
    assert "INERTIA_OUT_OF_RANGE" in freqguard.simulate(result.folder, inertia_s=3.5).flags


def test_a_rotor_floor_joins_the_unsafe_set_and_old_code_is_gone(case, tmp_path):
    folder, slow_rotor = tmp_path / "out", np.array([-0.4, 0.15, 0.14, -2.62])
    freqguard.generate(case(), folder)
    assert load_generated(folder, "guards").B_d2(slow_rotor) <= 0
    (folder / "notes.txt").write_text("mine")
    freqguard.generate(case(("loss_pu = 0.15", "loss_pu = 0.15\nrotor_floor_hz = 69.4")), folder)
    guard = load_generated(folder, "guards").B_d2
    assert guard(slow_rotor) > 0 >= guard(np.zeros(4))
    assert (folder / "notes.txt").read_text() == "mine" and freqguard.verify(folder).ok


def test_a_grid_that_needs_no_help_still_gets_working_code(cli, case, tmp_path):
    status, out, _ = cli("generate", case(("0.15", "0.1")), "-o", tmp_path / "out")
    assert status == 0 and "Mode 1 holds this loss with no help" in out
    assert load_generated(tmp_path / "out", "guards").B_d1(np.zeros(4)) <= 0


def test_order_1_says_what_it_does_not_cover(cli, case, tmp_path):
    status, out, _ = cli("generate", case(TYPE3), "-o", tmp_path / "out", "--order", 1)
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    assert status == 0 and "NOT COVERED" in out
    assert [state["name"] for state in manifest["states"]] == [
        "d_omega",
        "d_pm",
        "d_pv",
        "d_omega_r",
    ]
    assert "NOT COVERED" in (tmp_path / "out/README.md").read_text()


def test_a_filter_is_proved_and_its_sampled_command_holds_the_limit(case, tmp_path):
    path = case((r"\[synthesis\]", "[supervisor]\nfilter_s = 0.05\n[synthesis]"))
    result = freqguard.generate(path, tmp_path / "out")
    assert "derivative filter of 0.05 s" in result.proved.model
    for sampled in (False, True):
        run = freqguard.simulate(result.folder, sampled_command=sampled, noise_hz=0.001)
        assert 59.5 < run.nadir_hz < 59.52 and not run.outside_proof
        assert [switch.mode for switch in run.switches] == [2, 1]


def test_the_papers_iteration_by_flag(cli, case, tmp_path):
    path = case(("0.15", "0.1"), (r"\[\[modes\]\]\nk_inertia = -0.2.*?06", ""))
    status, _, _ = cli(
        "generate", path, "-o", tmp_path / "out", "--method", "grow", "--start", "one"
    )
    (guard,) = json.loads((tmp_path / "out/certificate.json").read_text())["guards"]
    assert status == 0 and guard["proofs"][0]["barrier"]["earlier"]
    assert freqguard.verify(tmp_path / "out").ok


def test_a_mode_with_no_safe_state_gives_exit_1_and_advice(cli, case, tmp_path):
    floor = ("loss_pu = 0.15", "loss_pu = 0.15\nrotor_floor_hz = 71")
    third = (r"\[synthesis\]", "[[modes]]\nk_inertia = -0.2\nk_droop = 0\n[synthesis]")
    status, _, err = cli("generate", case(floor, third), "-o", tmp_path / "out")
    assert status == 1 and "mode 2 has no guard" in err and "k_droop" in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "words", "named"),
    [
        ([("limit_hz = 0.5", "limit_hz = 0.2")], [], "safety.limit_hz"),
        ([("droop = 0.05", "drop = 0.05")], [], "droop"),
        ([], ["--degree", 5], "degree"),
        ([TYPE3], ["--degree", 6, "--order", 6], "order = 4 would fit"),
        ([(r"\[synthesis\]", "[supervisor]\nfilter_s = 0.01\n[synthesis]")], [], "filter_s"),
    ],
)
def test_a_bad_case_is_refused_before_solving(cli, case, tmp_path, changes, words, named):
    status, out, err = cli("generate", case(*changes), "-o", tmp_path / "out", *words)
    assert (status, out) == (2, "") and named in err and len(err.splitlines()) == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("file", ["README.md", "CMakeLists.txt", "manifest.json", "guards.c"])
def test_someone_elses_file_is_never_overwritten(cli, case, tmp_path, file):
    path = case()
    (tmp_path / file).write_text("mine")
    status, _, err = cli("generate", path, "-o", tmp_path)
    assert status == 2 and file in err and (tmp_path / file).read_text() == "mine"


ENDED_AT = """
import ctypes, os, signal, sys
import freqguard.jobs.generate as job
from freqguard.cli import main

def ctrl_c():
    os.killpg(0, signal.SIGINT)

def in_a_callback():
    ctypes.CFUNCTYPE(None)(ctrl_c)()

def kill():
    os.kill(os.getpid(), signal.SIGKILL)

step, end = getattr(job, sys.argv[1]), globals()[sys.argv[2]]
setattr(job, sys.argv[1], lambda *given: (end(), step(*given))[1])
sys.exit(main(sys.argv[3:]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("step", "ending", "status", "said"),
    [
        ("fit_supervisor", "in_a_callback", 130, "freqguard: interrupted\n"),
        ("write_folder", "in_a_callback", 130, "freqguard: interrupted\n"),
        ("measure", "ctrl_c", 130, "freqguard: interrupted\n"),
        ("fit_supervisor", "kill", -9, ""),
    ],
)
def test_an_interrupted_run_leaves_the_old_output_whole(
    case, shipped, tmp_path, ctrl_c, step, ending, status, said
):
    caches = shutil.ignore_patterns("__pycache__")
    folder = shutil.copytree(shipped("four_bus_paper"), tmp_path / "out", ignore=caches)
    before = contents(folder)
    command = [sys.executable, "-c", ENDED_AT, step, ending, "generate", case(), "-o", folder]
    done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    assert (done.returncode, done.stdout, done.stderr) == (status, "", said)
    assert contents(folder) == before


def test_a_supervisor_that_could_be_late_on_one_side_is_refused(cli, case, tmp_path):
    late = (r"\[synthesis\]", "[supervisor]\nlatency_s = 0.6\n[synthesis]")
    status, out, _ = cli("generate", case(late), "-o", tmp_path / "both")
    assert status == 0 and "stays in support even at rest" in " ".join(out.split())
    lopsided = ("limit_hz = 0.5", "below_hz = 0.9\nabove_hz = 0.5")
    status, _, err = cli("generate", case(late, lopsided), "-o", tmp_path / "one")
    assert status == 1 and "no margin to wait for a loss of load" in err
