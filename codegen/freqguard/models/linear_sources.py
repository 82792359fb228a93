"""The sources that are linear already. Their variables are deviations, zero before the fault."""

from functools import cache

import numpy as np
import sympy
from sympy import Dummy, Symbol, symbols

from freqguard.case import Battery, Reduced, StateSpace
from freqguard.models.dae import Dae, Instance, Variable, u

_POWER = Variable("d_p", "pu")


def reduced(source: Reduced) -> Instance:
    return _at_rest(_reduced_dae(), [source.a, source.b, source.c, source.d])


def battery(source: Battery) -> Instance:
    return _at_rest(_battery_dae(source.time_s > 0), [source.time_s] * (source.time_s > 0))


def state_space(source: StateSpace) -> Instance:
    x = [Symbol(name) for name in source.states]
    # The states may have any name.
    power, command = (Dummy(s.name) if s in x else s for s in (Symbol(_POWER.name), u))

    def row(on_states: tuple[float, ...], on_command: float) -> sympy.Expr:
        terms = zip((*on_states, on_command), (*x, command), strict=True)
        return sympy.Add(*(gain * symbol for gain, symbol in terms))

    dae = Dae(
        variables=(*map(Variable, source.states, source.units), _POWER),
        z=(*x, power),
        parameters=(),
        f=tuple(map(row, source.a, source.b)),
        g=(row(source.c, source.d) - power,),
        power=len(x),
        rotor=None if source.rotor_state is None else source.states.index(source.rotor_state),
        command=command,
    )
    return _at_rest(dae, [])


@cache
def _reduced_dae() -> Dae:
    z = speed, power = symbols("d_omega_r d_p")
    parameters = a, b, c, d = symbols("a b c d")
    f, g = (a * speed + b * u,), (c * speed + d * u - power,)
    return Dae((Variable(speed.name, "Hz"), _POWER), z, parameters, f, g, power=1, rotor=0)


@cache
def _battery_dae(lagged: bool) -> Dae:
    power, lag = symbols("d_p_battery time_s")
    variables = (Variable(power.name, "pu"),)
    if lagged:
        return Dae(variables, (power,), (lag,), ((u - power) / lag,), (), power=0)
    return Dae(variables, (power,), (), (), (u - power,), power=0)


def _at_rest(dae: Dae, values: list[float]) -> Instance:
    return Instance(dae, np.array(values, float), np.zeros(len(dae.z)))
