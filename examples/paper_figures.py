"""Redraw the results of Zhang, Tomsovic, Djouadi and Pulgar-Painemal (IEEE JETCAS 2017).

    python examples/paper_figures.py OUTPUT [--quick]

Writes figures 6 to 20 under the paper's numbers, then prints its figures beside ours and the exact
ones. Needs matplotlib. The guards are those in generated/four_bus_paper, for the first-order
turbine as published, and in generated/four_bus, for the full-order turbine.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from threadpoolctl import threadpool_limits

import freqguard
from freqguard.case import Battery, case_from_table
from freqguard.cli.outcome import table
from freqguard.design.figures import LOSS_AT_S
from freqguard.design.modes import Modes
from freqguard.design.switching import Leg, Test, truly_safe
from freqguard.emit.bundle import read_manifest
from freqguard.files.atomic import write_files
from freqguard.models import linear_plant
from freqguard.networks.four_bus import compare
from freqguard.reporting import growth, palette
from freqguard.reporting.case import responses
from freqguard.reporting.case.design_runs import FREQUENCY, TIME, DesignRuns, follow, history
from freqguard.reporting.case.regions import Slicer
from freqguard.reporting.case.switches import guard_panel
from freqguard.reporting.content import Curve, Panel, Rule, Shade
from freqguard.reporting.guard_values import Guards
from freqguard.reporting.outlines import Plane, exact_outline
from freqguard.synthesis.linear.search import find_guard
from freqguard.synthesis.linear.task import TargetStates, Task

GENERATED = Path(__file__).resolve().parents[1] / "generated"
# What the paper reports, and the deadband after which it times each step down.
PAPER_DEADBANDS = {2: (0.30, 1.29), 3: (0.42, 1.44)}
PAPER_RETURNS = {(2, 1): "about 2", (3, 1): "about 2", (5, 1): "15.2", (5, 3): "30.21"}
PAPER_ENTRY_HZ = {2: 0.30, 3: 0.42, 5: 0.30}
PAPER_LATE_S = 22.0

Drawing = tuple[str, list[Panel]]  # a file's stem, and its panels two to a row
Studies = dict[str, DesignRuns]


def load(folder: Path) -> DesignRuns:
    if not (check := freqguard.verify(folder)):
        raise freqguard.InputError(f"{folder}: fails verification: {check.failures[0]}")
    case = case_from_table(dict(read_manifest(folder).case or {}), str(folder))
    return DesignRuns(Modes(case), Guards(folder))


def supported(study: DesignRuns, mode: int, deadband_hz: float | None = None) -> Leg:
    depth_hz = PAPER_ENTRY_HZ[mode] if deadband_hz is None else deadband_hz
    return study.entered(mode, study.unsupported.time_at_depth(depth_hz))


def route(study: DesignRuns, first: Leg, *later: tuple[int, float]) -> list[Leg]:
    """From the loss into `first`, then into each later mode at its time on the clock."""
    legs = [study.unsupported, first]
    for mode, time_s in later:
        legs.append(legs[-1].then(study.held(mode).mode, time_s - LOSS_AT_S))
    return legs


def window(leg: Leg, safe: Test) -> tuple[float, float]:
    """The longest span in which a switch is safe, on the clock."""
    opens, closes = max(leg.windows(safe), key=lambda span: span[1] - span[0])
    return opens + LOSS_AT_S, closes + LOSS_AT_S


def frequency(study: DesignRuns, title: str, until_s: float, routes: dict[str, list[Leg]]) -> Panel:
    curves = []
    for index, (name, legs) in enumerate(routes.items(), 1):
        times, states = history(legs, until_s)
        hz = study.case.grid.nominal_hz + states[:, 0]
        curves.append(Curve(f"{name}: nadir {hz.min():.4f}", times, hz, palette.series(index)))
    return Panel(title, TIME, FREQUENCY, (*curves, study.limit()), (0, until_s))


def model_figures(published: DesignRuns, full: DesignRuns) -> Iterator[Drawing]:
    both = compare()
    curves = (
        Curve("two-axis generators", both.time_s, both.two_axis_hz, palette.MAIN),
        Curve("frequency response model", both.time_s, both.aggregate_hz, palette.DEADBAND),
    )
    title = f"Largest gap {both.gap_hz * 1e3:.1f} mHz"
    yield "06_two_axis", [Panel(title, TIME, FREQUENCY, curves)]
    yield "07_emulation", list(responses.emulation_figure(published).views[()])
    yield "08_modes", list(responses.modes_figure(published).views[()])
    panels = {
        k: responses.model_panels(full, responses.model_responses(full, k)) for k in (2, 3, 4, 5)
    }
    yield "11_reduced_and_full", [replace(p, title=f"Mode {k}") for k in panels for p in panels[k]]


def grow(published: DesignRuns, degree: int) -> tuple[list[Drawing], list[list[str]]]:
    """Mode 1 with no loss, in which the rotor stays at rest and so is left out."""
    case = published.case
    modes = Modes(replace(case, sources=(Battery(0.0),), safety=replace(case.safety, loss_pu=0.0)))
    oracle, reach = modes.oracle(1, published.inertia_s), np.array([0.55, 0.55, 1.5])
    states = np.random.default_rng(0).uniform(-reach, reach, (6000, 3))
    safe = states[oracle.room_used(states) < 1]
    aim = TargetStates(safe, np.ones(len(safe)))
    plane = Plane(np.zeros(3), (0, 1), np.eye(2, 3), ((-0.6, 0.6), (-0.6, 0.6)))
    exact = Curve("exact region", *exact_outline(plane, oracle), palette.EXACT, "area")
    labels = published.state_label(0), published.state_label(1)
    panels, rows = [], []
    for start in ("one", "several"):
        task = Task(modes.system(1, case.grid.bands[0]), aim, 3, degree, "qics", start)
        steps = growth.iterates(find_guard(task).proof)
        marks = (exact, *growth.growth_curves(plane, steps))
        panels.append(Panel(f"Starting states: {start}; ΔPv = 0", *labels, marks, *plane.window))
        degrees = ", ".join(str(step.degree) for step in steps)
        rows.append([start, degrees, ", ".join(growth.shares(steps, safe))])
    final = replace(panels[-1], title="Mode 1 with no loss; ΔPv = 0", marks=panels[-1].marks[:2])
    return [("09_growth", panels), ("10_region_at_rest", [final])], rows


def guard_figures(studies: Studies) -> Iterator[Drawing]:
    def regions(*modes: int) -> list[Panel]:
        point = "the state before the loss" if modes == (1,) else "the last allowed switch"
        slicers = {name: Slicer(study) for name, study in studies.items()}
        return [
            replace(slicer.region(k, (0, 1), slicer.through(k)[point]), title=f"Mode {k}, {name}")
            for k in modes
            for name, slicer in slicers.items()
        ]

    def values(switches: list[tuple[int, int]], until_s: float) -> list[Panel]:
        return [
            guard_panel(
                study,
                f"Switch {before} → {after}, {name}",
                study.unsupported if before == 1 else supported(study, before),
                after,
                until_s,
            )
            for before, after in switches
            for name, study in studies.items()
        ]

    yield "12_regions_2_and_3", regions(2, 3)
    yield "13_entering_guards", values([(1, 2), (1, 3)], 1.6)
    yield "15_region_1", regions(1)
    yield "16_returning_guard", values([(2, 1), (3, 1)], 4)
    yield "19_windows", values([(5, 1), (5, 3)], 50)


def switching_figures(published: DesignRuns, full: DesignRuns) -> Iterator[Drawing]:
    """Every run is on the full-order turbine, as in the paper."""
    deadbands, returns = [], []
    for mode, (paper_hz, _) in PAPER_DEADBANDS.items():
        widths = {"fixed": 0.15, "paper": paper_hz}
        widths["full-order guard"] = full.deadbands[mode - 2].guard_hz
        widths["first-order guard"] = published.deadbands[mode - 2].guard_hz
        routes = {
            f"{n}, {hz:.3f} Hz": route(full, supported(full, mode, hz)) for n, hz in widths.items()
        }
        deadbands.append(frequency(full, f"Switch 1 → {mode}", 5, routes))
        leg = supported(full, mode)
        opens_s = window(leg, full.accepts(1))[0]
        times = {"too early": leg.begins + LOSS_AT_S + 0.15, "guard": opens_s, "paper": 2.0}
        routes = {f"{n}, {t:.2f} s": route(full, leg, (1, t)) for n, t in times.items()}
        returns.append(frequency(full, f"Switch 1 → {mode} → 1", 5, routes))
    yield "14_critical_deadbands", deadbands
    yield "17_earliest_return", returns

    leg = supported(full, 5)
    closes_s = window(leg, full.accepts(1))[1]
    times = {"paper": 15.2, "guard": closes_s, "too late": 30.21}
    direct = {f"{name}, {t:.2f} s": route(full, leg, (1, t)) for name, t in times.items()}
    eased = {}
    for time_s in (PAPER_LATE_S, 30.21):
        back_s = max(window(route(full, leg, (3, time_s))[-1], full.accepts(1))[0], time_s + 1)
        eased[f"at {time_s:g} and {back_s:.1f} s"] = route(full, leg, (3, time_s), (1, back_s))
    titles = {"Switch 1 → 5 → 1": direct, "Switch 1 → 5 → 3 → 1": eased}
    yield "20_safe_recovery", [frequency(full, title, 45, each) for title, each in titles.items()]
    yield "18_equal_area", [equal_area(full, route(full, leg, (1, 15.2))[1:])]


def equal_area(study: DesignRuns, legs: list[Leg]) -> Panel:
    curves = []
    parts = zip(legs, (5, 1), (legs[1].begins + LOSS_AT_S, 120), strict=True)
    for (leg, mode, until_s), pen in zip(parts, (palette.PROVED, palette.EXACT), strict=True):
        # The first sample falls within the converter's own transient, which lasts microseconds.
        times, states = (each[1:] for each in follow(leg, until_s, 8000))
        loop, rate = (
            study.modes.plant.open_loop(mode),
            (states - leg.mode.equilibrium) @ leg.mode.a[0],
        )
        power = states @ loop.power[0] + rate * loop.power_rate[0]
        name = f"in mode {mode}: {np.trapezoid(power, times):+.3f} pu s"
        curves.append(Curve(name, np.r_[times[0], times, until_s], np.r_[0, power, 0], pen, "area"))
    return Panel("Energy lent and taken back", TIME, "added power (pu)", tuple(curves), (0, 60))


def comparison(studies: Studies) -> Iterator[list[str]]:
    """Each row: the quantity, the paper's figure, then our guard's and the exact one, by model."""

    def tests(mode: int) -> list[tuple[DesignRuns, Test]]:
        return [
            (study, test)
            for study in studies.values()
            for test in (study.accepts(mode), truly_safe(study.held(mode).mode))
        ]

    def word(test: Test, state: np.ndarray) -> str:
        return "yes" if test(state[None])[0] else "no"

    yield ["mode 1 alone is safe", "no", *(word(t, s.unsupported.start) for s, t in tests(1))]
    for mode, (paper_hz, paper_s) in PAPER_DEADBANDS.items():
        rows = [study.deadbands[mode - 2] for study in studies.values()]
        widths = (f"{hz:.4f}" for row in rows for hz in (row.guard_hz, row.exact_hz))
        times = (f"{s:.3f}" for row in rows for s in (row.guard_s, row.exact_s))
        yield [f"deadband 1 -> {mode}, Hz", f"{paper_hz:.2f}", *widths]
        yield [f"latest 1 -> {mode}, s", f"{paper_s:.2f}", *times]
    for (before, after), paper in PAPER_RETURNS.items():
        edge = int(before == 5)
        times = (window(supported(s, before), test)[edge] for s, test in tests(after))
        name = f"{('earliest', 'latest')[edge]} {before} -> {after}, s"
        yield [name, paper, *("no end" if np.isinf(time) else f"{time:.3f}" for time in times)]
    for after, paper in ((1, "no"), (3, "yes")):
        words = (word(t, supported(s, 5).at(PAPER_LATE_S - LOSS_AT_S)) for s, t in tests(after))
        yield [f"5 -> {after} at {PAPER_LATE_S:g} s is safe", paper, *words]


def coefficients(studies: Studies) -> Iterator[list[str]]:
    systems = [linear_plant(s.case, True).model.sources[0].system for s in studies.values()]
    for name, *values in zip(("A_rd", "B_rd", "C_rd", "D_rd"), *systems, strict=True):
        yield [name, *(f"{np.ravel(value)[0]:.5g}" for value in values)]


def draw(axes: Axes, panel: Panel) -> None:
    named = set()
    for mark in panel.marks:
        pen = mark.pen
        style = {"solid": "-", "dash": "--", "dot": ":", "dashdot": "-."}[pen.dash]
        label = None if mark.name in named else mark.name
        named.add(mark.name)
        line = {"color": pen.colour, "linestyle": style, "linewidth": pen.width, "label": label}
        fill = to_rgba(pen.colour, pen.fill)
        if isinstance(mark, Rule):
            (axes.axvline if mark.axis == "x" else axes.axhline)(mark.value, **line)
        elif isinstance(mark, Shade):
            axes.axvspan(*mark.span, color=fill, linewidth=0, label=label)
        elif mark.kind == "area":
            shape = Outline(np.column_stack([mark.x, mark.y]))
            if pen.covers:
                axes.add_patch(PathPatch(shape, facecolor="white", linewidth=0))
            axes.add_patch(PathPatch(shape, facecolor=fill, edgecolor=pen.colour, label=label))
            axes.autoscale_view()
        else:
            axes.plot(mark.x, mark.y, marker="o" if mark.kind == "points" else "", **line)
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.set(**{k: v for k, v in (("xlim", panel.x_range), ("ylim", panel.y_range)) if v})
    axes.grid(alpha=0.25)
    has_areas = any(isinstance(mark, Curve) and mark.kind == "area" for mark in panel.marks)
    axes.legend(fontsize=7, loc="upper right" if has_areas else "best")


def picture(panels: list[Panel], dots_per_inch: int) -> bytes:
    columns = 4 if len(panels) > 4 else min(len(panels), 2)
    rows = len(panels) // columns
    figure = matplotlib.figure.Figure((5 * columns, 3.6 * rows), layout="constrained")
    for axes, panel in zip(figure.subplots(rows, columns, squeeze=False).flat, panels, strict=True):
        draw(axes, panel)
    figure.savefig(stream := BytesIO(), format="png", dpi=dots_per_inch)
    return stream.getvalue()


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path, help="the folder for the pictures")
    parser.add_argument("--quick", action="store_true", help="grow to degree 2, not the paper's 8")
    parser.add_argument(
        "--published", type=Path, default=GENERATED / "four_bus_paper", metavar="DIR"
    )
    parser.add_argument("--full", type=Path, default=GENERATED / "four_bus", metavar="DIR")
    arguments = parser.parse_args(words)
    with threadpool_limits(1):
        published, full = load(arguments.published), load(arguments.full)
        studies = {"published model": published, "full order": full}
        drawings, growth_rows = grow(published, 2 if arguments.quick else 8)
        drawings += [*model_figures(published, full), *guard_figures(studies)]
        drawings += switching_figures(published, full)
        rows = list(comparison(studies))
    dots = 40 if arguments.quick else 120
    write_files(arguments.output, {f"figure_{n}.png": picture(p, dots) for n, p in drawings})
    header = ["", "paper", "published: ours", "exact", "full order: ours", "exact"]
    print(table(header, rows), end="\n\n")
    print(table(["reduced turbine", "paper", "from its DAE"], coefficients(studies)), end="\n\n")
    print(table(["starting states", "degrees", "share of the exact region"], growth_rows))
    print(f"\nWrote {len(drawings)} figures to {arguments.output}.")


if __name__ == "__main__":
    try:
        main()
    except freqguard.FreqguardError as error:
        sys.exit(f"paper_figures.py: {error}")
