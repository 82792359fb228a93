"""The turbine's equations and their symbolic Jacobians, printed as one plain Python function."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import sympy
from sympy.printing.pycode import PythonCodePrinter

from freqguard.models import turbine
from freqguard.models.states import Array

STATE_COUNT = len(turbine.x)
SIZE = STATE_COUNT + len(turbine.y)


@cache
def symbolic_jacobian() -> sympy.ImmutableMatrix:
    """∂[f; g]/∂[x, y, u]: 17 rows and 18 columns."""
    columns = [*turbine.x, *turbine.y, turbine.u]
    rows = [(equation, equation.free_symbols) for equation in turbine.f + turbine.g]
    return sympy.ImmutableMatrix(
        [[row.diff(column) if column in used else 0 for column in columns] for row, used in rows]
    )


@cache
def source_code() -> str:
    """A module that needs only `math`, with two functions that numba can compile as they are.

    `residual(z, u, parameters, out)` writes [f; g] at z = [x, y] into out[17].
    `jacobian(z, u, parameters, out)` writes ∂[f; g]/∂[x, y, u] into out[17, 18].
    """
    residuals = {f"out[{row}]": entry for row, entry in enumerate(turbine.f + turbine.g)}
    slopes = {
        f"out[{row}, {column}]": entry
        for (row, column), entry in sorted(symbolic_jacobian().todok().items())
    }
    functions = [_function("residual", residuals), _function("jacobian", slopes, "out[:] = 0.0")]
    return "\n\n\n".join(["import math", *functions]) + "\n"


def _function(name: str, outputs: dict[str, sympy.Expr], *opening: str) -> str:
    show = PythonCodePrinter().doprint
    shared, results = sympy.cse(list(outputs.values()), sympy.numbered_symbols("t"))
    lines = [
        *opening,
        *(f"{symbol} = z[{n}]" for n, symbol in enumerate([*turbine.x, *turbine.y])),
        *(f"{symbol} = parameters[{n}]" for n, symbol in enumerate(turbine.parameters)),
        *(f"{symbol} = {show(value)}" for symbol, value in shared),
        *(f"{target} = {show(value)}" for target, value in zip(outputs, results, strict=True)),
    ]
    return "\n    ".join([f"def {name}(z, u, parameters, out):", *lines])


@cache
def kernels() -> tuple[Callable[..., None], Callable[..., None]]:
    """The `residual` and `jacobian` of `source_code`, which holds no text from any user."""
    namespace: dict[str, Any] = {"__name__": __name__}
    exec(compile(source_code(), "<type-3 turbine>", "exec"), namespace)
    return namespace["residual"], namespace["jacobian"]


def residual(z: Array, u: float, parameters: Array) -> Array:
    out = np.empty(SIZE)
    kernels()[0](z, u, parameters, out)
    return out


def jacobian(z: Array, u: float, parameters: Array) -> Array:
    out = np.empty((SIZE, SIZE + 1))
    kernels()[1](z, u, parameters, out)
    return out
