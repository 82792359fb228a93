"""Kron reduction and selective modal analysis (SMA), as the paper's block formulas.

The formulas are sympy's matrix expressions, and `evaluate` is the only way to their numbers.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sympy import Identity, Inverse, MatAdd, MatMul, MatrixExpr, MatrixSymbol, Symbol, symbols

from freqguard.models.states import Array


class System(NamedTuple):
    """dx/dt = a·x + b·u and ΔP = c·x + d·u, for one command u."""

    a: Array
    b: Array
    c: Array
    d: float


class Formulas(NamedTuple):
    a: MatrixExpr
    b: MatrixExpr
    c: MatrixExpr
    d: MatrixExpr


n, m, k = symbols("n m k", integer=True, positive=True)

# The linearised DAE:
#   dx/dt = A_s·x + B_s·y + M_s·u,  0 = C_s·x + D_s·y + N_s·u,  ΔP = E_s·x + F_s·y
A_s, B_s, M_s = MatrixSymbol("A_s", n, n), MatrixSymbol("B_s", n, m), MatrixSymbol("M_s", n, 1)
C_s, D_s, N_s = MatrixSymbol("C_s", m, n), MatrixSymbol("D_s", m, m), MatrixSymbol("N_s", m, 1)
E_s, F_s = MatrixSymbol("E_s", 1, n), MatrixSymbol("F_s", 1, m)

KRON = Formulas(
    a=A_s - B_s * D_s**-1 * C_s,
    b=M_s - B_s * D_s**-1 * N_s,
    c=E_s - F_s * D_s**-1 * C_s,
    d=-F_s * D_s**-1 * N_s,
)

# Its result, split between the state that is kept (1, r) and the others (2, z)
A_11, A_12, B_r = MatrixSymbol("A_11", 1, 1), MatrixSymbol("A_12", 1, k), MatrixSymbol("B_r", 1, 1)
A_21, A_22, B_z = MatrixSymbol("A_21", k, 1), MatrixSymbol("A_22", k, k), MatrixSymbol("B_z", k, 1)
C_r, C_z, D_sys = MatrixSymbol("C_r", 1, 1), MatrixSymbol("C_z", 1, k), MatrixSymbol("D_sys", 1, 1)
lambda_r = Symbol("lambda_r")  # the eigenvalue in which the kept state takes most part

# The other states follow that eigenvalue, and answer the command as if it were constant.
SMA = Formulas(
    a=A_11 + A_12 * (lambda_r * Identity(k) - A_22) ** -1 * A_21,
    b=B_r - A_12 * A_22**-1 * B_z,
    c=C_r + C_z * (lambda_r * Identity(k) - A_22) ** -1 * A_21,
    d=D_sys - C_z * A_22**-1 * B_z,
)

Blocks = Mapping[Any, Any]
Solver = Callable[[Any, Any], Any]


def kron_blocks(jacobian: Any, state_count: int, output: Any) -> Blocks:
    """∂[f; g]/∂[x, y, u] and the row ∂P/∂[x, y], in numbers or in symbols, cut up for KRON."""
    x, y, u = slice(state_count), slice(state_count, -1), slice(-1, None)
    f, g = jacobian[:state_count, :], jacobian[state_count:, :]
    return {
        **{A_s: f[:, x], B_s: f[:, y], M_s: f[:, u]},
        **{C_s: g[:, x], D_s: g[:, y], N_s: g[:, u]},
        **{E_s: output[:, x], F_s: output[:, state_count:]},
    }


def sma_blocks(system: System, keep: int) -> Blocks | None:
    """The numbers for SMA. None if `keep` has no real eigenvalue that is its own."""
    a, b, c, d = system
    values, shares = participation(a)
    relevant = values[shares[keep].argmax()]
    r, z = np.array([keep]), np.delete(np.arange(len(a)), keep)
    others = np.linalg.eigvals(a[np.ix_(z, z)])
    if relevant.imag or (np.abs(others[:, None] - [relevant, 0]) <= 1e-9 * abs(relevant)).any():
        return None
    return {
        **{A_11: a[np.ix_(r, r)], A_12: a[np.ix_(r, z)], B_r: b[r, None]},
        **{A_21: a[np.ix_(z, r)], A_22: a[np.ix_(z, z)], B_z: b[z, None]},
        **{C_r: c[None, r], C_z: c[None, z], D_sys: np.array([[d]])},
        **{lambda_r: relevant.real, k: len(z)},
    }


def evaluate(formulas: Formulas, blocks: Blocks, solve: Solver = np.linalg.solve) -> System:
    """With a solver for them, the blocks may be arrays of sympy expressions."""

    def times(right: Any, left: Any) -> Any:
        if isinstance(left, Inverse):  # solving loses fewer digits than inverting
            return solve(value(left.arg), right)
        return np.dot(value(left), right)

    def value(formula: Any) -> Any:
        if isinstance(formula, MatAdd):
            return sum(map(value, formula.args))
        if isinstance(formula, MatMul):
            *factors, last = formula.args
            return reduce(times, reversed(factors), value(last))
        if isinstance(formula, Identity):
            return np.eye(blocks[formula.rows])
        return int(formula) if formula.is_Integer else blocks[formula]

    a, b, c, d = (value(formula) + 0 for formula in formulas)  # turns −0.0 into 0.0
    return System(a, b[:, 0], c[0], d.item())


def participation(a: Array) -> tuple[NDArray[np.complex128], Array]:
    """The eigenvalues, fastest first, and the share [k, i] of state k in eigenvalue i."""
    values, right = np.linalg.eig(a)
    # A repeated eigenvalue may leave `right` singular.
    factors = np.abs(right * np.linalg.pinv(right).T) + np.finfo(float).tiny
    order = np.lexsort((-values.imag, values.real))
    return values[order].astype(complex), (factors / factors.sum(axis=0))[:, order]
