"""Screening one file: the unit of work that a process or a cluster's worker is given."""

import zipfile
import zlib
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.context import Context
from freqguard.screening.formats.opening import open_tables
from freqguard.screening.formats.sources import Source
from freqguard.screening.formats.table import InputTable, Report, frame_chunks
from freqguard.screening.recordings.columns import NoFrequency
from freqguard.screening.recordings.recording import screen_recording
from freqguard.screening.results import FileResult
from freqguard.screening.trajectories.classifying import screen_blocks
from freqguard.screening.trajectories.states import TableBlocks, array_blocks, state_columns

# Whatever one file does to a library, the other files are still to be screened.
FAULTS = (Exception, pl.exceptions.PanicException)
_DAMAGE = (EOFError, UnicodeError, zlib.error, zipfile.BadZipFile, pl.exceptions.PolarsError)


def failed(named: FileResult, cause: object) -> FileResult:
    return replace(named, error=f"{named.label}: {cause}")


def screen_source(
    source: Source, context: Context, report: Report = lambda _: None
) -> list[FileResult]:
    """One result, or one for each sheet of a workbook. A fault in the file is a result too."""
    named = FileResult(source.path, source.member)
    try:
        with open_tables(source, context.options) as content:
            if isinstance(content, np.ndarray):
                return [screen_array(content, context, named, report)]
            if len(content) == 1:
                return [_screen_table(content[0], context, named, report)]
            return _screen_sheets(content, context, named)
    except FAULTS as fault:
        return [failed(named, cause_of(fault))]


def cause_of(fault: BaseException) -> str:
    if isinstance(fault, InputError):
        return str(fault)
    if isinstance(fault, (*_DAMAGE, NotImplementedError)):
        return f"damaged or cut short ({str(fault).partition(chr(10))[0]})"
    if isinstance(fault, OSError):
        return f"cannot be read: {fault.strerror or fault}"
    if isinstance(fault, MemoryError):
        return "there is not enough memory to read it"
    return f"an unexpected fault while screening it: {fault!r:.300}"


def screen_array(array: NDArray, context: Context, named: FileResult, report: Report) -> FileResult:
    named = replace(named, read_as="NumPy array")
    if not array.dtype.names:
        blocks = array_blocks(array, context.states, context.options, report)
        return screen_blocks(blocks, context, named)
    return _screen_table(array_table(array), context, named, report)


def array_table(array: NDArray) -> InputTable:
    if not array.dtype.names:
        raise InputError("an array with no named fields holds states, not a recording")
    if array.ndim != 1 or any(array.dtype[name].shape for name in array.dtype.names):
        raise InputError("an array with named fields must have one dimension, and scalar fields")
    frame = pl.DataFrame({name: np.asarray(array[name]) for name in array.dtype.names})
    return InputTable(array.dtype.names, frame_chunks(frame), "NumPy array")


def _screen_table(
    table: InputTable, context: Context, named: FileResult, report: Report
) -> FileResult:
    named = replace(named, read_as=table.form)
    if context.options.columns or not (columns := state_columns(table, context.states)):
        return screen_recording(table, context, named, report)
    reader = TableBlocks(table, columns, context.options)
    result = screen_blocks(reader.read(report), context, named, reader.names)
    totals = [f"Rows of totals left out: {reader.totals}."] * bool(reader.totals)
    return replace(result, notes=(*totals, *result.notes))


def _screen_sheets(
    sheets: list[InputTable], context: Context, book: FileResult
) -> list[FileResult]:
    """A sheet with no frequency in it is passed over, with a note, if another has some."""
    results, passed = [], []
    for sheet in sheets:
        named = replace(book, member="/".join(filter(None, (book.member, sheet.sheet))))
        try:
            results.append(_screen_table(sheet, context, named, lambda _: None))
        except NoFrequency as fault:
            passed.append((failed(named, fault), f"The sheet {sheet.sheet!r} holds no frequency."))
        except InputError as fault:
            results.append(failed(named, fault))
    if not results:
        return [result for result, _ in passed]
    results[0] = replace(results[0], notes=(*results[0].notes, *(note for _, note in passed)))
    return results
