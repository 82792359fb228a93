"""Evaluating the generated guards on every state, on all cores."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from types import ModuleType

import numba
import numpy as np
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.context import Context
from freqguard.screening.results import FileResult
from freqguard.screening.trajectories.states import Block
from freqguard.screening.trajectories.windows import Piece, Trajectories, summarise


def screen_blocks(
    blocks: Iterator[Block], context: Context, named: FileResult, names: list[str] | None = None
) -> FileResult:
    guards = context.generated("guards")
    pieces: list[Piece] = []
    running: deque[Future[Piece]] = deque()
    samples = 0
    # The guards release the interpreter's lock, so threads use every core with no copying.
    with ThreadPoolExecutor(context.options.threads) as pool:
        for block in blocks:
            running.append(pool.submit(_piece, block, samples, guards, context))
            samples += len(block.states)
            if len(running) > 2 * context.options.threads:
                pieces.append(running.popleft().result())
        pieces.extend(future.result() for future in running)
    if not samples:
        raise InputError("holds no states")
    found = Trajectories(pieces, samples, context.guards, names)
    invalid = found.invalid_samples
    note = f"Samples with a missing or infinite state, at which no mode is safe: {invalid:,}."
    return replace(
        named,
        kind="trajectories",
        samples=samples - invalid,
        trajectories=found,
        unsafe_trajectories=len(found) - int(found.safe.sum()),
        notes=(note,) if invalid else (),
    )


def _piece(block: Block, offset: int, guards: ModuleType, context: Context) -> Piece:
    states = np.require(block.states, np.float64, ["C", "A", "W"])
    margins = np.empty((len(context.guards), len(states)))
    for mode, name in enumerate(context.guards, 1):
        if context.case is None or context.band is None:
            values = getattr(guards, f"{name}_batch")(states)
        else:
            # The proofs go corner by corner, and band by band within each.
            bands = range(context.band, guards.BANDS, context.case.grid.inertia_bands)
            values = np.max([_for_one_band(guards)(mode, band, states) for band in bands], axis=0)
        np.subtract(0.0, values, out=margins[mode - 1])
    finite = np.isfinite(states)
    invalid = np.zeros(len(states), bool) if finite.all() else ~finite.all(axis=1)
    return summarise(margins, invalid, block.begins, block.time, offset)


@cache
def _for_one_band(guards: ModuleType) -> Callable[[int, int, NDArray], NDArray]:
    guard = guards.guard

    @numba.njit(nogil=True)
    def batch(mode: int, band: int, states: NDArray) -> NDArray:
        values = np.empty(len(states))
        for row in range(len(states)):
            values[row] = guard(mode, band, states[row])
        return values

    return batch
