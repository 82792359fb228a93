import math
import random
import re

import numpy as np
import pytest
import sympy

from freqguard import InputError, describe, load_case
from freqguard.case import case_from_table, case_to_table
from freqguard.models import linear_plant, turbine
from freqguard.models.nonlinear import nonlinear_sources

SMALL = {
    "model": "equations",
    "states": {"w": 1.0, "p": 0.3},
    "algebraic": {"torque": 0.3},
    "parameters": {"h": 4, "lag": 0.02, "k": 0.3},
    "rates": {"w": "(k*exp(-(w - 1)^2)/w - torque)/(2*h)", "p": "(k*w^3 + u - p)/lag"},
    "constraints": ["torque*w - p"],
    "power": "p",
}


def with_rate(text):
    return {"rates": SMALL["rates"] | {"p": text}}


def test_a_small_source_has_the_matrices_worked_out_by_hand(case):
    off = SMALL | {"states": {"w": 1.3, "p": 0.1}}
    (model,) = linear_plant(case(turbine=off)).model.sources
    assert model.point == pytest.approx([1, 0.3, 0.3])
    assert [state.name for state in model.states] == ["d_w", "d_p"]
    a, b, c, d = model.system
    assert np.c_[a, b] == pytest.approx(np.array([[0, -1 / 8, 0], [45, -50, 50]]))
    assert (list(c), d) == ([0, 1], 0)


def test_a_rotor_in_per_unit_is_read_in_hz_and_reduced_like_any_other(case):
    chosen = case(turbine=SMALL | {"rotor_state": "w", "rotor_base_hz": 72})
    plant = linear_plant(chosen, reduced=True)
    assert plant.rotors == ((3, 72),)
    assert plant.states[3:] == (("d_omega_r", "Hz"),)
    slow = max(np.roots([1, 50, 45 / 8]))
    assert plant.model.sources[0].system.a.item() == pytest.approx(slow)
    assert case_from_table(case_to_table(chosen), "") == chosen


def test_a_source_with_no_mode_of_its_own_to_keep_stays_whole(case):
    rates = {"x": "v", "v": "100*(u - x) - 10*v"}
    swinging = {"model": "equations", "states": {"x": 0, "v": 0}, "rates": rates, "power": "x"}
    assert len(linear_plant(case(turbine=swinging), reduced=True).states) == 5


@pytest.mark.parametrize("write", [str, lambda expression: expression], ids=["text", "sympy"])
def test_the_type3_turbine_written_out_gives_the_built_in_figures(case, write):
    built_in = case(turbine={"wind_m_s": 10})
    (farm,) = nonlinear_sources(built_in)
    values = dict(zip(turbine.parameters, farm.parameters.tolist(), strict=True))
    guesses = [round(value, 1) for value in farm.z0.tolist()]
    source = {
        "model": "equations",
        "wind_m_s": values.pop(turbine.v),
        "parameters": values,
        "states": dict(zip(turbine.x, guesses, strict=False)),
        "algebraic": dict(zip(turbine.y, guesses[7:], strict=True)),
        "rates": dict(zip(turbine.x, map(write, turbine.f), strict=True)),
        "constraints": [write(entry) for entry in turbine.g],
        "power": write(turbine.P),
        "rotor_state": write(turbine.omega_r),
    }
    own = load_case(case_to_table(built_in) | {"turbine": source})
    for reduced in (False, True):
        ours, theirs = linear_plant(built_in, reduced), linear_plant(own, reduced)
        assert theirs.states == ours.states
        assert theirs.closed_loop(5).a == pytest.approx(ours.closed_loop(5).a, rel=1e-8, abs=1e-9)
    assert case_from_table(case_to_table(own), "") == own


def test_it_is_described_as_a_built_in_source_is(case):
    source = describe(case(turbine=SMALL)).sources[0]
    assert [value.name for value in source.operating_point] == ["w", "p", "torque"]
    assert source.eigenvalues == pytest.approx(sorted(np.roots([1, 50, 45 / 8])))


