import pytest

from freqguard.emit.supervisor.translate import Translator


def body(statement):
    text = Translator(
        f"def f(s: State) -> None:\n    {statement}", "p", "f", (), {"T", ".x"}, {"Meter"}
    ).text()
    return text.partition("*s)\n{\n")[2].splitlines()[0].strip()


@pytest.mark.parametrize(
    ("python", "c"),
    [
        ("a = b - (c - d) / (e * 2.0)", "a = b - ((c - d) / (e * 2.0f));"),
        ("a = s.flags & BIT != 0", "a = (s->flags & BIT) != 0;"),
        ("a = not b < c or d and e", "a = !(b < c) || (d && e);"),
        ("a = (b if c else d) + -(-e)", "a = (c ? b : d) + -(-e);"),
        ("a: real = real(b + 1) * T[i][j]", "real a = (real)(b + 1) * T[i][j];"),
        ("a = b - c - (d - e) % 2", "a = b - c - ((d - e) % 2);"),
        ("a = (b < c) == True", "a = (b < c) == true;"),
        ("s.a[i, j] = int(b) // 2  # why", "s->a[i][j] = (int)b / 2; /* why */"),
        ("a = 2 * min(b, c + 1)", "a = 2 * long_min(b, c + 1);"),
        ("a = max(-s.x[i], T[0])", "a = real_max(-s->x[i], T[0]);"),
        ("a: real = abs(min(a, b))", "real a = real_abs(real_min(a, b));"),
        ("for i in range(a, b + 1): break", "for (int i = a; i < (b + 1); i++) {"),
        ("for i in range(a, -1, -1): continue", "for (int i = a; i > -1; i--) {"),
        ("for i in range(1, N): a += T[i]", "UNROLLED for (int i = 1; i < N; i++) {"),
        ("for i in range(N): f(s)", "for (int i = 0; i < N; i++) {"),
        ("a: long = f(s.meter, s.meter.age)", "long a = f(&s->meter, s->meter.age);"),
        ("a = p_MODES + guard(1, 0, s.x)", "a = p_MODES_ + p_guard(1, 0, s->x);"),
    ],
)
def test_meaning_survives_the_different_precedences(python, c):
    assert body(python) == c


@pytest.mark.parametrize(
    "python",
    [
        "while a: pass",
        "a = b < c < d",
        "a, b = c",
        "a = 'text'",
        "a = b ** 2",
        "a = sqrt(b)",
        "a = b / 2",
        "a /= 2",
        "a = s.x[0] % 2",
        "a = min(b, c, d)",
        "for i in range(0, 9, 2): break",
    ],
)
def test_anything_outside_the_subset_is_an_error(python):
    with pytest.raises(NotImplementedError, match="line 2"):
        body(python)


def test_the_logic_may_name_integers_and_nothing_else():
    named = Translator("BELOW = 0  # nominal\nNONE = -1\n", "p", "", ()).integers()
    assert list(named) == [("BELOW", 0, "nominal"), ("NONE", -1, "")]
    with pytest.raises(NotImplementedError, match="line 1"):
        list(Translator("HALF = 0.5", "p", "", ()).integers())
