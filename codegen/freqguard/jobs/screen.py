"""`screen`: recordings and trajectories in, typed results out."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.interrupts import interruptible
from freqguard.progress import progress_bar
from freqguard.screening.context import Context, read_context
from freqguard.screening.formats.sources import Source, find_sources
from freqguard.screening.options import Options
from freqguard.screening.recordings.usage import basis, pooled
from freqguard.screening.results import FORMAT, FileResult, Screening
from freqguard.screening.task import failed, screen_array
from freqguard.screening.workers import screen_sources

Input = str | os.PathLike[str] | NDArray[Any]

OPEN_LOOP = (
    "The replay is open loop: the recorded frequency does not answer to the support that the "
    "supervisor would have called for. Switches after the first of an event are only indicative."
)
NOT_PROVED = "Not safe means not proved safe: the guards also refuse some states that are safe."


@interruptible()
def screen(
    folder: str | os.PathLike[str],
    *inputs: Input | Iterable[Input],
    columns: str | Sequence[str] = (),
    unit: str | None = None,
    sample_period_s: float | None = None,
    time_column: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    threshold_hz: float | None = None,
    inertia_s: float | None = None,
    deadband_hz: float | Iterable[float] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Screening:
    """Screen frequency recordings or state trajectories with the code generated in `folder`.

    An input that cannot be read does not raise: its result has an `error`, and `read_all` is false.

    Args:
        folder: written by `generate` or `prove`.
        inputs: files, folders, patterns with wildcards and arrays, or lists of them. An array
            holds one trajectory, as (samples, states), or many, as (trajectories, samples, states).
        columns: the frequency columns, by name or position from 1. Default: all that are found.
        unit: hz, mhz, pu or rad/s; for a deviation, deviation-hz and so on. Default: detected.
        sample_period_s: the time between rows, where the file's own times are absent or too coarse.
        time_column: the column of times. Default: detected.
        date_order: dmy or mdy, for dates such as 01/02/2024.
        encoding: of text files. Default: detected.
        threshold_hz: the distance from nominal at which an event starts. Default: 40% of the
            limit, and at most 0.2 Hz.
        inertia_s: the grid's H at the time, for a case with a range. Default: the worst in it.
        deadband_hz: fixed deadbands to replay too, beside the widest safe one.
        jobs: the number of cores to use. Default: all.
        scheduler: the address of a Dask scheduler, whose workers see the files at the same paths.
    """
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"the number of jobs must be 1 or more, not {jobs!r}")
    options = Options(
        columns=tuple(map(str, [columns] if isinstance(columns, str | int) else columns)),
        unit=unit and unit.lower(),
        sample_period_s=sample_period_s,
        time_column=time_column,
        date_order=date_order and date_order.lower(),
        encoding=encoding,
        threshold_hz=threshold_hz,
        inertia_s=inertia_s,
        deadbands_hz=several(deadband_hz),
        threads=jobs or _cores(),
    )
    context = read_context(Path(folder), options)
    found, skipped = _gather(inputs)
    sources = list(dict.fromkeys(item for item in found if isinstance(item, Source)))
    screened = screen_sources(sources, context, jobs, scheduler) if sources else {}
    files: list[FileResult] = []
    for place, item in enumerate(found, 1):
        if isinstance(item, Source):
            files.extend(screened.pop(item, ()))
        elif isinstance(item, np.ndarray):
            files.append(_screen_in_memory(item, context, FileResult(f"array {place}")))
        else:
            files.append(failed(FileResult(item[0]), item[1]))
    notes = _notes(files, context)
    replayed = [column for file in files for column in file.columns if column.usage]
    usage = pooled(
        [column.usage for column in replayed], context.case.grid.base_mva if context.case else None
    )
    interpolated = any(column.replayed_as != "held" for column in replayed)
    rests_on = tuple(basis(usage[0], len(replayed), interpolated)) if usage else ()
    return Screening(
        FORMAT, context.name, context.limits, tuple(files), tuple(skipped), notes, usage, rests_on
    )


def several(widths: Any) -> tuple[float, ...]:
    many = isinstance(widths, Iterable) and not isinstance(widths, str)
    return tuple(widths) if many else () if widths is None else (widths,)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _flattened(inputs: Iterable[Any], nested: bool = False) -> Iterator[Input]:
    for item in inputs:
        if isinstance(item, str | os.PathLike | np.ndarray):
            yield item
        elif isinstance(item, Iterable) and not nested and not hasattr(item, "columns"):
            yield from _flattened(item, nested=True)
        else:
            raise InputError(f"expected paths or numpy arrays, not a {type(item).__name__}")


def _gather(inputs: Iterable[Any]) -> tuple[list[Source | tuple[str, str] | NDArray], list[str]]:
    found: list[Source | tuple[str, str] | NDArray] = []
    skipped: list[str] = []
    for item in _flattened(inputs):
        found.extend(
            [item] if isinstance(item, np.ndarray) else find_sources(os.fspath(item), skipped)
        )
    if not found:
        raise InputError("nothing to screen: give files, folders or arrays")
    return found, skipped


def _screen_in_memory(array: NDArray, context: Context, named: FileResult) -> FileResult:
    with progress_bar("screening", array.nbytes, "B") as bar:

        def report(share: float) -> None:
            bar.update(int(share * array.nbytes) - bar.n)

        try:
            return screen_array(array, context, named, report)
        except InputError as fault:
            return failed(named, fault)


def _notes(files: Sequence[FileResult], context: Context) -> tuple[str, ...]:
    kinds = {file.kind for file in files}
    notes = [OPEN_LOOP] * ("recording" in kinds) + [NOT_PROVED] * ("trajectories" in kinds)
    if notes and context.case and context.case.grid.inertia_bands > 1 and context.band is None:
        notes.append(
            "No inertia was given, so the guards of every band must agree, and losses are "
            "estimated for the middle of the case's range. Give it with --inertia."
        )
    columns = [column for file in files if not file.events for column in file.columns]
    if beyond := sum(column.left_out_beyond_limit for column in columns):
        notes.append(
            f"Readings beyond the limit were left out of files that show no event: {beyond:,}. "
            "Check that they are faults of the meter before you take those files for calm."
        )
    return tuple(notes)
