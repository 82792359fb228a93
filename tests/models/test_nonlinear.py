import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from freqguard.models import linear_plant, nonlinear
from freqguard.models.response import advance


def integrate(case, mode, end_s):
    """The four-bus grid, written out here, round the DAE. Newton finds y and dΔω/dt."""
    (farm,) = nonlinear.turbines(case)
    (k_inertia,), (k_droop,) = case.modes[mode - 1].k_inertia, case.modes[mode - 1].k_droop
    unknowns = np.append(farm.y0, 0.0)

    def rates(_, state):
        (omega, pm, pv), x = state[:3], state[3:]
        for _ in range(20):
            y, rate = unknowns[:-1], unknowns[-1]
            u = k_inertia * rate + k_droop * omega
            swing = 8 / 60 * rate - (pm + farm.power(y) - case.safety.loss_pu - omega / 60)
            slopes, matrix = farm.jacobians(x, y, u), np.zeros((11, 11))
            matrix[:10] = np.column_stack([slopes.g_y, slopes.g_command * k_inertia])
            matrix[10, [farm.power_index, 10]] = -farm.fleet_scale, 8 / 60
            step = np.linalg.solve(matrix, np.append(farm.g(x, y, u), swing))
            if np.abs(step).max() < 1e-12:
                break
            unknowns[:] -= step
        return [rate, (pv - pm) / 0.3, (-omega / 3 - pv) / 0.1, *farm.f(x, y, u)]

    start = [0, 0, 0, *farm.x0]
    return solve_ivp(rates, (0, end_s), start, "BDF", rtol=1e-7, atol=1e-9, dense_output=True).sol


@pytest.mark.parametrize(
    ("mode", "nadir"), [(1, -0.5714), (2, -0.4637), (3, -0.4446), (4, -0.4328)]
)
def test_nadirs_on_the_dae(case, mode, nadir):
    frequency = integrate(case(), mode, 4)(np.linspace(0, 4, 2001))[0]
    assert frequency.min() == pytest.approx(nadir, abs=1e-4)


def test_a_small_loss_moves_every_state_as_the_linear_plant_does(case):
    small = case(safety={"loss_pu": 0.002}, turbine={"rating_pu": 0.5, "wind_m_s": 9})
    (farm,) = nonlinear.turbines(small)
    linear = advance(linear_plant(small, False).closed_loop(5), np.zeros(10), 0.002, 1.0)
    state = integrate(small, 5, 1)(1.0)
    assert state[:3] == pytest.approx(linear[:3], rel=1e-3)
    assert state[3:] - farm.x0 == pytest.approx(
        linear[list(farm.plant_indices)], rel=1e-2, abs=1e-8
    )


@pytest.mark.parametrize("wind", [7, 12])
def test_the_turbine_stalls_just_past_a_linear_dip_of_14_percent(case, wind):
    (farm,) = nonlinear.turbines(case(turbine={"wind_m_s": wind}))

    def error(z, speed):  # the command takes the rotor speed's place among the unknowns
        x = np.r_[z[:2], speed, z[3:7]]
        return np.r_[farm.f(x, z[7:], z[2]), farm.g(x, z[7:], z[2])]

    z, commands = np.r_[farm.x0[:2], 0, farm.x0[3:], farm.y0], []
    for speed in farm.x0[2] * np.linspace(0.99, 0.5, 50):
        z = fsolve(error, z, args=(speed,))
        commands.append(z[2])
    a, b, _, _ = linear_plant(case(turbine={"wind_m_s": wind})).model.sources[0].system
    assert 0.14 < np.linalg.solve(a, b)[0] * max(commands) / farm.x0[2] < 0.15


def test_jacobians_match_differences(case):
    (farm,) = nonlinear.turbines(case(turbine={"rating_pu": 0.6}))
    point = np.r_[farm.x0, farm.y0, 0.05] + np.random.default_rng(0).normal(0, 0.02, 18)

    def both(z):
        return np.r_[farm.f(z[:7], z[7:17], z[17]), farm.g(z[:7], z[7:17], z[17])]

    differences = np.array([both(point + h) - both(point - h) for h in 1e-6 * np.eye(18)]).T / 2e-6
    slopes = farm.jacobians(point[:7], point[7:17], point[17])
    whole = np.vstack([np.column_stack(slopes[:3]), np.column_stack(slopes[3:])])
    assert whole == pytest.approx(differences, rel=1e-5, abs=1e-6)


def test_numba_compiles_the_kernels(case):
    (farm,) = nonlinear.turbines(case())
    z = np.r_[farm.x0, farm.y0] + 0.01
    for kernel, shape in zip(nonlinear.kernels(), [17, (17, 18)], strict=True):
        plain, jitted = np.full(shape, np.nan), np.full(shape, np.nan)
        kernel(z, 0.1, farm.parameters, plain)
        numba.njit(kernel)(z, 0.1, farm.parameters, jitted)
        assert jitted == pytest.approx(plain, rel=1e-12, abs=1e-12)


def test_each_turbine_knows_its_place_in_the_plant(case):
    sources = [{"model": "battery"}, {"model": "type3"}, {"model": "type3", "wind_m_s": 9}]
    mixed = case("farm_and_battery", sources=sources, modes=[{}] * 3)
    states = linear_plant(mixed, False).states
    rotors = {
        farm.source: states[farm.plant_indices[farm.rotor_index]].name
        for farm in nonlinear.turbines(mixed)
    }
    assert rotors == {1: "d_omega_r_2", 2: "d_omega_r_3"}
