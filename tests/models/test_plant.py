import numpy as np
import pytest
import sympy

from freqguard.models import linear_plant
from freqguard.models.automaton import transitions
from freqguard.models.emulation import emulation, emulation_formulas, time
from freqguard.models.frequency_response import frequency_response, loss


def lead_lag(s, lead, lag):
    return (1 + s * lead) / (1 + s * lag)


def governor(grid, s):
    servo = lead_lag(s, 0, grid.governor_time_s) / grid.droop
    if grid.governor == "hydro":
        reset = grid.reset_time_s or 0
        transient = lead_lag(s, reset, reset * (grid.transient_droop or 0) / grid.droop)
        return servo * transient * lead_lag(s, -grid.water_time_s, grid.water_time_s / 2)
    reheat = grid.reheat_time_s or 0
    reheater = lead_lag(s, (grid.high_pressure_fraction or 0) * reheat, reheat)
    return servo * lead_lag(s, 0, grid.turbine_time_s) * reheater


@pytest.mark.parametrize(
    ("example", "changes", "size"),
    [
        ("four_bus", {}, 2),
        ("four_bus_paper", {}, 2),
        ("four_bus_filtered", {}, 2),
        ("farm_and_battery", {}, 2),
        ("ercot", {}, 3),
        ("nordic", {}, 3),
        ("nordic", {"grid": {"transient_droop": None, "reset_time_s": None}}, 2),
    ],
)
def test_closed_loop_is_the_block_diagram(case, example, changes, size):
    chosen = case(example, **changes)
    grid, gains, plant = chosen.grid, chosen.modes[-1], linear_plant(chosen, False)
    loop, parts = plant.closed_loop(len(chosen.modes), 5.0), plant.open_loop(len(chosen.modes))
    assert plant.governor_size == size
    for s in (0.01j, 0.5j, 1 + 7j):
        derivative = s / (1 + s * chosen.supervisor.filter_s)
        commands = np.array(gains.k_inertia) * derivative + gains.k_droop
        systems = [source.system for source in plant.model.sources]
        powers = commands * [
            c @ np.linalg.solve(s * np.eye(len(a)) - a, b) + d for a, b, c, d in systems
        ]
        stiffness = (
            2 * 5.0 * s + grid.damping + governor(grid, s)
        ) / grid.nominal_hz - powers.sum()
        x = np.linalg.solve(s * np.eye(len(loop.a)) - loop.a, loop.b)
        assert x[0] == pytest.approx(-1 / stiffness)
        assert parts.command @ x + parts.command_rate * s * x[0] == pytest.approx(commands * x[0])
        assert parts.power @ x + parts.power_rate * s * x[0] == pytest.approx(powers * x[0])


def test_states_and_rotors(case):
    paper = linear_plant(case("four_bus_paper"), False)
    assert paper.states == (("d_omega", "Hz"), ("d_pm", "pu"), ("d_pv", "pu"), ("d_omega_r", "Hz"))
    assert paper.rotors == ((3, 72),)
    filtered = linear_plant(case("four_bus_filtered"), True)
    assert filtered.states == (*paper.states, ("rocof", "Hz/s"))
    assert filtered.open_loop(3).balance_rate == 0
    assert linear_plant(case("great_britain"), False).rotors == ((3, 60),)


def test_two_half_farms_act_as_one(case):
    half = {"model": "type3", "rating_pu": 0.15}
    gains = {"k_inertia": [-0.1, -0.1], "k_droop": [-0.03, -0.03]}
    halves = linear_plant(case(turbine=None, sources=[half, half], modes=[gains] * 5), False)
    whole = linear_plant(case(), False).closed_loop(5)
    split = halves.closed_loop(5)
    responses = [np.linalg.solve(1j * np.eye(len(a)) - a, b) for a, b in (whole, split)]
    assert responses[1][:10] == pytest.approx(responses[0])
    assert [rotor.index for rotor in halves.rotors] == [3, 10]


def test_a_state_space_source_matches_the_built_in_one(case):
    source = {"model": "state_space", "a": -0.0723, "b": -6.246, "c": 0.0127, "d": 1}
    own = linear_plant(case(turbine=source | {"states": ["loss"], "rotor_state": "loss"}), False)
    paper = linear_plant(case("four_bus_paper"), False)
    assert np.array_equal(own.closed_loop(5).a, paper.closed_loop(5).a)
    assert own.rotors == paper.rotors


def test_a_users_state_cannot_take_a_built_in_name(case):
    source = {"model": "state_space", "a": -1, "b": 1, "c": 1, "states": ["d_pm"]}
    assert linear_plant(case(turbine=source), False).states[3].name == "d_pm_1"


def test_cached_matrices_cannot_be_changed(case):
    with pytest.raises(ValueError, match="read-only"):
        linear_plant(case(), True).open_loop(1).a[0, 0] = 1
    with pytest.raises(IndexError):
        linear_plant(case(), True).open_loop(0)


@pytest.mark.parametrize("example", ["four_bus", "four_bus_filtered"])
def test_the_automatons_flows_are_the_plants(case, example):
    model = frequency_response(case(example), False)
    symbols = [*(state.symbol for state in model.states), loss]
    for mode in range(1, len(model.case.modes) + 1):
        slopes = np.array(sympy.Matrix(model.vector_field(mode, 5.0)).jacobian(symbols), float)
        expected = np.column_stack(linear_plant(case(example), False).closed_loop(mode, 5.0))
        assert slopes == pytest.approx(expected, abs=1e-9)


def test_the_automaton_has_the_papers_recovery(case):
    steps = transitions(case(supervisor={"hold_s": 22}))
    assert [(step.source, step.target, step.guard, step.after_s) for step in steps] == [
        (1, 5, "B_d5", 0),
        (3, 5, "B_d5", 0),
        (5, 3, "B_d3", 22),
        (5, 1, "B_d1", 22),
        (3, 1, "B_d1", 0),
    ]


@pytest.mark.parametrize("t", [0, 2, 15])
def test_emulated_inertia_and_damping_follow_the_papers_formulas(case, t):
    # With the paper's tabulated B_rd and D_rd for mode 5
    fading = 0.0127 / -0.0723 * (1 - np.exp(-0.0723 * t))
    expected = [30 * (0.2 + fading * 1.2492), 60 * (0.06 + fading * 0.3748)]
    paper = case("four_bus_paper")
    assert np.ravel(emulation(paper, 5, [t])) == pytest.approx(expected, abs=1e-3)
    formulas = [float(entry.subs(time, t)) for entry in emulation_formulas(paper, 5)]
    assert formulas == pytest.approx(expected, abs=1e-3)


def test_the_automaton_never_steps_down_out_of_mode_1(case):
    steps = transitions(case(supervisor={"recovery": [1, 3]}))
    down = [(step.source, step.target) for step in steps if step.purpose == "recovery"]
    assert down == [(5, 1), (5, 3), (3, 1)]
