"""Each mode held from the start: on the proved model, on the others, and what it emulates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from freqguard.design.figures import LOSS_AT_S
from freqguard.models import LinearPlant, linear_plant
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
    states: np.ndarray  # a column for each of `_compared`
    nadir: str


def responses_section(runs: DesignRuns) -> Section:
    return Section("modes", "The modes", tuple(_blocks(runs)))


def _blocks(runs: DesignRuns) -> Iterator[Block]:
    yield modes_figure(runs)
    if runs.case.has_dae:
        responses = {mode: model_responses(runs, mode) for mode in runs.modes.numbers}
        kind = "turbine" if runs.modes.plant.rotors else "source"
        proved = "reduced" if runs.case.first_order else "full-order"
        yield Figure(
            "models",
            f"Reduced, full-order and nonlinear {kind}",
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
        yield "Every source is linear, so there are no other models to compare."
    if _with_gains(runs):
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
        f"Each mode is held from the moment of the design loss, at {runs.label}. A mode whose "
        "curve crosses the limit cannot hold this contingency on its own."
    )
    return Figure("responses", "Frequency response of each mode", caption, {(): panels})


def model_responses(runs: DesignRuns, mode: int) -> dict[Detail, _Response]:
    case, step_s, found = runs.case, (runs.early_s - LOSS_AT_S) / _STEPS, {}
    for detail in _MODELS:
        plant = AggregatePlant(case, detail, runs.inertia_s, -case.safety.offset_hz)
        rows = [plant.states] * 2
        try:
            for _ in range(_STEPS):
                plant.advance(step_s, mode, case.safety.loss_pu, None)
                rows.append(plant.states)
            nadir = f"{plant.read().lowest_hz:.4f}"
        except PlantError:
            nadir = "stalls"
        times = np.append(0, LOSS_AT_S + step_s * np.arange(len(rows) - 1))
        columns = _compared(linear_plant(case, detail == "reduced"))
        found[detail] = _Response(times, np.array(rows)[:, columns], nadir)
    return found


def _compared(plant: LinearPlant) -> list[int]:
    """States that every model has: the frequency, the first rotor and two of the governors'."""
    rotor = [rotor.index for rotor in plant.rotors[:1]]
    return [0, *rotor, *range(1, 1 + min(plant.governor_size, 2))]


def model_panels(runs: DesignRuns, responses: dict[Detail, _Response]) -> tuple[Panel, ...]:
    panels = []
    for column, index in enumerate(_compared(runs.modes.plant)):
        marks = tuple(
            Curve(label, responses[detail].times, responses[detail].states[:, column], pen)
            for detail, (label, pen) in _MODELS.items()
        )
        panels.append(Panel("", TIME, runs.state_label(index), marks, (0, runs.early_s)))
    return tuple(panels)


def _with_gains(runs: DesignRuns) -> list[int]:
    """A boost alone emulates nothing."""
    return [k for k, mode in enumerate(runs.case.modes, 1) if any(mode.k_inertia + mode.k_droop)]


def emulation_figure(runs: DesignRuns) -> Figure:
    times = np.linspace(0, runs.late_s, 120)
    emulated = {k: emulation(runs.case, k, times.tolist()) for k in _with_gains(runs)}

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
