import ast

import numpy as np
import pytest

from freqguard.emit.literals import c_string, comment, initialiser, literal, markdown


def test_literals_round_trip():
    generator = np.random.default_rng(0)
    for value in generator.normal(size=500) * 10.0 ** generator.integers(-30, 30, 500):
        assert float(literal(value, "float64")) == value
        assert np.float32(literal(value, "float32").removesuffix("f")) == np.float32(value)


def test_whole_numbers_are_written_as_reals():
    assert [literal(2, t) for t in ("float64", "float32", "python")] == ["2.0", "2.0f", "2.0"]


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_there_is_no_literal_for(value):
    with pytest.raises(ValueError, match="no literal"):
        literal(value, "python")


def test_nested_initialisers():
    values = np.random.default_rng(0).normal(size=(2, 3, 9))
    assert ast.literal_eval(initialiser(values, "python")) == values.tolist()
    assert initialiser([[1, 0.5]], "float32") == "{\n    {1.0f, 0.5f},\n}"


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("Δω ≤ 0.5", "domega <= 0.5"),
        ("a */ b /* c */*", "a * / b / * c * / *"),
        ("*\\\n/ *\\", "* / / * /"),
        ('???/ """', "? ? ?/ '''"),
        ("风\u202e\0x", "<U+98CE> x"),
    ],
)
def test_comments(text, wanted):
    assert comment(text) == wanted


def test_c_strings_escape_all_that_could_end_them():
    assert c_string('a"\\?é\n1') == r'"a\042\134\077\303\251\0121"'


def test_markdown_shows_text_as_written():
    assert markdown("d_omega | <b> _x_\n[a](b)") == r"d_omega \| \<b\> \_x\_ \[a\](b)"
