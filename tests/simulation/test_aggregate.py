"""The plant, against the matrix exponential and against scipy on equations written here."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import fsolve

import freqguard
from freqguard.models import linear_plant
from freqguard.models.nonlinear import nonlinear_sources
from freqguard.simulation.aggregate import AggregatePlant
from freqguard.simulation.integrator import GUST_STEP_S
from freqguard.simulation.nonlinearity import linearisation_gap_hz, with_allowance
from freqguard.simulation.scenario import Scenario

BATTERY = """
name = "battery"
grid = { nominal_hz = 50, inertia_s = 4, damping = 1, droop = 0.08, turbine_time_s = 2, \
governor_time_s = 0.2, deadband_hz = 0.03, reserve_pu = 0.09 }
safety = { limit_hz = 2, loss_pu = 0.08 }
sources = [{ model = "battery", time_s = 0, power_limit_pu = 0.03 }]
modes = [{ k_inertia = 0, k_droop = 0 }, { k_inertia = -0.5, k_droop = -0.01, boost_pu = 0.01 }]
"""
STRONG_SUPPORT = """
name = "strong"
modes = [
    { k_inertia = 0, k_droop = 0 },
    { k_inertia = -0.15, k_droop = 0 },
    { k_inertia = -0.15, k_droop = -0.04 },
]
[grid]
nominal_hz = 50
base_mva = 30000
stored_energy_mws = 120000
damping_mw_per_hz = 500
response_mw_per_hz = 2800
turbine_time_s = 3
governor_time_s = 0.3
[safety]
below_hz = 0.8
above_hz = 0.5
loss_mw = 1800
surplus_mw = 1000
[turbine]
model = "type3"
rating_mw = 9000
[supervisor]
support = 3
recovery = [2, 1]
"""


def example(root, name):
    return freqguard.load_case(root / "examples" / f"{name}.toml")


def four_bus_with(root, **tables):
    return freqguard.load_case(
        tomllib.loads((root / "examples/four_bus.toml").read_text()) | tables
    )


def residual(machine, z, command, wind_m_s=None):
    out, parameters = np.empty(len(z)), machine.parameters.copy()
    if wind_m_s:
        parameters[machine.wind_index] = wind_m_s
    machine.kernels[0](z, command / machine.fleet_scale, parameters, out)
    return out


@pytest.mark.parametrize("detail", ["reduced", "linear"])
@pytest.mark.parametrize("name", ["four_bus", "four_bus_filtered", "farm_and_battery", "nordic"])
def test_the_linear_plants_follow_the_matrix_exponential(root, name, detail):
    case = example(root, name)
    case = case.at({"grid.deadband_hz": 0, "grid.reserve_pu": 10})
    plant, linear = (
        AggregatePlant(case, detail, case.grid.inertia_s),
        linear_plant(case, detail == "reduced"),
    )
    state, loss = np.zeros(len(linear.states)), case.safety.loss_pu
    for mode, span in ((1, 0.3033), (len(case.modes), 2), (1, 1)):
        a, b = linear.closed_loop(mode)
        rest = np.linalg.solve(a, -b * loss)
        state = rest + expm(a * span) @ (state - rest)
        plant.advance(span, mode, loss, None)
        assert plant.states == pytest.approx(state, abs=3e-6)


def test_the_nadir_is_found_between_steps(root):
    case = example(root, "four_bus_paper")
    a, b = linear_plant(case).closed_loop(1)
    rest = np.linalg.solve(a, -b * 0.15)
    exact = min((rest - expm(a * time_s) @ rest)[0] for time_s in np.arange(0.7, 0.9, 2e-4))
    plant = AggregatePlant(case, "linear", 4)
    plant.advance(2.0037, 1, 0.15, None)
    assert plant.read().lowest_hz == pytest.approx(60 + exact, abs=1e-6)


def test_the_nonlinear_plant_follows_an_independent_integration(root):
    case = example(root, "four_bus")
    (machine,) = nonlinear_sources(case)
    guess, rotor = np.append(machine.z0[7:], 0), 3 + machine.rotor_index

    def rates(_, state):
        (omega, pm, pv), x = state[:3], state[3:]

        def equations(unknown):
            z, slope = np.append(x, unknown[:-1]), unknown[-1]
            power = machine.fleet_scale * (z - machine.z0)[machine.power_index]
            swing = 8 / 60 * slope - (pm + power - 0.15 - omega / 60)
            return np.append(residual(machine, z, -0.2 * slope - 0.06 * omega), swing)

        solved = fsolve(lambda y: equations(y)[7:], guess, xtol=1e-13, full_output=True)[0]
        return [solved[-1], (pv - pm) / 0.3, (-omega / 3 - pv) / 0.1, *equations(solved)[:7]]

    start = np.append([0, 0, 0], machine.z0[:7])
    end = solve_ivp(rates, (0, 20), start, "Radau", rtol=1e-7, atol=1e-9).y[:, -1]
    found = {}
    for detail in ("nonlinear", "linear"):
        plant = AggregatePlant(case, detail, 4)
        plant.advance(20, 5, 0.15, None)
        found[detail] = plant.read()
    assert found["nonlinear"].rotors_hz[0] == pytest.approx(end[rotor], abs=1e-5)
    assert found["nonlinear"].frequency_hz == pytest.approx(60 + end[0], abs=1e-6)
    assert abs(found["linear"].rotors_hz[0] - end[rotor]) > 1e-3


def test_commands_that_jump_at_every_step_are_followed_as_by_the_matrix_exponential(root):
    case = example(root, "four_bus")
    linear, plant = linear_plant(case), AggregatePlant(case, "linear", 4)
    (a, b), (drive, direct), size = linear.closed_loop(1), linear.command_inputs(), 10
    whole = np.zeros((size + 2, size + 2))
    whole[:size] = np.column_stack([a, b, drive[:, 0] - b * direct[0]])
    step, state = expm(whole * 0.01)[:size], np.zeros(size)
    for command in np.random.default_rng(0).uniform(0, 0.05, 200):
        state = step @ [*state, 0.15, command]
        plant.advance(0.01, 2, 0.15, np.array([command]))
        assert plant.states[0] == pytest.approx(state[0], abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_deadband_reserve_cap_boost_and_offset_follow_scipy(sign):
    def rates(_, state, mode):
        omega, pm, pv = state
        demand = np.clip(-(omega - np.clip(omega, -0.03, 0.03)) / 4, -0.09, 0.09)
        balance = pm - omega / 50 - sign * (0.08 + 0.05 / 50 + 0.02 / 4)
        # The command holds the rate of change, which it alters: solved, and then capped.
        command = (sign * 0.01 - 0.01 * omega - 0.5 * balance / 0.16) / (1 + 0.5 / 0.16)
        power = np.clip(command, -0.03, 0.03) * (mode == 2)
        return [(balance + power) / 0.16, (pv - pm) / 2, (demand - pv) / 0.2]

    plant = AggregatePlant(freqguard.load_case(tomllib.loads(BATTERY)), "linear", 4, -sign * 0.05)
    state, powers, valves = sign * np.array([-0.05, 0.005, 0.005]), [], []
    assert plant.states == pytest.approx(state, abs=1e-9)
    for mode in (1, 2, 2, 2, 2, 2, 2, 1, 1, 1):
        state = solve_ivp(rates, (0, 0.5), state, args=(mode,), rtol=1e-10, atol=1e-12).y[:, -1]
        plant.advance(0.5, mode, sign * 0.08, None)
        assert plant.states == pytest.approx(state, abs=5e-6)
        assert plant.read().governors_pu == pytest.approx(state[1], abs=5e-6)
        powers.append(sign * plant.read().powers_pu[0])
        valves.append(sign * state[2])
    assert max(powers) == pytest.approx(0.03) and 0 < powers[6] < 0.029
    assert max(valves) == pytest.approx(0.09, abs=1e-4)


def test_a_held_command_is_capped_too():
    plant = AggregatePlant(freqguard.load_case(tomllib.loads(BATTERY)), "linear", 4)
    plant.advance(0.1, 2, 0, np.array([-1.0]))
    assert plant.read().powers_pu == pytest.approx([-0.03])


@pytest.mark.parametrize(
    "turbine",
    [
        {"model": "type3", "rating_pu": 0.3, "wind_m_s": 9},
        {"model": "type4", "preset": "nrel_5mw", "rating_pu": 0.3, "wind_m_s": 8},
    ],
    ids=["type3", "type4"],
)
def test_gusts_move_the_rotor_and_leave_the_grid_at_its_offset(root, turbine):
    case = four_bus_with(root, turbine=turbine)
    gusts = Scenario(0, 0, 30, 0, 0, 3, gust_m_s=2).gusts(GUST_STEP_S)
    assert (gusts[0], gusts.min(), gusts.max()) == pytest.approx((0, 0, 2), abs=1e-3)
    plant, (machine,) = AggregatePlant(case, "nonlinear", 4, -0.04, gusts), nonlinear_sources(case)
    plant.advance(30, 1, 0, None)
    count, times = machine.state_count, GUST_STEP_S * np.arange(len(gusts))

    def rates(time_s, x):
        wind_m_s, y = turbine["wind_m_s"] + np.interp(time_s, times, gusts), machine.z0[count:]

        def equations(y):
            return residual(machine, np.append(x, y), 0, wind_m_s)

        if len(y):
            y = fsolve(lambda y: equations(y)[count:], y, xtol=1e-13, full_output=True)[0]
        return equations(y)[:count]

    end = solve_ivp(rates, (0, 30), machine.z0[:count], "BDF", rtol=1e-7, atol=1e-9).y[:, -1]
    reading = plant.read()
    assert reading.rotors_hz[0] == pytest.approx(end[machine.rotor_index], abs=5e-3)
    assert reading.rotors_hz[0] > machine.z0[machine.rotor_index] + 1
    assert (reading.lowest_hz, reading.highest_hz) == pytest.approx((59.96, 59.96), abs=1e-4)


def test_a_source_in_the_users_equations_follows_scipy(root):
    turbine = {
        "model": "equations",
        "states": {"p": 0.1},
        "rates": {"p": "(0.1 + u - p - 20*(p - 0.1)^2)/0.3"},
        "power": "p",
    }
    plant = AggregatePlant(four_bus_with(root, turbine=turbine), "nonlinear", 4)
    plant.advance(0.5, 2, 0, np.array([0.05]))
    end = solve_ivp(
        lambda _, p: (0.05 - p - 20 * p**2) / 0.3, (0, 0.5), [0], rtol=1e-10, atol=1e-12
    )
    assert plant.read().powers_pu == pytest.approx(end.y[:, -1], abs=1e-6)


def test_the_allowance_is_raised_only_where_the_turbine_needs_it(root):
    mild, strong = example(root, "four_bus"), freqguard.load_case(tomllib.loads(STRONG_SUPPORT))
    assert with_allowance(mild, linearisation_gap_hz(mild)) == mild
    gap = linearisation_gap_hz(strong)
    assert 0.001 < gap < with_allowance(strong, gap).supervisor.nonlinear_hz


def test_the_gap_feels_a_boost_and_the_lightest_wind(root):
    def gap(boost_pu, wind_m_s):
        modes = [{"k_droop": 0}, {"boost_pu": boost_pu}]
        turbine = {"model": "type3", "rating_pu": 0.3, "wind_m_s": wind_m_s}
        return linearisation_gap_hz(
            four_bus_with(root, modes=modes, turbine=turbine, supervisor={})
        )

    assert 0 < gap(0.035, 12) < gap(0.05, 12) < gap(0.05, [11, 12]) == gap(0.05, 11)


@pytest.mark.parametrize("first_s", [2e-9, 1e-6, 2e-4, 1e-3])
def test_a_step_may_end_inside_a_switchs_electrical_transient(root, first_s):
    found = []
    for spans in ((0.02,), (first_s, 0.02 - first_s)):
        plant = AggregatePlant(example(root, "four_bus"), "nonlinear", 4)
        plant.advance(0.3, 1, 0.15, None)
        for span in spans:
            plant.advance(span, 5, 0.15, None)
        found.append(plant.read().frequency_hz)
    assert found[1] == pytest.approx(found[0], abs=2e-5)


def test_a_floor_that_only_the_linear_turbine_keeps_is_refused():
    case = freqguard.load_case(tomllib.loads(STRONG_SUPPORT))
    with pytest.raises(freqguard.InputError, match="rotor_floor_hz: in mode 3 the nonlinear"):
        linearisation_gap_hz(replace(case, safety=replace(case.safety, rotor_floor_hz=58.5)))
