"""The loop's timing and its meters, and that compiling it changes nothing."""

import math
from dataclasses import fields, replace

import numpy as np
import pytest
from scipy.signal import lsim

import freqguard
from freqguard.case.data import Battery
from freqguard.models.demands import demands
from freqguard.simulation.aggregate import AggregatePlant
from freqguard.simulation.bench import Bench, Trial
from freqguard.simulation.loop import PlantError, run
from freqguard.simulation.policies import fixed_deadband
from freqguard.simulation.scenario import Fault, Scenario, Signal, Step

CALM = Scenario(0, 0.5, 2, 0.02, 0, 0)


class Scripted:
    """Mode 2 and a fixed command from its eleventh sample on."""

    margin, flags = math.nan, 0

    def __init__(self, command=0.0, mode=2):
        self.rotors, self.command, self.mode = [], command, mode

    def step(self, frequency_hz, rotor_speed_hz):
        self.rotors.append(rotor_speed_hz)
        return self.mode if len(self.rotors) > 10 else 1

    def power(self, source):
        return self.command * (len(self.rotors) > 10)


@pytest.fixture(scope="module")
def case(root):
    return freqguard.load_case(root / "examples/four_bus.toml")


def alone(case, policy=None, **changes):
    plant = AggregatePlant(case, "nonlinear", case.grid.inertia_s)
    return run(case, plant, policy or fixed_deadband(case, math.inf), "", replace(CALM, **changes))


@pytest.mark.parametrize("sampled", [False, True])
def test_the_compiled_loop_and_the_plain_one_agree_exactly(shipped, sampled):
    bench = Bench.of(shipped("four_bus"), None)
    scenario = Scenario(0.1, 0.203, 3, 0.013, 0.001, 1, sampled, (Step(0.3, 0.05),))
    trial = Trial(replace(scenario, meter_time_s=0.01, faults=(Fault("gap", 2, 0.02),)))
    quick = bench.run(trial)
    plain = run(
        bench.case, bench.plant(trial), bench.module.Supervisor(), "supervisor", trial.scenario
    )
    assert quick == plain and len(quick.switches) > 1
    for field in fields(quick.trace):
        np.testing.assert_array_equal(*(getattr(r.trace, field.name) for r in (quick, plain)))


@pytest.mark.parametrize("latency_s", [0, 0.004, 0.01, 0.0237, 0.03])
@pytest.mark.parametrize("sampled", [False, True])
def test_a_decision_takes_effect_one_latency_after_its_sample(case, latency_s, sampled):
    result = alone(
        case, Scripted(0.02), loss_pu=0.1, loss_at_s=0.0517, duration_s=0.3, latency_s=latency_s,
        sampled_command=sampled,
    )  # fmt: skip
    plant = AggregatePlant(case, "nonlinear", 4)
    plant.advance(0.0483 + latency_s, 1, 0.1, None)
    (switch,) = result.switches
    assert (switch.time_s, switch.mode) == (round(0.1 + latency_s, 9), 2)
    assert switch.frequency_hz == pytest.approx(plant.read().frequency_hz, abs=1e-6)
    plant.advance(0.2 - latency_s, 2, 0.1, np.array([0.02]) if sampled else None)
    assert result.trace.frequency_hz[-1] == pytest.approx(plant.read().frequency_hz, abs=2e-5)


def test_the_steps_of_a_loss_add_up_across_a_long_run(case):
    result = alone(case, loss_pu=0.02, steps=(Step(199.995, 0.05), Step(30, -0.01)), duration_s=230)
    settled = result.trace.frequency_hz[[2_900, 19_900, -1]]
    assert settled == pytest.approx(60 - 60 / 21 * np.array([0.02, 0.01, 0.06]), abs=1e-6)


def test_the_meter_lags_as_a_first_order_system(case):
    trace = alone(case, loss_pu=0.1, meter_time_s=0.05).trace
    lagged = 60 + lsim(([1], [0.05, 1]), trace.frequency_hz - 60, trace.time_s)[1]
    assert trace.measured_hz == pytest.approx(lagged, abs=1e-9)
    assert abs(trace.measured_hz - trace.frequency_hz).max() > 0.03


def test_noise_and_bias_keep_their_bounds(case):
    policy = Scripted(mode=1)
    errors = alone(
        case, policy, noise_hz=0.002, bias_hz=0.003, rotor_noise_hz=0.1
    ).trace.measured_hz
    assert (errors.min(), errors.max()) == pytest.approx((60.001, 60.005), abs=1e-4)
    assert (min(policy.rotors), max(policy.rotors)) == pytest.approx((71.9, 72.1), abs=5e-3)


