"""A parameter study as a table, and as a curve over one key or a map over two."""

import csv
import io
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from freqguard.reporting import palette
from freqguard.reporting.content import (
    Curve,
    Figure,
    Mark,
    Page,
    Panel,
    Section,
    Shade,
    Table,
    Verdict,
)
from freqguard.reporting.palette import Pen
from freqguard.sizing.assessment import StudyPoint

Points = Sequence[StudyPoint]
COLUMNS = ("verdict", "unsupported_hz", "deadband_hz", "reason")
_MOST_ROWS = 2000
_MOST_VIEWS = 200
_SHADES = 5  # of the deadband, on a map
_NAMES = {"unneeded": "support is unneeded", "holds": "support holds", "fails": "support fails"}
_COLOURS = {"unneeded": palette.GREEN, "holds": palette.BLUE, "fails": palette.VERMILION}
_BASIS = (
    "Each point is computed on the linear model, for the design contingency and the worst plant "
    "found in the case's other ranges. Nothing here is proved: 'freqguard generate' does that."
)


def tally(points: Points) -> str:
    counts = Counter(point.verdict for point in points)
    return (
        f"Of {len(points):,} points, support is unneeded at {counts['unneeded']:,}, "
        f"holds at {counts['holds']:,} and fails at {counts['fails']:,}."
    )


def study_table(points: Points, most: int = _MOST_ROWS) -> Table:
    def hz(value: float | None) -> str:
        return "-" if value is None else f"{value:.3f}"

    rows = tuple(
        (
            *(f"{value:.6g}" for value in point.values.values()),
            *(point.verdict, hz(point.unsupported_hz), hz(point.deadband_hz), point.reason or ""),
        )
        for point in points[:most]
    )
    header = (*points[0].values, "verdict", "unsupported (Hz)", "deadband (Hz)", "reason")
    note = f"The first {most:,} of {len(points):,} points; a CSV file holds them all."
    return Table("", header, rows, note * (len(points) > most), words=len(header))


def study_csv(points: Points) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*points[0].values, *COLUMNS])
    for point in points:
        # A spreadsheet would run text that starts like a formula.
        reason = (point.reason or "").lstrip("=+-@＝＋－＠ \t\r\n")
        figures = (point.unsupported_hz, point.deadband_hz)
        writer.writerow([*point.values.values(), point.verdict, *figures, reason])
    return text.getvalue()


def study_page(name: str, points: Points, units: Mapping[str, str], table: bool = True) -> Page:
    figure = study_figure(points, units)
    sections = [Section("plot", "Plot", (figure,))] if figure else []
    sections += [Section("points", "Points", (study_table(points),))] * table
    failing = any(point.verdict == "fails" for point in points)
    verdict = Verdict("caution" if failing else "good", tally(points), (_BASIS,))
    return Page(name, verdict, tuple(sections), None)


def study_figure(points: Points, units: Mapping[str, str]) -> Figure | None:
    """Over the first keys that take several values. The page has a selector for each other one."""
    varied = [key for key in units if len({point.values[key] for point in points}) > 1]
    axes, others = varied[:2] or list(units)[:1], varied[2:]
    groups = defaultdict(list)
    for point in points:
        groups[tuple(str(point.values[key]) for key in others)].append(point)
    if len(groups) > _MOST_VIEWS:
        return None
    labels = [f"{key} ({units[key]})" if units[key] else key for key in axes]
    if len(axes) == 1:
        title, caption = "Deviation and deadband", "The shading gives each point's verdict."
        panels = {(): _curve(points, axes[0], labels[0])}
    else:
        title = "Where support is needed, and where it is enough"
        caption = "One cell for each point. The darker the blue, the sooner support must begin."
        bands = _deadband_bands(points)
        panels = {key: _map(group, axes, labels, bands) for key, group in groups.items()}  # type: ignore[misc]
    views: dict[tuple[str, ...], tuple[Panel, ...]] = {k: (panel,) for k, panel in panels.items()}
    return Figure("study", title, caption, views, tuple(others), "single")


