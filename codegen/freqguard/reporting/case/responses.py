"""Each mode held from the start: on the proved model, on the others, and what it emulates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from freqguard.design.figures import LOSS_AT_S
from freqguard.models import linear_plant
from freqguard.models.emulation import emulation
from freqguard.reporting import palette
from freqguard.reporting.case.design_runs import FREQUENCY, TIME, DesignRuns, history
from freqguard.reporting.content import Block, Curve, Figure, Mark, Panel, Rule, Section, Table
from freqguard.simulation.aggregate import AggregatePlant, Detail
from freqguard.simulation.loop import PlantError

_MODELS: dict[Detail, tuple[str, palette.Pen]] = {
    "linear": ("full-order", palette.Pen(palette.SKY, width=4.5)),
    "reduced": ("reduced", palette.DEADBAND),
    "nonlinear": ("nonlinear", palette.UNSUPPORTED),
}
_STEPS = 400


class _Response(NamedTuple):
    times: np.ndarray
    states: dict[str, np.ndarray]
    nadir: str


def responses_section(runs: DesignRuns) -> Section:
    return Section("modes", "The modes", tuple(_blocks(runs)))


def _blocks(runs: DesignRuns) -> Iterator[Block]:
    yield modes_figure(runs)
    if runs.case.has_dae:
        responses = {mode: model_responses(runs, mode) for mode in runs.modes.numbers}
        proved = "reduced" if runs.case.first_order else "full-order"
        yield Figure(
            "models",
            "Reduced, full-order and nonlinear turbine",
            f"The guards are proved on the {proved} model. Any gap between it and the nonlinear "
            "curve is what the proof does not see.",
            {
                (f"mode {mode}",): model_panels(runs, responses[mode])
                for mode in sorted(responses, key=lambda mode: mode != runs.case.supervisor.support)
            },
            ("Held in",),
        )
        order: tuple[Detail, ...] = ("reduced", "linear", "nonlinear")
        rows = tuple((str(k), *(each[d].nadir for d in order)) for k, each in responses.items())
        header = ("Mode", "Reduced (Hz)", "Full-order (Hz)", "Nonlinear (Hz)")
        note = f"Within the first {runs.early_s:g} s."
        yield Table("The nadir on each model", header, rows, note)
    else:
        yield "The case has no type-3 turbine, so there are no other models of it to compare."
    if len(runs.case.modes) > 1:
        yield emulation_figure(runs)


def modes_figure(runs: DesignRuns) -> Figure:
    def panel(title: str, until_s: float) -> Panel:
        marks: list[Mark] = []
        for mode in runs.modes.numbers:
            times, states = history([runs.held(mode)], until_s)
            frequency = runs.case.grid.nominal_hz + states[:, 0]
            marks.append(Curve(f"mode {mode}", times, frequency, palette.series(mode - 1)))
        return Panel(title, TIME, FREQUENCY, (*marks, runs.limit()), (0, until_s))

    panels = (
        panel("The first swing", runs.early_s),
        panel("Until it settles", runs.late_s),
    )
    caption = (
        f"Each mode is held from before the design loss, at {runs.label}. A mode whose curve "
        "crosses the limit cannot ride the loss alone."
    )
    return Figure("responses", "Frequency response of each mode", caption, {(): panels})


def model_responses(runs: DesignRuns, mode: int) -> dict[Detail, _Response]:
    step_s, found = (runs.early_s - LOSS_AT_S) / _STEPS, {}
    for detail in _MODELS:
        plant = AggregatePlant(runs.case, detail, runs.inertia_s)
        rows = [plant.states] * 2
        try:
            for _ in range(_STEPS):
                plant.advance(step_s, mode, runs.case.safety.loss_pu, None)
                rows.append(plant.states)
            nadir = f"{plant.read().lowest_hz:.4f}"
        except PlantError:
            nadir = "stalls"
        times = np.append(0, LOSS_AT_S + step_s * np.arange(len(rows) - 1))
        names = (state.name for state in linear_plant(runs.case, detail == "reduced").states)
        found[detail] = _Response(times, dict(zip(names, np.transpose(rows), strict=True)), nadir)
    return found


def model_panels(runs: DesignRuns, responses: dict[Detail, _Response]) -> tuple[Panel, ...]:
    plant, panels = runs.modes.plant, []
    for index in (0, plant.rotors[0].index, *range(1, 1 + min(plant.governor_size, 2))):
        name = plant.states[index].name
        marks = tuple(
            Curve(label, responses[detail].times, responses[detail].states[name], pen)
            for detail, (label, pen) in _MODELS.items()
        )
        panels.append(Panel("", TIME, runs.state_label(index), marks, (0, runs.early_s)))
    return tuple(panels)


def emulation_figure(runs: DesignRuns) -> Figure:
    times = np.linspace(0, runs.late_s, 120)
    emulated = {k: emulation(runs.case, k, times.tolist()) for k in runs.modes.numbers[1:]}

    def panel(part: int, title: str, label: str) -> Panel:
        curves = (
            Curve(f"mode {mode}", times, np.array(values[part]), palette.series(mode - 1))
            for mode, values in emulated.items()
        )
        return Panel(
            title, "time in the mode (s)", label, (*curves, Rule("", "y", 0, palette.ZERO))
        )

    panels = (
        panel(0, "Inertia", "added inertia He (s)"),
        panel(1, "Damping", "added damping De (pu)"),
    )
    grid = runs.case.grid
    caption = (
        f"What each mode adds to the grid's H = {grid.inertia_s:.3g} s and D = "
        f"{grid.damping:.3g} pu. A turbine's share fades as its rotor slows. Modes with the same "
        "gain share a curve."
    )
    return Figure("emulation", "Emulated inertia and damping", caption, {(): panels})
