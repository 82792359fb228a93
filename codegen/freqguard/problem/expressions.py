"""Text to exact polynomials. The text is only ever scanned, never executed.

    inequalities = sum, { ("<=" | ">="), sum }
    sum          = product, { ("+" | "-"), product }
    product      = signed, { ("*" | "/"), signed }
    signed       = { "+" | "-" }, atom, [ ("^" | "**"), signed ]
    atom         = number | name | "(", sum, ")"

Python's own parser is not used: it refuses `lambda` as a name, and folds `µ` into `μ`.
"""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import NamedTuple, NoReturn

from flint import fmpq

from freqguard.errors import InputError
from freqguard.proof.algebra import Polynomial, ring

MAX_LENGTH = 20_000
MAX_NESTING = 50
MAX_DEGREE = 20
MAX_TERMS = 2_000
MAX_EXPONENT = 40  # of ten, up or down, for any number
MAX_DIGITS = 300  # in a numerator or a denominator
_MAX_PRODUCTS = 2_000_000  # of one term by another, in a whole expression

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>\w+)|(?P<mark>\*\*|[<>=]=|\S)"
)
# What word processors and typeset papers put in place of the plain marks.
_PLAIN = {"**": "^", "−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "≥": ">=", "≤": "<="}
_ADVICE = {
    "<": "sets are closed; write <=",
    ">": "sets are closed; write >=",
    "=": "write an equation a = b as two entries, a >= b and a <= b",
    "==": "write an equation a = b as two entries, a >= b and a <= b",
    ",": "write decimals with a point, and give each expression its own quotes",
}


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse_polynomial(text: str, names: Sequence[str], place: str) -> Polynomial:
    """The polynomial in `names`, in that order. Errors start with `place`."""
    parser = _Parser(text, names, place)
    polynomial = parser.sum()
    parser.expect("")
    return polynomial


def parse_inequalities(text: str, names: Sequence[str], place: str) -> tuple[Polynomial, ...]:
    """Polynomials that are ≥ 0 where `text` holds. With no comparison, `text` itself is ≥ 0."""
    parser = _Parser(text, names, place)
    left, sides = parser.sum(), []
    while comparison := parser.take("<=", ">="):
        right = parser.sum()
        side = left - right if comparison.text == ">=" else right - left
        sides.append(parser.limited(side, comparison))
        left = right
    parser.expect("")
    return tuple(sides) or (left,)


def parse_number(text: str, place: str) -> fmpq:
    return _constant(parse_polynomial(text, (), place))


def _constant(polynomial: Polynomial) -> fmpq:
    return polynomial.coeffs()[0] if polynomial else fmpq(0)


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        yield _Token(match.lastgroup or "", _PLAIN.get(match[0], match[0]), match.start() + 1)
    yield _Token("end", "", len(text) + 1)


class _Parser:
    def __init__(self, text: str, names: Sequence[str], place: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"{place}: longer than the limit of {MAX_LENGTH:,} characters")
        self._text, self._place = text, place
        self._ring = ring(max(len(names), 1))
        self._variables = dict(zip(names, self._ring.gens(), strict=False))
        self._ahead = list(_tokens(text))[::-1]
        self._depth = self._products = 0

    def take(self, *marks: str) -> _Token | None:
        return self._ahead.pop() if self._ahead[-1].text in marks else None

    def expect(self, mark: str) -> None:
        token = self._ahead[-1]
        if self.take(mark):
            return
        if token.kind in ("number", "name") or token.text == "(":
            self._fail(token, f"an operator is missing before {token.text!r}; write * to multiply")
        self._unexpected(token, "')'" if mark else "an operator")

    def sum(self) -> Polynomial:
        value = self._product()
        while sign := self.take("+", "-"):
            term = self._product()
            value = value + term if sign.text == "+" else value - term
            # Only what this term changed can have passed a limit.
            self._limit_numbers([value[powers] for powers in term.monoms()], sign)
            self._limit_terms(value, sign)
        return value

    def limited(self, value: Polynomial, token: _Token) -> Polynomial:
        self._limit_terms(value, token)
        self._limit_numbers(value.coeffs(), token)
        return value

    def _product(self) -> Polynomial:
        value = self._signed()
        while operator := self.take("*", "/"):
            factor = self._signed()
            if operator.text == "/":
                factor = self._inverse(factor, operator)
            value = self._times(value, factor, operator)
        return value

    def _signed(self) -> Polynomial:
        self._depth += 1
        if self._depth > MAX_NESTING:
            self._fail(self._ahead[-1], f"nested deeper than the limit of {MAX_NESTING}")
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign.text == "-"
        value = self._atom()
        if operator := self.take("^"):
            value = self._power(value, self._signed(), operator)
        self._depth -= 1
        return -value if negative else value

    def _atom(self) -> Polynomial:
        if self.take("("):
            value = self.sum()
            self.expect(")")
            return value
        token = self._ahead.pop()
        if token.kind == "number":
            return self._number(token)
        if token.kind != "name":
            self._unexpected(token, "a number, a name or '('")
        if token.text in self._variables:
            return self._variables[token.text]
        return self._unknown(token)

    def _unknown(self, token: _Token) -> NoReturn:
        name = repr(token.text[:40])
        if self._ahead[-1].text == "(":
            self._fail(token, f"{name} is called as a function; only polynomials are allowed")
        if not self._variables:
            self._fail(token, f"unknown symbol {name}; a number is needed here")
        near = get_close_matches(token.text[:40], self._variables, n=1)
        hint = f"did you mean {near[0]!r}?" if near else f"known: {', '.join(self._variables)}"
        self._fail(token, f"unknown symbol {name}; {hint}")

    def _number(self, token: _Token) -> Polynomial:
        digits, _, exponent = token.text.lower().partition("e")
        whole, _, decimals = digits.partition(".")
        if len(digits) > MAX_DIGITS:
            self._fail(token, f"a number has more than the limit of {MAX_DIGITS} digits")
        if len(exponent) > 4:
            self._out_of_range(token)
        value = int(whole + decimals) * fmpq(10) ** (int(exponent or 0) - len(decimals))
        return self.limited(self._ring.constant(value), token)

    def _power(self, base: Polynomial, exponent: Polynomial, token: _Token) -> Polynomial:
        count = _constant(exponent)
        if exponent.total_degree() > 0 or count.q != 1:
            self._fail(token, "an exponent must be a whole number; only polynomials are allowed")
        if abs(count) > 2 * MAX_EXPONENT:
            self._fail(token, f"an exponent is above the limit of {2 * MAX_EXPONENT}")
        if count < 0:
            base = self._inverse(base, token)
        value = self._ring.constant(1)
        for _ in range(abs(int(count.p))):
            value = self._times(value, base, token)
        return value

    def _inverse(self, divisor: Polynomial, token: _Token) -> Polynomial:
        if divisor.total_degree() > 0:
            self._fail(token, "division by a variable; only polynomials are allowed")
        if not divisor:
            self._fail(token, "division by zero")
        return self._ring.constant(1 / _constant(divisor))

    def _times(self, left: Polynomial, right: Polynomial, token: _Token) -> Polynomial:
        if left.total_degree() + right.total_degree() > MAX_DEGREE:
            self._fail(token, f"the degree passes the limit of {MAX_DEGREE}")
        # Checking a term of the result takes far longer than one product inside FLINT.
        self._products += len(left) * len(right) + 20 * max(len(left), len(right))
        if self._products > _MAX_PRODUCTS:
            self._fail(token, "multiplying this out passes the limit on work; simplify it")
        return self.limited(left * right, token)

    def _limit_terms(self, value: Polynomial, token: _Token) -> None:
        if len(value) > MAX_TERMS:
            self._fail(token, f"multiplied out, it passes the limit of {MAX_TERMS:,} terms")

    def _limit_numbers(self, numbers: Sequence[fmpq], token: _Token) -> None:
        largest, longest = fmpq(10) ** MAX_EXPONENT, 10**MAX_DIGITS
        for number in numbers:
            if number and not 1 / largest <= abs(number) <= largest:
                self._out_of_range(token)
            if abs(number.p) >= longest or number.q >= longest:
                self._fail(token, f"a number has more than the limit of {MAX_DIGITS} digits")

    def _out_of_range(self, token: _Token) -> NoReturn:
        self._fail(token, f"a number is outside the limits 1e-{MAX_EXPONENT} to 1e{MAX_EXPONENT}")

    def _unexpected(self, token: _Token, wanted: str) -> NoReturn:
        found = repr(token.text) if token.text else "the end"
        advice = f"; {_ADVICE[token.text]}" if token.text in _ADVICE else ""
        self._fail(token, f"expected {wanted}, found {found}{advice}")

    def _fail(self, token: _Token, cause: str) -> NoReturn:
        start, end = max(token.column - 30, 0), token.column + 30
        shown = "…" * (start > 0) + self._text[start:end] + "…" * (end < len(self._text))
        raise InputError(f"{self._place}, column {token.column} of {shown!r}: {cause}")
