"""The grid, its governors and its sources joined, with every parameter a symbol.

The equations depend only on the case's layout, so they are derived and compiled once for each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Dummy, Expr, Symbol

from freqguard.case import Fleet
from freqguard.case.keys import GOVERNORS
from freqguard.models.governors import d_omega, governor
from freqguard.models.states import Array

# Dummies, so that no state of a user's can be mistaken for them.
rate = Dummy("rate")  # dΔω/dt, Hz/s
loss = Dummy("loss")  # lost generation, pu


class FleetLayout(NamedTuple):
    governor: str
    settings: tuple[str, ...]  # the keys that it has, but for lags of 0


class Layout(NamedTuple):
    fleets: tuple[FleetLayout, ...]
    source_sizes: tuple[int, ...]
    filtered: bool


class SourceSymbols(NamedTuple):
    """dx/dt = a·x + b·u and ΔP = c·x + d·u"""

    a: tuple[tuple[Symbol, ...], ...]
    b: tuple[Symbol, ...]
    c: tuple[Symbol, ...]
    d: Symbol

    @property
    def entries(self) -> tuple[Symbol, ...]:
        return (*(entry for row in self.a for entry in row), *self.b, *self.c, self.d)


@dataclass(frozen=True, eq=False)
class Interconnection:
    """Linear in `states`, `rate` and `demands`, with (2H/ωs)·rate = balance − loss."""

    states: tuple[Symbol, ...]  # d_omega, the governors', the sources', then the filter's
    governor_size: int
    demands: tuple[Symbol, ...]  # an extra demand on each fleet
    boosts: tuple[Symbol, ...]  # an extra command to each source

    settings: tuple[Symbol, ...]  # nominal_hz, damping, each fleet's, then filter_s if filtered
    sources: tuple[SourceSymbols, ...]
    k_inertia: tuple[Symbol, ...]
    k_droop: tuple[Symbol, ...]

    rates: tuple[Expr, ...]
    balance: Expr
    commands: tuple[Expr, ...]
    powers: tuple[Expr, ...]

    @property
    def parameters(self) -> tuple[Symbol, ...]:
        entries = (entry for source in self.sources for entry in source.entries)
        return (*self.settings, *entries, *self.k_inertia, *self.k_droop)

    def vector_field(self, inertia_s: Any) -> tuple[Expr, ...]:
        """Each state's derivative with the swing equation solved, and no extra demand."""
        idle = dict.fromkeys(self.demands, sympy.S.Zero)
        emulated = -self.balance.diff(rate)
        inertia = 2 * inertia_s / self.settings[0] + emulated
        solved = (self.balance.xreplace(idle | {rate: sympy.S.Zero}) - loss) / inertia
        return tuple(entry.xreplace(idle | {rate: solved}) for entry in self.rates)


def fleet_layout(fleet: Fleet) -> FleetLayout:
    names = ("droop", "governor_time_s", *GOVERNORS[fleet.governor])
    kept = (name for name in names if getattr(fleet, name) or name == "high_pressure_fraction")
    return FleetLayout(fleet.governor, tuple(kept))


@lru_cache(maxsize=32)
def interconnection(layout: Layout) -> Interconnection:
    nominal_hz, damping, filter_s, rocof = map(
        Dummy, ("nominal_hz", "damping", "filter_s", "rocof")
    )
    settings, rates = [nominal_hz, damping], {d_omega: rate}
    balance = -damping * d_omega / nominal_hz

    demands = _dummies("demand", len(layout.fleets))
    for number, (form, extra) in enumerate(zip(layout.fleets, demands, strict=True), 1):
        suffix = f"_{number}" if len(layout.fleets) > 1 else ""
        own = {name: Dummy(name + suffix) for name in form.settings}
        fleet = replace(Fleet(0, form.governor, 0), **own)
        fleet_rates, power = governor(fleet, extra - d_omega / (fleet.droop * nominal_hz))
        named = {state: Symbol(state.name + suffix) for state in fleet_rates}
        rates |= {named[state]: entry.xreplace(named) for state, entry in fleet_rates.items()}
        balance += power.xreplace(named)
        settings += own.values()
    governor_size = len(rates) - 1

    count = len(layout.source_sizes)
    k_inertia, k_droop, boosts = (_dummies(name, count) for name in ("k_ie", "k_pc", "boost"))
    measured = rocof if layout.filtered else rate
    sources, commands, powers = [], [], []
    for n, size in enumerate(layout.source_sizes):
        x, b, c = (_dummies(name, size) for name in "xbc")
        a, d = tuple(_dummies("a", size) for _ in x), Dummy("d")
        u = k_inertia[n] * measured + k_droop[n] * d_omega + boosts[n]
        rates |= {x[k]: _dot(a[k], x) + b[k] * u for k in range(size)}
        sources.append(SourceSymbols(a, b, c, d))
        commands.append(u)
        powers.append(_dot(c, x) + d * u)
    if layout.filtered:
        rates[rocof] = (rate - rocof) / filter_s
        settings.append(filter_s)

    return Interconnection(
        states=tuple(rates),
        governor_size=governor_size,
        demands=demands,
        boosts=boosts,
        settings=tuple(settings),
        sources=tuple(sources),
        k_inertia=k_inertia,
        k_droop=k_droop,
        rates=tuple(rates.values()),
        balance=balance + sum(powers),
        commands=tuple(commands),
        powers=tuple(powers),
    )


@lru_cache(maxsize=32)
def compiled(model: Interconnection) -> Callable[[Sequence[float]], Array]:
    """From parameters to ∂[rates; balance; commands; powers]/∂[states, rate, demands]."""
    rows = (*model.rates, model.balance, *model.commands, *model.powers)
    columns = (*model.states, rate, *model.demands)
    matrix, _ = sympy.linear_eq_to_matrix(list(rows), list(columns))
    entries = matrix.todok()
    places = tuple(np.array(list(entries)).T)
    plain = {symbol: Symbol(f"p{n}") for n, symbol in enumerate(model.parameters)}
    formulas = [entry.xreplace(plain) for entry in entries.values()]
    function = sympy.lambdify([list(plain.values())], formulas, "math", docstring_limit=0)

    def evaluate(values: Sequence[float]) -> Array:
        result = np.zeros((len(rows), len(columns)))
        result[places] = function(values)
        return result + 0.0  # turns −0.0 into 0.0

    return evaluate


def _dummies(name: str, count: int) -> tuple[Symbol, ...]:
    return tuple(Dummy(name) for _ in range(count))


def _dot(coefficients: Sequence[Expr], symbols: Sequence[Expr]) -> Expr:
    return sympy.Add(*(k * symbol for k, symbol in zip(coefficients, symbols, strict=True)))