def test_the_wind_may_be_a_range(case):
    rates = {"w": "(k*(wind_m_s/12)^3 - p)/(2*h*w)"}
    windy = case(turbine=SMALL | {"rates": SMALL["rates"] | rates, "wind_m_s": [9, 12]})
    assert windy.ranges == (("turbine.wind_m_s", 9, 12),)
    (calm,), (rated,) = map(nonlinear_sources, (windy.at({"turbine.wind_m_s": 9}), windy))
    assert (calm.z0[0], rated.z0[0]) == pytest.approx((0.75, 1))
    assert calm.code == rated.code


def test_names_that_python_or_sympy_knows_are_only_names(case):
    names = {"lambda": 1, "math": 2, "E": 3, "I": 4, "out": 5, "t0": 6, "v1": 7, "µ": 8}
    rates = {"z": f"({' + '.join(names)})*(u - z)"}
    source = {"model": "equations", "states": {"z": 1}, "parameters": names, "rates": rates}
    chosen = case(turbine=source | {"power": "2*z"})
    assert linear_plant(chosen).model.sources[0].system.a.item() == -36
    assert "lambda" not in nonlinear_sources(chosen)[0].code


def test_sympys_own_constants_are_not_taken_for_parameters(case):
    x, u = sympy.symbols("x u")
    source = {"model": "equations", "states": {x: 0}, "parameters": {"E": 7, "I": 1}, "power": x}
    chosen = case(turbine=source | {"rates": {x: sympy.E * (u - x)}})
    assert linear_plant(chosen).model.sources[0].system.a.item() == -math.e
    with pytest.raises(InputError, match=r"rates\.x: sympy's I is no real number"):
        case(turbine=source | {"rates": {x: sympy.I * (u - x)}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (with_rate("u - p/lagg"), "rates.p, column 7 of 'u - p/lagg': unknown symbol 'lagg'; did"),
        (with_rate("u - abs(p)"), "rates.p, column 5 of 'u - abs(p)': unknown function 'abs'"),
        (with_rate("__import__('os').getcwd()"), "rates.p, column 1 of"),
        (with_rate("u - p.real"), "rates.p, column 6"),
        (with_rate("u - 2p"), "rates.p, column 6 of 'u - 2p': an operator is missing"),
        (with_rate("u - sin p"), "rates.p, column 5 of 'u - sin p': a function needs brackets"),
        (with_rate("u - 1e999*p"), "rates.p, column 5 of 'u - 1e999*p': a number is outside"),
        (with_rate("(" * 20 + "u" + ")" * 20), "rates.p, column 13"),
        (with_rate("u" + "+p" * 300), "rates.p, column 402"),
        (with_rate("u" + " " * 3000), "rates.p: longer than the limit of 2,000"),
        (with_rate("-p"), "rates: no formula uses the command u"),
        (with_rate("u - p*9^9^9^9"), "rates.p: makes a number outside"),
        (with_rate("u - p*exp(exp(exp(9)))"), "rates.p: makes a number outside"),
        (with_rate("u - p/(h - h)"), "rates.p: divides by zero"),
        (with_rate("u - p*sqrt(-2)"), "rates.p: a part of it, made by sqrt, is no real number"),
        (with_rate("u - log(p - 1)"), "rates.p: has no finite value or slope at the guesses"),
        (with_rate("u + 1 + p^2"), "rates.p: no operating point was found: this stays at 1"),
        (with_rate("u + 1"), "rates.p: no operating point was found"),
        ({"constraints": ["w - 1"]}, "constraints[1]: the constraints are singular: they do not"),
        ({"constraints": ["(torque - 0.3)^3 + w - 1"]}, "constraints[1]: the constraints are sin"),
        ({"constraints": ["torque*w = p"]}, "constraints[1], column 10 of 'torque*w = p': expec"),
        ({"constraints": []}, "constraints: needs one for each of `algebraic`: 1, not 0"),
        ({"rates": {"w": "u"}}, "rates: the state p has none"),
        ({"states": ["w", "p"]}, "states: expected a table"),
        ({"states": {"w": "1", "p": 0}}, "states.w: expected a number"),
        ({"states": {f"x{n}": 0 for n in range(25)}}, "states: there are 25; the limit is 24"),
        ({"parameters": {"w": 1}}, "parameters: w is also in `states`"),
        ({"parameters": {"u": 1}}, "parameters: u has a meaning in every formula"),
        ({"wind_m_s": 9}, "wind_m_s: no formula uses it"),
        ({"rotor_state": "w"}, "rotor_base_hz: with 1 Hz, the guess w = 1 is a speed under 2 Hz"),
        ({"min_speed_hz": 40}, "min_speed_hz: needs rotor_state"),
        ({"units": {"w": "*/"}}, "units: '*/' is no short ASCII unit"),
    ],
)
def test_a_fault_is_given_with_its_place(case, changes, message):
    with pytest.raises(InputError, match=re.escape(f"my.toml: turbine.{message}")):
        linear_plant(case(turbine=SMALL | changes))


