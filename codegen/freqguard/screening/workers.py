"""Spreading files over processes or a Dask cluster. Every way gives the same results."""

import concurrent.futures
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from operator import call

from freqguard.errors import InputError
from freqguard.progress import progress_bar
from freqguard.screening.context import Context
from freqguard.screening.formats.sources import Source
from freqguard.screening.results import FileResult
from freqguard.screening.task import failed, screen_source

Done = Generator[tuple[Source, list[FileResult]], None, None]

CONNECT_S = 10
# A process takes about two seconds to start, in which one core screens this much.
_WORTH_BYTES, _WORTH_FILES = 200 * 2**20, 100


def screen_sources(
    sources: Sequence[Source], context: Context, jobs: int | None, scheduler: str | None
) -> dict[Source, list[FileResult]]:
    threads = context.options.threads
    total = sum(source.size for source in sources)
    if jobs is None:
        jobs = threads if total > _WORTH_BYTES or len(sources) > _WORTH_FILES else 1
    processes = min(jobs, len(sources))
    results, finished = {}, 0
    with progress_bar("screening", total, "B") as bar:

        def report(source: Source, share: float) -> None:
            bar.update(finished + int(share * source.size) - bar.n)

        if scheduler is not None:
            done = _on_cluster(sources, context, scheduler)
        elif processes > 1:
            shared = replace(context.options, threads=max(1, threads // processes))
            done = _in_processes(sources, replace(context, options=shared), processes)
        else:
            done = ((s, screen_source(s, context, partial(report, s))) for s in sources)
        with closing(done):
            for source, found in done:
                results[source] = found
                report(source, 1)
                finished += source.size
    return results


def _lost(source: Source, cause: str) -> list[FileResult]:
    return [failed(FileResult(source.path, source.member), cause)]


def _in_processes(sources: Sequence[Source], context: Context, count: int) -> Done:
    from loky import BrokenProcessPool

    from freqguard.processes import in_processes

    waiting = sorted(sources, key=lambda source: -source.size)
    suspects: list[Source] = []
    threads = str(context.options.threads)
    while waiting or suspects:
        # A process that dies takes the pool with it. The files it may have held are then tried
        # alone, so that only one that kills its process again is given up.
        alone = bool(suspects)
        batch, waiting = ([suspects.pop()], waiting) if alone else (waiting, [])
        unfinished = {s: partial(screen_source, s, context) for s in batch}
        try:
            with in_processes(unfinished, count, POLARS_MAX_THREADS=threads) as done:
                for source, found in done:
                    yield source, found
                    del unfinished[source]
        except BrokenProcessPool:
            if alone:
                yield batch[0], _lost(batch[0], "its process died, perhaps for want of memory")
            else:
                suspects, waiting = list(unfinished)[:count], list(unfinished)[count:]


def _on_cluster(sources: Sequence[Source], context: Context, address: str) -> Done:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'freqguard[dask]'") from None
    if not address.strip():
        raise InputError("the scheduler's address is empty")
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_S)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        # Dask takes dataclasses apart and rebuilds them, unless they are inside a function.
        work = [partial(screen_source, source, context) for source in sources]
        futures = dict(zip(client.map(call, work, pure=False), sources, strict=True))
        for future in distributed.as_completed(list(futures), loop=client.loop):
            source = futures.pop(future)
            try:
                yield source, future.result()
            except distributed.KilledWorker:
                yield source, _lost(source, "each worker that tried it died")
            except (concurrent.futures.CancelledError, OSError) as error:
                yield source, _lost(source, f"the cluster lost it ({error})")
            except (ImportError, RuntimeError) as error:
                cause = f"each worker needs this version of freqguard ({error})"
                yield source, _lost(source, cause)
