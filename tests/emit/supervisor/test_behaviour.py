"""The generated supervisor, fed readings directly."""

import copy
import ctypes
import subprocess

import numpy as np
import pytest
from scipy.signal import lfilter

import freqguard
from freqguard.emit.loading import load_generated


@pytest.fixture(scope="module")
def module(shipped):
    return load_generated(shipped("four_bus"), "supervisor")


@pytest.fixture(scope="module")
def event(shipped):
    """The design loss at 1 s, as the supervisor saw it in closed loop."""
    return freqguard.simulate(shipped("four_bus"), duration_s=8).trace


def replay(module, frequency, rotor=72.0):
    frequency = np.asarray(frequency, float)
    return module.Supervisor().run(frequency, np.broadcast_to(rotor, frequency.shape))


@pytest.mark.parametrize("offset", [0, 0.08, -0.08])
def test_noise_drift_and_offset_leave_it_in_mode_1(module, offset):
    time = np.arange(60_000) * module.SAMPLE_S
    noise = np.random.default_rng(1).normal(0, 0.002, len(time))
    modes, _, flags = replay(module, 60 + offset + 0.05 * np.sin(time / 20) + noise)
    assert (modes == 1).all() and not flags.any()


@pytest.mark.parametrize("offset", [0, 0.05, -0.05])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 0, 59.7, 60.3, 1e300, -60])
def test_a_bad_frequency_is_flagged_ridden_through_and_forgotten(module, bad, offset):
    clean = np.full(800, 60.0 + offset)
    spoilt = clean.copy()
    spoilt[200] = bad
    modes, margins, flags = module.Supervisor().run(spoilt)
    assert (modes == 1).all()
    assert list(np.flatnonzero(flags)) == [200] and flags[200] == module.BAD_FREQUENCY
    assert margins[-1] == pytest.approx(module.Supervisor().run(clean)[1][-1], abs=0.01)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0, 70, 75])
def test_a_bad_rotor_speed_is_flagged_and_calls_no_support(module, bad):
    rotor = np.full(400, 72.0)
    rotor[100] = bad
    modes, _, flags = replay(module, np.full(400, 60.0), rotor)
    assert (modes == 1).all() and list(flags[99:102]) == [0, module.BAD_ROTOR, 0]


@pytest.mark.parametrize("share", [0.3, 0.6, 0.95, 1.02, 1.2])
def test_another_wind_is_flagged_and_leaves_it_at_maximum_power(module, share):
    modes, _, flags = replay(module, np.full(3000, 59.97), 72 * share)
    assert (modes == 1).all() and (flags == module.WIND_OUT_OF_RANGE).all()


def test_a_dead_meter_gets_support_before_a_loss_at_that_moment_would_have(module, event):
    usual = np.argmax(replay(module, event.frequency_hz)[0] == 5) - 100
    modes, _, flags = replay(module, [60] * 50 + [0] * 3000 + [59.98] * 300)
    assert 30 < np.argmax(modes == 5) - 49 <= usual
    assert (modes[49 + usual : 3050] == 5).all() and modes[-1] == 1
    assert (flags[50:3050] == module.BAD_FREQUENCY).all()


def test_it_starts_in_support_without_any_reading(module):
    assert module.Supervisor().step(np.nan, 72) == 5


@pytest.mark.parametrize("offset", [0, -0.05])
@pytest.mark.parametrize("last", [[], [1e-3, 2e-3], [-2e-3, -4e-3], [-0.03], [0.1]])
def test_a_noisy_meter_that_turns_steady_at_rest_calls_no_support(module, offset, last):
    readings = np.append(np.random.default_rng(2).uniform(-0.001, 0.001, 600), last)
    assert (replay(module, 60 + offset + np.pad(readings, (0, 900), "edge"))[0] == 1).all()


@pytest.mark.parametrize("resolution", [0.001, 0.01])
def test_a_coarse_meter_is_believed(module, resolution):
    time = np.arange(60_000) * module.SAMPLE_S
    true = 0.04 * np.sin(time / 9) + np.random.default_rng(4).normal(0, 2e-4, len(time))
    assert (replay(module, 60 + np.round(true / resolution) * resolution)[0] == 1).all()