def test_each_fault_spoils_the_readings_that_it_should(case):
    faults = [("spike", 0.1, 0.11), ("hold", 0.6, 0.03), ("gap", 0.8, 0.05), ("phase", 1, 9)]
    clean, spoilt = (
        alone(case, loss_pu=0.1, meter_time_s=0.02, faults=some).trace.measured_hz
        for some in ((), tuple(Fault(*fault) for fault in faults))
    )
    assert list(np.flatnonzero((clean != spoilt)[:100])) == [10, 60, 61, 62, *range(80, 85)]
    assert spoilt[10] == pytest.approx(60.11) and set(spoilt[60:63]) == {clean[59]}
    assert np.isnan(spoilt[80:85]).all()
    assert 0.01 * (spoilt - clean)[100:].sum() == pytest.approx(9 / 360)


def test_a_stall_is_an_error_that_keeps_the_run_so_far(case):
    with pytest.raises(PlantError, match=r"at \d.*stalled") as caught:
        alone(case, Scripted(0.6), sampled_command=True, duration_s=60)
    assert caught.value.so_far.lowest_rotors_hz[0] < 30


def test_a_policy_may_not_name_a_mode_that_there_is_not(case):
    with pytest.raises(freqguard.FreqguardError, match="no mode 6"):
        alone(case, Scripted(mode=6))


def supported(cases, name, deadband_hz, **values):
    case = freqguard.load_case(cases / f"{name}.toml").at(values)
    policy = fixed_deadband(case, deadband_hz)
    result = alone(case, policy, loss_pu=case.safety.loss_pu, duration_s=60)
    peaks = (result.peak_powers_pu, result.governors_peak_pu, result.lowest_rotors_hz)
    return result, demands(case, *peaks)


def test_an_overloaded_turbine_is_named_and_a_cap_holds_it(cases):
    _, asked = supported(cases, "overload", 1.4)
    assert asked.sources[0].peak_mw == pytest.approx(1200, rel=0.1)
    assert "of its rating of 3,000 MW" in asked.lines()[0] and "power_limit_mw" in asked.warnings[0]
    capped, asked = supported(cases, "overload", 1.4, **{"turbine.power_limit_pu": 0.015})
    assert capped.crossed_limit and asked.sources[0].peak_mw < 300 and not asked.warnings
    assert not supported(cases, "overload", 0.15, **{"turbine.power_limit_pu": 0.015})[
        0
    ].crossed_limit


def test_the_governors_peak_is_given_and_their_reserve_caps_it(cases):
    free, asked = supported(cases, "reserve", math.inf)
    assert (free.nadir_hz, asked.governors_peak_mw) == pytest.approx((49.562, 3867.5), rel=2e-5)
    capped, asked = supported(cases, "reserve", math.inf, **{"grid.reserve_pu": 0.02})
    assert capped.nadir_hz == pytest.approx(49.42, abs=0.01) and asked.governors_peak_mw < 3000
    assert "reserve of 3,000 MW" in asked.lines()[1]


def test_a_rotor_below_its_least_speed_is_named(cases):
    assert "below its least speed of 35 Hz" in supported(cases, "light_wind", 0.1)[1].warnings[-1]


