import numpy as np
import pytest
from scipy.integrate import solve_ivp

from freqguard.case import example_names
from freqguard.design.checks import check_case
from freqguard.design.events import latest_switch, lowest, source_powers, unsupported_fall
from freqguard.design.modes import Modes
from freqguard.design.switching import Leg
from freqguard.synthesis.oracle import Oracle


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
    plant = Modes(case(example))
    found = [-lowest(plant.held(mode, 4), 0).value for mode in range(1, 6)]
    assert found == pytest.approx(nadirs, abs=6e-5)
    widest = [latest_switch(plant, mode, 4).deadband_hz for mode in range(2, 6)]
    assert widest == pytest.approx(deadbands, abs=6e-5)
    assert latest_switch(plant, 1, 4) is None


@pytest.mark.parametrize(("natural", "ratio"), [(0.01, 0.5), (1, 0.7), (3, 0.01), (500, 0.1)])
def test_overshoot_of_a_second_order_system(natural, ratio):
    a = np.array([[0, 1], [-(natural**2), -2 * ratio * natural]])
    found, root = lowest(free(a, [-1.0, 0.0]), 0), np.sqrt(1 - ratio**2)
    assert found.value == pytest.approx(-1 - np.exp(-np.pi * ratio / root), abs=5e-5)
    # The instants are 0.02 radians apart.
    assert found.time_s == pytest.approx(np.pi / natural / root, abs=0.011 / natural)


def free(a, equilibrium):
    return Leg(Oracle(a, np.array(equilibrium), a[:0], np.zeros(0)), np.zeros(len(a)))


def test_an_extreme_that_is_only_approached():
    assert lowest(free(-np.eye(1), [-2.0]), 0) == (-2, np.inf)


def test_hydro_first_moves_the_wrong_way(case):
    leg, times = Modes(case("nordic")).held(1, 3.75), np.linspace(0, 30, 6001)
    a, rest = leg.mode.a, leg.mode.equilibrium
    run = solve_ivp(
        lambda _, x: a @ (x - rest), (0, 30), leg.start, "LSODA", times, rtol=1e-9, atol=1e-12
    )
    lows = [lowest(leg, state).value for state in (0, 1)]
    assert lows == pytest.approx(run.y[:2].min(axis=1), rel=1e-4)
    assert lows[1] < leg.start[1] - 1e-4


def test_power_at_the_first_instant_is_the_emulated_inertias_share(case):
    # K_ie = −0.2 emulates H = 6 s beside the grid's 4 s.
    powers = source_powers(Modes(case("four_bus_paper")), 3, 4, np.zeros(4))
    assert powers == pytest.approx([0.15 * 6 / 10])


def test_the_unsupported_fall(case):
    assert unsupported_fall(case("ireland")).rate_hz_s == pytest.approx(-50 * 500 / (2 * 23000))
    fall = unsupported_fall(case(modes=[{"k_inertia": -0.2}] * 5))
    assert (fall.nadir_hz, fall.settles_hz) == pytest.approx((60 - 0.4446, 60 - 9 / 21), abs=1e-4)


@pytest.mark.parametrize("example", example_names())
def test_each_example_needs_support_and_has_time_for_it(case, example):
    chosen = case(example)
    check_case(chosen)
    modes, safety, inertia_s = Modes(chosen), chosen.safety, chosen.grid.inertia_s
    assert unsupported_fall(chosen).crosses_limit
    assert latest_switch(modes, chosen.supervisor.support, inertia_s).time_s > 0.3
    for mode in modes.numbers:
        assert -modes.oracle(mode, inertia_s).equilibrium[0] < 0.9 * safety.below_hz
        assert -modes.mirrored.oracle(mode, inertia_s).equilibrium[0] < 0.9 * safety.above_hz
        rotor = modes.plant.rotors[0]
        # The turbine of that network hardly wins back its speed.
        most = 0.15 if example == "ieee14_wt3" else 0.05
        assert -lowest(modes.held(mode, inertia_s), rotor.index).value < most * rotor.speed_hz
