"""One source's equations, Jacobians and reductions, as `freqguard.symbolic` hands them out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, ImmutableMatrix, Symbol
from sympy.printing.latex import greek_letters_set

from freqguard.case import Source
from freqguard.models import reduction
from freqguard.models.reduction import KRON, SMA, Blocks, Formulas, System, evaluate
from freqguard.models.sources import SourceModel
from freqguard.models.states import Array


class Matrices(NamedTuple):
    """In the order and the shapes that `control.ss` and `scipy.signal.StateSpace` take."""

    a: Array
    b: Array
    c: Array
    d: Array


@dataclass(frozen=True, eq=False)
class Reduction:
    """`matrices` is what `formulas` give for the numbers in `blocks`."""

    formulas: Formulas
    blocks: Blocks
    matrices: Matrices

    def _repr_latex_(self) -> str:
        return aligned(zip("ABCD", map(sympy.latex, self.formulas), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class SymbolicSource:
    """d(states)/dt = rates and 0 = constraints, in the source's own units.

    The grid's command is `fleet_scale`·command, and it receives `fleet_scale`·Δpower.
    """

    model: str
    states: tuple[Symbol, ...]
    algebraic: tuple[Symbol, ...]
    command: Symbol
    parameters: Mapping[Symbol, float]
    rates: ImmutableMatrix
    constraints: ImmutableMatrix
    power: Symbol
    fleet_scale: float
    operating_point: Mapping[Symbol, float]  # the command, 0, included
    jacobians: Mapping[sympy.MatrixSymbol, ImmutableMatrix]  # the blocks of kron.formulas
    kron: Reduction
    matrices: Matrices  # Kron's result on the system base, with the states in the guards' order
    sma: Reduction | None  # of `matrices`; None if there is no first-order model to be had
    _tex: Mapping[Symbol, str]

    def __repr__(self) -> str:
        return f"<{self.model}: {len(self.states)} states, {len(self.algebraic)} algebraic>"

    def _repr_latex_(self) -> str:
        left = [derivative(state, self._tex) for state in self.states] + ["0"] * len(self.algebraic)
        right = (tex(entry, self._tex) for entry in (*self.rates, *self.constraints))
        return aligned(zip(left, right, strict=True))


def symbolic_source(source: Source, model: SourceModel) -> SymbolicSource:
    dae, values, _, fleet_scale = model.instance
    count, output = len(dae.f), np.eye(len(dae.z), dtype=int)[[dae.power]]
    numbers = reduction.kron_blocks(model.jacobian, count, output)
    split = reduction.sma_blocks(model.system, model.slow_state) if count > 1 else None
    names = {symbol: variable.tex for symbol, variable in zip(dae.z, dae.variables, strict=True)}
    names |= dae.tex
    return SymbolicSource(
        model=source.model,
        states=dae.z[:count],
        algebraic=dae.z[count:],
        command=dae.command,
        parameters=dict(zip(dae.parameters, values.tolist(), strict=True)),
        rates=ImmutableMatrix(count, 1, dae.f),
        constraints=ImmutableMatrix(len(dae.g), 1, dae.g),
        power=dae.z[dae.power],
        fleet_scale=fleet_scale,
        operating_point=dict(zip((*dae.z, dae.command), (*model.point.tolist(), 0.0), strict=True)),
        jacobians=reduction.kron_blocks(dae.symbolic_jacobian, count, ImmutableMatrix(output)),
        kron=Reduction(KRON, numbers, _matrices(evaluate(KRON, numbers))),
        matrices=_matrices(model.system),
        sma=None if split is None else Reduction(SMA, split, _matrices(evaluate(SMA, split))),
        _tex={symbol: name for symbol, name in names.items() if name},
    )


def linear_system(source: SymbolicSource) -> System:
    """Kron's formulas for a linear source, with its parameters left as symbols."""

    def entries(matrix: Any) -> Any:
        return np.array(list(matrix), object).reshape(matrix.shape)

    def solve(left: Any, right: Any) -> Any:
        return entries(sympy.Matrix(left).inv()) @ right if left.size else right

    return evaluate(KRON, {name: entries(block) for name, block in source.jacobians.items()}, solve)


def _matrices(system: System) -> Matrices:
    a, b, c, d = system
    return Matrices(a.copy(), b[:, None].copy(), c[None].copy(), np.array([[d]]))


def tex(expression: Expr, names: Mapping[Symbol, str]) -> str:
    """Keys, such as turbine_time_s, are set as text: as subscripts they could not be read."""
    keys = (symbol for symbol in expression.free_symbols if _is_word(symbol.name))
    plain = {key: r"\mathtt{{{}}}".format(key.name.replace("_", r"\_")) for key in keys}
    braced = {symbol: f"{{{name}}}" for symbol, name in names.items()}
    short = {number: sympy.Float(number, 5) for number in expression.atoms(sympy.Float)}
    return str(sympy.latex(expression.xreplace(short), symbol_names=plain | braced))


def _is_word(name: str) -> bool:
    return "_" in name or (len(name) > 3 and name not in greek_letters_set)


def derivative(state: Symbol, names: Mapping[Symbol, str]) -> str:
    return rf"\frac{{d}}{{dt}} {tex(state, names)}"


def aligned(equations: Iterable[tuple[str, str]]) -> str:
    rows = " \\\\\n".join(f"{left} &= {right}" for left, right in equations)
    return f"$$\\begin{{aligned}}\n{rows}\n\\end{{aligned}}$$"
