"""The grammar of a user's formulas. The text is only ever scanned, never executed.

    sum     = product, { ("+" | "-"), product }
    product = signed, { ("*" | "/"), signed }
    signed  = { "+" | "-" }, atom, [ ("^" | "**"), signed ]
    atom    = number | name | name, "(", sum, ")" | "(", sum, ")"

Python's own parser is not used: it refuses `lambda` as a name, and folds `µ` into `μ`.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import ClassVar, Generic, NamedTuple, NoReturn, TypeVar

from freqguard.errors import InputError

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>\w+)|(?P<mark>\*\*|[<>=]=|\S)"
)
# What word processors and typeset papers put in place of the plain marks.
_PLAIN = {"**": "^", "−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "≥": ">=", "≤": "<="}

Value = TypeVar("Value")


class Token(NamedTuple):
    kind: str
    text: str
    column: int


def tokens(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        yield Token(match.lastgroup or "", _PLAIN.get(match[0], match[0]), match.start() + 1)
    yield Token("end", "", len(text) + 1)


class Parser(ABC, Generic[Value]):
    """A subclass says what the numbers, names and operators make. Errors start with `place`."""

    max_length: ClassVar[int]
    max_nesting: ClassVar[int]
    advice: ClassVar[Mapping[str, str]]  # for a mark that has no place in the grammar

    def __init__(self, text: str, place: str) -> None:
        if len(text) > self.max_length:
            raise InputError(f"{place}: longer than the limit of {self.max_length:,} characters")
        self._text, self._place = text, place
        self._ahead = list(tokens(text))[::-1]
        self._depth = 0

    @abstractmethod
    def number(self, token: Token) -> Value: ...

    @abstractmethod
    def name(self, token: Token) -> Value:
        """A name, with its argument if it is a function."""

    @abstractmethod
    def negative(self, value: Value) -> Value: ...

    @abstractmethod
    def combine(self, left: Value, operator: Token, right: Value) -> Value:
        """The operator is one of + - * / ^."""

    def whole(self) -> Value:
        value = self.sum()
        self.expect("")
        return value

    def take(self, *marks: str) -> Token | None:
        return self._ahead.pop() if self._ahead[-1].text in marks else None

    def expect(self, mark: str) -> None:
        token = self._ahead[-1]
        if self.take(mark):
            return
        if token.kind in ("number", "name") or token.text == "(":
            self.fail(token, f"an operator is missing before {token.text!r}; write * to multiply")
        self._unexpected(token, "')'" if mark else "an operator")

    def sum(self) -> Value:
        value = self._product()
        while sign := self.take("+", "-"):
            value = self.combine(value, sign, self._product())
        return value

    def _product(self) -> Value:
        value = self._signed()
        while operator := self.take("*", "/"):
            value = self.combine(value, operator, self._signed())
        return value

    def _signed(self) -> Value:
        self._depth += 1
        if self._depth > self.max_nesting:
            self.fail(self._ahead[-1], f"nested deeper than the limit of {self.max_nesting}")
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign.text == "-"
        value = self._atom()
        if operator := self.take("^"):
            value = self.combine(value, operator, self._signed())
        self._depth -= 1
        return self.negative(value) if negative else value

    def _atom(self) -> Value:
        if self.take("("):
            value = self.sum()
            self.expect(")")
            return value
        token = self._ahead.pop()
        if token.kind == "number":
            return self.number(token)
        if token.kind != "name":
            self._unexpected(token, "a number, a name or '('")
        return self.name(token)

    def unknown(self, token: Token, known: Collection[str]) -> NoReturn:
        near = get_close_matches(token.text[:40], known, n=1)
        hint = f"did you mean {near[0]!r}?" if near else f"known: {', '.join(known)}"
        self.fail(token, f"unknown symbol {token.text[:40]!r}; {hint}")

    def _unexpected(self, token: Token, wanted: str) -> NoReturn:
        found = repr(token.text) if token.text else "the end"
        advice = f"; {self.advice[token.text]}" if token.text in self.advice else ""
        self.fail(token, f"expected {wanted}, found {found}{advice}")

    def fail(self, token: Token, cause: str) -> NoReturn:
        start, end = max(token.column - 30, 0), token.column + 30
        shown = "…" * (start > 0) + self._text[start:end] + "…" * (end < len(self._text))
        raise InputError(f"{self._place}, column {token.column} of {shown!r}: {cause}")
