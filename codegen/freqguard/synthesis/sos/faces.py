"""Facial reduction: solving programs that have no strictly feasible point as they are stated.

On an unbounded set, the leading terms of an identity often force rows of a Gram matrix to zero.
No margin can then be kept, and rounding would leave the cone. A linear program finds those rows,
and they are removed. Nothing here needs to be trusted: a mistake can only lose a proof.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from freqguard.synthesis.sos import solvers
from freqguard.synthesis.sos.conic import Conic

# Solvers stop at an absolute gap, which must be small beside a margin of about 1e-7.
_MARGIN_WEIGHT = 1e4
_NO_MARGIN = 3e-7
_EMPTY_ROW = 1e-4
_DIVERGED = 1e-2
_RUNGS = 5

_Face = list[tuple[int, int, np.ndarray]]  # for each block: its start, its size, the rows kept


@dataclass(frozen=True)
class Room:
    """How far inside their cones the Gram matrices are to stay: their least eigenvalue."""

    trace: float  # all traces add up to this at most, which keeps numbers small enough to round
    least: float | None = None  # None: the margin is the objective, and may come out negative
    reward: float = 0.0  # what the cost is lowered by for each tenfold margin beyond `least`


@dataclass(frozen=True)
class Answer:
    point: np.ndarray
    margin: float  # the least eigenvalue of any block, on its face


def solve_on_face(conic: Conic, solver: str, tolerance: float, room: Room) -> Answer | None:
    """The solver's best point, with zeros in the rows that were removed."""
    whole = [(at, size, np.arange(size)) for at, size in _blocks(conic)]
    kept = _face(conic, whole)
    first = answer = _solve_within(conic, kept, solver, tolerance, room)
    # A margin of zero points to a face that the linear program cannot see, as with a conserved
    # quantity. The rows that the solver left empty are then the best guess at it.
    for _ in range(2 if room.least is None else 0):
        if answer is None or abs(answer.margin) > _NO_MARGIN:
            break
        sizes = [answer.point[np.diag(_entries(*block))] for block in kept]
        least = _EMPTY_ROW * min(1.0, max(size.max(initial=0) for size in sizes))
        if all((size > least).all() for size in sizes):
            break
        pairs = zip(kept, sizes, strict=True)
        kept = _face(conic, [(at, n, rows[size > least]) for (at, n, rows), size in pairs])
        answer = _solve_within(conic, kept, solver, tolerance, room)
    return answer if first and answer and answer.margin > max(first.margin, 0) else first


def _solve_within(
    conic: Conic, kept: _Face, solver: str, tolerance: float, room: Room
) -> Answer | None:
    scalars, count = conic.free + conic.nonnegative, len(conic.cost)
    entries = [_entries(start, size, rows) for start, size, rows in kept if len(rows)]
    if not entries:
        return None
    identity = np.zeros(count)
    identity[np.concatenate([np.diag(block) for block in entries])] = 1
    # The margin is `least` plus new variables: one that is free, or rungs that each go from 0 to 1.
    rungs = np.ones(1) if room.least is None else 9 * room.least * 10.0 ** np.arange(_RUNGS)
    capped = 0 if room.least is None else _RUNGS
    # In order: the old free variables, the margin's, slacks for the caps and the trace, the rest.
    picks, start = sparse.eye_array(count, format="csc"), conic.free
    rest = np.concatenate([np.arange(start, scalars), *(block.ravel() for block in entries)])
    added = sparse.csc_array(np.outer(identity, [*rungs, *[0] * (capped + 1)]))
    lift = sparse.hstack([picks[:, :start], added, picks[:, rest]]).tocsr()
    shift, own = identity * (room.least or 0), slice(start, start + len(rungs))
    limits = np.zeros((capped + 1, lift.shape[1]))
    limits[:, own.stop : own.stop + capped + 1] = np.eye(capped + 1)
    limits[:capped, start : start + capped] = np.eye(capped)
    limits[-1, -len(rest) :] = identity[rest] / room.trace
    cost = conic.cost @ lift
    cost[own] -= room.reward if capped else _MARGIN_WEIGHT
    free = start if capped else start + 1
    reduced = Conic(
        sparse.csr_array(sparse.vstack([conic.matrix @ lift, sparse.csr_array(limits)])),
        np.concatenate([conic.right - conic.matrix @ shift, np.ones(capped + 1)]),
        cost,
        free,
        scalars + added.shape[1] - free,
        tuple(map(len, entries)),
    )
    point = _solve_independent(reduced, capped, solver, tolerance)
    # On a program that is all but infeasible, a solver may diverge and not say so.
    if point is None or abs(reduced.matrix @ point - reduced.right).max() > _DIVERGED:
        return None
    return Answer(lift @ point + shift, float((room.least or 0) + rungs @ point[own]))


def _entries(start: int, size: int, rows: np.ndarray) -> np.ndarray:
    return start + rows[:, None] * size + rows


