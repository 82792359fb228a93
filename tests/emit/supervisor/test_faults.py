"""The generated C in closed loop, behind meters that are framed, delayed, jumping or dead."""

import math
import subprocess
from itertools import product

import numpy as np
import pytest

import freqguard


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        {},
        {"error": lambda t: -0.001 * (4.985 < t < 4.995) - 0.003 * (5 <= t < 9)},
        {"error": lambda t: math.nan if 5 <= t < 9 else 0},
        {"error": lambda t: math.nan if 2 <= t < 14 else 0},
        {"inertia": math.nan},
    ],
)
def test_a_fault_at_rest_leaves_the_boost_in_hand_for_the_loss(site, fault):
    run = site("oboost").run(40, {18: 1}, offset=-0.2, **fault)
    assert run.clearance > 0.005 and not run.powers[:1800].any()


@pytest.mark.slow
def test_a_false_reading_that_lasts_spends_the_boost_only_while_it_does(site):
    run = site("oboost").run(40, {18: 1}, offset=-0.2, error=lambda t: -1.0 * (5 <= t < 5.5))
    assert run.clearance > 0.005 and run.powers[600:1800].mean() < 0.1 * run.powers.max()


def test_gains_that_a_declared_delay_makes_unstable_are_refused(site):
    with pytest.raises(freqguard.InputError, match=r"supervisor\.meter_delay_s.*unstable"):
        site("delayed", meter_time_s=0, meter_delay_s=0.2)


@pytest.mark.parametrize("later", [{}, {1.3: 0.4}, {4: 0.4}])
def test_a_declared_meter_at_its_worst_is_held_and_never_doubted(site, later):
    built = site("steep", meter_delay_s=0.04, meter_frame_s=0.04, noise_hz=0.002, meter_time_s=0.03)
    for phase, (delay, frame), resolution in product(
        (0, 0.01, 0.03), [(0.04, 0.04), (0, 0.04), (0.04, 0)], (0.004, None)
    ):
        losses = {1 + phase: 1 - sum(later.values())} | later
        meter = {"delay": delay, "frame": frame, "resolution": resolution}
        run = built.run(8, losses, error=lambda _, r=resolution: 0 if r else 0.002, **meter)
        assert run.clearance > 0 and not run.flags.any() and run.modes[-1] == 1


@pytest.mark.parametrize("lag", [0, 0.03, 0.1])
def test_a_declared_phase_jump_at_any_moment_is_held_and_raises_no_flag(site, lag):
    built = site("steep", phase_jump_deg=10)
    for at_s, degrees in product(np.arange(0.2, 1.1, 0.05), (-10, -1, 1, 3, 10)):
        run = built.run(1.8, {0.3: 1}, jump=(at_s, degrees), lag=lag)
        assert run.clearance > 0 and not (run.flags & 1).any()
    assert not any(built.run(2, jump=(1, d), lag=lag).switches for d in (-10, -3, 1, 3, 10))


@pytest.mark.slow
def test_no_noise_within_its_bound_calls_support_at_rest(site):
    built = site("capped")
    assert built.run(600, noise=0.01, frame=0.04).switches == 0
    assert built.run(20, offset=-0.05, error=lambda t: 0.01 * (-1) ** int(2 * t)).switches == 0
    assert built.run(30, {2: 1}, offset=-0.05, noise=0.01, frame=0.04).clearance > 0


def test_frames_do_not_keep_support_on(site):
    run = site("fast").run(10, {1: 0.92}, noise=0.005, frame=0.01)
    assert run.clearance > 0 and run.switches == 2 and run.modes[-1] == 1


@pytest.mark.slow
def test_a_grid_with_no_way_back_is_named_and_the_advice_gives_one(site):
    stuck = site("battery")
    (note,) = stuck.generated.notes
    assert "H = 3 s" in note and "50% of mode 2's gains" in note and "recovery = [3, 1]" in note
    assert stuck.run(100, {2: 1}, offset=-0.1, noise=0.01).modes[-1] == 2
    mended = site("battery_in_steps")
    run = mended.run(100, {2: 1}, offset=-0.1, noise=0.01)
    assert not mended.generated.notes and run.clearance > 0 and run.modes[-1] == 1


def test_a_grid_at_rest_is_in_mode_1_where_a_fixed_deadband_is_safe(site):
    built = site("always_on")
    assert not any(
        built.run(3, offset=o, noise=1e-3).switches for o in np.linspace(-0.05, 0.05, 11)
    )
    assert all(built.run(6, {1: 1}, offset=offset).clearance > 0 for offset in (-0.05, 0, 0.05))


def test_the_trigger_calls_support_by_then_for_the_hold_and_only_once(site):
    built = site("steep", trigger_hz=0.2, hold_s=2)
    run = built.run(20, {1: 0.7}, noise=0.001)
    called = np.argmax(run.modes == 2)
    assert 0.15 < -run.deviations[called] <= 0.2 and (run.modes[called:][:200] == 2).all()
    assert run.switches == 2 and run.deviations[-1] < -0.2
    assert built.run(10, {1: 0.3}, noise=0.001).switches == 0


def test_a_trigger_that_a_grid_at_rest_would_reach_is_refused(site):
    with pytest.raises(freqguard.InputError, match=r"trigger_hz: 0.05 Hz .* use 0.05\d Hz or more"):
        site("always_on", trigger_hz=0.05)


def test_the_self_test_passes_at_1_ms_and_tests_a_switch(site, tmp_path):
    folder = site("selftest_1ms").folder

    def status(text):
        (tmp_path / "s.c").write_text(text)
        sources = [folder / "guards.c", folder / "supervisor_selftest.c", tmp_path / "s.c"]
        subprocess.run(["cc", "-I", folder, *sources, "-o", tmp_path / "test"], check=True)
        return subprocess.run([tmp_path / "test"]).returncode

    source = (folder / "supervisor.c").read_text()
    assert status(source) == 0
    assert status(source.replace("(margin < 0.0)", "(0)")) == 2
    assert status(source.replace("added - (o->x[corner][i] - before)", "0")) == 5
