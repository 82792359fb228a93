"""The supervisor's C under a sound analyser, and under a compiler that would rearrange its sums."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

HARNESS = Path(__file__).with_name("any_calls.c")


def alarms(folder, name, machine):
    """What Eva cannot rule out: overflows, bad indices, unset values, and the harness's claims."""
    names = {"GUARD": "guard", "MODES": "MODES", "MODELS": "BANDS", "CALL(f)": "supervisor_##f"}
    defines = " ".join(f"'-D{macro}={name}_{rest}'" for macro, rest in names.items())
    command = ["frama-c", "-machdep", machine, f"-cpp-extra-args=-I. -U__GNUC__ {defines}", HARNESS]
    # NaN and infinity are inputs like any other.
    command += ["-eva", "-warn-special-float", "none", "-warn-signed-downcast"]
    command += ["-eva-widening-delay", "20", "-eva-no-show-progress"]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    assert int(re.search(r"statements reached \(out of \d+\): (\d+)%", printed)[1]) > 90
    return re.findall(r"\[eva:alarm\].*\n\s*(.*)", printed)


@pytest.mark.skipif(not shutil.which("frama-c"), reason="Frama-C is not installed")
@pytest.mark.parametrize("machine", ["x86_16", "x86_32"])
def test_no_input_gives_an_overflow_or_a_bad_index(site, shipped, machine):
    # At 1 ms, the counts of samples are beyond a 16-bit int.
    folder, name = (site("selftest_1ms").folder, "m")
    if machine == "x86_32":
        folder, name = shipped("great_britain"), "great_britain"
    assert alarms(folder, name, machine) == []


@pytest.mark.skipif(not shutil.which("frama-c"), reason="Frama-C is not installed")
def test_an_overflow_would_show(site, tmp_path):
    folder = shutil.copytree(site("selftest_1ms").folder, tmp_path / "narrow")
    header = folder / "supervisor.h"
    header.write_text(header.read_text().replace("long penalty", "int penalty"))
    assert any("overflow" in alarm for alarm in alarms(folder, "m", "x86_16"))


def test_clangs_unsafe_math_leaves_the_compensated_sum_or_fails_the_self_test(site, tmp_path):
    folder = site("always_on").folder

    def status(text):
        (tmp_path / "s.c").write_text(text)
        clang = [sys.executable, "-m", "ziglang", "cc", "-O2", "-funsafe-math-optimizations"]
        subprocess.run([*clang, "-I", folder, "-c", "s.c", "-o", "s.o"], cwd=tmp_path, check=True)
        others = [folder / "guards.c", folder / "supervisor_selftest.c"]
        subprocess.run(["cc", "s.o", *others, "-o", "test"], cwd=tmp_path, check=True)
        return subprocess.run([tmp_path / "test"]).returncode

    source = (folder / "supervisor.c").read_text()
    assert status(source) == 0
    assert status(source.replace("#pragma clang fp reassociate(off)", "")) == 5
