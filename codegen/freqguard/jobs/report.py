"""`report`: recheck a folder, measure it afresh, and write the page."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from freqguard.case import case_from_table
from freqguard.emit.bundle import read_bundle
from freqguard.emit.stored import stored_deadband_hz
from freqguard.errors import InputError
from freqguard.files.atomic import write_file
from freqguard.interrupts import interruptible
from freqguard.jobs.verify import verify
from freqguard.reporting.content import Page
from freqguard.reporting.document import check_destination, render_page
from freqguard.reporting.record import failure_page, qualified
from freqguard.screening import Screening
from freqguard.verification.results import Verification

Place = str | PathLike[str]


@dataclass(frozen=True)
class Report:
    """True in a condition only if the folder verifies and no check on the page contradicts it."""

    ok: bool
    name: str
    path: Path
    size_bytes: int
    verdict: str
    findings: tuple[str, ...]  # the sentences under the verdict
    figures: tuple[str, ...]  # their titles
    verification: Verification

    def __bool__(self) -> bool:
        return self.ok


@interruptible()
def report(
    folder: Place,
    output: Place,
    recordings: Place | Iterable[Place] = (),
    *,
    reading: Mapping[str, Any] | None = None,
) -> Report:
    """Write to `output` one HTML page about `folder`, which `generate` or `prove` wrote.

    `recordings` are screened and their worst events shown; `reading` holds keyword arguments of
    `screen` for them, such as `unit`. A folder that fails `verify` gets a page that says so, and
    none of its code is run. Raises InputError, and writes nothing, if a file cannot be read.
    """
    folder, output = Path(folder), Path(output)
    paths = [recordings] if isinstance(recordings, str | PathLike) else list(recordings)
    if reading and not paths:
        raise InputError("options for reading recordings were given, but no recordings")
    check_destination(output)
    with threadpool_limits(1):
        check = verify(folder)
        page = _page(check, paths, reading or {}) if check else failure_page(check)
    content = render_page(page)
    write_file(output, content)
    verdict, titles = page.verdict, tuple(figure.title for figure in page.figures)
    ok = verdict.grade != "bad"
    return Report(
        ok, page.name, output, len(content), verdict.headline, verdict.lines, titles, check
    )


def _page(check: Verification, recordings: list[Place], reading: Mapping[str, Any]) -> Page:
    from freqguard.jobs.simulate import simulate
    from freqguard.jobs.stress import stress
    from freqguard.reporting.case.page import case_page
    from freqguard.reporting.case.trigger import trigger_levels
    from freqguard.reporting.problem.page import problem_page
    from freqguard.reporting.recordings import recordings_section

    bundle = read_bundle(check.folder)
    table, triggers_hz = bundle.manifest.case, []
    if table is not None:
        case = case_from_table(table, str(check.folder / "manifest.json"))
        triggers_hz = trigger_levels(case, stored_deadband_hz(check.folder))
    # First, so that a mistyped name is refused before the slow part.
    screening = _screened(check.folder, recordings, reading, triggers_hz) if recordings else None
    if table is None:
        page = problem_page(check, bundle)
    else:
        jobs = partial(simulate, check.folder), partial(stress, check.folder)
        page = case_page(check, bundle, *jobs, triggers_hz, screening.usage if screening else ())
    screened = [recordings_section(screening)] if screening else []
    *body, source = page.sections
    verdict = qualified(page.verdict, check)
    return replace(page, verdict=verdict, sections=(*body, *screened, source))


def _screened(
    folder: Path, recordings: list[Place], reading: Mapping[str, Any], triggers_hz: list[float]
) -> Screening:
    from freqguard.jobs.screen import screen, several

    # The last trigger is the widest safe deadband, which is replayed anyway.
    deadbands_hz = (*several(reading.get("deadband_hz")), *triggers_hz[:-1])
    screening = screen(folder, recordings, **{**reading, "deadband_hz": deadbands_hz})
    if faults := [file.error for file in screening.files if file.error]:
        raise InputError("\n".join(faults))
    return screening
