"""Kron reduction, participation factors and selective modal analysis (SMA)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from freqguard.models.states import Array


class System(NamedTuple):
    """dx/dt = a·x + b·u and ΔP = c·x + d·u, for one command u."""

    a: Array
    b: Array
    c: Array
    d: float


def kron(jacobian: Array, state_count: int, output: int) -> System:
    """Eliminate y from the linearised DAE ∂[f; g]/∂[x, y, u]. The output is y[output]."""
    n = state_count
    kept = [*range(n), -1]
    # ∂y/∂[x, u]
    algebraic: Array = -np.linalg.solve(jacobian[n:, n:-1], jacobian[n:, kept]).astype(float)
    rates = jacobian[:n, kept] + jacobian[:n, n:-1] @ algebraic
    return System(rates[:, :n], rates[:, n], algebraic[output, :n], float(algebraic[output, n]))


def participation(a: Array) -> tuple[NDArray[np.complex128], Array]:
    """The eigenvalues, fastest first, and the share [k, i] of state k in eigenvalue i."""
    values, right = np.linalg.eig(a)
    # A repeated eigenvalue may leave `right` singular.
    factors = np.abs(right * np.linalg.pinv(right).T) + np.finfo(float).tiny
    order = np.lexsort((-values.imag, values.real))
    return values[order].astype(complex), (factors / factors.sum(axis=0))[:, order]


def selective_modal_analysis(system: System, keep: int) -> System:
    """The first-order model in state `keep`, with the eigenvalue in which it takes most part.

    The other states, z, follow that eigenvalue, and answer the command as if it were constant.
    """
    a, b, c, d = system
    values, shares = participation(a)
    relevant = values[shares[keep].argmax()].real
    z = np.delete(np.arange(len(a)), keep)
    a12, a21, a22 = a[keep, z], a[z, keep], a[np.ix_(z, z)]
    per_state = np.linalg.solve(relevant * np.eye(len(z)) - a22, a21)
    per_command = np.linalg.solve(-a22, b[z])
    return System(
        a=np.array([[a[keep, keep] + a12 @ per_state]]),
        b=np.array([b[keep] + a12 @ per_command]),
        c=np.array([c[keep] + c[z] @ per_state]),
        d=float(d + c[z] @ per_command),
    )
