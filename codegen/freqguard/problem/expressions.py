"""Text to exact polynomials, by the grammar of files/grammar.py and one rule more:

inequalities = sum, { ("<=" | ">="), sum }
"""

from collections.abc import Sequence
from typing import NoReturn

from flint import fmpq

from freqguard.files.grammar import Parser, Token
from freqguard.proof.algebra import Polynomial, ring

MAX_LENGTH = 20_000
MAX_NESTING = 50
MAX_DEGREE = 20
MAX_TERMS = 2_000
MAX_EXPONENT = 40  # of ten, up or down, for any number
MAX_DIGITS = 300  # in a numerator or a denominator
_MAX_PRODUCTS = 2_000_000  # of one term by another, in a whole expression

_ADVICE = {
    "<": "sets are closed; write <=",
    ">": "sets are closed; write >=",
    "=": "write an equation a = b as two entries, a >= b and a <= b",
    "==": "write an equation a = b as two entries, a >= b and a <= b",
    ",": "write decimals with a point, and give each expression its own quotes",
}


def parse_polynomial(text: str, names: Sequence[str], place: str) -> Polynomial:
    """The polynomial in `names`, in that order. Errors start with `place`."""
    return _Parser(text, names, place).whole()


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


class _Parser(Parser[Polynomial]):
    max_length, max_nesting, advice = MAX_LENGTH, MAX_NESTING, _ADVICE

    def __init__(self, text: str, names: Sequence[str], place: str) -> None:
        super().__init__(text, place)
        self._ring = ring(max(len(names), 1))
        self._variables = dict(zip(names, self._ring.gens(), strict=False))
        self._products = 0

    def name(self, token: Token) -> Polynomial:
        if token.text in self._variables:
            return self._variables[token.text]
        name = repr(token.text[:40])
        if self.take("("):
            self.fail(token, f"{name} is called as a function; only polynomials are allowed")
        if not self._variables:
            self.fail(token, f"unknown symbol {name}; a number is needed here")
        return self.unknown(token, self._variables)

    def negative(self, value: Polynomial) -> Polynomial:
        return -value

    def combine(self, left: Polynomial, operator: Token, right: Polynomial) -> Polynomial:
        if operator.text == "^":
            return self._power(left, right, operator)
        if operator.text in "*/":
            factor = right if operator.text == "*" else self._inverse(right, operator)
            return self._times(left, factor, operator)
        value = left + right if operator.text == "+" else left - right
        # Only what this term changed can have passed a limit.
        self._limit_numbers([value[powers] for powers in right.monoms()], operator)
        self._limit_terms(value, operator)
        return value

    def limited(self, value: Polynomial, token: Token) -> Polynomial:
        self._limit_terms(value, token)
        self._limit_numbers(value.coeffs(), token)
        return value

    def number(self, token: Token) -> Polynomial:
        digits, _, exponent = token.text.lower().partition("e")
        whole, _, decimals = digits.partition(".")
        if len(digits) > MAX_DIGITS:
            self.fail(token, f"a number has more than the limit of {MAX_DIGITS} digits")
        if len(exponent) > 4:
            self._out_of_range(token)
        value = int(whole + decimals) * fmpq(10) ** (int(exponent or 0) - len(decimals))
        return self.limited(self._ring.constant(value), token)

    def _power(self, base: Polynomial, exponent: Polynomial, token: Token) -> Polynomial:
        count = _constant(exponent)
        if exponent.total_degree() > 0 or count.q != 1:
            self.fail(token, "an exponent must be a whole number; only polynomials are allowed")
        if abs(count) > 2 * MAX_EXPONENT:
            self.fail(token, f"an exponent is above the limit of {2 * MAX_EXPONENT}")
        if count < 0:
            base = self._inverse(base, token)
        value = self._ring.constant(1)
        for _ in range(abs(int(count.p))):
            value = self._times(value, base, token)
        return value

    def _inverse(self, divisor: Polynomial, token: Token) -> Polynomial:
        if divisor.total_degree() > 0:
            self.fail(token, "division by a variable; only polynomials are allowed")
        if not divisor:
            self.fail(token, "division by zero")
        return self._ring.constant(1 / _constant(divisor))

    def _times(self, left: Polynomial, right: Polynomial, token: Token) -> Polynomial:
        if left.total_degree() + right.total_degree() > MAX_DEGREE:
            self.fail(token, f"the degree passes the limit of {MAX_DEGREE}")
        # Checking a term of the result takes far longer than one product inside FLINT.
        self._products += len(left) * len(right) + 20 * max(len(left), len(right))
        if self._products > _MAX_PRODUCTS:
            self.fail(token, "multiplying this out passes the limit on work; simplify it")
        return self.limited(left * right, token)

    def _limit_terms(self, value: Polynomial, token: Token) -> None:
        if len(value) > MAX_TERMS:
            self.fail(token, f"multiplied out, it passes the limit of {MAX_TERMS:,} terms")

    def _limit_numbers(self, numbers: Sequence[fmpq], token: Token) -> None:
        largest, longest = fmpq(10) ** MAX_EXPONENT, 10**MAX_DIGITS
        for number in numbers:
            if number and not 1 / largest <= abs(number) <= largest:
                self._out_of_range(token)
            if abs(number.p) >= longest or number.q >= longest:
                self.fail(token, f"a number has more than the limit of {MAX_DIGITS} digits")

    def _out_of_range(self, token: Token) -> NoReturn:
        self.fail(token, f"a number is outside the limits 1e-{MAX_EXPONENT} to 1e{MAX_EXPONENT}")
