"""Guard values along the trajectories, with the times at which a switch is allowed."""

from collections.abc import Iterator

import numpy as np

from freqguard.design.figures import LOSS_AT_S, Window
from freqguard.design.statement import guard_name
from freqguard.design.switching import Leg, truly_safe
from freqguard.reporting import palette
from freqguard.reporting.case.design_runs import TIME, DesignRuns, follow
from freqguard.reporting.content import Curve, Figure, Mark, Panel, Rule, Section, Shade

_SHOWN = (-1.1, 1.1)  # a guard is never much below −1, and far from its region it is huge


def switches_section(studies: list[DesignRuns]) -> Section:
    return Section("guards", "Guard values", tuple(_figures(studies)))


def _figures(studies: list[DesignRuns]) -> Iterator[Figure]:
    yield Figure(
        "entering",
        "Guards along the fall in mode 1",
        "A switch is allowed while its guard is at or below zero (shaded). The nearer the shading "
        "comes to the exact edge, the less the proof gives away. Large values are cut off, "
        "and time stops where mode 1 reaches the limit.",
        {(design_runs.label,): tuple(_entering(design_runs)) for design_runs in studies},
        ("At",),
        "small",
    )
    views: dict[tuple[str, ...], tuple[Panel, ...]] = {
        (design_runs.label,): tuple(_leaving(design_runs, row) for row in design_runs.windows)
        for design_runs in studies
        if design_runs.windows
    }
    if views:
        caption = (
            "Stepping down is allowed in the shaded window. Where the window closes again, the "
            "source has given so much energy that ending support would cause an unsafe second dip."
        )
        yield Figure("leaving", "Guards during support", caption, views, ("At",), "small")


def _entering(design_runs: DesignRuns) -> Iterator[Panel]:
    # What follows the first crossing is of no use, however safe the states there may be.
    normals, bounds = design_runs.modes.limits
    crossing_s = design_runs.unsupported.last_moment(lambda x: (x @ normals.T < bounds).all(axis=1))
    until_s = design_runs.early_s
    if crossing_s and crossing_s < np.inf:
        until_s = LOSS_AT_S + 1.02 * crossing_s
    for mode in design_runs.modes.numbers:
        title = f"Switch 1 → {mode}" if mode > 1 else "Stay in mode 1"
        yield guard_panel(design_runs, title, design_runs.unsupported, mode, until_s)


def _leaving(design_runs: DesignRuns, row: Window) -> Panel:
    spans = [span for span in (row.guard, row.exact) if span is not None]
    ends = [1.25 * (span.closes_s or span.opens_s) for span in spans] or [design_runs.late_s]
    leg, title = design_runs.entered(row.before), f"Switch {row.before} → {row.after}"
    return guard_panel(design_runs, title, leg, row.after, max(design_runs.early_s, *ends))


def guard_panel(design_runs: DesignRuns, title: str, leg: Leg, mode: int, until_s: float) -> Panel:
    times, states = follow(leg, until_s)
    values = design_runs.guards.values(mode, design_runs.model)(states)
    shown = (min(_SHOWN[0], 1.1 * values.min()), max(_SHOWN[1], 3 * values.min()))
    values = values.clip(max=2 * shown[1])
    marks: list[Mark] = [
        Curve("guard value", times, values, palette.MAIN),
        Rule("", "y", 0, palette.ZERO),
    ]
    for opens, closes in leg.windows(design_runs.accepts(mode)):
        if opens + LOSS_AT_S < until_s:
            span = (opens + LOSS_AT_S, min(closes + LOSS_AT_S, until_s))
            marks.append(Shade("proved safe", span, palette.WINDOW))
    exact = leg.windows(truly_safe(design_runs.modes.oracle(mode, design_runs.inertia_s)))
    marks += [
        Rule("exact edge", "x", edge + LOSS_AT_S, palette.EXACT_EDGE)
        for span in exact
        for edge in span
        if leg.begins < edge < until_s - LOSS_AT_S
    ]
    label = f"{guard_name(mode)} (no unit)"
    return Panel(title, TIME, label, tuple(marks), (times[0], until_s), shown)
