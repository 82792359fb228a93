"""A SumOfSquares problem whose constraints are the checker's conditions."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import picos
from scipy import sparse
from SumOfSquares import Basis, SOSProblem, basis_inhom

from freqguard.proof.algebra import Monomial, Polynomial, rational, ring
from freqguard.proof.conditions import Condition
from freqguard.synthesis.sos import faces, solvers
from freqguard.synthesis.sos.unknown import Unknown, picos_matrix


@dataclass(frozen=True)
class Gram:
    factors: tuple[int, ...]
    basis: Basis
    matrix: picos.expressions.AffineExpression


@dataclass(frozen=True)
class Requirement:
    """The unknown parts of one condition's witness. The first Gram matrix has no factors."""

    floor: float
    grams: tuple[Gram, ...]
    multipliers: tuple[Polynomial | Unknown, ...]


class Program(SOSProblem):
    """Adds each polynomial identity as one sparse block.

    The stock class goes through sympy and adds one scalar constraint for each monomial, which
    takes longer than solving. Every Gram matrix is held `margin` inside the cone, so that it
    is still inside after rounding.
    """

    def __init__(self, margin: float) -> None:
        super().__init__()
        self._margin = margin
        self._free: list[picos.RealVariable] = []
        self._nonnegative: list[picos.RealVariable] = []
        self._blocks: list[picos.SymmetricVariable] = []
        self._requirements: dict[str, Requirement] = {}

    @property
    def largest_gram(self) -> int:
        return max((block.shape[0] for block in self._blocks), default=0)

    def requirement(self, name: str) -> Requirement:
        return self._requirements[name]

    def polynomial(self, monomials: Sequence[Monomial]) -> Unknown:
        self._free.append(picos.RealVariable(f"free{len(self._free)}", len(monomials)))
        return Unknown(tuple(monomials), self._free[-1])

    def nonnegative(self, count: int) -> picos.RealVariable:
        name = f"nonnegative{len(self._nonnegative)}"
        self._nonnegative.append(picos.RealVariable(name, count, lower=0))
        return self._nonnegative[-1]

    def semidefinite(self, size: int) -> picos.expressions.AffineExpression:
        self._blocks.append(picos.SymmetricVariable(f"gram{len(self._blocks)}", size))
        self.add_constraint(self._blocks[-1] >> 0)
        return self._blocks[-1] + self._margin * picos.I(size)

    def sum_of_squares(self, basis: Basis, factors: tuple[int, ...] = ()) -> tuple[Unknown, Gram]:
        count, products = len(basis), basis.sos_sym_entries
        gram = Gram(factors, basis, self.semidefinite(count))
        entries = {
            (row, i + j * count): 1.0
            for row, pairs in enumerate(products.values())
            for i, j in pairs
        }
        gather = picos_matrix(entries, len(products), count**2)
        return Unknown(tuple(products), gather * gram.matrix.vec), gram

    def require_zero(self, polynomial: Unknown) -> None:
        self.add_constraint(polynomial.coefficients == 0)

    def require(
        self,
        condition: Condition,
        target: Unknown,
        floor: float = 0.0,
        multipliers: Sequence[Polynomial] | None = None,
        degree: int | None = None,
        factors: Sequence[tuple[int, ...]] | None = None,
    ) -> None:
        """Ask for a witness of `condition`, with `target` in place of its own.

        The equalities get unknown multipliers, unless `multipliers` fixes them; the caller has
        then already taken their products from `target`. `factors` lists the products of
        inequalities to use; by default, each inequality alone.
        """
        size = target.size
        if degree is None:
            sides = (*condition.inequalities, *(condition.equalities if not multipliers else ()))
            degree = max([target.degree, *(int(side.total_degree()) for side in sides)])
        degree += degree % 2
        squares, gram = self.sum_of_squares(Basis.from_degree(size, degree // 2))
        rest, grams = target - squares - ring(size).constant(rational(floor)), [gram]
        alone = [(index,) for index in range(len(condition.inequalities))]
        for picked in alone if factors is None else factors:
            side = prod((condition.inequalities[i] for i in picked), start=ring(size).constant(1))
            half = (degree - int(side.total_degree())) // 2
            if half < 0:
                continue
            squares, gram = self.sum_of_squares(Basis.from_degree(size, half), picked)
            rest -= squares * side
            grams.append(gram)
        found: list[Polynomial | Unknown] = list(multipliers or ())
        for side in () if multipliers else condition.equalities:
            multiplier = self.polynomial(monomials(size, degree - int(side.total_degree())))
            rest -= multiplier * side
            found.append(multiplier)
        self.require_zero(rest)
        self._requirements[condition.name] = Requirement(floor, tuple(grams), tuple(found))

    def hinge(self, values: picos.expressions.AffineExpression) -> picos.RealVariable:
        """Variables that are at least max(0, values), and equal to it when minimised."""
        excess, slack = self.nonnegative(len(values)), self.nonnegative(len(values))
        self.add_constraint(excess - slack == values)
        return excess

    def run(self, solver: str, tolerance: float = 1e-8) -> bool:
        """Solve, and give the variables their values. False if the solver found no point."""
        conic = self._conic()
        point = None if conic is None else solvers.solve(conic, solver, tolerance)
        if point is not None:
            self._assign(point)
        return point is not None

    def run_on_face(self, solver: str, room: faces.Room, tolerance: float = 1e-8) -> float | None:
        """Like `run`, for a program built with no margin, which may have no strict solution.

        Returns the margin that was kept, or None if the solver found no point.
        """
        conic = self._conic()
        answer = None if conic is None else faces.solve_on_face(conic, solver, tolerance, room)
        if answer is None:
            return None
        self._assign(answer.point)
        return answer.margin

    def _layout(self) -> tuple[dict[picos.expressions.BaseVariable, int], sparse.csr_array]:
        """Where each variable starts in PICOS's vector, and the map from a solver's to that."""
        variables = [*self._free, *self._nonnegative, *self._blocks]
        ends = np.cumsum([0, *(variable.dim for variable in variables)]).tolist()
        scalars = sum(variable.dim for variable in (*self._free, *self._nonnegative))
        unpack = sparse.block_diag(
            [sparse.eye_array(scalars), *(_unpacking(block.shape[0]) for block in self._blocks)]
        )
        return dict(zip(variables, ends, strict=False)), sparse.csr_array(unpack)

    def _conic(self) -> solvers.Conic | None:
        """None if an equation with no unknown in it fails."""
        offsets, unpack = self._layout()
        equations = [
            (constraint.lhs - constraint.rhs).scipy_sparse_matrix_form(offsets, dense_b=True)
            for constraint in self.constraints.values()
            if constraint.is_equality()
        ]
        matrix = sparse.csr_array(sparse.vstack([rows for rows, _ in equations]) @ unpack)
        right = -np.concatenate([constant for _, constant in equations])
        used = abs(matrix).sum(axis=1) > 0
        if right[~used].any():
            return None
        cost = np.zeros(unpack.shape[0])
        if self.objective.direction != "find":
            row, _ = self.objective.function.scipy_sparse_matrix_form(offsets)
            cost = row.toarray().ravel() * (1 if self.objective.direction == "min" else -1)
        free, nonnegative = (sum(v.dim for v in kind) for kind in (self._free, self._nonnegative))
        sizes = tuple(block.shape[0] for block in self._blocks)
        return solvers.Conic(matrix[used], right[used], cost @ unpack, free, nonnegative, sizes)

    def _assign(self, point: np.ndarray) -> None:
        offsets, unpack = self._layout()
        packed = unpack @ point
        for variable, start in offsets.items():
            variable.internal_value = packed[start : start + variable.dim]


def monomials(size: int, degree: int) -> list[Monomial]:
    return list(basis_inhom(size, degree))


def _unpacking(size: int) -> sparse.coo_array:
    """From a whole symmetric matrix to PICOS's form: one triangle, off-diagonals times √2."""
    columns, rows = np.tril_indices(size)
    weights = np.where(rows == columns, 0.5, np.sqrt(0.5))
    packed = np.arange(len(rows))
    places = (np.tile(packed, 2), np.concatenate([rows * size + columns, columns * size + rows]))
    return sparse.coo_array((np.tile(weights, 2), places), shape=(len(rows), size * size))
