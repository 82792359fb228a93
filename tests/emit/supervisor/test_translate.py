import pytest

from freqguard.emit.supervisor.translate import Translator


def body(statement):
    text = Translator(f"def f(s: State) -> None:\n    {statement}", "p", "f", ()).text()
    return text.splitlines()[2].strip()


@pytest.mark.parametrize(
    ("python", "c"),
    [
        ("a = b - (c - d) / (e * 2.0)", "a = b - (c - d) / (e * 2.0f);"),
        ("a = s.flags & BIT != 0", "a = (s->flags & p_BIT) != 0;"),
        ("a = not b < c or d and e", "a = !(b < c) || (d && e);"),
        ("a = (b if c else d) + -(-e)", "a = (c ? b : d) + -(-e);"),
        ("a: real = real(b + 1) * T[i][j]", "p_real a = (p_real)(b + 1) * p_T[i][j];"),
    ],
)
def test_meaning_survives_the_different_precedences(python, c):
    assert body(python) == c


@pytest.mark.parametrize("python", ["while a: pass", "a = b < c < d", "a, b = c", "a = 'text'"])
def test_anything_outside_the_subset_is_an_error(python):
    with pytest.raises(NotImplementedError, match="line 2"):
        body(python)
