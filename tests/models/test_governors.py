from itertools import product

import numpy as np
import pytest

from freqguard import load_case
from freqguard.case import case_to_table
from freqguard.design.events import lowest
from freqguard.design.modes import Modes
from freqguard.models import linear_plant

STEAM = {"droop": 0.0833, "governor": "reheat", "high_pressure_fraction": 0.3}
STEAM |= {"governor_time_s": 0.2, "turbine_time_s": 0.3, "reheat_time_s": 7}
HYDRO = {"droop": 0.125, "governor": "hydro", "transient_droop": 0.95}
HYDRO |= {"governor_time_s": 0.2, "water_time_s": 1, "reset_time_s": 5}


def plant_of(grid, **mode):
    tables = {"name": "g", "safety": {"limit_hz": 2, "loss_pu": 0.1}, "modes": [mode]}
    grid = {"nominal_hz": 60, "inertia_s": 4, "damping": 1} | grid
    return linear_plant(load_case(tables | {"grid": grid, "turbine": {"model": "battery"}}))


def transfer(fleet, s):
    def lead_lag(lead, lag):
        return (1 + s * lead) / (1 + s * lag)

    valve = lead_lag(0, fleet["governor_time_s"])
    if fleet["governor"] == "hydro":
        reset, water = fleet["reset_time_s"], fleet["water_time_s"]
        slow = reset * fleet["transient_droop"] / fleet["droop"]
        return valve * lead_lag(reset, slow) * lead_lag(-water, water / 2)
    reheat = fleet["reheat_time_s"]
    reheater = lead_lag(fleet["high_pressure_fraction"] * reheat, reheat)
    return valve * lead_lag(0, fleet["turbine_time_s"]) * reheater


def without_lags():
    for fleet, names in [
        (STEAM, ["governor_time_s", "turbine_time_s", "reheat_time_s"]),
        (HYDRO, ["governor_time_s", "water_time_s"]),
    ]:
        for dropped in product([False, True], repeat=len(names)):
            zeros = {name: 0 for name, drop in zip(names, dropped, strict=True) if drop}
            yield [fleet | zeros], 3 - len(zeros)


@pytest.mark.parametrize(("fleets", "size"), [*without_lags(), ([STEAM, HYDRO, STEAM], 9)])
def test_each_fleet_has_its_transfer_function_and_a_state_for_each_lag(fleets, size):
    plant = plant_of({"governors": fleets} if fleets[1:] else fleets[0])
    assert plant.governor_size == size
    loop, parts, own = plant.closed_loop(1), plant.open_loop(1), slice(1, 1 + size)
    drive, direct, gain = plant.governor_inputs()
    assert gain == pytest.approx([1 / (60 * fleet["droop"]) for fleet in fleets])
    for s in (0.01j, 0.5j, 1 + 7j):
        each = np.array([transfer(fleet, s) for fleet in fleets])
        x = np.linalg.solve(s * np.eye(len(loop.a)) - loop.a, loop.b)
        assert x[0] == pytest.approx(-1 / ((8 * s + 1) / 60 + gain @ each))
        states = np.linalg.solve(s * np.eye(size) - parts.a[own, own], drive[own])
        assert parts.balance[own] @ states + direct == pytest.approx(each)


def nadir(plant, mode, inertia_s, loss_pu):
    return lowest(Modes(plant.model.case.at({"safety.loss_pu": loss_pu})).held(mode, inertia_s), 0)


def test_anderson_and_mirheydars_published_response():
    lags = {"governor_time_s": 0, "turbine_time_s": 0, "reheat_time_s": 8}
    plant = plant_of(STEAM | lags | {"droop": 0.05 / 0.95})
    falls = [plant.closed_loop(1).after(np.zeros(3), 0.3, time_s)[0] for time_s in (1, 2)]
    assert falls == pytest.approx([-1.47391, -1.92460], abs=1e-5)
    assert nadir(plant, 1, 4, 0.3).value == pytest.approx(-1.9497, abs=1e-4)
    assert nadir(plant, 1, 4, 0.1).value == pytest.approx(-0.6499, abs=1e-4)


def test_bjork_johansson_and_dorflers_nordic_case():
    grid = {"nominal_hz": 50, "base_mva": 30_000, "stored_energy_mws": 110_420}
    grid |= {"damping_mw_per_hz": 400, "response_mw_per_hz": 3100, "governor": "reheat"}
    grid |= {"governor_time_s": 2, "turbine_time_s": 0, "reheat_time_s": 17}
    case = load_case(
        {
            "name": "nordic",
            "grid": grid | {"high_pressure_fraction": 6.5 / 17},
            "safety": {"limit_hz": 1, "loss_mw": 1400},
            "turbine": {"model": "battery"},
            "modes": [{}],
        }
    )
    fall = lowest(Modes(case).held(1, case.grid.inertia_s), 0)
    assert fall.value == pytest.approx(-0.879, abs=5e-4)
    assert fall.time_s == pytest.approx(5.63, abs=0.01)


def test_hydro_as_a_fleet_falls_as_hydro_posed_as_a_source(cases):
    posed = load_case(cases / "mixed.toml")
    table = case_to_table(posed)
    table["grid"] = {"nominal_hz": 50, "inertia_s": 4, "damping": 1, "governors": [STEAM, HYDRO]}
    table["sources"].pop()
    table["modes"] = [{}, {"k_inertia": -0.05, "k_droop": -0.05}]
    for mode in (1, 2):
        plants = linear_plant(posed), linear_plant(load_case(table))
        old, new = (nadir(plant, mode, 4, 0.09).value for plant in plants)
        assert new == pytest.approx(old, abs=1e-5)


@pytest.mark.parametrize("lag_s", [0, 0.1])
def test_a_boost_settles_as_a_smaller_loss_does(case, lag_s):
    modes = [{}, {"boost_pu": 0.04, "k_inertia": -0.1}]
    battery = {"model": "battery", "time_s": lag_s}
    plant = linear_plant(case(turbine=battery, modes=modes, supervisor=None))
    a, b = plant.closed_loop(2, 5)
    drive, direct = plant.command_inputs()
    settled = np.linalg.solve(-a, 0.1 * b + 0.04 * (drive[:, 0] - b * direct[0]))
    assert settled[0] == pytest.approx(-(0.1 - 0.04) * 60 / 21)