@pytest.mark.parametrize("fault", ["gap", "hold", "blip"])
@pytest.mark.parametrize("begins", [104, 112, 125, 138, 146])
def test_a_fault_during_the_fall_does_not_delay_support(module, event, fault, begins):
    usual = np.argmax(replay(module, event.frequency_hz)[0] == 5)
    readings, span = event.frequency_hz.copy(), slice(begins, begins + 25)
    spoilt = {"gap": np.nan, "hold": readings[begins - 1], "blip": readings[span] + 0.11}
    readings[span] = spoilt[fault]
    # Without readings, no credit is taken for the governors' answer to the fall that is missed.
    earliest = usual - (10 if begins < 120 else 2)
    assert earliest <= np.argmax(replay(module, readings)[0] == 5) <= usual


@pytest.mark.parametrize("begins", [45, 50])
def test_a_hold_after_the_reading_turned_back_is_not_the_end_of_the_fall(module, begins):
    readings = 60 - 0.008 * np.arange(begins + 25)
    readings[begins:] = readings[begins - 1] + 0.001
    assert replay(module, readings)[0][-1] == 5


def test_a_freeze_just_after_the_loss_gets_support_in_time(module, event):
    usual = np.argmax(replay(module, event.frequency_hz)[0] == 5)
    lagged = lfilter([0.12], [1, -0.88], event.frequency_hz - 60)
    lagged[109:] = lagged[108]
    assert 100 < np.argmax(replay(module, 60 + lagged)[0] == 5) <= usual + 5


def test_a_spike_as_the_meter_locks_again_calls_no_support(shipped):
    readings = np.concatenate([np.full(500, 50.0), np.full(40, np.nan), [49.5], np.full(500, 50.0)])
    generated = load_generated(shipped("uncertain"), "supervisor")
    assert (generated.Supervisor().run(readings)[0] == 1).all()


def test_a_fault_that_the_meter_follows_by_small_steps_calls_no_support(shipped):
    bump = [0.045, 0.09, 0.135, 0.18, 0.22, 0.24, 0.25, 0.25, 0.1, 0.01, -0.03, -0.02]
    readings = 50 - np.concatenate([np.zeros(200), bump, np.zeros(500)])
    generated = load_generated(shipped("uncertain"), "supervisor")
    assert (generated.Supervisor().run(readings)[0] == 1).all()


def test_a_dead_meter_on_a_calm_grid_commands_no_boost(shipped):
    supervisor = load_generated(shipped("boost"), "supervisor").Supervisor()
    supervisor.run(59.95 + np.random.default_rng(6).uniform(-0.001, 0.001, 500))
    powers = [(supervisor.step(np.nan, 72), supervisor.power())[1] for _ in range(3000)]
    assert supervisor.step(np.nan, 72) == 2 and not any(powers)


def test_frames_of_100_ms_that_were_not_declared_do_not_delay_support(module, event):
    usual = np.argmax(replay(module, event.frequency_hz)[0] == 5)
    modes, _, flags = replay(module, event.frequency_hz[:200:10].repeat(10))
    assert usual - 10 <= np.argmax(modes == 5) <= usual and not flags[130:usual].any()


def test_a_lasting_jump_is_believed_in_the_end(module):
    modes, _, flags = replay(module, [60] * 50 + [59.0] * 300)
    assert not flags[-1] & module.BAD_FREQUENCY
    assert (modes[81:] == 5).all()


def test_noise_far_above_the_cases_calls_no_support(shipped):
    generated = load_generated(shipped("great_britain"), "supervisor")
    noise = np.random.default_rng(5).normal(0, 0.005, 20_000)
    assert (generated.Supervisor().run(50 + noise)[0] == 1).all()


@pytest.mark.parametrize("spike", [0.01, 0.03, 0.045, 0.2])
def test_a_spike_at_the_deciding_sample_does_not_delay_support(module, event, spike):
    deciding = np.argmax(replay(module, event.frequency_hz, event.rotor_speed_hz[:, 0])[0] == 5)
    spiked = event.frequency_hz.copy()
    spiked[deciding] += spike
    assert replay(module, spiked, event.rotor_speed_hz[:, 0])[0][deciding] == 5


@pytest.mark.parametrize("start", [102, 108, 112, 130, 145])
def test_starting_in_the_middle_of_an_event_is_no_later(module, event, start):
    rotor = event.rotor_speed_hz[:, 0]
    usual = np.argmax(replay(module, event.frequency_hz, rotor)[0] == 5)
    modes, _, flags = replay(module, event.frequency_hz[start:], rotor[start:])
    assert modes[usual - start] == 5
    assert bool(flags[0] & module.WARMING_UP) == (event.frequency_hz[start] < 59.9)


