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
from freqguard.screening.formats.table import Table
from freqguard.screening.options import Options
from freqguard.screening.results import FileResult
from freqguard.screening.subject import Subject
from freqguard.screening.trajectories.states import Block, TableBlocks, array_blocks
from freqguard.screening.trajectories.windows import Piece, Trajectories, summarise

Report = Callable[[float], None]


def screen_array(
    array: NDArray, subject: Subject, options: Options, named: FileResult, report: Report
) -> FileResult:
    blocks = array_blocks(array, subject.states, options, report)
    return _result(*_classify(blocks, subject, options), subject, named, None)


def screen_states(
    table: Table,
    columns: list[str],
    subject: Subject,
    options: Options,
    named: FileResult,
    report: Report,
) -> FileResult:
    reader = TableBlocks(table, columns, options)
    pieces, samples = _classify(reader.read(report), subject, options)
    if reader.totals:
        named = replace(named, notes=(f"Rows of totals left out: {reader.totals}.",))
    return _result(pieces, samples, subject, named, reader.names)


def _result(
    pieces: list[Piece], samples: int, subject: Subject, named: FileResult, names: list[str] | None
) -> FileResult:
    if not samples:
        raise InputError("holds no states")
    found = Trajectories(pieces, samples, subject.guards, names)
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
    blocks: Iterator[Block], subject: Subject, options: Options
) -> tuple[list[Piece], int]:
    guards = subject.generated("guards")
    pieces: list[Piece] = []
    running: deque[Future[Piece]] = deque()
    samples = 0
    # The guards release the interpreter's lock, so threads use every core with no copying.
    with ThreadPoolExecutor(options.threads) as pool:
        for block in blocks:
            running.append(pool.submit(_piece, block, samples, guards, subject))
            samples += len(block.states)
            if len(running) > 2 * options.threads:
                pieces.append(running.popleft().result())
        pieces.extend(future.result() for future in running)
    return pieces, samples


def _piece(block: Block, offset: int, guards: ModuleType, subject: Subject) -> Piece:
    states = np.require(block.states, np.float64, ["C", "A", "W"])
    margins = np.empty((len(subject.guards), len(states)))
    for mode, name in enumerate(subject.guards, 1):
        if subject.band is None or guards.BANDS == 1:
            values = getattr(guards, f"{name}_batch")(states)
        else:
            values = _for_one_band(guards)(mode, subject.band, states)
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
