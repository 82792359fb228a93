"""A controller's limiters, in sympy. Its own Min and Max take seconds to nest and differentiate."""

from typing import Any

import sympy
from sympy import Expr


class _Choice(sympy.Function):
    nargs = 2
    text: str  # in Python
    tex: str

    @classmethod
    def eval(cls, first: Expr, second: Expr) -> Expr | None:
        if first.is_comparable and second.is_comparable:
            return sympy.sympify(cls._imp_(first, second), strict=True)
        return None

    def _pythoncode(self, printer: Any) -> str:
        return self.text.format(*map(printer._print, self.args))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        shown = self.tex.format(*map(printer._print, self.args))
        return shown if exp is None else f"{shown}^{{{exp}}}"


class at_most(_Choice):
    """1 if the first is at most the second, or else 0."""

    text, tex = "(1.0 if {} <= {} else 0.0)", r"\left[{} \le {}\right]"
    _imp_ = staticmethod(lambda first, second: 1 if first <= second else 0)

    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.S.Zero


class lesser(_Choice):
    """At a tie, its slope is the first's."""

    text, tex = "min({}, {})", r"\min\left({}, {}\right)"
    _imp_ = staticmethod(min)

    def fdiff(self, argindex: int = 1) -> Expr:
        first = at_most(*self.args)
        return first if argindex == 1 else 1 - first


class greater(_Choice):
    """At a tie, its slope is the first's."""

    text, tex = "max({}, {})", r"\max\left({}, {}\right)"
    _imp_ = staticmethod(max)

    def fdiff(self, argindex: int = 1) -> Expr:
        first = at_most(*reversed(self.args))
        return first if argindex == 1 else 1 - first


def clip(value: Any, low: Any, high: Any) -> Expr:
    return lesser(greater(value, low), high)
