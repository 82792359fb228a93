"""The checker's conditions, stated through SumOfSquares' own interface.

Its traps are kept clear of here: `sparse=True` drops monomials that are needed, any symbol not
listed as a variable becomes a decision variable, and variables are sorted by name.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import picos
import sympy
from SumOfSquares import SOSConstraint, SOSProblem

from freqguard.proof.algebra import Polynomial, from_terms, rational, ring
from freqguard.proof.conditions import Condition
from freqguard.synthesis.sos import faces, solvers
from freqguard.synthesis.sos.conic import StandardForm
from freqguard.synthesis.sos.factors import useful_factors
from freqguard.synthesis.sos.sparse_problem import SparseSOSProblem
from freqguard.synthesis.sos.unknown import (
    Summand,
    Unknown,
    blank_polynomial,
    monomials,
    symbolic,
    times,
    variables,
)

FORMULATIONS: dict[str, type[SOSProblem]] = {"fast": SparseSOSProblem, "stock": SOSProblem}


@dataclass(frozen=True)
class Gram:
    """One sum of squares in a witness, which multiplies the inequalities that `factors` picks."""

    factors: tuple[int, ...]
    constraint: SOSConstraint
    margin: float

    @property
    def values(self) -> np.ndarray:
        solved = np.atleast_2d(self.constraint.Q.np)
        return solved + self.margin * np.eye(len(solved))


@dataclass(frozen=True)
class Requirement:
    """The unknown parts of one condition's witness. The first Gram matrix has no factors."""

    floor: float
    grams: tuple[Gram, ...]
    multipliers: tuple[Polynomial | Unknown, ...]


class Program:
    """Every Gram matrix is held `margin` inside the cone, so that it still is after rounding."""

    def __init__(self, margin: float, formulation: str = "fast") -> None:
        self.problem = FORMULATIONS[formulation]()
        self.requirements: dict[str, Requirement] = {}
        self._margin, self._named = margin, 0

    @property
    def largest_gram(self) -> int:
        grams = (gram for each in self.requirements.values() for gram in each.grams)
        return max(len(gram.constraint.basis) for gram in grams)

    def polynomial(self, size: int, degree: int, ignored: tuple[int, ...] = ()) -> Unknown:
        blank = blank_polynomial(self._name(), size, degree, ignored)
        coefficients = self.problem.sp_mat_to_picos(sympy.Matrix(list(blank.symbols.values())))
        return Unknown(size, degree, blank, coefficients)

    def require(
        self,
        condition: Condition,
        summands: Sequence[Summand] = (),
        floor: float = 0.0,
        multipliers: Sequence[Polynomial] | None = None,
        degree: int | None = None,
    ) -> None:
        """Ask for a witness of `condition`, with `summands` added to its target.

        The equalities get unknown multipliers, unless `multipliers` fixes them; their products
        must then be among the summands.
        """
        size = condition.target.context().nvars()
        degree = degree or least_degree(condition, summands)
        known = condition.target - rational(floor) - self._room(size, degree // 2)
        parts, grams = [summand.expression for summand in summands], []
        for picked in useful_factors(condition.inequalities):
            side = prod((condition.inequalities[i] for i in picked), start=ring(size).constant(1))
            if (half := (degree - int(side.total_degree())) // 2) >= 0:
                squares = blank_polynomial(self._name(), size, 2 * half).expression
                grams.append(self._sum_of_squares(squares, size, picked))
                parts.append(times(-side, squares))
                known -= side * self._room(size, half)
        found: list[Polynomial | Unknown] = list(multipliers or ())
        for side in () if multipliers else condition.equalities:
            multiplier = self.polynomial(size, degree - int(side.total_degree()))
            parts.append(times(-side, multiplier.blank.expression))
            found.append(multiplier)
        rest = self._sum_of_squares(sympy.Add(symbolic(known), *parts, evaluate=False), size, ())
        self.requirements[condition.name] = Requirement(floor, (rest, *grams), tuple(found))

    def minimise_hinge(
        self, values: picos.expressions.AffineExpression, weights: np.ndarray
    ) -> None:
        """The objective becomes the weighted sum of max(0, values)."""
        excess = picos.RealVariable("excess", len(values), lower=0)
        self.problem.add_constraint(excess >= values)
        self.problem.set_objective("min", picos.Constant(weights[None]) * excess)

    def run_on_face(self, solver: str, room: faces.Room, tolerance: float = 1e-8) -> float | None:
        """Solve a program that was built with no margin, and may have no strict solution.

        Returns the margin that was kept, or None if the solver found no point.
        """
        form = StandardForm(self.problem)
        conic = form.conic()
        answer = None if conic is None else faces.solve_on_face(conic, solver, tolerance, room)
        if answer is None:
            return None
        form.assign(answer.point)
        return answer.margin

    def run(self, solver: str) -> bool:
        return solvers.solve_problem(self.problem, solver)

    def _sum_of_squares(self, expression: sympy.Expr, size: int, factors: tuple[int, ...]) -> Gram:
        if type(self.problem) is SOSProblem:  # which takes minutes over products of sums
            expression = sympy.expand(expression)
        constraint = self.problem.add_sos_constraint(expression, list(variables(size)))
        return Gram(factors, constraint, self._margin)

    def _room(self, size: int, half: int) -> Polynomial:
        """What the margin adds to a sum of squares: each monomial of the basis, squared."""
        squared = (tuple(2 * power for power in each) for each in monomials(size, half))
        return from_terms(
            size, dict.fromkeys(squared if self._margin else (), rational(self._margin))
        )

    def _name(self) -> str:
        self._named += 1
        return f"c{self._named:03}"


def least_degree(condition: Condition, summands: Sequence[Summand]) -> int:
    """The lowest even degree that holds every part of the condition's identity."""
    known = (condition.target, *condition.inequalities, *condition.equalities)
    least = max(1, *(int(each.total_degree()) for each in known), *(s.degree for s in summands))
    return least + least % 2
