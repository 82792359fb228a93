"""The text of a source's equations, read into a tree of operations."""

from collections.abc import Collection
from typing import ClassVar, NamedTuple

from freqguard.files.grammar import Parser, Token

FUNCTIONS = ("sin", "cos", "exp", "log", "sqrt", "tanh")
COMMAND, WIND, PI = "u", "wind_m_s", "pi"
MAX_LENGTH = 2_000
MAX_NESTING = 12
MAX_OPERATIONS = 200  # in one formula
MAX_MAGNITUDE = 1e100  # of any number, and of its inverse

_NO_EQUALS = "write a = b as a - (b)"


class Operation(NamedTuple):
    operator: str  # a function, or one of + - * / ^
    operands: tuple["Formula", ...]


Formula = float | str | Operation


def parse_formula(text: str, names: Collection[str], place: str) -> Formula:
    return _FormulaParser(text, names, place).whole()


def leaves(formula: Formula) -> list[float | str]:
    if not isinstance(formula, Operation):
        return [formula]
    return [leaf for operand in formula.operands for leaf in leaves(operand)]


class _FormulaParser(Parser[Formula]):
    max_length, max_nesting = MAX_LENGTH, MAX_NESTING
    advice: ClassVar = {
        "=": _NO_EQUALS,
        "==": _NO_EQUALS,
        ",": "write decimals with a point; a function takes one argument",
    }

    def __init__(self, text: str, names: Collection[str], place: str) -> None:
        super().__init__(text, place)
        self._names, self._operations = names, 0

    def number(self, token: Token) -> Formula:
        value = float(token.text)
        is_zero = not token.text.lower().partition("e")[0].strip("0.")
        if not is_zero and not 1 / MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:
            self.fail(token, f"a number is outside {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}")
        return value

    def name(self, token: Token) -> Formula:
        if token.text in self._names or token.text == PI:
            return token.text
        called = self.take("(")
        if token.text not in FUNCTIONS:
            if called:
                known = ", ".join(FUNCTIONS)
                self.fail(token, f"unknown function {token.text[:40]!r}; there are {known}")
            self.unknown(token, self._names)
        if not called:
            self.fail(token, f"a function needs brackets, as in {token.text}(x)")
        argument = self.sum()
        self.expect(")")
        return self._counted(token, argument)

    def negative(self, value: Formula) -> Formula:
        return Operation("*", (-1.0, value))

    def combine(self, left: Formula, operator: Token, right: Formula) -> Formula:
        return self._counted(operator, left, right)

    def _counted(self, token: Token, *operands: Formula) -> Formula:
        self._operations += 1
        if self._operations > MAX_OPERATIONS:
            cause = f"passes the limit of {MAX_OPERATIONS} operations"
            self.fail(token, f"{cause}; make a part of it an algebraic variable")
        return Operation(token.text, operands)
