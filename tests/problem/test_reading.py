import json
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy
from flint import fmpq

from freqguard import InputError
from freqguard.problem import (
    load_problem,
    problem_from_expressions,
    problem_from_table,
    problem_system,
    problem_to_table,
    statement,
)
from freqguard.proof.algebra import ring
from freqguard.proof.certificate import System

TABLE = {
    "name": "lag",
    "states": ["x", "y"],
    "dynamics": ["d*y - x", -0.1],
    "initial": ["1/4 - x^2 - y^2"],
    "unsafe": [["x >= 2"], ["x <= -2"]],
    "domain": ["-3 <= y <= 3"],
    "disturbances": {"d": [0.9, "4/3"]},
}


def read(**changes):
    table = {key: value for key, value in (TABLE | changes).items() if value is not None}
    return problem_from_table(table, "p.toml")


def test_the_system_is_the_users_own():
    x, y = ring(2).gens()
    u, v, d = ring(3).gens()
    assert problem_system(read()) == System(
        dynamics=(d * v - u, 0 * u - fmpq(1, 10)),
        unsafe=((x - 2,), (-2 - x,)),
        initial=((fmpq(1, 4) - x**2 - y**2,),),
        domain=(y + 3, 3 - y),
        disturbances=((fmpq(9, 10), fmpq(4, 3)),),
    )


def test_tables_round_trip_through_json(root):
    problems = [read(), read(initial=None, grow=True, max_degree=5)]
    problems += map(load_problem, (root / "examples/problems").glob("*.toml"))
    assert len(problems) > 10
    for problem in problems:
        stored = json.dumps(problem_to_table(problem), sort_keys=True)
        assert problem_from_table(json.loads(stored), "elsewhere") == problem


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unsave": []}, "unknown key 'unsave'; did you mean 'unsafe'"),
        ({"dynamics": None}, "'dynamics' is missing"),
        ({"format": 2}, "format: "),
        ({"grid": {}}, "a case file"),
        ({"name": "a b"}, "name: "),
        ({"states": "x"}, "states: expected a list"),
        ({"states": []}, "states: name at least one"),
        ({"states": ["x", "x_{1}"]}, "states: 'x_{1}' cannot be a name"),
        ({"states": ["x", "*/"]}, "states: '*/' cannot be a name"),
        ({"states": ["x", 1]}, "states: expected names"),
        ({"states": ["x", "d"]}, "'d' is used twice"),
        ({"states": [f"x{i}" for i in range(21)]}, "limit of 20"),
        ({"dynamics": ["x"]}, "dynamics: give one expression for each state"),
        ({"dynamics": ["x", "sin(x)"]}, "dynamics, entry 2, column 1 "),
        ({"dynamics": ["x", True]}, "dynamics, entry 2: expected an expression"),
        ({"dynamics": ["x", float("nan")]}, "a finite number"),
        ({"initial": None}, "initial: give at least one expression, or set grow"),
        ({"initial": ["d"]}, "initial, entry 1, column 1 of 'd': unknown symbol"),
        ({"unsafe": []}, "unsafe: give at least one"),
        ({"unsafe": [["x"], "y"]}, "unsafe: for a union"),
        ({"unsafe": [["x"], ["z"]]}, "unsafe, set 2, entry 1"),
        ({"domain": [["x"]]}, "domain, entry 1: expected an expression"),
        ({"disturbances": {"d": [2, 1]}}, "disturbances.d: the range is empty"),
        ({"disturbances": {"d": 1}}, "disturbances.d: expected the lowest and highest"),
        ({"disturbances": {"d": [0, float("inf")]}}, "a finite number"),
        ({"disturbances": {"d": [0, "x"]}}, "a number is needed"),
        ({"disturbances": {"grow": True}}, "move this key above [disturbances]"),
        ({"max_degree": 0}, "max_degree: "),
        ({"max_degree": True}, "max_degree: "),
        ({"max_degree": 1000}, "limit of 20"),
        ({"grow": "yes"}, "grow: "),
    ],
)
def test_faults_name_the_file_and_the_key(changes, message):
    with pytest.raises(InputError) as caught:
        read(**changes)
    assert str(caught.value).startswith("p.toml: ")
    assert message in str(caught.value)


def test_sympy_gives_the_same_system():
    x, y, d = sympy.symbols("I lambda E", real=True)
    problem = problem_from_expressions(
        {
            "name": "lag",
            "states": sympy.Matrix([x, y]),
            "dynamics": (d * y - x, np.float64(-0.1)),
            "initial": 0.25 - x**2 - y**2,
            "unsafe": [[x >= 2], [sympy.Poly(-2 - x)]],
            "domain": [y + 3, "lambda <= 3"],
            "disturbances": {d: (sympy.Float(0.9), Fraction(4, 3))},
        },
        "here",
    )
    assert problem_system(problem) == problem_system(read())
    assert problem_from_table(json.loads(json.dumps(problem_to_table(problem))), "") == problem


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: sympy.sin(x), "sin(I) is a function call"),
        (lambda x: sympy.Function("I")(x), "is a function call"),
        (lambda x: 1 / x, "division by a variable"),
        (lambda x: sympy.sqrt(x), "called as a function"),
        (lambda x: sympy.I * x, "sympy's I is not a rational"),
        (lambda x: sympy.oo * x, "not a rational"),
        (lambda x: x + sympy.Symbol("I + I"), "unknown symbol 'I + I'"),
        (lambda x: object(), "expected an expression"),
    ],
)
def test_sympy_faults(make, message):
    x = sympy.Symbol("I")
    keys = {"name": "p", "states": [x], "dynamics": [make(x)], "initial": [-x], "unsafe": [x - 1]}
    with pytest.raises(InputError, match=r"^here: dynamics, entry 1") as caught:
        problem_from_expressions(keys, "here")
    assert message in str(caught.value)


def test_the_statement_tells_the_claims_apart():
    promises = {c: statement(read(), c).promises["B"] for c in ("global", "confined", "until_exit")}
    assert promises["global"].startswith("For all time") and "domain" not in promises["global"]
    assert "leaves the domain or" in promises["confined"]
    assert promises["until_exit"].startswith("Until it leaves the domain")
    assert "d stays between 9/10 and 4/3" in statement(read(), "global").assumptions[0]


def test_reading_imports_no_solver(root):
    script = (
        "import sys, freqguard.problem as p; p.problem_system(p.load_problem(sys.argv[1]));"
        "print(sorted({'picos', 'cvxpy', 'qics', 'SumOfSquares', 'sympy'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, root / "examples/problems/barr1.toml"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "[]\n"
