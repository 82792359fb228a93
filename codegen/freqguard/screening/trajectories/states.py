"""States from an array or a table, in blocks and in the order of the guards' arguments."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.formats.cells import numbers, tidy
from freqguard.screening.formats.table import InputTable, Report, listed, plain_name, without_unit
from freqguard.screening.options import Options

BLOCK_STATES = 2**15  # small enough to stay in a core's cache while every guard reads it
_RUN_NAME = re.compile(r"(trajectory|traj|run|case|scenario|sim|simulation)(id|no|name|number)?|id")
_TIME_SCALES = {"t": 1, "ts": 1, "time": 1, "times": 1, "seconds": 1, "tms": 1e-3, "timems": 1e-3}


class Block(NamedTuple):
    states: NDArray  # one in each row
    begins: NDArray[np.bool_]  # whether a trajectory starts there
    time: NDArray | None


def array_blocks(
    array: NDArray, states: Sequence[str], options: Options, report: Report
) -> Iterator[Block]:
    if array.dtype.kind not in "iuf":
        raise InputError(f"expected an array of real numbers, not of {array.dtype}")
    if not 1 <= array.ndim <= 3 or array.shape[-1] != len(states) or not array.size:
        raise InputError(
            f"an array of shape {array.shape} holds no trajectories: expected (samples, "
            f"{len(states)}) or (trajectories, samples, {len(states)}), with the states "
            f"{listed(states)} last"
        )
    array = array[(np.newaxis,) * (3 - array.ndim)]
    count, length = array.shape[:2]
    step = max(1, BLOCK_STATES // length)
    for run in range(0, count, step):
        for start in range(0, length, BLOCK_STATES):
            part = array[run : run + step, start : start + BLOCK_STATES]
            if np.ma.is_masked(part):
                part = np.ma.filled(part.astype(float), np.nan)
            sample = np.tile(np.arange(start, start + part.shape[1]), part.shape[0])
            time = sample * options.sample_period_s if options.sample_period_s else None
            yield Block(np.asarray(part).reshape(-1, len(states)), sample == 0, time)
        report(min(1, (run + step) / count))


def state_columns(table: InputTable, states: Sequence[str]) -> list[str] | None:
    """The table's column for each state, or None if it is not a table of states."""
    found = [_column_of(state, table.names) for state in states]
    missing = [state for state, column in zip(states, found, strict=True) if column is None]
    # One name alone proves little: a recording may well have a column called rocof.
    if found[0] is None and len(missing) >= len(states) - 1:
        return None
    if missing:
        raise InputError(
            f"it has columns for some states, but none for {listed(missing)}. To screen a column "
            "as a recording instead, name it with --column"
        )
    return [column for column in found if column]


def _column_of(state: str, names: Sequence[str]) -> str | None:
    if state in names:
        return state
    alike = [name for name in names if plain_name(without_unit(name)) == plain_name(state)]
    return alike[0] if len(alike) == 1 else None


class TableBlocks:
    """A trajectory begins where the column that names it changes, or where time steps back."""

    def __init__(self, table: InputTable, columns: Sequence[str], options: Options) -> None:
        self._table, self._columns, self._period_s = table, columns, options.sample_period_s
        others = [name for name in table.names if name not in columns]
        self.run_column = next((n for n in others if _RUN_NAME.fullmatch(plain_name(n))), None)
        self.time_column = next((n for n in others if plain_name(n) in _TIME_SCALES), None)
        if options.time_column:
            self.time_column = table.find(options.time_column)
        self.names: list[str] = []
        self.totals = 0  # rows of sums, which are no states
        self._taken: set[str] = set()
        self._last_time, self._samples = np.nan, 0

    def read(self, report: Report) -> Iterator[Block]:
        wanted = dict.fromkeys([*self._columns, self.run_column, self.time_column])
        for chunk in self._table.chunks([name for name in wanted if name]):
            block = self._block(chunk.frame)
            for start in range(0, len(block.states), BLOCK_STATES):
                part = slice(start, start + BLOCK_STATES)
                time = None if block.time is None else block.time[part]
                yield Block(block.states[part], block.begins[part], time)
            report(chunk.done)

    def _block(self, frame: pl.DataFrame) -> Block:
        if self.run_column and frame[self.run_column].dtype == pl.String:
            names = frame[self.run_column].str.normalize("NFKC")
            names = names.str.replace_all(r"\x1b\[[\d;]*m|\x00", "").str.replace_all(r"\s+", " ")
            totals = names.str.contains(r"(?i)^ ?totals? ?$").fill_null(False)
            self.totals += int(totals.sum())
            frame = frame.with_columns(names).filter(~totals)
        states = np.column_stack([numbers(frame[name]) for name in self._columns])
        time = self._times(frame)
        # An empty row is no sample. A row with a time and no states is an invalid one.
        filled = np.asarray(~np.isnan(states).all(axis=1))
        if time is not None:
            filled |= ~np.isnan(time)
        states, time = states[filled], None if time is None else time[filled]
        begins = np.zeros(len(states), bool)
        if not len(states):
            return Block(states, begins, time)
        if self.run_column:
            begins = self._new_names(frame[self.run_column].filter(filled))
        elif time is not None:
            begins = np.diff(time, prepend=self._last_time) < 0
            self._last_time = time[-1]
        begins[0] |= not self._samples
        place = np.arange(len(states))
        sample = place - np.maximum.accumulate(np.where(begins, place, -self._samples))
        self._samples = int(sample[-1]) + 1
        return Block(states, begins, sample * self._period_s if self._period_s else time)

    def _times(self, frame: pl.DataFrame) -> NDArray[np.float64] | None:
        if self.time_column is None:
            return None
        column = frame[self.time_column]
        if column.dtype == pl.Duration:
            return numbers(column.dt.total_microseconds()) / 1e6
        return numbers(column) * _TIME_SCALES.get(plain_name(self.time_column), 1)

    def _new_names(self, column: pl.Series) -> NDArray[np.bool_]:
        previous = self.names[-1] if self.names else None
        cells = column.cast(pl.String).str.strip_chars().replace("", None).forward_fill()
        cells = cells.fill_null(previous or "")
        begins = cells.ne_missing(cells.shift(1, fill_value=previous))
        for name in cells.filter(begins):
            if name in self._taken:
                raise InputError(
                    f"the rows of {self.run_column} {tidy(name)[:40]!r} are not together; "
                    f"sort the table by {self.run_column!r}, then by time"
                )
            self._taken.add(name)
            self.names.append(name)
        return begins.to_numpy(writable=True)
