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
from freqguard.screening.formats.table import InputTable
from freqguard.screening.guard_folder import GuardFolder
from freqguard.screening.options import Options
from freqguard.screening.results import FileResult
from freqguard.screening.trajectories.states import Block, TableBlocks, array_blocks
from freqguard.screening.trajectories.windows import Piece, Trajectories, summarise

Report = Callable[[float], None]


def screen_array(
    array: NDArray, guard_folder: GuardFolder, options: Options, named: FileResult, report: Report
) -> FileResult:
    blocks = array_blocks(array, guard_folder.states, options, report)
    return _result(*_classify(blocks, guard_folder, options), guard_folder, named, None)


def screen_states(
    table: InputTable,
    columns: list[str],
    guard_folder: GuardFolder,
    options: Options,
    named: FileResult,
    report: Report,
) -> FileResult:
    reader = TableBlocks(table, columns, options)
    pieces, samples = _classify(reader.read(report), guard_folder, options)
    if reader.totals:
        named = replace(named, notes=(f"Rows of totals left out: {reader.totals}.",))
    return _result(pieces, samples, guard_folder, named, reader.names)


def _result(
    pieces: list[Piece],
    samples: int,
    guard_folder: GuardFolder,
    named: FileResult,
    names: list[str] | None,
) -> FileResult:
    if not samples:
        raise InputError("holds no states")
    found = Trajectories(pieces, samples, guard_folder.guards, names)
    invalid = found.invalid_samples
    note = f"Samples with a missing or infinite state, at which no mode is safe: {invalid:,}."
    return replace(
        named,
        kind="trajectories",
        samples=samples - invalid,
        trajectories=found,
        unsafe_trajectories=len(found) - int(found.safe.sum()),
        notes=(*named.notes, note) if invalid else named.notes,
    )


def _classify(
    blocks: Iterator[Block], guard_folder: GuardFolder, options: Options
) -> tuple[list[Piece], int]:
    guards = guard_folder.generated("guards")
    pieces: list[Piece] = []
    running: deque[Future[Piece]] = deque()
    samples = 0
    # The guards release the interpreter's lock, so threads use every core with no copying.
    with ThreadPoolExecutor(options.threads) as pool:
        for block in blocks:
            running.append(pool.submit(_piece, block, samples, guards, guard_folder))
            samples += len(block.states)
            if len(running) > 2 * options.threads:
                pieces.append(running.popleft().result())
        pieces.extend(future.result() for future in running)
    return pieces, samples


def _piece(block: Block, offset: int, guards: ModuleType, guard_folder: GuardFolder) -> Piece:
    states = np.require(block.states, np.float64, ["C", "A", "W"])
    margins = np.empty((len(guard_folder.guards), len(states)))
    for mode, name in enumerate(guard_folder.guards, 1):
        if guard_folder.case is None or guard_folder.band is None:
            values = getattr(guards, f"{name}_batch")(states)
        else:
            # The proofs go corner by corner, and band by band within each.
            bands = range(guard_folder.band, guards.BANDS, guard_folder.case.grid.inertia_bands)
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
