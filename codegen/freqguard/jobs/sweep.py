"""`sweep`: one case at every combination of some values, with no proof and no folder."""

import html
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations, islice, product
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loky import BrokenProcessPool, cpu_count
from threadpoolctl import threadpool_limits

from freqguard.case import Case, load_case
from freqguard.case.varying import Number, Variable
from freqguard.errors import InputError
from freqguard.files.atomic import write_file
from freqguard.interrupts import interruptible
from freqguard.processes import in_processes
from freqguard.progress import progress_bar
from freqguard.reporting import study as views
from freqguard.sizing.assessment import StudyPoint, assess, assess_all

if TYPE_CHECKING:
    import plotly.graph_objects

MAX_POINTS = 100_000
_WORTH_PROCESSES_S = 4.0  # starting them takes about half of this
_BATCH = 4  # points; few, so that the cores finish together
_NOTEBOOK_ROWS = 60


@dataclass(frozen=True)
class Study:
    """In a notebook, it shows as its plot and its table."""

    name: str
    units: Mapping[str, str]  # of each key that was varied
    points: tuple[StudyPoint, ...]  # every combination; the last key changes fastest
    summary: str
    file: Path | None = None

    def plot(self) -> "plotly.graph_objects.Figure":
        """A curve if one key takes several values, or a map if two do."""
        from freqguard.reporting.plotting import plotly_figure

        figure = views.study_figure(self.points, self.units)
        if figure is None or figure.controls:
            raise InputError("a plot shows at most two keys; write HTML, which has selectors")
        return plotly_figure(figure.views[()][0])

    def _repr_html_(self) -> str:
        from freqguard.reporting.document import render_page

        # In a frame, so that the page's scripts and styles stay out of the notebook's.
        page = render_page(views.study_page(self.name, self.points, self.units, table=False))
        table = views.study_table(self.points, _NOTEBOOK_ROWS)
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in (("th", table.header), *(("td", row) for row in table.rows))
        )
        return (
            f'<iframe srcdoc="{html.escape(page.decode())}" title="Parameter study" '
            'style="width: 100%; height: 980px; border: 0"></iframe>'
            f"<table>{rows}</table><p>{html.escape(table.note)}</p>"
        )


@interruptible()
def sweep(
    case: Case | str | PathLike[str] | Mapping[str, Any],
    vary: Mapping[str, Iterable[float] | float],
    output: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
) -> Study:
    """Say for each combination of values whether support is unneeded, holds or fails.

    `vary` maps dotted keys of the case file, such as "grid.inertia_s" or "modes[2].droop_percent",
    to their values. `output` is a .csv or .html file. `jobs` is the number of cores; by default,
    all. A point that the case file would refuse "fails", with its reason. Raises InputError for a
    bad case, key or list of values.
    """
    if jobs is not None and (not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(f"the number of jobs must be 1 or more, not {jobs!r}")
    variable = Variable(case if isinstance(case, Case) else load_case(case))
    numbers = _numbers(variable, vary)
    lists = [_values(key, vary[key]) for key in numbers]
    if (count := math.prod(map(len, lists))) > MAX_POINTS:
        raise InputError(f"the study has {count:,} points; the limit is {MAX_POINTS:,}")
    file = None if output is None else Path(output)
    if file is not None:
        _check_destination(file)
    wanted = [dict(zip(numbers, values, strict=True)) for values in product(*lists)]
    points = tuple(_assessed(variable, numbers, wanted, int(jobs or cpu_count())))
    units = {key: number.unit for key, number in numbers.items()}
    study = Study(variable.case.name, units, points, views.tally(points), file)
    if file is not None:
        write_file(file, _content(study, file))
    return study


def _numbers(variable: Variable, vary: Mapping[str, Any]) -> dict[str, Number]:
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
        raise InputError('give one or more keys with their values, as {"grid.inertia_s": [3, 4]}')
    numbers = {key: variable.number(key) for key in vary}
    for (first, a), (second, b) in combinations(numbers.items(), 2):
        other_sources = a.name == b.name and a.entry != b.entry
        if a.table == b.table and a.forms & b.forms and not other_sources:
            raise InputError(f"{second}: is also varied as {first}; keep one of the two")
    return numbers


def _values(key: str, given: Any) -> list[float]:
    given = given.tolist() if getattr(given, "ndim", None) == 0 else given
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    values = list(islice(given, MAX_POINTS + 1)) if several else [given]
    if not values or len(values) > MAX_POINTS:
        raise InputError(f"{key}: give from 1 to {MAX_POINTS:,} values")
    for value in values:
        if isinstance(value, bool) or not isinstance(value, Real) or not _is_finite(value):
            raise InputError(f"{key}: each value must be a finite number; found {value!r:.40}")
    return [int(value) if isinstance(value, Integral) else float(value) for value in values]


def _is_finite(value: Any) -> bool:
    return bool(abs(value) < 1e300)  # unlike math.isfinite, for an integer of any size


def _assessed(
    variable: Variable, numbers: Mapping[str, Number], wanted: list[dict[str, float]], cores: int
) -> list[StudyPoint]:
    """In this process, until the points so far show that the rest are worth sharing out."""
    points: list[StudyPoint] = []
    with progress_bar("sweeping", len(wanted), "point") as bar:
        with threadpool_limits(1):
            times: list[float] = []
            for values in wanted:
                typical_s = sum(times[1:]) / len(times[1:]) if times[2:] else 0.0
                if cores > 1 and typical_s * (len(wanted) - len(points)) > _WORTH_PROCESSES_S:
                    break
                began = time.perf_counter()
                points.append(assess(variable, numbers, values))
                times = [*times[:1], *times[1:][-_BATCH:], time.perf_counter() - began]
                bar.update()
            else:
                return points
        calls = {
            start: partial(assess_all, variable, numbers, wanted[start : start + _BATCH])
            for start in range(len(points), len(wanted), _BATCH)
        }
        batches = {}
        try:
            with in_processes(calls, cores) as results:
                for start, batch in results:
                    batches[start] = batch
                    bar.update(len(batch))
        except BrokenProcessPool:
            raise InputError("a worker process was killed; try fewer jobs") from None
    return points + [point for start in calls for point in batches[start]]


def _check_destination(file: Path) -> None:
    from freqguard.reporting.document import check_destination

    if file.suffix.lower() in (".html", ".htm"):
        return check_destination(file)
    if file.suffix.lower() != ".csv":
        raise InputError(f"{file}: the name must end in .csv or .html")
    try:
        with file.open("rb") as stream:
            header = stream.readline(65536).rstrip()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
    if header and not header.endswith(",".join(views.COLUMNS).encode()):
        raise InputError(
            f"{file}: is not a study of freqguard's and would be overwritten; "
            "move it, or choose another name"
        )
    return None


def _content(study: Study, file: Path) -> bytes:
    from freqguard.reporting.document import render_page

    if file.suffix.lower() == ".csv":
        return views.study_csv(study.points).encode(errors="backslashreplace")
    return render_page(views.study_page(study.name, study.points, study.units))
