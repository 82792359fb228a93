"""The integrator, against the matrix exponential and against scipy on the DAE."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import fsolve

import freqguard
from freqguard.models import linear_plant
from freqguard.models.nonlinear import turbines
from freqguard.simulation.aggregate import AggregatePlant
from freqguard.simulation.nonlinearity import linearisation_gap_hz, with_allowance


def example(root, name):
    return freqguard.load_case(root / "examples" / f"{name}.toml")


@pytest.mark.parametrize("detail", ["reduced", "linear"])
@pytest.mark.parametrize("name", ["four_bus", "four_bus_filtered", "farm_and_battery", "nordic"])
def test_the_linear_plants_follow_the_matrix_exponential(root, name, detail):
    case = example(root, name)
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


def test_the_nonlinear_plant_follows_an_independent_integration(root):
    case = example(root, "four_bus")
    (machine,) = turbines(case)
    guess = np.append(machine.y0, 0)

    def rates(_, state):
        (omega, pm, pv), x = state[:3], state[3:]

        def algebraic(unknown):
            y, slope = unknown[:-1], unknown[-1]
            swing = 8 / 60 * slope - (pm + machine.power(y) - 0.15 - omega / 60)
            return np.append(machine.g(x, y, -0.2 * slope - 0.06 * omega), swing)

        solved = fsolve(algebraic, guess, xtol=1e-13, full_output=True)[0]
        own = machine.f(x, solved[:-1], -0.2 * solved[-1] - 0.06 * omega)
        return [solved[-1], (pv - pm) / 0.3, (-omega / 3 - pv) / 0.1, *own]

    start = np.append([0, 0, 0], machine.x0)
    end = solve_ivp(rates, (0, 20), start, "Radau", rtol=1e-7, atol=1e-9).y[:, -1]
    found = {}
    for detail in ("nonlinear", "linear"):
        plant = AggregatePlant(case, detail, 4)
        for _ in range(200):
            plant.advance(0.1, 5, 0.15, None)
        found[detail] = plant.read().rotors_hz[0]
    assert found["nonlinear"] == pytest.approx(end[3 + machine.rotor_index], abs=1e-5)
    assert abs(found["linear"] - found["nonlinear"]) > 1e-3


def test_the_allowance_is_raised_only_where_the_turbine_needs_it(root):
    mild, strong = (example(root, name) for name in ("four_bus", "great_britain"))
    assert with_allowance(mild, linearisation_gap_hz(mild)) == mild
    gap = linearisation_gap_hz(strong)
    assert 0.001 < gap < with_allowance(strong, gap).supervisor.nonlinear_hz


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


def test_a_floor_that_only_the_linear_turbine_keeps_is_refused(root):
    case = example(root, "great_britain")
    with pytest.raises(freqguard.InputError, match="rotor_floor_hz: in mode 3 the nonlinear"):
        linearisation_gap_hz(replace(case, safety=replace(case.safety, rotor_floor_hz=58.5)))