def test_no_support_is_mode_1_with_its_own_gains(cases):
    assert supported(cases, "mixed", math.inf)[0].nadir_hz == pytest.approx(49.268, abs=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_boost_under_the_ideal_law_pushes_toward_nominal(cases, sign):
    case = freqguard.load_case(cases / "boost.toml")
    for deadband_hz, furthest_hz in ((math.inf, 1.630), (1e-6, 1.390)):
        policy = fixed_deadband(case, deadband_hz)
        result = alone(case, policy, loss_pu=sign * 0.0875, latency_s=0, duration_s=10)
        assert 1.5 - result.clearance_hz == pytest.approx(furthest_hz, abs=2e-3)


def test_a_delayed_and_framed_meter_gives_the_frequency_of_its_frames_own_time(case):
    trace = alone(case, loss_pu=0.1, meter_delay_s=0.033, meter_frame_s=0.04).trace
    falling = slice(60, 100)
    true_hz, times_s = trace.frequency_hz[50:110][::-1], trace.time_s[50:110][::-1]
    taken_s = np.interp(trace.measured_hz[falling], true_hz, times_s)
    ages_s = trace.time_s[falling] - taken_s
    assert 0.033 <= ages_s.min() < 0.043 and np.ptp(ages_s) == pytest.approx(0.03)
    assert np.diff(np.unique(taken_s)) == pytest.approx(0.04)


@pytest.mark.parametrize("frame_s", [0, 0.04])
def test_a_phase_jump_keeps_its_area_behind_delay_and_frames(case, frame_s):
    meter = {"meter_time_s": 0.02, "meter_delay_s": 0.1, "meter_frame_s": frame_s}
    error = alone(case, faults=(Fault("phase", 0.5, 9),), **meter).trace.measured_hz - 60
    assert not error[:60].any() and 0.01 * error.sum() == pytest.approx(9 / 360)


def test_the_error_takes_the_shape_that_is_asked_for(case):
    def error_mhz(**changes):
        return 1e3 * (alone(case, **changes).trace.measured_hz - 60)

    shifts = (Fault("shift", 0.5, -0.001), Fault("shift", 0.51, -0.002))
    assert error_mhz(faults=shifts)[48:54] == pytest.approx([0, 0, -1, -3, -3, -3])
    assert error_mhz(ripple_hz=0.002, ripple_period_s=0.04)[:5] == pytest.approx([2, 2, -2, -2, 2])
    assert set(error_mhz(noise_hz=0.004, resolution_hz=0.005).round(6)) == {-5, 0, 5}
    steady = error_mhz(noise_hz=0.004, faults=(Fault("calm", 1, 0.5),))
    assert list(np.flatnonzero(steady == 0)) == list(range(100, 150))
    ramp = error_mhz(error_hz=Signal(1, np.array([0, 0.002])))
    assert ramp[[0, 25, 100, 200]] == pytest.approx([0, 0.5, 2, 2])


def test_any_imbalance_moves_the_grid_as_its_transfer_function_says(case):
    imbalance = Signal(0.05, np.random.default_rng(0).uniform(0, 0.1, 41))
    plant = AggregatePlant(case, "linear", 4)
    plant.disturb(imbalance)
    trace = run(case, plant, fixed_deadband(case, math.inf), "", CALM).trace
    lags = np.polymul([0.3, 1], [0.1, 1])
    system = (-60 * lags, np.polyadd(np.polymul([8, 1], lags), [20]))
    expected = 60 + lsim(system, imbalance.at(trace.time_s), trace.time_s)[1]
    assert trace.frequency_hz == pytest.approx(expected, abs=1e-6)


def test_the_grid_follows_a_recording_but_not_its_spikes(cli, shipped, tmp_path):
    def recorded(time_s):
        return 60.01 + 0.04 * np.sin(time_s / 5)

    times_s, path = np.arange(0, 70, 0.1), tmp_path / "site.csv"
    hz = recorded(times_s) + 0.02 * (np.arange(700) == 205)
    path.write_text("time,frequency\n" + "".join(map("{:.1f},{:.5f}\n".format, times_s, hz)))
    values = {"wander_from_s": 10, "grid.deadband_hz": 0.015}
    options = {"wander": path, "values": values, "duration_s": 40}
    calm = freqguard.simulate(shipped("four_bus"), loss=0, **options).trace
    assert calm.frequency_hz == pytest.approx(recorded(calm.time_s + 10.45), abs=1e-3)
    lost = freqguard.simulate(shipped("four_bus"), loss=0.05, **options)
    assert (lost.trace.frequency_hz - calm.frequency_hz)[-1] < -0.1
    assert "the pre-event imbalance changes during the run" in lost.outside_proof
    status, _, err = cli(
        "simulate", shipped("four_bus"), "--wander", path, "--set=wander_from_s=99"
    )
    assert status == 2 and "site.csv lasts 69 s" in err


@pytest.mark.parametrize("sampled", [False, True])
def test_plants_that_do_not_differ_act_as_one(shipped, sampled):
    options = {"duration_s": 4, "sampled_command": sampled, "values": {"spread": 0}}
    one, three = (freqguard.simulate(shipped("four_bus"), plants=n, **options) for n in (1, 3))
    assert three.trace.frequency_hz == pytest.approx(one.trace.frequency_hz, abs=1e-6)
    assert three.trace.power_pu == pytest.approx(one.trace.power_pu, abs=1e-6)
    assert three.lowest_rotors_hz == pytest.approx(one.lowest_rotors_hz)
    assert [s.time_s for s in three.switches if s.plant == 3] == [s.time_s for s in one.switches]


def test_each_plant_gives_its_share_after_its_own_latency(case):
    battery = replace(case, sources=(Battery(0),))
    scenario = replace(CALM, loss_pu=0.1, duration_s=0.8, latency_s=0.1)
    others = [(fixed_deadband(battery, hz), replace(scenario, latency_s=0.0)) for hz in (0.05, 9)]
    plant = AggregatePlant(battery, "linear", 4, others=[battery] * 2)
    result = run(battery, plant, fixed_deadband(battery, 0.05), "", scenario, others)
    second, first = result.switches
    assert (second.plant, first.plant) == (2, 1)
    assert first.time_s - second.time_s == pytest.approx(0.1)
    trace = result.trace
    whole = -0.2 * np.gradient(trace.frequency_hz, 0.01) - 0.06 * (trace.frequency_hz - 60)
    assert trace.power_pu[[62, 75], 0] / whole[[62, 75]] == pytest.approx([1 / 3, 2 / 3], rel=1e-3)
