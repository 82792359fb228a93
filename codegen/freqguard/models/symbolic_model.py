"""A case's frequency response model with its parameters as symbols, named as their keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy import Dummy, Expr, ImmutableMatrix, Symbol

from freqguard.case import Case
from freqguard.errors import InputError
from freqguard.models import interconnection
from freqguard.models.converter import delivered_system
from freqguard.models.frequency_response import frequency_response
from freqguard.models.sources import source_model
from freqguard.models.symbolic_source import (
    Matrices,
    aligned,
    derivative,
    linear_system,
    symbolic_source,
    tex,
)

_TEX = {
    **{"d_omega": r"\Delta\omega", "d_omega_r": r"\Delta\omega_r", "loss_pu": r"\Delta P_d"},
    **{"d_pm": r"\Delta P_m", "d_pv": r"\Delta P_v", "nominal_hz": r"\omega_s"},
    **{"inertia_s": "H", "damping": "D", "droop": "R"},
    **{"governor_time_s": "T_g", "turbine_time_s": "T_{ch}"},
}


class SymbolicModel:
    """Each mode's linear system, after a loss of generation of `loss_pu`. Modes count from 1.

    `states` are in the guards' order. `parameters` maps each symbol to its value, which is the
    weaker end of a range. `sources` holds each source's own equations and their reductions.
    """

    def __init__(self, case: Case) -> None:
        self._case, whole = case, frequency_response(case, case.first_order)
        self.states = tuple(state.symbol for state in whole.states)
        self.parameters: dict[Symbol, float] = {}
        self.sources = tuple(
            symbolic_source(source, source_model(case, n, reduced=False))
            for n, source in enumerate(case.sources)
        )

        equations = whole.equations
        inertia_s = self._parameter("inertia_s", case.grid.inertia_s)
        self._loss = self._parameter("loss_pu", case.safety.loss_pu)
        meanings: dict[Symbol, Any] = dict(zip(equations.states, self.states, strict=True))
        meanings[interconnection.loss] = self._loss
        for setting, value in zip(equations.settings, whole.shared_values, strict=False):
            meanings[setting] = self._parameter(setting.name, value)
        for n, (entries, model) in enumerate(zip(equations.sources, whole.sources, strict=True)):
            # A nonlinear source's coefficients depend on its operating point, which is numeric.
            source = self.sources[n]
            a, b, c, d = (
                model.system
                if case.sources[n].nonlinear
                else delivered_system(case.sources[n], linear_system(source))
            )
            own = {} if case.sources[n].nonlinear else source.parameters
            renamed = {old: self._parameter(old.name + self._suffix(n), own[old]) for old in own}
            for entry, value in zip(entries.entries, (*a.ravel(), *b, *c, d), strict=True):
                meanings[entry] = sympy.S(value or 0).xreplace(renamed)

        field = ImmutableMatrix(equations.vector_field(inertia_s))
        self._fields = tuple(
            field.xreplace(meanings | self._gains(equations, mode))
            for mode in range(1, len(case.modes) + 1)
        )

    def vector_field(self, mode: int) -> ImmutableMatrix:
        """A column of one expression for each state, in the states and the parameters."""
        if mode not in range(1, len(self._fields) + 1):
            last = len(self._fields)
            raise InputError(f"{self._case.origin}: has no mode {mode}; they are 1 to {last}")
        return self._fields[int(mode) - 1]

    def jacobian(self, mode: int) -> ImmutableMatrix:
        """The matrix a of the mode, in the parameters."""
        return self.vector_field(mode).jacobian(self.states)

    def matrices(self, mode: int, values: Mapping[Symbol | str, float] | None = None) -> Matrices:
        """From the loss in pu to d_omega in Hz, in numbers: `control.ss(*model.matrices(2))`.

        `values` changes parameters, by symbol or by name. A boost, being constant, is left out.
        """
        known = {symbol.name: symbol for symbol in self.parameters}
        numbers = dict(self.parameters)
        for key, value in (values or {}).items():
            if (name := getattr(key, "name", key)) not in known:
                raise InputError(f"there is no parameter {name}; there are {', '.join(known)}")
            numbers[known[name]] = float(value)
        del numbers[self._loss]
        field = self.vector_field(mode).xreplace({k: sympy.Float(v) for k, v in numbers.items()})
        if field.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
            raise InputError(f"mode {mode} has no finite matrices at these parameters")
        slopes = np.array(field.jacobian((*self.states, self._loss)), float)
        return Matrices(slopes[:, :-1], slopes[:, -1:], np.eye(1, len(slopes)), np.zeros((1, 1)))

    def __repr__(self) -> str:
        return f"<{self._case.name}: {len(self.states)} states, {len(self._fields)} modes>"

    def _repr_latex_(self) -> str:
        """The support mode. Its d_omega's rate stands for itself in the later rows."""
        names = {Symbol(name): shown for name, shown in _TEX.items()}
        first, *others = self.vector_field(self._case.supervisor.support)
        rate = Dummy("rate")
        names[rate] = r"\Delta\dot\omega"
        rows: list[Expr] = [first, *(row.subs(first, rate) for row in others)]
        pairs = zip(self.states, rows, strict=True)
        return aligned((derivative(state, names), tex(row, names)) for state, row in pairs)

    def _gains(self, equations: interconnection.Interconnection, mode: int) -> dict[Symbol, Any]:
        gains, meanings = self._case.modes[mode - 1], dict.fromkeys(equations.boosts, sympy.S.Zero)
        keys = {"k_inertia": equations.k_inertia, "k_droop": equations.k_droop}
        if any(gains.boost_pu):
            keys["boost_pu"] = equations.boosts
        for key, symbols in keys.items():
            for n, (symbol, value) in enumerate(zip(symbols, getattr(gains, key), strict=True)):
                meanings[symbol] = self._parameter(f"{key}_{mode}{self._suffix(n)}", value)
        for n, deadband_hz in enumerate(gains.deadband_hz):
            if deadband_hz:
                width = self._parameter(f"deadband_hz_{mode}{self._suffix(n)}", deadband_hz)
                meanings[equations.boosts[n]] += meanings[equations.k_droop[n]] * width
        return meanings

    def _suffix(self, source: int) -> str:
        return f"_{source + 1}" if len(self.sources) > 1 else ""

    def _parameter(self, name: str, value: float) -> Symbol:
        symbol = Dummy(name) if Symbol(name) in self.states else Symbol(name)
        self.parameters[symbol] = float(value)
        return symbol
