"""A source as a differential-algebraic system, dx/dt = f(x, y, u) and 0 = g(x, y, u).

Every kind of source is one of these, and takes the same road from here on.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from freqguard.models.printing import function_text
from freqguard.models.states import Array

u = Symbol("u")  # the support command
LARGEST = 1e100  # past this a value counts as infinite, so that no product of two overflows


class Variable(NamedTuple):
    name: str
    unit: str
    tex: str = ""
    description: str = ""


@dataclass(frozen=True, eq=False)
class Dae:
    variables: tuple[Variable, ...]  # the states, then the algebraic variables
    z: tuple[Symbol, ...]  # their symbols
    parameters: tuple[Symbol, ...]
    f: tuple[Expr, ...]
    g: tuple[Expr, ...]
    power: int  # in z
    rotor: int | None = None  # in z: an electrical speed, in Hz
    command: Symbol = u
    tex: Mapping[Symbol, str] = field(default_factory=dict)  # of parameters
    holds_speed: bool = False  # a speed loop takes back a command that would stall the rotor

    @cached_property
    def symbolic_jacobian(self) -> sympy.ImmutableMatrix:
        """∂[f; g]/∂[x, y, u]"""
        rows = [(equation, equation.free_symbols) for equation in self.f + self.g]
        columns = (*self.z, self.command)
        return sympy.ImmutableMatrix(
            [[row.diff(name) if name in used else 0 for name in columns] for row, used in rows]
        )

    @cached_property
    def code(self) -> str:
        """A module that needs only `math`, with two functions that numba compiles as they are.

        `residual(z, u, parameters, out)` writes [f; g] at z = [x, y] into out[size].
        `jacobian(z, u, parameters, out)` writes ∂[f; g]/∂[x, y, u] into out[size, size + 1].
        """
        inputs = {symbol: f"z[{n}]" for n, symbol in enumerate(self.z)} | {self.command: "u"}
        inputs |= {symbol: f"parameters[{n}]" for n, symbol in enumerate(self.parameters)}
        residuals = {f"out[{row}]": entry for row, entry in enumerate(self.f + self.g)}
        slopes = {
            f"out[{row}, {column}]": entry
            for (row, column), entry in sorted(self.symbolic_jacobian.todok().items())
        }
        functions = [
            function_text(f"{name}(z, u, parameters, out)", inputs, outputs)
            for name, outputs in (
                ("residual", residuals),
                ("jacobian", {"out[:]": sympy.S.Zero, **slopes}),
            )
        ]
        return "\n\n\n".join(["import math", *functions]) + "\n"

    @cached_property
    def kernels(self) -> tuple[Callable[..., None], Callable[..., None]]:
        """The two functions of `code`, which holds no text from any user."""
        namespace: dict[str, Any] = {"__name__": __name__}
        exec(compile(self.code, "<source's equations>", "exec"), namespace)
        return namespace["residual"], namespace["jacobian"]

    def residual(self, z: Array, command: float, parameters: Array) -> Array:
        out = np.empty(len(z))
        self.kernels[0](z.tolist(), command, parameters.tolist(), out)
        return out

    def jacobian(self, z: Array, command: float, parameters: Array) -> Array:
        out = np.empty((len(z), len(z) + 1))
        self.kernels[1](z.tolist(), command, parameters.tolist(), out)
        return out

    def undefined_row(self, z: Array, parameters: Array) -> int | None:
        """The first equation with no finite value or slope at z."""
        for row, equation in enumerate(self.f + self.g):
            alone = replace(self, f=(equation,), g=())
            try:
                found = [alone.residual(z, 0.0, parameters), alone.jacobian(z, 0.0, parameters)]
            except (ArithmeticError, ValueError):
                return row
            if not all((np.abs(values[0]) < LARGEST).all() for values in found):
                return row
        return None


class Instance(NamedTuple):
    """A source's equations with its numbers."""

    dae: Dae
    parameters: Array
    guess: Array  # of the operating point
    fleet_scale: float = 1.0  # power on the system base, for each unit of power in the equations