@pytest.mark.parametrize("text", ["sqrt(1/(1 + (p + u)^999))", "sqrt(tanh(sqrt(w + u + p)^9))"])
def test_a_high_power_is_never_multiplied_out(case, text):
    (found,) = nonlinear_sources(case(turbine=SMALL | {"power": text}))
    expected = eval(text.replace("^", "**"), vars(math) | {"w": 1, "p": 0.3, "u": 0})
    assert found.z0[found.power_index] == pytest.approx(expected)


def random_formula(chance, depth):
    if depth == 0 or chance.random() < 0.1:
        return chance.choice(["w", "w", "k", "k", "pi", "2", "3", "0.5", "0", "999", "1e30"])
    left, right = (random_formula(chance, depth - 1) for _ in range(2))
    function = chance.choice(["sin", "cos", "exp", "log", "sqrt", "tanh", "-"])
    return chance.choice([f"{function}({left})", f"({left}){chance.choice('+-*/^')}({right})"])


def test_random_formulas_have_pythons_value_or_a_clear_error(case):
    chance, table, agreed = random.Random(15), case_to_table(case()), 0
    source = {"model": "equations", "states": {"w": 0.7}, "parameters": {"k": 1.3}}
    source |= {"rates": {"w": "0.7 + u - w"}}
    for _ in range(150):
        text = random_formula(chance, 3)
        try:
            chosen = case_from_table(table | {"turbine": source | {"power": text}}, "my.toml")
            (found,) = nonlinear_sources(chosen)
        except InputError as error:
            assert str(error).startswith("my.toml: turbine.power"), text
            continue
        floats = re.sub(r"(?<![\w.])(\d+)(?![\w.])", r"\1.0", text).replace("^", "**")
        try:
            expected = eval(floats, vars(math) | {"w": 0.7, "k": 1.3})
        except (ArithmeticError, ValueError, TypeError):
            continue  # sympy has cancelled the part that has no value
        if not re.search("999|1e30|pi", text):  # where rounding decides the value
            assert found.z0[found.power_index] == pytest.approx(expected, abs=1e-10), text
            agreed += 1
    assert agreed > 40


def test_random_text_is_read_or_refused(case):
    chance, table, read = random.Random(15), case_to_table(case()), 0
    pieces = [*"wpk()+-*/^ .,e19'\"_[]\\\n\0²µ−", "**", "sin(", "exp", "1e", "lambda", "٣"]
    for _ in range(1500):
        text = "".join(chance.choices(pieces, k=chance.randint(0, 5)))
        try:
            case_from_table(table | {"turbine": SMALL | {"power": text}}, "my.toml")
            read += 1
        except InputError as error:
            assert str(error).startswith("my.toml: turbine.power, column "), text
    assert 20 < read < 500