def test_instances_and_copies_are_independent(module, event):
    rotor = event.rotor_speed_hz[:, 0]
    busy, idle, modes = module.Supervisor(), module.Supervisor(), []
    for k, readings in enumerate(zip(event.frequency_hz, rotor, strict=True)):
        if k == 160:
            saved = copy.deepcopy(busy)
        modes.append(busy.step(*readings))
        assert idle.step(60, 72) == 1
    assert modes == list(replay(module, event.frequency_hz, rotor)[0])
    assert modes[160:] == list(saved.run(event.frequency_hz[160:], rotor[160:])[0])


def test_the_estimates_follow_the_plant(module, event):
    supervisor = module.Supervisor()
    supervisor.run(event.frequency_hz, event.rotor_speed_hz[:, 0])
    assert supervisor.loss_pu == pytest.approx(0.15, abs=2e-4)


def test_the_power_command_is_the_modes_law_on_a_filtered_slope(module):
    supervisor = module.Supervisor()
    supervisor.run(60 - 0.3 * np.arange(200) * module.SAMPLE_S)
    assert supervisor.power() == pytest.approx(0.2 * 0.3 + 0.06 * 0.3 * 1.99, rel=1e-4)
    assert module.Supervisor().power() == 0
    with pytest.raises(ValueError, match="source"):
        supervisor.power(1)


@pytest.mark.parametrize(
    ("inertia", "covered", "mode"), [(4, True, 1), (5, False, 1), (3, False, 5), (np.nan, False, 5)]
)
def test_inertia_outside_the_case_is_flagged(module, inertia, covered, mode):
    supervisor = module.Supervisor()
    assert supervisor.set_inertia(inertia) == covered
    assert supervisor.step(60, 72) == mode
    assert supervisor.flags == (0 if covered else module.INERTIA_OUT_OF_RANGE)


def test_c_and_numba_return_the_same_modes(module, shipped, event, tmp_path):
    folder, library = shipped("four_bus"), tmp_path / "supervisor.so"
    sources = [folder / "guards.c", folder / "supervisor.c"]
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", *sources, "-o", library], check=True)
    code, random = ctypes.CDLL(str(library)), np.random.default_rng(3)
    code.four_bus_supervisor_step.argtypes = [ctypes.c_void_p, ctypes.c_double, ctypes.c_double]
    seen = set()
    for _ in range(40):
        size = random.choice([-1, 1]) * random.uniform(0.8, 1.1)
        frequency = 60 + size * (event.frequency_hz - 60) + random.normal(0, 0.001, len(event.mode))
        rotor = 72 + size * (event.rotor_speed_hz[:, 0] - 72)
        frequency[random.integers(0, len(rotor), 2)] = random.choice([np.nan, 0, 60.2], 2)
        state = (ctypes.c_double * 512)()
        code.four_bus_supervisor_init(state)
        in_c = [
            code.four_bus_supervisor_step(state, *pair)
            for pair in zip(frequency, rotor, strict=True)
        ]
        assert in_c == list(replay(module, frequency, rotor)[0])
        seen |= set(in_c)
    assert seen == {1, 3, 5}


@pytest.mark.parametrize("name", ["four_bus", "great_britain"])
def test_the_self_test_passes_under_the_sanitizers_and_can_fail(shipped, tmp_path, name):
    def status(supervisor):
        sources = [shipped(name) / "guards.c", shipped(name) / "supervisor_selftest.c", supervisor]
        flags = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-I", shipped(name)]
        subprocess.run(["cc", "-std=c99", *flags, *sources, "-o", tmp_path / "test"], check=True)
        return subprocess.run([tmp_path / "test"]).returncode

    original = shipped(name) / "supervisor.c"
    assert status(original) == 0
    (tmp_path / "late.c").write_text(original.read_text().replace("(margin < 0.0)", "(0)"))
    assert status(tmp_path / "late.c") == 2


@pytest.mark.parametrize(
    ("name", "hz_per_s"), [("four_bus", 0.2), ("four_bus_paper", 0.2), ("great_britain", 0.03)]
)
def test_a_swing_through_nominal_calls_for_no_support(shipped, name, hz_per_s):
    generated = load_generated(shipped(name), "supervisor")
    ramp = np.linspace(0.09, -0.09, int(0.18 / hz_per_s / generated.SAMPLE_S))
    swing = np.concatenate([np.full(2000, 0.09), ramp, np.full(2000, -0.09), ramp[::-1]])
    assert (generated.Supervisor().run(generated.NOMINAL_HZ + swing)[0] == 1).all()
