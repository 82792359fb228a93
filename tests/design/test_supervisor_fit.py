from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import freqguard
from freqguard.design.allowances import allowances
from freqguard.design.estimator import estimator
from freqguard.design.modes import Modes
from freqguard.design.supervisor_fit import fit_supervisor


def modes_of(root, name, **grid):
    case = freqguard.load_case(root / "examples" / f"{name}.toml")
    return Modes(replace(case, grid=replace(case.grid, **grid)))


def allowance(modes, cause):
    return {part.cause: part.hz for part in allowances(modes, 1)}[cause]


def test_smaller_losses_cost_nothing_while_the_step_response_keeps_its_sign(root):
    assert allowance(modes_of(root, "four_bus"), "smaller losses") < 1e-12
    assert allowance(modes_of(root, "nordic"), "smaller losses") < 1e-12


def test_a_hydro_governor_that_swings_past_nominal_is_paid_for(root):
    modes = modes_of(root, "nordic", droop=0.05, transient_droop=0.5, reset_time_s=5.0)
    a, b = modes.plant.closed_loop(1)
    rest = np.linalg.solve(a, -b * modes.case.safety.loss_pu)
    overshoot = max((rest - expm(a * time) @ rest)[0] for time in np.arange(0, 80, 0.05))
    assert overshoot > 0.01
    assert allowance(modes, "smaller losses") >= overshoot * 0.999


def test_the_noise_allowance_bounds_random_noise(root):
    modes = modes_of(root, "four_bus")
    running, noise = estimator(modes, 1), modes.case.supervisor.noise_hz
    readings = np.random.default_rng(0).choice([-noise, noise], 3000).repeat(7)
    state, errors = np.zeros(len(running.step)), []
    for change in np.diff(readings, prepend=0):
        state = state + running.step @ state + running.by_frequency * change
        errors.append(state[: modes.size])
    worst = modes.oracle(1, 4).peaks(np.array(errors))[:, :2].max()
    assert noise <= worst <= allowance(modes, "meter noise") < 1.5 * worst


@pytest.mark.parametrize("name", ["four_bus", "four_bus_filtered", "farm_and_battery", "nordic"])
def test_the_estimator_recovers_the_hidden_states(root, name):
    modes = modes_of(root, name)
    mode, sample_s = modes.case.supervisor.support, modes.case.supervisor.sample_s
    a, b = modes.plant.closed_loop(mode)
    rest, move = np.linalg.solve(a, -b * modes.case.safety.loss_pu), expm(a * sample_s)
    running, rotor = estimator(modes, mode), modes.plant.rotors[0].index
    state, estimate = np.zeros(modes.size), np.zeros(len(running.step))
    for _ in range(300):
        change = rest + move @ (state - rest) - state
        state += change
        estimate += running.step @ estimate
        estimate += running.by_frequency * change[0] + running.by_rotor * change[rotor]
    assert abs(state).max() > 0.1
    assert estimate[: modes.size] == pytest.approx(state, abs=1e-4)


@pytest.mark.parametrize(
    ("recovery", "from_5", "from_3"),
    [((3, 1), [3, 1], [1]), ((1, 3), [1, 3], [1]), ((3,), [3], [])],
)
def test_no_order_of_recovery_leads_out_of_mode_1(root, recovery, from_5, from_3):
    case = modes_of(root, "four_bus_paper").case
    case = replace(case, supervisor=replace(case.supervisor, recovery=recovery))
    lower = [
        [mode for mode in row if mode] for row in fit_supervisor(Modes(case)).constants.lower_modes
    ]
    assert lower == [[], [], from_3, [], from_5]
