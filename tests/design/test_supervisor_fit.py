from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import freqguard
from freqguard.design.allowances import allowances
from freqguard.design.command_loop import check_command_loop
from freqguard.design.corners import Corners
from freqguard.design.estimator import estimator
from freqguard.design.modes import Modes
from freqguard.design.supervisor_fit import fit_supervisor


@pytest.fixture(scope="module")
def example(root):
    return lambda name: freqguard.load_case(root / "examples" / f"{name}.toml")


def given_up(case):
    return {part.cause: part.hz for part in allowances(Corners(case))[1]}


def test_an_exact_case_pays_for_nothing_that_it_does_not_have(example):
    found = given_up(example("four_bus"))
    for cause in ("smaller losses", "meter lag", "between corners", "sampled power command"):
        assert found[cause] < 1e-6
    assert sum(found.values()) < 0.0026


def test_the_noise_allowance_bounds_random_noise(example):
    modes = Modes(example("four_bus"))
    size, noise = modes.size, modes.case.supervisor.noise_hz
    changes = estimator(modes, 1)[:size, : size + 1]
    readings = np.random.default_rng(0).choice([-noise, noise], 3000).repeat(7)
    state, errors = np.zeros(size), []
    for change in np.diff(readings, prepend=0):
        state = state + changes @ np.append(state, change)
        errors.append(state)
    worst = modes.oracle(1, 4).peaks(np.array(errors))[:, :2].max()
    assert noise <= worst <= given_up(modes.case)["meter noise"] < 1.5 * worst


@pytest.mark.parametrize("name", ["four_bus", "four_bus_filtered", "farm_and_battery", "boost"])
def test_the_estimator_follows_the_hidden_states_from_the_frequency_alone(example, name):
    modes = Modes(example(name))
    case, size = modes.case, modes.size
    mode = case.supervisor.support
    oracle, changes = modes.oracle(mode, case.grid.inertia_s), estimator(modes, mode)[:size]
    move = expm(oracle.a * case.supervisor.sample_s)
    state, estimate = np.zeros(size), np.zeros(size)
    for _ in range(300):
        change = oracle.equilibrium + move @ (state - oracle.equilibrium) - state
        state += change
        estimate += changes @ [*estimate, change[0], 0, *case.modes[mode - 1].boost_pu]
    assert abs(state).max() > 0.1
    assert estimate == pytest.approx(state, abs=2e-4)


def test_the_fixed_deadband_is_the_latest_safe_switch_less_the_latency(example):
    # The full-order turbine's latest switch into mode 5 is 0.5086 s after the loss.
    modes = Modes(example("four_bus"))
    called_hz = -modes.held(1, 4).at(0.5086 - 0.03)[0]
    assert called_hz - 0.005 < fit_supervisor(Corners(modes.case)).fixed_deadband_hz < called_hz


def test_a_long_latency_can_make_the_power_command_unstable(example):
    case = example("four_bus_filtered")
    slow = case.at({"supervisor.latency_s": 0.4})
    with pytest.raises(freqguard.InputError, match=r"filter_s.*unstable once it is sampled"):
        check_command_loop(Modes(slow))
    # A slow meter filters the derivative too.
    check_command_loop(Modes(slow.at({"supervisor.meter_time_s": 0.3})))


@pytest.mark.parametrize(
    ("recovery", "from_5", "from_3"),
    [((3, 1), [3, 1], [1]), ((1, 3), [1, 3], [1]), ((3,), [3], [])],
)
def test_no_order_of_recovery_leads_out_of_mode_1(example, recovery, from_5, from_3):
    case = example("four_bus_paper")
    case = replace(case, supervisor=replace(case.supervisor, recovery=recovery))
    rows = fit_supervisor(Corners(case)).constants.lower_modes
    assert [[mode for mode in dict.fromkeys(row) if mode] for row in rows] == [
        [],
        [],
        from_3,
        [],
        from_5,
    ]
