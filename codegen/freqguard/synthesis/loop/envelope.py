"""An envelope of the rate and the reading.

A wider envelope allows more commands, which widen it. So it is grown until it holds itself.
"""

from itertools import product

import numpy as np
from scipy.spatial import ConvexHull

from freqguard.errors import NoProofError
from freqguard.proof.certificate import Envelope, Pair
from freqguard.proof.loop.sampling import Loop, Supervisor
from freqguard.proof.loop.theorem import Argument, Event, vertices
from freqguard.synthesis.loop.witnesses import Memory

_GROWTH = 1.015  # beyond what is needed, so that it settles and serves the next plant too
_MOST_ROUNDS = 30
_RUNAWAY = 1.8  # times the steepest fall without support: a rate bound that high proves nothing


def enclose(loop: Loop, event: Event, levels: int, start: Envelope | None) -> Argument:
    """With a small envelope that holds for this loop. `start` is one for a similar loop."""
    supervisor, normals = loop.supervisor, _normals(loop.supervisor)
    offsets = (_GROWTH * event.steady + 0.01 * event.limit) * np.abs(normals).max(axis=1)
    least, memory, rise = offsets, Memory(), np.zeros(len(normals))
    if start:
        offsets = np.array(start.offsets)
    else:
        offsets = np.where(np.array(normals)[:, 1] < 0, event.limit, offsets)
    for round_ in range(_MOST_ROUNDS):
        argument = Argument(loop, event, _envelope(supervisor, normals, offsets), levels)
        rows, allowed = argument.edges
        calm, later = (memory.least(argument, phase, rows) for phase in argument.phases)
        needed = np.maximum(calm, later)
        if not needed[-1] < allowed[-1]:
            raise NoProofError("the rebound cannot be shown to stay within the opposite limit")
        if (needed < allowed).all() and (round_ or (1.08 * needed > allowed)[0]):
            return argument
        if needed[0] > _RUNAWAY * calm[len(normals) // 2]:
            break
        # The rises shrink about geometrically, so a part of those to come is taken at once.
        last, rise = rise, np.maximum(needed[:-1] - offsets, 0)
        ahead = rise * np.minimum(rise / np.maximum(last, 1e-12), 0.6) * (round_ > 2)
        offsets = np.maximum(offsets if round_ else least, _GROWTH * needed[:-1] + ahead)
    raise NoProofError(
        "support's gains are too large beside the grid's inertia to bound the commands of every "
        "sequence of switches"
    )


def _normals(supervisor: Supervisor) -> tuple[Pair, ...]:
    """Along both axes, and across support's law and its mirror image."""
    by_rate, by_reading = abs(supervisor.laws[supervisor.support]).sum(axis=0)
    ratio = float(f"{np.clip(by_reading / by_rate, 0.1, 10):.6g}") if by_rate else 1.0
    half = ((1.0, 0.0), (1.0, ratio), (0.0, 1.0), (-1.0, ratio))
    return (*half, *((0.0 - a, 0.0 - b) for a, b in half))


def _envelope(supervisor: Supervisor, normals: tuple[Pair, ...], offsets: np.ndarray) -> Envelope:
    """The planes are the faces of the convex hull of every mode's command over the polygon."""
    polygon = Envelope(normals, tuple(float(f"{offset:.5g}") for offset in offsets), ())
    points, slopes = vertices(polygon), set()
    for source, side in product(range(len(supervisor.clamps)), (1, -1)):
        most = (side * points @ supervisor.laws[:, source].T).max(axis=1, initial=0.0)
        hull = ConvexHull(np.vstack([np.c_[points, most], [0, 0, -1 - most.max()]]))
        # Before any support, the first mode's law holds exactly.
        for a, b, up in (*hull.equations[:, :3], (*-side * supervisor.laws[0, source], 1.0)):
            if up > 1e-6 and max(abs(a), abs(b)) > 1e-9:
                slopes.add((source, side, (float(f"{-a / up:.5g}"), float(f"{-b / up:.5g}"))))
    return Envelope(normals, polygon.offsets, tuple(sorted(slopes)))