def _curve(points: Points, key: str, label: str) -> Panel:
    points = sorted(points, key=lambda point: point.values[key])
    x = np.array([point.values[key] for point in points], float)
    cells, marks = _cells(x), list[Mark]()
    for verdict, run in groupby(points, lambda point: point.verdict):
        spans = [cells[point.values[key]] for point in run]
        pen = Pen(_COLOURS[verdict], width=0, fill=0.14)
        marks.append(Shade(_NAMES[verdict], (spans[0][0], spans[-1][1]), pen))
    for name, field, pen in (
        ("largest deviation with no support", "unsupported_hz", palette.UNSUPPORTED),
        ("widest safe deadband", "deadband_hz", palette.MAIN),
    ):
        y = np.array([getattr(point, field) for point in points], float)
        marks += [Curve(name, x, y, pen), Curve(name, x, y, pen, "points")]
    return Panel("", label, "deviation from nominal (Hz)", tuple(marks), _span(cells))


def _map(points: Points, axes: list[str], labels: list[str], bands: np.ndarray) -> Panel:
    x_key, y_key = axes
    columns, rows = (_cells([point.values[key] for point in points]) for key in axes)
    outlines: dict[tuple[int, str, Pen], list[tuple[float, float]]] = defaultdict(list)
    ordered = sorted(points, key=lambda point: (point.values[y_key], point.values[x_key]))
    for (y, look), run in groupby(ordered, lambda p: (p.values[y_key], _look(p, bands))):
        spans = [columns[point.values[x_key]] for point in run]
        outlines[look] += _rectangle((spans[0][0], spans[-1][1]), rows[y])
    marks = tuple(
        Curve(name, *np.transpose(corners), pen, "area")  # type: ignore[call-arg]
        for (_, name, pen), corners in sorted(outlines.items())
    )
    return Panel("", labels[0], labels[1], marks, _span(columns), _span(rows))


def _deadband_bands(points: Points) -> np.ndarray:
    """Their edges, in whole mHz, with about as many points in each band."""
    widths = 1000 * np.array([p.deadband_hz for p in points if p.deadband_hz is not None] or [0])
    edges = np.floor(np.quantile(widths, np.linspace(0, 1, _SHADES + 1)))
    edges[-1] += 1
    return np.unique(edges) / 1000


def _look(point: StudyPoint, bands: np.ndarray) -> tuple[int, str, Pen]:
    """Its place in the legend, its name there, and its pen."""
    name, pen = _NAMES[point.verdict], Pen(_COLOURS[point.verdict], width=0, covers=True)
    if point.deadband_hz is None:
        return (
            (-_SHADES, name, pen._replace(fill=0.35))
            if point.reason is None
            else (1, name, pen._replace(fill=0.75))
        )
    band = int(np.searchsorted(bands[1:-1], point.deadband_hz, "right"))
    name += f": deadband {bands[band]:.3f} to {bands[band + 1]:.3f} Hz"
    return -band, name, pen._replace(fill=1 - 0.18 * band)


def _cells(values: Sequence[float] | np.ndarray) -> dict[float, tuple[float, float]]:
    """Each value's stretch of the axis, which reaches halfway to its neighbours."""
    at = np.unique(values).astype(float)
    gaps = np.diff(at) if len(at) > 1 else np.array([abs(at[0]) / 5 or 1.0])
    edges = [at[0] - gaps[0] / 2, *(at[1:] + at[:-1]) / 2, at[-1] + gaps[-1] / 2]
    return {value: (edges[i], edges[i + 1]) for i, value in enumerate(at.tolist())}


def _span(cells: Mapping[float, tuple[float, float]]) -> tuple[float, float]:
    return cells[min(cells)][0], cells[max(cells)][1]


def _rectangle(x: tuple[float, float], y: tuple[float, float]) -> Iterator[tuple[float, float]]:
    yield from ((x[i], y[j]) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0)))
    yield np.nan, np.nan
