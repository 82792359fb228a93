"""Problems given in Python. Sympy expressions are printed, then read like a file's text."""

import math
import numbers
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

from freqguard.errors import InputError
from freqguard.problem.expressions import MAX_DIGITS
from freqguard.problem.reading import problem_from_table
from freqguard.problem.schema import Problem

_EXPRESSION_KEYS = ("dynamics", "initial", "unsafe", "domain")


def problem_from_expressions(keys: Mapping[str, Any], origin: str) -> Problem:
    """`keys` are those of a problem file, with sympy objects allowed in place of text."""
    table = dict(keys)
    names = [_name(state) for state in _listed(table.get("states", []))]
    if "states" in table:
        table["states"] = names.copy()
    if isinstance(ranges := table.get("disturbances"), Mapping):
        table["disturbances"] = {
            _name(name): _converted(ends, (), f"{origin}: disturbances.{name}")
            for name, ends in ranges.items()
        }
        names += table["disturbances"]
    for key in _EXPRESSION_KEYS:
        if key in table:
            table[key] = _converted(_listed(table[key]), names, f"{origin}: {key}")
    if isinstance(table.get("max_degree"), numbers.Integral):
        table["max_degree"] = _converted(table["max_degree"], (), "max_degree")
    return problem_from_table(table, origin)


def _name(symbol: Any) -> Any:
    return symbol.name if getattr(symbol, "is_Symbol", False) else symbol


def _is_list(value: object) -> bool:
    import numpy as np
    import sympy

    return isinstance(value, list | tuple | sympy.Tuple | sympy.MatrixBase) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def _listed(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]


def _converted(value: Any, names: Collection[Any], place: str, depth: int = 0) -> Any:
    """Plain text and numbers. Whatever is not understood is left for the table's reader."""
    import sympy

    if _is_list(value) and depth < 2:
        entries = enumerate(value, 1)
        return [_converted(item, names, f"{place}, entry {n}", depth + 1) for n, item in entries]
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, Fraction):
        value = sympy.Rational(value.numerator, value.denominator)
    if isinstance(value, sympy.Basic):
        try:
            return _printed(value, names, place)
        except RecursionError:
            raise InputError(f"{place}: the expression is nested too deep") from None
    return float(value) if isinstance(value, numbers.Real) and value is not bool(value) else value


def _printed(expression: Any, names: Collection[Any], place: str) -> str:
    import sympy

    if isinstance(expression, sympy.Poly):
        expression = expression.as_expr()
    decimals = {}
    # Atoms are checked as objects: once printed, sympy's I or E would pass for a state so named.
    for atom in sorted(expression.atoms(), key=sympy.default_sort_key):
        if atom.is_Symbol:
            if atom.name not in names or atom.is_Dummy:
                raise InputError(f"{place}: unknown symbol {str(atom)!r}")
        elif atom.is_Float and math.isfinite(atom) and (float(atom) or atom.is_zero):
            decimals[atom] = sympy.Rational(*Fraction(repr(float(atom))).as_integer_ratio())
        elif not atom.is_Rational:
            raise InputError(f"{place}: sympy's {atom} is not a rational number within range")
        elif max(abs(atom.p), atom.q) >= 10**MAX_DIGITS:
            raise InputError(f"{place}: a number has more than the limit of {MAX_DIGITS} digits")
    for call in expression.atoms(sympy.Function, sympy.Derivative):
        raise InputError(f"{place}: {call} is a function call; only polynomials are allowed")
    return str(expression.xreplace(decimals))
