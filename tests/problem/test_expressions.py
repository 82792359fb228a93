import random
from fractions import Fraction

import pytest
from flint import fmpq

from freqguard import InputError
from freqguard.problem.expressions import parse_inequalities, parse_polynomial
from freqguard.proof.algebra import ring

x, y = ring(2).gens()


def parse(text, names=("x", "y")):
    return parse_polynomial(text, names, "here")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1/3", fmpq(1, 3) + 0 * x),
        ("0.1*x + 1e-3 + .5 + 2.", x / 10 + fmpq(2501, 1000)),
        ("-x^2", -(x**2)),
        ("x**3/3", x**3 / 3),
        ("2*x^2*y", 2 * x**2 * y),
        ("2^3^2", 512 + 0 * x),
        ("10^-2*x", x / 100),
        ("1/2/2*x", x / 4),
        ("x - y - 1", x - y - 1),
        ("x*-y + --1", 1 - x * y),
        ("x^(4/2) + y^2.0 + x^0", x**2 + y**2 + 1),
        ("−x·y ×\n2", -2 * x * y),
        ("007", 7 + 0 * x),
    ],
)
def test_reads_exactly(text, expected):
    assert parse(text) == expected


@pytest.mark.parametrize("name", ["I", "E", "lambda", "double", "ω", "e", "None", "Δω_r"])
def test_names_mean_only_themselves(name):
    assert parse(f"2*{name}^2 - y", (name, "y")) == 2 * x**2 - y


def test_micro_and_mu_stay_apart():
    assert parse("µ - μ", ("µ", "μ")) == x - y


def test_comparisons_become_sides():
    assert parse_inequalities("0 <= x ≤ 2*y", ("x", "y"), "") == (x, 2 * y - x)
    assert parse_inequalities("x >= 1", ("x", "y"), "") == (x - 1,)
    assert parse_inequalities("x - 1", ("x", "y"), "") == (x - 1,)


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("1 + sin(x)", 5, "'sin' is called as a function"),
        ("1/x", 2, "division by a variable"),
        ("x^-1", 2, "division by a variable"),
        ("1/(2-2)", 2, "division by zero"),
        ("x + xx", 5, "unknown symbol 'xx'; did you mean 'x'"),
        ("x^y", 2, "whole number"),
        ("x^0.5", 2, "whole number"),
        ("2x", 2, "write * to multiply"),
        ("x(y)", 2, "write * to multiply"),
        ("(x", 3, "expected ')'"),
        ("x)", 2, "expected an operator"),
        ("", 1, "found the end"),
        ("0,5*x", 2, "decimals with a point"),
        ("x > 1", 3, "write >="),
        ("x²", 1, "unknown symbol"),
        ("x.real", 2, "expected an operator"),
        ("__import__('os')", 1, "called as a function"),
        ("9^9^9", 2, "limit"),
        ("(x+y)^21", 6, "limit of 20"),
        ("1e999999999", 1, "limits"),
        ("1e-41", 1, "limits"),
        ("(9^40)^40", 7, "limits"),
        ("1" * 5000, 1, "limit of 300 digits"),
        ("(" * 5000 + "x" + ")" * 5000, 51, "limit of 50"),
        ("1^" * 5000 + "1", 101, "limit of 50"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_faults_name_their_place(text, column, cause):
    with pytest.raises(InputError) as caught:
        parse(text)
    assert str(caught.value).startswith(f"here, column {column} ")
    assert cause in str(caught.value)
    assert len(str(caught.value)) < 220


def test_size_limits():
    names = [f"x{i}" for i in range(20)]
    with pytest.raises(InputError, match="limit of 2,000 terms"):
        parse(f"({'+'.join(names)})^20", names)
    with pytest.raises(InputError, match="limit on work"):
        parse("+".join(["(x+y+1)^20"] * 1000))
    with pytest.raises(InputError, match="20,000 characters"):
        parse("x+" * 10_000 + "x")
    assert parse("-" * 9_000 + "x" + "+x" * 5_000) == 5_001 * x


def tree(rng, depth, point):
    """Random text, with its value worked out alongside in Python's own fractions."""
    if depth == 0:
        digits = f"{rng.randrange(100)}.{rng.randrange(10)}"
        return rng.choice([*point.items(), (digits, Fraction(digits))])
    (a, left), (b, right) = (tree(rng, rng.randrange(depth), point) for _ in range(2))
    return rng.choice(
        [
            (f"{a} + {b}", left + right),
            (f"{a} - ({b})", left - right),
            (f"({a})*({b})", left * right),
            (f"-({a}){rng.choice(['^', '**'])}2", -(left**2)),
            (f"({a})/7", left / 7),
        ]
    )


def test_random_expressions_have_the_right_value():
    rng = random.Random(1)
    for _ in range(500):
        text, value = tree(rng, 4, {"x": Fraction(2, 3), "y": Fraction(-5, 7)})
        assert parse(text)(fmpq(2, 3), fmpq(-5, 7)) == fmpq(*value.as_integer_ratio()), text


def test_random_text_is_read_or_refused():
    rng, read = random.Random(2), 0
    pieces = [*"xy019+-*/^().e ", "**", "<=", "99", "sin", "1e", "\0", "٣", "'", "[", "\ud800"]
    for _ in range(20_000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 9)))
        try:
            sides = parse_inequalities(text, ("x", "y"), "here")
        except InputError as error:
            assert str(error).startswith("here, column ")
        else:
            read += 1
            assert all(side.total_degree() <= 20 for side in sides)
    assert read > 300
