import numpy as np
import pytest
from scipy.integrate import solve_ivp

from freqguard.case import example_names
from freqguard.models import ClosedLoop, check_case, linear_plant, unsupported_fall
from freqguard.models.events import latest_switch, power_response, state_response
from freqguard.models.response import Response


@pytest.mark.parametrize(
    ("example", "nadirs", "deadbands"),
    [
        (
            "four_bus_paper",
            [0.5714, 0.4817, 0.4551, 0.4457, 0.4358],
            [0.3410, 0.4351, 0.4450, 0.4889],
        ),
        ("four_bus", [0.5714, 0.4637, 0.4446, 0.4328, 0.4294], [0.3312, 0.4238, 0.4129, 0.4723]),
    ],
)
def test_nadirs_and_deadbands(case, example, nadirs, deadbands):
    plant = linear_plant(case(example), False)
    found = [-state_response(plant, mode, 4, 0).extremes(0.15).low for mode in range(1, 6)]
    assert found == pytest.approx(nadirs, abs=6e-5)
    widest = [latest_switch(plant, mode, 4).deadband_hz for mode in range(2, 6)]
    assert widest == pytest.approx(deadbands, abs=6e-5)
    assert latest_switch(plant, 1, 4) is None


@pytest.mark.parametrize(("natural", "ratio"), [(0.01, 0.5), (1, 0.7), (3, 0.01), (500, 0.1)])
def test_overshoot_of_a_second_order_system(natural, ratio):
    loop = ClosedLoop(
        np.array([[0, 1], [-(natural**2), -2 * ratio * natural]]), np.array([0, natural**2])
    )
    extremes = Response(loop, np.array([1.0, 0])).extremes(1.0)
    root = np.sqrt(1 - ratio**2)
    assert extremes.high == pytest.approx(1 + np.exp(-np.pi * ratio / root), abs=1e-7)
    assert extremes.high_s == pytest.approx(np.pi / natural / root, rel=1e-3)
    assert (extremes.low, extremes.final) == pytest.approx((0, 1))


def test_an_extreme_that_is_only_approached():
    extremes = Response(ClosedLoop(-np.eye(1), -np.ones(1)), np.ones(1)).extremes(2.0)
    assert (extremes.low, extremes.low_s) == (-2, np.inf)


def test_hydro_first_moves_the_wrong_way(case):
    plant, loss = linear_plant(case("nordic"), True), case("nordic").safety.loss_pu
    a, b = plant.closed_loop(1, 3.75)
    times = np.linspace(0, 30, 6001)
    run = solve_ivp(
        lambda _, x: a @ x + b * loss, (0, 30), 0 * b, t_eval=times, rtol=1e-9, atol=1e-12
    )
    lows = [state_response(plant, 1, 3.75, state).extremes(loss).low for state in (0, 1)]
    assert lows == pytest.approx(run.y[:2].min(axis=1), rel=1e-4)
    assert lows[1] < -1e-4


def test_power_at_the_first_instant_is_the_emulated_inertias_share(case):
    # K_ie = −0.2 emulates H = 6 s beside the grid's 4 s.
    power = power_response(linear_plant(case("four_bus_paper"), False), 3, 4, 0)
    assert power.values(np.zeros(4), 0.15)[0] == pytest.approx(0.15 * 6 / 10)


def test_the_unsupported_fall(case):
    assert unsupported_fall(case("ireland")).rate_hz_s == pytest.approx(-50 * 500 / (2 * 23000))
    fall = unsupported_fall(case(modes=[{"k_inertia": -0.2}] * 5))
    assert (fall.nadir_hz, fall.settles_hz) == pytest.approx((60 - 0.5714, 60 - 9 / 21), abs=1e-4)


@pytest.mark.parametrize("example", example_names())
def test_each_example_needs_support_and_has_time_for_it(case, example):
    chosen = case(example)
    check_case(chosen)
    plant, safety, inertia_s = linear_plant(chosen, False), chosen.safety, chosen.grid.inertia_s
    room = 0.88 if example.startswith("four_bus") else 0.85  # the paper's grid settles at 86 to 87%
    assert unsupported_fall(chosen).crosses_limit
    assert latest_switch(plant, chosen.supervisor.support, inertia_s).time_s > 0.3
    for mode in range(1, len(chosen.modes) + 1):
        settles = -state_response(plant, mode, inertia_s, 0).extremes(1.0).final
        assert settles * safety.loss_pu < room * safety.below_hz
        assert settles * safety.surplus_pu < room * safety.above_hz
        rotor = state_response(plant, mode, inertia_s, plant.rotors[0].index)
        assert -rotor.extremes(safety.loss_pu).low < 0.05 * plant.rotors[0].speed_hz
