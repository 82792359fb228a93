"""A problem's proved region beside the states that simulation finds safe, and its growth."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from freqguard.design.switching import Test
from freqguard.reporting import growth, palette
from freqguard.reporting.content import Curve, Figure, Mark, Panel, Section, Table
from freqguard.reporting.outlines import Plane, outline
from freqguard.reporting.problem.numeric_problem import NumericProblem

Views = dict[tuple[str, ...], tuple[Panel, ...]]
_MOST_PLANES = 6
_LINE_POINTS = 600
_SIMULATED = "safe in simulation"


def regions_section(numeric: NumericProblem) -> Section:
    if len(numeric.names) == 1:
        views: Views = {(): (_line_panel(numeric),)}
        caption = "Each bar is a set of states."
    else:
        planes = _planes(numeric)
        views = {key: (_panel(numeric, plane, len(planes)),) for key, plane in planes.items()}
        caption = "Trajectories start in the proved region and stay in it."
        if len(numeric.names) > 2:
            caption = "Trajectories are projected onto the slice, so they may seem to leave it."
    controls = ("Plane", "Through") if len(numeric.names) > 2 else ()
    caption += (
        " The proved region (blue) must keep clear of the unsafe set (grey). The exact region is "
        "not known for such a system; orange estimates it, by simulating from a grid of states."
    )
    figure = Figure("regions", "The region of safety", caption, views, controls, "single")
    return Section("regions", "The region of safety", (figure,))


def region_panel(numeric: NumericProblem, axes: tuple[int, ...], through: np.ndarray) -> Panel:
    """In two states, or in the only one."""
    if len(axes) == 1:
        return _line_panel(numeric)
    return _panel(numeric, _plane(numeric, axes[0], axes[1], through), 1)


def growth_sections(numeric: NumericProblem) -> Iterator[Section]:
    steps = growth.iterates(numeric.proof)
    if len(steps) == 1:
        return
    if len(numeric.names) == 1:
        sets = [(f"set {n}", step.accepts, palette.PROVED) for n, step in enumerate(steps, 1)]
        views: Views = {(): (_bars(numeric, sets),)}
    else:
        planes = _planes(numeric)
        first = next(iter(planes))[1:]
        views = {
            key[:1]: (_framed(numeric, plane, [*growth.growth_curves(plane, steps)]),)
            for key, plane in planes.items()
            if key[1:] == first
        }
    controls = ("Plane",) * (len(numeric.names) > 2)
    shares = growth.shares(steps, numeric.samples[numeric.simulated_safe(numeric.samples)])
    rows = tuple((str(n + 1), str(step.degree), shares[n]) for n, step in enumerate(steps))
    header = ("Set", "Degree", "Share of the states safe in simulation")
    note = f"From {len(numeric.samples):,} states drawn evenly over the plotted ranges."
    blocks = (
        Figure("growth", "Growth by iteration", growth.CAPTION, views, controls, "single"),
        Table("Size of each set", header, rows, note),
    )
    yield Section("growth", "Growth of the region", blocks)


def _planes(numeric: NumericProblem) -> dict[tuple[str, ...], Plane]:
    size = len(numeric.names)
    # Neighbours in pairs come first, so that a few planes show as many states as they can.
    pairs = sorted(combinations(range(size), 2), key=lambda p: (p[1] - p[0], p[0] % 2))
    points = {"a starting state": numeric.starts[0]}
    if size > 2:
        threats = numeric.frame.states(numeric.frame.threats)
        points |= {"a nearby unsafe state": threats.mean(axis=0)} if len(threats) else {}
        points["the middle of the ranges"] = numeric.frame.centre
    planes: dict[tuple[str, ...], Plane] = {}
    for i, j in pairs[:_MOST_PLANES]:
        for name, point in points.items():
            key = (f"{numeric.names[i]} and {numeric.names[j]}", name) if size > 2 else ()
            planes[key] = _plane(numeric, i, j, point)
    return planes


def _plane(numeric: NumericProblem, i: int, j: int, through: np.ndarray) -> Plane:
    window = (tuple(numeric.window[i]), tuple(numeric.window[j]))
    return Plane(through, (i, j), np.eye(len(through))[[i, j]], window)


def _sets(numeric: NumericProblem) -> list[tuple[str, Test, palette.Pen]]:
    system = numeric.proof.system
    sets = [
        ("proved region", numeric.guards.accepts(1), palette.PROVED),
        ("unsafe set", numeric.within(system.unsafe), palette.UNSAFE),
    ]
    if system.initial:
        sets.append(("initial set", numeric.within(system.initial), palette.INITIAL))
    if numeric.proof.barrier.claim != "global":
        sets.append(("domain", numeric.within((system.domain,)), palette.Pen(palette.GREY, "dot")))
    return sets


def _panel(numeric: NumericProblem, plane: Plane, count: int) -> Panel:
    # Simulating is slow, so the more slices there are, the coarser each is.
    effort = (50, 4) if count == 1 else (24, 0)
    simulated = outline(plane, numeric.simulated_safe, *effort)
    marks: list[Mark] = [Curve(_SIMULATED, *simulated, palette.EXACT, "area")]
    marks += [
        Curve(name, *outline(plane, test, 160), pen, "area") for name, test, pen in _sets(numeric)
    ]
    i, j = plane.axes
    marks += [
        Curve("trajectories", path[:, i], path[:, j], palette.PATH) for _, path in numeric.paths
    ]
    marks.append(
        Curve("their starts", numeric.starts[:, i], numeric.starts[:, j], palette.PATH, "points")
    )
    return _framed(numeric, plane, marks)


def _framed(numeric: NumericProblem, plane: Plane, marks: list[Mark]) -> Panel:
    held = [
        f"{name} = {plane.through[n]:.3g}"
        for n, name in enumerate(numeric.names)
        if n not in plane.axes
    ]
    x_label, y_label = (numeric.names[axis] for axis in plane.axes)
    return Panel(
        f"At {', '.join(held)}" if held else "", x_label, y_label, tuple(marks), *plane.window
    )


def _line_panel(numeric: NumericProblem) -> Panel:
    return _bars(numeric, [(_SIMULATED, numeric.simulated_safe, palette.EXACT), *_sets(numeric)])


def _bars(numeric: NumericProblem, sets: list[tuple[str, Test, palette.Pen]]) -> Panel:
    """With one state, each set is a row of intervals."""
    low, high = numeric.window[0]
    line, marks = np.linspace(low, high, _LINE_POINTS), []
    for row, (name, test, pen) in enumerate(sets, 1):
        edges = np.flatnonzero(np.diff(test(line[:, None]), prepend=False, append=False))
        ends = line[edges.reshape(-1, 2) - np.arange(2)]
        y = np.tile(row + 0.3 * np.array([-1, -1, 1, 1, -1, np.nan]), len(ends))
        marks.append(Curve(name, ends[:, [0, 1, 1, 0, 0, 0]].ravel(), y, pen, "area"))
    names = tuple(name for name, *_ in sets)
    return Panel("", numeric.names[0], "set of states", tuple(marks), (low, high), y_ticks=names)
