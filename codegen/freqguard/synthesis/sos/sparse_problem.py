"""SumOfSquares' problem class, made quick for large polynomials.

The stock class expands each expression in sympy, and makes one PICOS variable for each symbol and
one constraint for each monomial, which takes far longer than solving. This one states the same
program, with each polynomial identity as one sparse block.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import cvxopt
import numpy as np
import picos
import sympy
from picos.expressions import AffineExpression, BaseVariable
from scipy import sparse
from SumOfSquares import Basis, SOSConstraint, SOSProblem

# (monomial, decision symbol or None) → coefficient. A monomial has one byte for each variable's
# exponent, so that multiplying two is adding them.
_Terms = dict[tuple[int, sympy.Symbol | None], float]


@dataclass(frozen=True, eq=False)
class _Group:
    """Symbols that stand for the rows of `matrix` times one PICOS variable."""

    variable: BaseVariable
    matrix: sparse.csr_array


class SparseSOSProblem(SOSProblem):
    def __init__(self) -> None:
        super().__init__()
        self._places: dict[sympy.Symbol, tuple[_Group, int]] = {}

    def add_sos_constraint(
        self, expr: sympy.Expr, variables: list[sympy.Symbol], name: str = "", sparse: bool = False
    ) -> SOSConstraint:
        """As the stock method, but an odd degree is rounded up, and the basis is always full.

        `sparse` is ignored: the stock reduction of the basis drops monomials that are needed.
        """
        self._sos_const_count += 1
        variables = sorted(variables, key=str)
        entries = _collected(expr, tuple(variables))
        degree = max(sum(monomial.to_bytes(len(variables))) for monomial, _ in entries)
        basis, rows, gather = _squares(len(variables), (degree + 1) // 2)
        gram = picos.SymmetricVariable(name or f"_Q{self._sos_const_count}", len(basis))
        if self._is_blank(entries, len(rows)):
            # The coefficients of a new polynomial need no variables beside its Gram matrix.
            group = _Group(gram, gather)
            self._places |= {symbol: (group, rows[monomial]) for monomial, symbol in entries}
        else:
            by_row = {(rows[monomial], symbol): v for (monomial, symbol), v in entries.items()}
            self.add_constraint(self._column(by_row, len(rows), {gram: -gather}) == 0)
        return SOSConstraint(self.add_constraint(gram >> 0), gram, basis, variables, 2 * basis.deg)

    def sym_to_var(self, sym: sympy.Symbol) -> AffineExpression:
        if sym in self._places:
            return self._column({(0, sym): 1.0}, 1, {})
        return super().sym_to_var(sym)

    def sp_mat_to_picos(self, mat: sympy.Matrix) -> AffineExpression:
        cells = enumerate(_collected(cell, ()) for cell in mat.T)
        entries = {(row, symbol): v for row, cell in cells for (_, symbol), v in cell.items()}
        return self._column(entries, len(mat), {}).reshaped(mat.shape)

    def _is_blank(self, entries: _Terms, count: int) -> bool:
        """Whether each of `count` monomials has a new symbol of its own, as from poly_variable."""
        monomials, symbols = map(set, zip(*entries, strict=True))
        known = any(s is None or s in self._places or s in self._sym_var_map for s in symbols)
        sizes = {len(entries), len(monomials), len(symbols)}
        return not known and sizes == {count} and set(entries.values()) == {1}

    def _column(
        self, entries: _Terms, length: int, linear: dict[BaseVariable, sparse.csr_array]
    ) -> AffineExpression:
        """`linear` plus the sum of `entries`, whose keys hold rows in place of monomials."""
        self._place([symbol for _, symbol in entries if symbol is not None])
        constant, cells = np.zeros(length), defaultdict(list)
        for (row, symbol), value in entries.items():
            if symbol is None:
                constant[row] = value
            else:
                group, index = self._places[symbol]
                cells[group].append((value, row, index))
        for group, triples in cells.items():
            values, *where = zip(*triples, strict=True)
            picks = sparse.csr_array((values, where), shape=(length, group.matrix.shape[0]))
            linear[group.variable] = picks @ group.matrix
        parts = {variable: _for_picos(matrix) for variable, matrix in linear.items()}
        return AffineExpression("coefficients", (length, 1), parts | {(): cvxopt.matrix(constant)})

    def _place(self, symbols: Sequence[sympy.Symbol]) -> None:
        """Symbols that have no variable yet share one vector."""
        new = []
        for symbol in dict.fromkeys(s for s in symbols if s not in self._places):
            if symbol in self._sym_var_map:
                self._places[symbol] = _Group(self[symbol], sparse.eye_array(1, format="csr")), 0
            else:
                new.append(symbol)
        if new:
            vector = picos.RealVariable(f"{new[0]}...", len(new))
            group = _Group(vector, sparse.eye_array(len(new), format="csr"))
            self._places |= {symbol: (group, index) for index, symbol in enumerate(new)}


def _collected(expr: sympy.Expr, variables: tuple[sympy.Symbol, ...]) -> _Terms:
    """`expr` multiplied out. It must be a polynomial in `variables`, and affine in the rest."""
    if expr.is_Number:
        return {(0, None): float(expr)}
    if expr.is_Symbol and expr in variables:
        return {(256 ** variables.index(expr), None): 1.0}
    if expr.is_Symbol:
        return {(0, expr): 1.0}
    if expr.is_Add:
        return _sum(expr, variables)
    if expr.is_Mul:
        return reduce(_product, (_collected(factor, variables) for factor in expr.args))
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return reduce(_product, [_collected(expr.base, variables)] * int(expr.exp))
    raise ValueError(f"{expr} is not a polynomial")


@lru_cache(maxsize=512)  # a search states the same polynomials again and again
def _sum(expr: sympy.Add, variables: tuple[sympy.Symbol, ...]) -> _Terms:
    total: _Terms = defaultdict(float)
    for term in expr.args:
        for key, value in _collected(term, variables).items():
            total[key] += value
    return dict(total)


def _product(first: _Terms, second: _Terms) -> _Terms:
    total: _Terms = defaultdict(float)
    for (monomial, symbol), value in first.items():
        for (other, also), factor in second.items():
            if symbol is not None and also is not None:
                raise ValueError(f"the product of {symbol} and {also} is not affine")
            total[monomial + other, also if symbol is None else symbol] += value * factor
    return total


@cache
def _squares(size: int, half: int) -> tuple[Basis, dict[int, int], sparse.csr_array]:
    """A basis, a row for each monomial of its square, and the map from a Gram matrix to those.

    PICOS keeps a symmetric variable as one triangle, with the off-diagonal entries times √2.
    """
    basis = Basis.from_degree(size, half)
    cells = [
        (1.0 if i == j else 2**0.5, row, j * (j + 1) // 2 + i)
        for row, pairs in enumerate(basis.sos_sym_entries.values())
        for i, j in pairs
        if i <= j
    ]
    values, *where = zip(*cells, strict=True)
    rows = {int.from_bytes(m, "little"): row for row, m in enumerate(basis.sos_sym_entries)}
    return basis, rows, sparse.csr_array((values, where))


def _for_picos(matrix: sparse.csr_array) -> cvxopt.spmatrix:
    cells = matrix.tocsc().tocoo()  # cvxopt is far quicker when given column after column
    return cvxopt.spmatrix(cells.data, cells.row.astype(int), cells.col.astype(int), matrix.shape)
