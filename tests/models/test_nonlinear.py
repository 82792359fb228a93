import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from freqguard.models import linear_plant, nonlinear

REAL = {"model": "type4", "preset": "nrel_5mw", "rating_pu": 0.5, "wind_m_s": 9}
SOURCES = [
    {"model": "type3", "rating_pu": 0.5, "wind_m_s": 9},
    REAL,
    REAL | {"converter_time_s": 0},
    {
        "model": "equations",
        "states": {"p": 0.2, "w": 1},
        "rates": {"w": "((wind_m_s/12)^2.5*cos(w - 1) - p)/(8*w)", "p": "50*(w^3/2 + tanh(u) - p)"},
        "power": "p*(1 - 0.1*sqrt(p)) + 1e-30*log(w) + sin(w)/1e30",
        **{"rotor_state": "w", "rotor_base_hz": 72, "wind_m_s": 9},
    },
]


class Farm:
    """One source's kernels, as functions of z and of the command on the system base."""

    def __init__(self, case):
        (self.source,) = nonlinear.nonlinear_sources(case)
        self.z0, self.size = self.source.z0, len(self.source.z0)

    def residual(self, z, command):
        out = np.empty(self.size)
        self.source.kernels[0](z, command / self.source.fleet_scale, self.source.parameters, out)
        return out

    def jacobian(self, z, command):
        out = np.empty((self.size, self.size + 1))
        self.source.kernels[1](z, command / self.source.fleet_scale, self.source.parameters, out)
        out[:, -1] /= self.source.fleet_scale
        return out


def integrate(case, mode, end_s):
    """The four-bus grid, written out here, round the DAE. Newton finds y and dΔω/dt."""
    farm = Farm(case)
    n, power, fleet = farm.source.state_count, farm.source.power_index, farm.source.fleet_scale
    (k_inertia,), (k_droop,) = case.modes[mode - 1].k_inertia, case.modes[mode - 1].k_droop
    unknowns = np.append(farm.z0[n:], 0.0)

    def rates(_, state):
        omega, pm, pv = state[:3]
        for _ in range(20):
            z, rate = np.r_[state[3:], unknowns[:-1]], unknowns[-1]
            u, added = k_inertia * rate + k_droop * omega, fleet * (z - farm.z0)[power]
            swing = 8 / 60 * rate - (pm + added - case.safety.loss_pu - omega / 60)
            slopes = np.vstack([farm.jacobian(z, u), np.zeros(farm.size + 1)])
            slopes[:, -1] *= k_inertia
            slopes[-1, [power, -1]] = -fleet, 8 / 60
            step = np.linalg.solve(slopes[n:, n:], np.append(farm.residual(z, u)[n:], swing))
            if np.abs(step).max() < 1e-12:
                break
            unknowns[:] -= step
        return [rate, (pv - pm) / 0.3, (-omega / 3 - pv) / 0.1, *farm.residual(z, u)[:n]]

    start = [0, 0, 0, *farm.z0[:n]]
    return solve_ivp(rates, (0, end_s), start, "BDF", rtol=1e-8, atol=1e-10, dense_output=True).sol


@pytest.mark.parametrize(
    ("mode", "nadir"), [(1, -0.5714), (2, -0.4637), (3, -0.4446), (4, -0.4328)]
)
def test_nadirs_on_the_dae(case, mode, nadir):
    frequency = integrate(case(), mode, 4)(np.linspace(0, 4, 2001))[0]
    assert frequency.min() == pytest.approx(nadir, abs=1e-4)


@pytest.mark.parametrize("source", SOURCES)
def test_a_small_loss_moves_every_state_as_the_linear_plant_does(case, source):
    small = case(safety={"loss_pu": 0.002}, turbine=source)
    (farm,), plant = nonlinear.nonlinear_sources(small), linear_plant(small, False)
    linear = plant.closed_loop(5).after(np.zeros(len(plant.states)), 0.002, 1.0)
    state = integrate(small, 5, 1)(1.0)
    assert state[:3] == pytest.approx(linear[:3], rel=1e-3)
    moved = state[3:] - farm.z0[: farm.state_count]
    assert moved == pytest.approx(linear[list(farm.plant_indices)], rel=1e-2, abs=1e-8)


@pytest.mark.parametrize("wind", [7, 12])
def test_the_turbine_stalls_just_past_a_linear_dip_of_14_percent(case, wind):
    windy = case(turbine={"wind_m_s": wind})
    farm = Farm(windy)

    def error(z, speed):  # the command takes the rotor speed's place among the unknowns
        return farm.residual(np.r_[z[:2], speed, z[3:]], z[2])

    z, commands = np.r_[farm.z0[:2], 0, farm.z0[3:]], []
    for speed in farm.z0[2] * np.linspace(0.99, 0.5, 50):
        z = fsolve(error, z, args=(speed,))
        commands.append(z[2])
    (model,) = linear_plant(windy).model.sources
    assert 0.14 < np.linalg.solve(*model.system[:2])[0] * max(commands) / farm.z0[2] < 0.15
    assert nonlinear.stall_share(model) == 0.14


def test_a_type4_rotor_stalls_where_its_cp_curve_says(case):
    # The command held at a share w of the speed is Cp(w) − w³, and the linear dip is a third of it.
    (model,) = linear_plant(case(turbine=SOURCES[1])).model.sources
    assert nonlinear.stall_share(model) == pytest.approx((0.80 - 0.7**3) / 3, abs=0.01)
    (linear,) = linear_plant(case("four_bus_paper")).model.sources
    assert nonlinear.stall_share(linear) == 1


@pytest.mark.parametrize("source", SOURCES)
def test_jacobians_match_differences(case, source):
    farm = Farm(case(turbine=source))
    point = np.r_[farm.z0, 0.05] + np.random.default_rng(0).normal(0, 0.02, farm.size + 1)

    def both(z):
        return farm.residual(z[:-1], z[-1])

    steps = 1e-6 * np.eye(len(point))
    differences = np.array([both(point + h) - both(point - h) for h in steps]).T / 2e-6
    assert farm.jacobian(point[:-1], point[-1]) == pytest.approx(differences, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("source", [SOURCES[0], SOURCES[-1]])
def test_numba_compiles_the_kernels(case, source):
    (farm,) = nonlinear.nonlinear_sources(case(turbine=source))
    z, size = farm.z0 + 0.01, len(farm.z0)
    assert farm.parameters[farm.wind_index] == 9
    for kernel, shape in zip(farm.kernels, [size, (size, size + 1)], strict=True):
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
        for farm in nonlinear.nonlinear_sources(mixed)
    }
    assert rotors == {1: "d_omega_r_2", 2: "d_omega_r_3"}
