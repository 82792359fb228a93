"""From a PICOS problem to the form that the solvers take, and their answer back to its variables.

PICOS could call them itself, but it cannot hand QICS the dual without a slow reformulation, nor
let a program be moved to a face first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import picos
from picos.constraints import LMIConstraint
from picos.expressions import AffineExpression, BaseVariable
from scipy import sparse


@dataclass(frozen=True)
class Conic:
    """Minimise cost·x where matrix·x = right.

    x holds the free variables, the non-negative ones, then every entry of each semidefinite block.
    """

    matrix: sparse.csr_array
    right: np.ndarray
    cost: np.ndarray
    free: int
    nonnegative: int
    blocks: tuple[int, ...]


class StandardForm:
    """Of a problem with affine constraints and matrix inequalities. A bound must be `lower=0`."""

    def __init__(self, problem: picos.Problem) -> None:
        # PICOS lists variables in an order that changes from run to run.
        variables = [problem.variables[name] for name in sorted(problem.variables)]
        nonnegative = [variable for variable in variables if variable.num_bounds]
        self._zeros, blocks = [], []
        for number, constraint in enumerate(problem.constraints.values()):
            if isinstance(constraint, LMIConstraint) and constraint.semidefVar is not None:
                blocks.append(constraint.semidefVar)
            elif isinstance(constraint, LMIConstraint):
                blocks.append(picos.SymmetricVariable(f"slack{number}", constraint.size[0]))
                self._zeros.append((constraint.psd - blocks[-1]).trilvec)
            elif constraint.is_equality():
                self._zeros.append(constraint.lmr)
            else:
                nonnegative.append(picos.RealVariable(f"slack{number}", constraint.size, lower=0))
                self._zeros.append(constraint.ge0 - nonnegative[-1])
        in_cones = {variable.id for variable in (*nonnegative, *blocks)}
        free = [variable for variable in variables if variable.id not in in_cones]
        self._objective, self._starts = problem.objective, _starts([*free, *nonnegative, *blocks])
        self._scalars = [sum(variable.dim for variable in kind) for kind in (free, nonnegative)]
        self._sizes = tuple(block.shape[0] for block in blocks)
        self._packing = packing(sum(self._scalars), self._sizes)

    def conic(self) -> Conic | None:
        """None if an equation with no unknown in it fails."""
        matrices, constants = zip(*map(self._rows, self._zeros), strict=True)
        matrix = sparse.csr_array(sparse.vstack(matrices) @ self._packing)
        right, used = -np.concatenate(constants), abs(matrix).sum(axis=1) > 0
        if right[~used].any():
            return None
        cost, direction = np.zeros(self._packing.shape[0]), self._objective.direction
        if direction != "find":
            cost = self._rows(self._objective.function)[0].toarray().ravel()
        cost = (-cost if direction == "max" else cost) @ self._packing
        free, nonnegative = self._scalars
        return Conic(matrix[used], right[used], cost, free, nonnegative, self._sizes)

    def assign(self, point: np.ndarray) -> None:
        packed = self._packing @ point
        for variable, start in self._starts.items():
            variable.internal_value = packed[start : start + variable.dim]

    def _rows(self, expression: AffineExpression) -> tuple[sparse.coo_array, np.ndarray]:
        # Only over its own variables: PICOS spends time on each that it is told of.
        own = _starts(list(expression.variables))
        matrix, constant = expression.sparse_matrix_form(own, dense_b=True)
        places = [place for v in own for place in range(self._starts[v], self._starts[v] + v.dim)]
        values, rows, columns = map(np.ravel, (matrix.V, matrix.I, matrix.J))
        where = rows.astype(int), np.array(places, dtype=int)[columns.astype(int)]
        shape = len(expression), self._packing.shape[0]
        return sparse.coo_array((values, where), shape=shape), np.ravel(constant)


def _starts(variables: Sequence[BaseVariable]) -> dict[BaseVariable, int]:
    ends = np.cumsum([0, *(variable.dim for variable in variables)]).tolist()
    return dict(zip(variables, ends, strict=False))


@lru_cache(maxsize=32)
def packing(scalars: int, blocks: tuple[int, ...]) -> sparse.csr_array:
    """From a Conic's x to PICOS's form, which keeps one triangle, off-diagonals times √2."""
    return sparse.csr_array(sparse.block_diag([sparse.eye_array(scalars), *map(_triangle, blocks)]))


def _triangle(size: int) -> sparse.coo_array:
    columns, rows = np.tril_indices(size)
    weights = np.where(rows == columns, 0.5, np.sqrt(0.5))
    packed = np.arange(len(rows))
    places = (np.tile(packed, 2), np.concatenate([rows * size + columns, columns * size + rows]))
    return sparse.coo_array((np.tile(weights, 2), places), shape=(len(rows), size * size))
