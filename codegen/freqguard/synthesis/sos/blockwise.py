"""QICS's linear algebra, one polynomial identity at a time.

Each identity has Gram matrices of its own, and shares only free variables with the others. So the
matrix that QICS factors at each step is block diagonal, which it does not notice. Factoring the
blocks apart takes the same steps, in a time that grows with their number and not with its cube.
"""

from dataclasses import dataclass

import numpy as np
import qics
from qics._stepper.kktsolver import KKTSolver, blk_hess_prod_ip
from qics._utils.linalg import cho_fact
from qics.point import Point, PointXYZ, VecProduct
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from freqguard.synthesis.sos.congruence import Congruence, add_through

_WELL_CONDITIONED = 1e-4  # the least pivot over the largest: an inverse then keeps half the digits


@dataclass(frozen=True)
class _Block:
    """Equations that share cone variables with each other, and with no others."""

    rows: np.ndarray
    grams: list[tuple[qics.cones.PosSemidefinite, Congruence]]
    scalars: sparse.csr_matrix  # the coefficients of the non-negative variables
    free: np.ndarray  # the free variables that occur
    coupling: sparse.csr_array  # their coefficients, a row for each


def factor_blockwise(solver: qics.Solver) -> None:
    """Leaves `solver` alone if its program does not fall apart."""
    model = solver.model
    if not (model.use_A and model.use_G):
        return
    entries = abs(sparse.csr_array(model.G_T))
    # A Gram matrix is one vertex of the graph, and so is each non-negative variable.
    vertex = np.arange(model.q)
    for cone, span in zip(model.cones, model.cone_idxs, strict=True):
        if isinstance(cone, qics.cones.PosSemidefinite):
            vertex[span] = span.start
    touches = entries @ sparse.csr_array((np.ones(model.q), (np.arange(model.q), vertex)))
    graph = sparse.block_array([[None, touches], [touches.T, None]])
    labels = connected_components(graph, directed=False)[1][: model.n]
    if len(set(labels)) > 1 and entries.sum(axis=1).all():
        solver.stepper.kktsolver = _Blockwise(model, labels)


class _Blockwise(KKTSolver):
    def __init__(self, model: qics.Model, labels: np.ndarray) -> None:
        super().__init__(model)
        coefficients, free = sparse.csr_matrix(model.G_T), sparse.csr_matrix(model.A_T)
        cones = list(zip(model.cones, model.cone_idxs, strict=True))
        self._orthant = None if isinstance(cones[0][0], qics.cones.PosSemidefinite) else cones[0][0]
        count = cones.pop(0)[1].stop if self._orthant else 0
        scalars = coefficients[:, :count]
        # Equations that stand alone with scalars only, as a hinge's do, make one diagonal block.
        alone = (np.bincount(labels)[labels] == 1) & (coefficients[:, count:].getnnz(axis=1) == 0)
        self._alone = np.flatnonzero(alone)
        self._alone_squares = scalars[self._alone].power(2)
        self._alone_coupling = free[self._alone].toarray()
        self._blocks = []
        for label in np.unique(labels[~alone]):
            rows = np.flatnonzero(labels == label)
            own, used = coefficients[rows], np.unique(free[rows].indices)
            grams = [(c, Congruence(part)) for c, span in cones if (part := own[:, span]).nnz]
            coupling = sparse.csr_array(free[rows][:, used].T)
            self._blocks.append(_Block(rows, grams, scalars[rows], used, coupling))

    def update_lhs(self, model: qics.Model, point: Point, mu: float) -> None:
        self.mu, self.pnt = mu, point
        weights = (self._orthant.z / self._orthant.x).ravel() if self._orthant else np.zeros(0)
        self._diagonal = (self._alone_squares @ weights)[:, None]
        scaled = self._alone_coupling / np.sqrt(self._diagonal)
        among_free, self._factors = scaled.T @ scaled, []
        for block in self._blocks:
            matrix = np.zeros((len(block.rows),) * 2)
            if block.scalars.nnz:
                matrix += (block.scalars.multiply(weights) @ block.scalars.T).toarray()
            for cone, congruence in block.grams:
                if not cone.nt_aux_updated:
                    cone.nt_aux()
                congruence.add_to(matrix, cone.W_inv)
            self._factors.append(cho_fact(matrix.T)[0])
            _add_coupled(among_free, block, self._factors[-1])
        self._among_free = cho_fact(among_free.T)[0]
        self.solve_sys_3(self.c_xyz, self.cbh)
        self.solve_sys_3_ir(self.c_xyz, self.cbh)

    def solve_sys_3(self, d: PointXYZ, r: PointXYZ, rs: VecProduct | None = None) -> PointXYZ:
        """The base class's elimination, with the blocks' factors in place of the one."""
        model = self.model
        blk_hess_prod_ip(self.work1, r.z, model)
        if rs is not None:
            self.work1 += rs
        right = r.x - model.G_T @ self.work1.vec
        d.y[:] = _factor_solve(self._among_free, r.y + model.A @ self._solved(right))
        d.x[:] = self._solved(right - model.A_T @ d.y)
        d.z.vec[:] = self.work1.vec
        self.work2.vec[:] = model.G @ d.x
        blk_hess_prod_ip(self.work1, self.work2, model)
        d.z.vec += self.work1.vec
        return d

    def _solved(self, right: np.ndarray) -> np.ndarray:
        answer = np.empty_like(right)
        answer[self._alone] = right[self._alone] / self._diagonal
        for block, factor in zip(self._blocks, self._factors, strict=True):
            answer[block.rows] = _factor_solve(factor, right[block.rows])
        return answer


def _add_coupled(among_free: np.ndarray, block: _Block, upper: np.ndarray) -> None:
    """The coupling is sparse, so an inverse costs a third of a solve, but it loses more digits."""
    pivots = np.diag(upper)
    if pivots.min() > _WELL_CONDITIONED * pivots.max():
        add_through(among_free, block.free, block.coupling, linalg.lapack.dpotri(upper)[0].T)
    else:
        scaled = linalg.solve_triangular(upper, block.coupling.T.toarray(), "T", check_finite=False)
        among_free[np.ix_(block.free, block.free)] += scaled.T @ scaled


def _factor_solve(upper: np.ndarray, column: np.ndarray) -> np.ndarray:
    """For one column, LAPACK's own takes three times as long."""
    if not len(column):
        return column
    return linalg.blas.dtrsv(upper, linalg.blas.dtrsv(upper, column[:, 0], trans=1))[:, None]
