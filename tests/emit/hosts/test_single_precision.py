"""The float32 supervisor beside the float64 one."""

import re
import subprocess

import numpy as np
import pytest


@pytest.mark.parametrize("loss_pu", [0.15, 0.14, 0.13, 0.1, -0.15])
def test_the_closed_loop_never_crosses_and_enters_within_a_sample(example, single, double, loss_pu):
    closed_loop, case = example("embedded").closed_loop, double.case
    for seed, loss_at_s in enumerate(0.2 + np.arange(4) * 0.0025):
        noise_hz = case.supervisor.noise_hz * (seed % 2)
        wide, narrow = (
            closed_loop(case, host.supervisor(), loss_pu, 5.0, noise_hz, seed, loss_at_s)
            for host in (double, single)
        )
        assert abs(narrow.trace.frequency_hz - 60).max() < 0.5 and not narrow.crossed_limit
        assert bool(wide.switches) == bool(narrow.switches) == (loss_pu != 0.1)
        if wide.switches:
            apart_s = abs(narrow.switches[0].time_s - wide.switches[0].time_s)
            assert apart_s <= case.supervisor.sample_s + 1e-9


def offset_in_floats(folder, member, scratch):
    (scratch / "offset.c").write_text(
        '#include <stddef.h>\n#include "supervisor.h"\n'
        f"int main(void) {{ return offsetof(nordic_supervisor, {member}) / sizeof(float); }}\n"
    )
    subprocess.run(["cc", "-I", folder, "offset.c", "-o", "offset"], cwd=scratch, check=True)
    return subprocess.run([scratch / "offset"]).returncode


def test_the_estimator_follows_a_slow_governor(example, unsolved, built, tmp_path):
    """A hydro governor settles over minutes. Sampled every 2 ms, its last changes are far below
    the spacing of floats, so they count only if what rounding takes is carried over."""
    narrow = built(unsolved("nordic", "float32", supervisor={"sample_s": 0.002}))
    source = narrow.folder / "supervisor.c"
    uncarried, count = re.subn(r" \+ o->carry(\[\w+\])+", "", source.read_text())
    assert count == 1
    source.write_text(uncarried)
    native = example("native")
    forgetful = native.Supervisor(native.Library(narrow.folder, tmp_path / "forgetful.so"))

    rotor_hz, fall_hz = narrow.bundle.supervisor.constants.rotor_hz, 0.25
    frequency = 50 - np.minimum(np.arange(200_000) * 2.0**-13, fall_hz)
    settled_pu = fall_hz * 3000 / 40000  # the case's response, on its base
    place = offset_in_floats(narrow.folder, "observer.x[0][1]", tmp_path)
    errors = []
    for supervisor in (narrow.supervisor(), forgetful):
        for reading in frequency.tolist():
            supervisor.step(reading, rotor_hz)
        errors.append(abs(np.frombuffer(supervisor.state, np.float32)[place] / settled_pu - 1))
    assert errors[0] < 1e-5 < 1e-4 < errors[1]
