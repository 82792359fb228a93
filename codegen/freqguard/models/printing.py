"""Expressions as a plain Python function. No symbol's name reaches the text."""

from collections.abc import Mapping
from typing import Any

import sympy
from sympy import Expr, Symbol
from sympy.printing.pycode import PythonCodePrinter


class _Printer(PythonCodePrinter):
    """Numbers to the last bit, and no power that turns complex or overflows an integer."""

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    _print_Rational = _print_Integer = _print_Half = _print_Float

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        base = self._print(power.base)
        if power.exp.is_Integer and abs(power.exp) < 100:
            return f"(({base}) ** {power.exp})"
        return f"math.pow({base}, {self._print(power.exp)})"


def function_text(signature: str, inputs: Mapping[Symbol, str], outputs: Mapping[str, Expr]) -> str:
    """`inputs` says where each symbol's value is found, and `outputs` where each result goes."""
    show = _Printer().doprint
    local = {symbol: Symbol(f"v{n}") for n, symbol in enumerate(inputs)}
    expressions = [entry.xreplace(local) for entry in outputs.values()]
    shared, results = sympy.cse(expressions, sympy.numbered_symbols("t"), order="none")
    lines = [
        *(f"{local[symbol]} = {place}" for symbol, place in inputs.items()),
        *(f"{symbol} = {show(value)}" for symbol, value in shared),
        *(f"{target} = {show(value)}" for target, value in zip(outputs, results, strict=True)),
    ]
    return "\n    ".join([f"def {signature}:", *lines])
