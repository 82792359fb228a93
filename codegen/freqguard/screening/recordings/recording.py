"""Screening one table of frequency readings."""

from contextlib import closing
from dataclasses import replace
from itertools import chain

from freqguard.errors import InputError
from freqguard.screening.context import Context
from freqguard.screening.formats.table import InputTable, Report, listed
from freqguard.screening.recordings.channel import Channel
from freqguard.screening.recordings.excursion import Setting
from freqguard.screening.recordings.notes import against_case, notes_on_column
from freqguard.screening.recordings.probing import probe
from freqguard.screening.recordings.reader import Reader
from freqguard.screening.recordings.usage import Ledger
from freqguard.screening.results import FileResult


def screen_recording(
    table: InputTable, context: Context, named: FileResult, report: Report
) -> FileResult:
    case, limits, options = context.case, context.limits, context.options
    if case is None or limits is None:
        raise InputError(
            f"it lacks the states {listed(context.states)}, and a folder written by 'prove' "
            "has no supervisor to replay a recording through; "
            f"the columns are {listed(table.names)}"
        )
    reader = Reader(table, options, limits)
    probed = probe(context.generated("supervisor"), limits, options.inertia_s)
    label, base_mva = reader.timeline.label, case.grid.base_mva
    channels: list[Channel] = []
    with closing(reader.judged(report)) as batches:
        for batch in batches:
            channels = channels or [
                Channel(
                    Setting(name, limits, probed, base_mva, meter.frame_s, label),
                    Ledger(case, context.policies, context.filter_s),
                )
                for name, meter in zip(reader.names, reader.meters, strict=True)
            ]
            for channel, judged in zip(channels, batch, strict=True):
                channel.feed(judged)
    columns, events = zip(*map(Channel.finish, channels, reader.columns()), strict=True)
    timing = reader.timing()
    outside = sum((column.outside_offset_share or 0) * column.samples for column in columns)
    notes = (notes_on_column(column, timing, limits) for column in columns)
    beyond = (against_case(*pair, case, limits) for pair in zip(columns, events, strict=True))
    return replace(
        named,
        kind="recording",
        samples=reader.samples,
        min_hz=min(column.min_hz for column in columns if column.min_hz is not None),
        max_hz=max(column.max_hz for column in columns if column.max_hz is not None),
        events=tuple(sorted(chain(*events), key=lambda event: -event.limit_share)),
        columns=columns,
        time=timing,
        notes=tuple(chain(reader.notes(), *notes)),
        outside_offset_share=outside / sum(column.samples for column in columns),
        beyond_case=tuple(chain(*beyond)),
    )
