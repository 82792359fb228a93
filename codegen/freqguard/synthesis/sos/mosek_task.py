"""A program as a MOSEK task in primal form: a constraint for each equation, and a matrix
variable for each block. The dual form would have a constraint for each Gram entry."""

import mosek
import numpy as np
from scipy import sparse

from freqguard.synthesis.sos.conic import Conic

# A stalled solve ends as "unknown". Its point is often good, and exact rounding will tell.
_WITH_A_POINT = ("optimal", "prim_and_dual_feas", "prim_feas", "unknown")


def state(task: mosek.Task, conic: Conic, tolerance: float) -> None:
    rows, scalars = len(conic.right), conic.free + conic.nonnegative
    task.appendcons(rows)
    task.putconboundslice(0, rows, [mosek.boundkey.fx] * rows, conic.right, conic.right)
    task.appendvars(scalars)
    kinds = [mosek.boundkey.fr] * conic.free + [mosek.boundkey.lo] * conic.nonnegative
    task.putvarboundslice(0, scalars, kinds, np.zeros(scalars), np.zeros(scalars))
    task.putcslice(0, scalars, conic.cost[:scalars])
    plain = sparse.coo_array(conic.matrix[:, :scalars])
    plain.sum_duplicates()
    task.putaijlist(plain.row, plain.col, plain.data)
    if conic.blocks:
        task.appendbarvars(list(conic.blocks))
        task.putbarablocktriplet(*_triplets(conic.matrix[:, scalars:], conic.blocks))
        task.putbarcblocktriplet(*_triplets(conic.cost[None, scalars:], conic.blocks)[1:])
    task.putobjsense(mosek.objsense.minimize)
    task.putintparam(mosek.iparam.num_threads, 1)
    task.putintparam(mosek.iparam.optimizer, mosek.optimizertype.conic)
    for name in ("pfeas", "dfeas", "rel_gap"):
        task.putdouparam(getattr(mosek.dparam, f"intpnt_co_tol_{name}"), tolerance)


def point(task: mosek.Task, conic: Conic) -> np.ndarray | None:
    """None where MOSEK has no solution, or one that only shows the program to be infeasible."""
    interior = mosek.soltype.itr
    usable = [getattr(mosek.solsta, name) for name in _WITH_A_POINT]
    if not task.solutiondef(interior) or task.getsolsta(interior) not in usable:
        return None
    parts = [np.array(task.getxx(interior), dtype=float)]
    for index, size in enumerate(conic.blocks):
        block, (columns, rows) = np.empty((size, size)), np.triu_indices(size)
        block[rows, columns] = block[columns, rows] = task.getbarxj(interior, index)
        parts.append(block.ravel())
    return np.concatenate(parts)


def _triplets(
    matrix: sparse.csr_array | np.ndarray, blocks: tuple[int, ...]
) -> tuple[np.ndarray, ...]:
    """Row, block, place in its lower triangle, and value. MOSEK counts an off-diagonal twice."""
    entries, sizes = sparse.coo_array(matrix), np.array(blocks)
    starts = np.cumsum([0, *sizes**2])
    owners = np.repeat(np.arange(len(sizes)), sizes**2)
    i, j = np.divmod(np.arange(starts[-1]) - starts[owners], sizes[owners])
    lower = starts[owners] + np.maximum(i, j) * sizes[owners] + np.minimum(i, j)
    values = entries.data * np.where(i == j, 1.0, 0.5)[entries.col]
    folded = sparse.coo_array((values, (entries.row, lower[entries.col])), shape=entries.shape)
    folded.sum_duplicates()
    return folded.row, owners[folded.col], i[folded.col], j[folded.col], folded.data
