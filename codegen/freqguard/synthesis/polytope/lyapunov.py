"""The norm in which no row grows, and how finely a range must be cut and sampled for it."""

import math

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

from freqguard.errors import NoProofError
from freqguard.proof.certificate import Slice
from freqguard.proof.enclosure import Flow
from freqguard.proof.polytope import Centred
from freqguard.synthesis.short_numbers import short

_MOST_SLICES = 16
_MOST_NODES = 14  # with more, two slices are quicker
_CLEARANCES = [64 * 0.8**k for k in range(19)]  # down to about 1
MISS = 5e-5  # of a limit's margin, for interpolating across the range
_BITS = 44  # of W, which may be ill-conditioned


def floats(matrix: fmpq_mat) -> np.ndarray:
    return np.array(matrix.tolist(), dtype=float)


def slices_of(centred: Centred) -> list[tuple[Slice, Flow]]:
    """The fewest slices that serve, as yet without their timelines."""
    for count in range(1, _MOST_SLICES + 1 if len(centred.ends) > 1 else 2):
        found = []
        for index in range(count):
            if (part := _slice(centred, *centred.part(index, count))) is None:
                break
            found.append(part)
        else:
            return found
    raise NoProofError("it is unstable, or too nearly so for its decay to be proved")


def _slice(centred: Centred, middle: fmpq_mat, spread: fmpq_mat) -> tuple[Slice, Flow] | None:
    a, change = floats(middle), floats(spread)
    if np.linalg.eigvals(a).real.max() >= 0:
        return None
    tick = fmpq(2) ** -math.ceil(math.log2(64 * np.linalg.norm(a, 1)))
    limits = np.vstack(list(map(floats, centred.limits)))
    for decay in (_even_decay(a), np.eye(len(a))):
        for clearance in _CLEARANCES if change.any() else [1.0]:
            w = _robust(a, change * math.hypot(1 + clearance, clearance), decay)
            if w is None:
                continue
            most = math.sqrt(abs(np.linalg.inv(w)).sum() * np.diag(limits @ w @ limits.T).max())
            nodes = math.ceil(math.log(2 * most / MISS, 2 * clearance)) if change.any() else 1
            if nodes > _MOST_NODES:
                continue
            rows = tuple(tuple(short(v, _BITS) for v in row[: i + 1]) for i, row in enumerate(w))
            part = Slice(rows, short(0.99 * clearance, 10), nodes, tick, ())
            try:
                return part, Flow(middle, spread, rows, part.clearance, nodes, tick)
            except (ValueError, ZeroDivisionError):
                continue
    return None


def _even_decay(a: np.ndarray) -> np.ndarray:
    """Q for A·W + W·Aᵀ = −Q, with each mode weighed by its speed.

    W is then as round as the box. With Q = I it is thin along fast modes, and the bounds are loose.
    """
    poles, vectors = np.linalg.eig(a)
    sizes = np.minimum(abs(np.linalg.pinv(vectors)).sum(axis=1), 1e3)  # huge if poles repeat
    modal = ((vectors * (-poles.real * sizes**2)) @ vectors.conj().T).real
    return (modal + modal.T) / 2 - poles.real.max() * np.eye(len(a))


def _robust(a: np.ndarray, change: np.ndarray, decay: np.ndarray) -> np.ndarray | None:
    """W for A + z·change at every complex |z| ≤ 1, by the bounded real lemma."""
    plain = solve_continuous_lyapunov(a, -decay)
    if not change.any():
        return _if_definite(plain)
    left, sizes, right = np.linalg.svd(change)
    rank = int((sizes > 1e-12 * sizes[0]).sum())
    push, sense = left[:, :rank] * sizes[:rank], right[:rank].T
    # The change takes up most of what the lemma allows, and `decay` a little.
    share = 0.02 * np.trace(sense.T @ solve_continuous_lyapunov(a, -push @ push.T) @ sense)
    q = push @ push.T + decay * share / np.trace(sense.T @ plain @ sense)
    try:
        w = solve_continuous_are(a.T, sense, (q + q.T) / 2, -np.eye(rank))
    except (np.linalg.LinAlgError, ValueError):
        return None
    return _if_definite(w)


def _if_definite(w: np.ndarray) -> np.ndarray | None:
    w = (w + w.T) / 2
    return w if np.isfinite(w).all() and np.linalg.eigvalsh(w)[0] > 0 else None