def _blocks(conic: Conic) -> list[tuple[int, int]]:
    starts = np.cumsum([conic.free + conic.nonnegative, *(size**2 for size in conic.blocks)])
    return list(zip(starts.tolist(), conic.blocks, strict=False))


def _face(conic: Conic, kept: _Face) -> _Face:
    """Drop the rows that are forced to zero.

    If equations add up to "a positive sum of diagonal entries is 0", each of those entries is 0.
    """
    scalars = conic.free + conic.nonnegative
    columns = sparse.csr_array(sparse.vstack([conic.matrix.T, sparse.csr_array(conic.right[None])]))
    columns.eliminate_zeros()
    while True:
        blocks = [_entries(*block) for block in kept]
        diagonal = np.concatenate([np.diag(block) for block in blocks])
        others = [np.arange(scalars), np.array([len(conic.cost)])]
        others += [block[np.triu_indices(len(block), 1)] for block in blocks]
        forced = _forced(columns[np.concatenate(others)], columns[diagonal])
        if not forced.any():
            return kept
        parts = np.split(forced, np.cumsum([len(rows) for _, _, rows in kept])[:-1])
        kept = [(at, size, rows[~gone]) for (at, size, rows), gone in zip(kept, parts, strict=True)]


def _forced(cancelled: sparse.csr_array, diagonal: sparse.csr_array) -> np.ndarray:
    """Where diagonal·y can be positive, with diagonal·y ≥ 0 and cancelled·y = 0."""
    count = diagonal.shape[0]
    # An entry that appears in one equation alone rules that equation out; most go this way.
    while (alone := np.diff(cancelled.indptr) == 1).any():
        left = np.setdiff1d(np.arange(cancelled.shape[1]), cancelled[alone].indices)
        cancelled, diagonal = cancelled[~alone][:, left], diagonal[:, left]
    cancelled = cancelled[np.diff(cancelled.indptr) > 0]
    if not diagonal.nnz:
        return np.zeros(count, dtype=bool)
    weights = diagonal.shape[1]
    answer = optimize.linprog(
        np.concatenate([np.zeros(weights), -np.ones(count)]),
        A_ub=sparse.hstack([-diagonal, sparse.eye_array(count)]),
        b_ub=np.zeros(count),
        A_eq=sparse.hstack([cancelled, sparse.csr_array((cancelled.shape[0], count))]),
        b_eq=np.zeros(cancelled.shape[0]),
        bounds=[(-1e6, 1e6)] * weights + [(0, 1)] * count,
    )
    return answer.x[weights:] > 1e-3 if answer.success else np.zeros(count, dtype=bool)


def _solve_independent(
    conic: Conic, rungs: int, solver: str, tolerance: float
) -> np.ndarray | None:
    """Equations that are left with no cone entry of their own stall a solver; settle them first."""
    matrix, free = conic.matrix, conic.free
    # Not the bound on the trace, nor the margin: they would hide which entries stand alone.
    cones = sparse.csc_array(matrix[:-1, free + rungs :])
    cones.eliminate_zeros()
    own = cones[:, np.diff(cones.indptr) == 1].indices
    doubtful = np.setdiff1d(np.arange(cones.shape[0]), own)
    if not len(doubtful):
        return solvers.solve(conic, solver, tolerance)
    shared = cones[doubtful]
    part = np.hstack(
        [shared[:, np.diff(shared.indptr) > 0].toarray(), np.zeros((len(doubtful), 1))]
    )
    triangle, order = linalg.qr(part.T, mode="r", pivoting=True)
    rank = int((abs(np.diag(triangle)) > 1e-10).sum())
    if rank == len(doubtful):
        return solvers.solve(conic, solver, tolerance)
    relations = np.linalg.qr(part[order[:rank]].T)[0]
    relations = linalg.null_space((part @ relations).T) if rank else np.eye(len(doubtful))
    equations = relations.T @ matrix[doubtful][:, :free].toarray()
    values = relations.T @ conic.right[doubtful]
    equations[abs(equations) < 1e-13] = 0
    start = np.linalg.lstsq(equations, values, rcond=1e-11)[0]
    if abs(equations @ start - values).max() > 1e-9:
        return None
    directions = linalg.null_space(equations, rcond=1e-11)
    lift = sparse.block_diag([directions, sparse.eye_array(matrix.shape[1] - free)]).tocsr()
    start = np.concatenate([start, np.zeros(matrix.shape[1] - free)])
    rows = np.setdiff1d(np.arange(matrix.shape[0]), doubtful[order[rank:]])
    smaller = Conic(
        sparse.csr_array(matrix[rows] @ lift),
        (conic.right - matrix @ start)[rows],
        conic.cost @ lift,
        directions.shape[1],
        conic.nonnegative,
        conic.blocks,
    )
    point = solvers.solve(smaller, solver, tolerance)
    return None if point is None else start + lift @ point
