"""The system frequency response model of each mode, in sympy."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy
from sympy import Dummy, Expr

from freqguard.case import Case
from freqguard.case.keys import MAX_STATES
from freqguard.errors import InputError
from freqguard.models.governors import d_omega, d_pm, governor_rates
from freqguard.models.sources import SourceModel, source_model
from freqguard.models.states import Array, State

# Dummies, so that no state of a user's can be mistaken for them.
rate = Dummy("rate")  # dΔω/dt, Hz/s
loss = Dummy("loss")  # lost generation, pu
_FILTERED = State("rocof", "Hz/s")


@dataclass(frozen=True)
class Equations:
    """One mode, linear in the states and in `rate`: (2H/ωs)·rate = balance − loss."""

    rates: tuple[Expr, ...]  # each state's time derivative
    balance: Expr
    commands: tuple[Expr, ...]  # for each source
    powers: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    case: Case
    states: tuple[State, ...]
    governor_size: int
    sources: tuple[SourceModel, ...]
    source_indices: tuple[range, ...]  # where each source's states lie in `states`

    def equations(self, mode: int) -> Equations:
        if not 1 <= mode <= len(self.case.modes):
            raise IndexError(f"there is no mode {mode}; they count from 1")
        grid, gains = self.case.grid, self.case.modes[mode - 1]
        filter_s = self.case.supervisor.filter_s
        measured = _FILTERED.symbol if filter_s else rate
        rates = [rate, *governor_rates(grid).values()]
        commands, powers = [], []
        for n, source in enumerate(self.sources):
            a, b, c, d = source.system
            x = [self.states[index].symbol for index in self.source_indices[n]]
            u = gains.k_inertia[n] * measured + gains.k_droop[n] * d_omega
            rates += [_dot(row, x) + float(gain) * u for row, gain in zip(a, b, strict=True)]
            commands.append(u)
            powers.append(_dot(c, x) + d * u)
        if filter_s:
            rates.append((rate - measured) / filter_s)
        balance = d_pm + sum(powers) - grid.damping * d_omega / grid.nominal_hz
        return Equations(tuple(rates), balance, tuple(commands), tuple(powers))

    def vector_field(self, mode: int, inertia_s: float | None = None) -> tuple[Expr, ...]:
        """Each state's derivative in terms of the states and `loss`: the swing equation solved."""
        grid, equations = self.case.grid, self.equations(mode)
        inertia = 2 * (grid.inertia_s if inertia_s is None else inertia_s) / grid.nominal_hz
        emulated = -equations.balance.coeff(rate)
        solved = (equations.balance.xreplace({rate: 0}) - loss) / (inertia + emulated)
        return tuple(entry.xreplace({rate: solved}) for entry in equations.rates)


@lru_cache(maxsize=32)
def frequency_response(case: Case, reduced: bool) -> FrequencyResponse:
    sources = tuple(source_model(case, n, reduced) for n in range(len(case.sources)))
    governor = [State(symbol.name, "pu") for symbol in governor_rates(case.grid)]
    states = [State(d_omega.name, "Hz"), *governor]
    last = [_FILTERED] if case.supervisor.filter_s else []
    uses = Counter(state.name.lower() for source in sources for state in source.states)
    uses.update(state.name for state in (*states, *last))
    indices = []
    for number, source in enumerate(sources, 1):
        indices.append(range(len(states), len(states) + len(source.states)))
        # A name that two parts of the model use takes the source's number.
        states += [
            State(f"{name}_{number}" if uses[name.lower()] > 1 else name, unit)
            for name, unit in source.states
        ]
    states += last
    _check_states(case, states)
    return FrequencyResponse(case, tuple(states), len(governor), sources, tuple(indices))


def _check_states(case: Case, states: Sequence[State]) -> None:
    place = f"{case.origin}: sources"
    if len(states) > MAX_STATES:
        raise InputError(f"{place}: the model has {len(states)} states; the limit is {MAX_STATES}")
    name, uses = Counter(state.name.lower() for state in states).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{place}: two states would be named {name}; rename one in `states`")


def _dot(coefficients: Array, symbols: Sequence[Expr]) -> Expr:
    return sympy.Add(*(float(k) * symbol for k, symbol in zip(coefficients, symbols, strict=True)))
