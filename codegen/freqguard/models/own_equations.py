"""A user's formulas as sympy expressions, built operation by operation from the parsed text."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy
from sympy import Dummy, Expr, Symbol

from freqguard.case import Equations
from freqguard.case.formulas import FUNCTIONS, MAX_MAGNITUDE, PI, WIND, Formula, parse_formula
from freqguard.models.dae import Dae, Instance, Variable
from freqguard.models.operating_point import EquationsError


class tanh(sympy.tanh):  # printers know it by this name
    """Sympy's own multiplies its argument out to learn whether it is real, which can take hours."""

    def _eval_is_real(self) -> None:
        return None

    _eval_is_finite = _eval_is_real

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 - self**2


_OPERATIONS: dict[str, Callable[..., Expr]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul},
    **{"/": operator.truediv, "^": operator.pow},
    **{name: getattr(sympy, name) for name in FUNCTIONS},
    "tanh": tanh,
}
# Past these, a number is a float. Sympy works out whole powers exactly, however long that takes.
_LARGEST_EXACT, _LARGEST_EXPONENT = 1000, 6


def instance(source: Equations) -> Instance:
    wind = [] if source.wind_m_s is None else [source.wind_m_s]
    dae = _dae(replace(source, wind_m_s=0.0 if wind else None, spans=()))
    guess = np.zeros(len(dae.z))
    given = [value for _, value in source.states + source.algebraic]
    guess[: len(given)] = given
    if dae.rotor is not None:
        guess[dae.rotor] *= source.rotor_base_hz
    return Instance(dae, np.array([*(value for _, value in source.parameters), *wind]), guess)


@lru_cache(maxsize=32)
def _dae(source: Equations) -> Dae:
    symbols = {name: Symbol(name) for name in source.names}
    names, units = [name for name, _ in source.states + source.algebraic], dict(source.units)
    variables = [Variable(name, units.get(name, "pu")) for name in names]
    z = [symbols[name] for name in names]
    meanings: dict[str, Expr] = {PI: sympy.pi, **symbols}

    rotor, base_hz = None, _number(source.rotor_base_hz or 1.0)
    if source.rotor_state is not None:  # the supervisor reads a rotor's speed in Hz
        rotor = names.index(source.rotor_state)
        if base_hz != 1:
            z[rotor] = _unused(f"{source.rotor_state}_hz", symbols)
        meanings[source.rotor_state] = z[rotor] / base_hz
        variables[rotor] = Variable(z[rotor].name, "Hz", "", "electrical rotor speed")

    rows = []
    for row, (key, text) in enumerate(source.formulas()):
        try:
            rows.append(_expression(parse_formula(text, source.names, key), meanings))
        except ArithmeticError as error:
            raise EquationsError(str(error), row) from None
    *equations, power = rows
    if rotor is not None:
        equations[rotor] *= base_hz
    if power not in z:
        z.append(_unused("power", symbols))
        variables.append(Variable(z[-1].name, "pu", "", "active power"))
        equations.append(power - z[-1])
        power = z[-1]

    count = len(source.states)
    parameters = [name for name, _ in source.parameters] + [WIND] * (WIND in symbols)
    return Dae(
        tuple(variables),
        tuple(z),
        tuple(symbols[name] for name in parameters),
        tuple(equations[:count]),
        tuple(equations[count:]),
        z.index(power),
        rotor,
    )


def _unused(name: str, symbols: Mapping[str, Symbol]) -> Symbol:
    return Dummy(name) if name in symbols else Symbol(name)


def _expression(formula: Formula, meanings: Mapping[str, Expr]) -> Expr:
    if isinstance(formula, float):
        return _number(formula)
    if isinstance(formula, str):
        return meanings[formula]
    operands = [_expression(operand, meanings) for operand in formula.operands]
    if formula.operator == "/" and operands[1].is_Number and not operands[1]:
        raise ArithmeticError("divides by zero")
    value = _OPERATIONS[formula.operator](*operands)
    if value.is_number and not value.is_Rational:
        value = value.evalf(17)
    if value.has(sympy.I, sympy.zoo, sympy.nan):
        raise ArithmeticError(f"a part of it, made by {formula.operator}, is no real number")
    value = value.xreplace({atom: _bounded(atom) for atom in value.atoms(sympy.Number)})
    whole = (power for power in value.atoms(sympy.Pow) if power.exp.is_Integer)
    return value.xreplace(
        {each: each.base ** float(each.exp) for each in whole if abs(each.exp) > _LARGEST_EXPONENT}
    )


def _bounded(number: sympy.Number) -> sympy.Number:
    if number.is_Rational and max(abs(number.p), number.q) <= _LARGEST_EXACT:
        return number
    if number and not 1 / MAX_MAGNITUDE <= abs(float(number)) <= MAX_MAGNITUDE:
        raise ArithmeticError(f"makes a number outside {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}")
    return sympy.Float(float(number))


def _number(value: float) -> sympy.Number:
    exact = value.is_integer() and abs(value) <= _LARGEST_EXACT
    return sympy.Integer(int(value)) if exact else sympy.Float(value)
