"""An envelope of the rate and the reading that holds for every plant.

A wider envelope allows more commands, which widen it. So it is grown until it holds itself.
"""

from collections.abc import Sequence
from itertools import cycle, product

import numpy as np
from scipy.spatial import ConvexHull

from freqguard.errors import NoProofError
from freqguard.proof.certificate import Multipliers
from freqguard.proof.loop.certificate import Envelope, Pair
from freqguard.proof.loop.sampling import Loop, Supervisor
from freqguard.proof.loop.theorem import Argument, Event, vertices
from freqguard.synthesis.loop.witnesses import Memory

_GROWTH = 1.02  # beyond what is needed, so that it settles soon and serves the next plant too
_MOST_ROUNDS = 40  # for one plant

Enclosed = tuple[Argument, list[list[Multipliers]]]  # and its multipliers, for each phase


def enclose(loops: Sequence[Loop], event: Event, levels: int) -> list[Enclosed]:
    """For each loop, all with one envelope."""
    supervisor, memory = loops[0].supervisor, Memory()
    normals = _normals(supervisor)
    offsets = (_GROWTH * event.steady + 0.01 * event.limit) * np.abs(normals).max(axis=1)
    envelope, found = _envelope(supervisor, normals, offsets), dict[int, Enclosed]()
    for number, loop in cycle(enumerate(loops)):
        if number in found:
            break
        for _ in range(_MOST_ROUNDS):
            argument = Argument(loop, event, envelope, levels)
            rows, allowed = argument.edges
            settled = [memory.settle(argument, p, rows, allowed.__le__) for p in argument.phases]
            needed = np.max([bounds for _, bounds in settled], axis=0)
            if not needed[-1] < allowed[-1]:
                raise NoProofError("the rebound cannot be shown to stay within the opposite limit")
            if (needed < allowed).all():
                found[number] = argument, [chosen for chosen, _ in settled]
                break
            # Multipliers that only just served say little of the next envelope.
            needed = np.max([Memory().settle(argument, p, rows, np.isfinite)[1] for p in argument.phases], axis=0)
            offsets, found = np.maximum(offsets, _GROWTH * needed[:-1]), {}
            envelope = _envelope(supervisor, normals, offsets)
        else:
            raise NoProofError("the commands of all the ways of switching cannot be bounded")
    return [found[number] for number in range(len(loops))]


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
