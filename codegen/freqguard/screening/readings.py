"""A recording's readings in memory, for the jobs that fit to them or play them back."""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain

import numpy as np

from freqguard.case import Case
from freqguard.errors import InputError
from freqguard.screening.context import limits_of
from freqguard.screening.formats.opening import open_tables
from freqguard.screening.formats.sources import Source, find_sources
from freqguard.screening.formats.table import InputTable
from freqguard.screening.options import Options
from freqguard.screening.recordings.columns import NoFrequency
from freqguard.screening.recordings.notes import notes_on_column
from freqguard.screening.recordings.reader import Reader
from freqguard.screening.recordings.timeline import Timeline
from freqguard.screening.results import FileResult, Floats, Limits, Moment, Survey
from freqguard.screening.task import FAULTS, array_table, cause_of


@dataclass(frozen=True, eq=False)
class Readings:
    """One frequency column's valid readings, without a logger's repeats."""

    source: str
    name: str
    time_s: Floats  # from the file's first row, in order
    hz: Floats
    survey: Survey
    notes: tuple[str, ...]
    _timeline: Timeline

    def label(self, time_s: float) -> Moment:
        """That time as the file's clock shows it."""
        return self._timeline.label(time_s)

    def seconds(self, moment: Moment) -> float:
        """The inverse of `label`. It takes ISO 8601, or a time of day within the recording."""
        return self._timeline.elapsed_s(moment)


def read_channels(
    path: str | os.PathLike[str], case: Case, options: Options | None = None
) -> list[Readings]:
    """Every frequency column in a file, an archive or a folder, read as `screen` reads it."""
    options, limits = options or Options(), limits_of(case, None)
    found: list[Readings] = []
    for source in find_sources(os.fspath(path), []):
        if not isinstance(source, Source):
            raise InputError(": ".join(source))
        label = FileResult(source.path, source.member).label
        try:
            found += _in_source(source, label, options, limits)
        except FAULTS as fault:
            raise InputError(f"{label}: {cause_of(fault)}") from None
    return found


def _in_source(source: Source, label: str, options: Options, limits: Limits) -> list[Readings]:
    found: list[Readings] = []
    with open_tables(source, options) as content:
        tables = [array_table(content)] if isinstance(content, np.ndarray) else content
        for table in tables:
            try:
                found += _in_table(table, label, options, limits)
            except NoFrequency:
                if table is tables[-1] and not found:
                    raise
    return found


def _in_table(
    table: InputTable, label: str, options: Options, limits: Limits
) -> Iterator[Readings]:
    reader = Reader(table, options, limits)
    with closing(reader.judged(lambda _: None)) as batches:
        parts = [[np.stack([j.time[j.new], j.hz[j.new]]) for j in batch] for batch in batches]
    for column, own in zip(reader.columns(), zip(*parts, strict=True), strict=True):
        if column.survey:
            time, hz = np.hstack(own)
            order = np.argsort(time, kind="stable")
            notes = tuple(chain(reader.notes(), notes_on_column(column, reader.timing(), limits)))
            yield Readings(
                label, column.name, time[order], hz[order], column.survey, notes, reader.timeline
            )
