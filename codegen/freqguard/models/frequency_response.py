"""The system frequency response model of a case: its states, and its parameters' values."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr

from freqguard.case import Case
from freqguard.case.keys import MAX_STATES
from freqguard.errors import InputError
from freqguard.models.converter import delivered
from freqguard.models.interconnection import (
    Interconnection,
    Layout,
    compiled,
    fleet_layout,
    interconnection,
    loss,
)
from freqguard.models.sources import SourceModel, source_model
from freqguard.models.states import Array, State

__all__ = ["FrequencyResponse", "frequency_response", "loss"]

_FILTERED = State("rocof", "Hz/s")


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    case: Case
    states: tuple[State, ...]
    governor_size: int
    sources: tuple[SourceModel, ...]
    source_indices: tuple[range, ...]  # where each source's states lie in `states`
    equations: Interconnection
    shared_values: tuple[float, ...]  # of its parameters, but for the gains

    def values(self, mode: int | None) -> tuple[float, ...]:
        """Of `equations.parameters`, in a mode or with no support."""
        if mode is None:
            return self.shared_values + (0.0,) * (2 * len(self.sources))
        if not 1 <= mode <= len(self.case.modes):
            raise IndexError(f"there is no mode {mode}; they count from 1")
        gains = self.case.modes[mode - 1]
        return self.shared_values + gains.k_inertia + gains.k_droop

    def coefficients(self, mode: int | None) -> Array:
        """∂[rates; balance; commands; powers]/∂[states, rate, demands]"""
        return compiled(self.equations)(self.values(mode))

    def vector_field(self, mode: int, inertia_s: float | None = None) -> tuple[Expr, ...]:
        """Each state's derivative in numbers, the states and `loss`."""
        equations = self.equations
        values = (*self.values(mode), *self.case.modes[mode - 1].constant_pu)
        symbols = (*equations.parameters, *equations.boosts)
        known = dict(zip(symbols, map(sympy.Float, values), strict=True))
        known |= zip(equations.states, (state.symbol for state in self.states), strict=True)
        field = equations.vector_field(self.case.grid.inertia_s if inertia_s is None else inertia_s)
        return tuple(entry.xreplace(known) for entry in field)


def frequency_response(case: Case, reduced: bool) -> FrequencyResponse:
    sources = tuple(
        delivered(source, source_model(case, n, reduced)) for n, source in enumerate(case.sources)
    )
    fleets, filter_s = case.grid.fleets, case.supervisor.filter_s
    sizes = tuple(len(source.states) for source in sources)
    layout = Layout(tuple(map(fleet_layout, fleets)), sizes, bool(filter_s))
    equations = interconnection(layout)
    states, indices = _name_states(case, equations, sources)

    values = [case.grid.nominal_hz, case.grid.damping]
    for fleet, form in zip(fleets, layout.fleets, strict=True):
        values += (getattr(fleet, name) for name in form.settings)
    values += [filter_s] * layout.filtered
    for source in sources:
        a, b, c, d = source.system
        values += [*a.ravel().tolist(), *b.tolist(), *c.tolist(), d]
    return FrequencyResponse(
        case, states, equations.governor_size, sources, indices, equations, tuple(values)
    )


def _name_states(
    case: Case, equations: Interconnection, sources: Sequence[SourceModel]
) -> tuple[tuple[State, ...], tuple[range, ...]]:
    frequency, *governors = equations.states[: 1 + equations.governor_size]
    states = [State(frequency.name, "Hz"), *(State(symbol.name, "pu") for symbol in governors)]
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
    return tuple(states), tuple(indices)


def _check_states(case: Case, states: Sequence[State]) -> None:
    place = f"{case.origin}: sources"
    if len(states) > MAX_STATES:
        raise InputError(f"{place}: the model has {len(states)} states; the limit is {MAX_STATES}")
    name, uses = Counter(state.name.lower() for state in states).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{place}: two states would be named {name}; rename one in `states`")
