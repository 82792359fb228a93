"""The generated supervisor in closed loop, beside no support and fixed deadbands."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from freqguard.design.advice import unsaturated
from freqguard.design.corners import Corners
from freqguard.design.figures import LOSS_AT_S
from freqguard.reporting import palette
from freqguard.reporting.case.design_runs import FREQUENCY, TIME, DesignRuns
from freqguard.reporting.case.units import LAWS, power, power_unit
from freqguard.reporting.content import Block, Curve, Figure, Mark, Panel, Rule, Section, Table
from freqguard.simulation.loop import PlantError
from freqguard.simulation.results import Run, Simulation, Trace

_MOST_SAMPLES = 40_000  # of one run
_LONGEST_S = 600.0
_RIVALS_PENS = (palette.UNSUPPORTED, palette.DEADBAND, palette.WIDEST)

Simulator = Callable[..., Simulation]  # `simulate`, with its folder given


@dataclass(frozen=True)
class Trial:
    name: str
    result: Simulation
    stall: str | None  # why the nonlinear plant gave way to the linear one
    supervisor_stalled: bool = False

    @property
    def runs(self) -> tuple[Run, ...]:
        return (*self.result.rivals, self.result)

    @property
    def failed(self) -> bool:
        return self.result.crossed_limit or self.supervisor_stalled


def at_weakest(corners: Corners, sampled_command: bool, simulate: Simulator) -> Simulator:
    """On the first corner, with the pre-event offset toward the event."""
    case, values = corners.case, unsaturated(corners.case, corners.points[0])

    def run(loss: float, **options: Any) -> Simulation:
        offset = {"offset_hz": -math.copysign(case.safety.offset_hz, loss)}
        return simulate(
            loss=loss, values={**values, **offset}, sampled_command=sampled_command, **options
        )

    return run


def run_trials(design_runs: DesignRuns, simulate: Simulator) -> Iterator[Trial]:
    """The design loss first. Each run lasts through the recovery, if that is within reach."""
    case = design_runs.case
    safety, settings = case.safety, case.supervisor
    longest_s = min(_LONGEST_S, _MOST_SAMPLES * settings.sample_s)
    longest_s = max(longest_s, LOSS_AT_S + 1.5 * design_runs.fall_s)
    duration_s = min(design_runs.late_s + settings.hold_s, longest_s)

    def trial(name: str, loss: float) -> Trial:
        return _trial(simulate, f"{name}, {power(case, abs(loss))}", loss, duration_s)

    first = trial("design loss", safety.loss_pu)
    last_s = max((switch.time_s for switch in first.result.switches), default=0.0)
    if duration_s < longest_s and (first.result.trace.mode[-1] != 1 or last_s > duration_s / 2):
        duration_s = min(3 * duration_s, longest_s)
        first = trial("design loss", safety.loss_pu)
    yield first
    yield trial("half the loss", safety.loss_pu / 2)
    if safety.surplus_pu > 0:
        yield trial("loss of load", -safety.surplus_pu)


def _trial(simulate: Simulator, name: str, loss: float, duration_s: float) -> Trial:
    def attempt(compare: bool, plant: str | None = None) -> Simulation:
        return simulate(plant=plant, loss=loss, duration_s=duration_s, compare=compare)

    try:
        return Trial(name, attempt(True), None)
    except PlantError as error:
        stall = str(error)
    try:
        alone = attempt(False)
    except PlantError:
        return Trial(name, attempt(True, "linear"), stall, supervisor_stalled=True)
    # Only a rival stalled, so the supervisor keeps its result on the nonlinear plant.
    linear = attempt(True, "linear")
    mixed = replace(alone, comparisons=linear.comparisons, widest_deadband=linear.widest_deadband)
    return Trial(name, mixed, stall)


def glance(design_runs: DesignRuns, design: Trial) -> Figure:
    case = design_runs.case
    setting = f"on the {design.result.plant} plant at {design_runs.label}"
    if case.grid.inertia_bands > 1:
        setting += ", which the supervisor is not told"
    if any(span.key != "grid.inertia_s" for span in case.ranges):
        setting += ", at the weakest corner, with any range of meter or deadband at its worst"
    if case.safety.offset_hz:
        setting += f", from a pre-event offset of {case.safety.offset_hz:g} Hz"
    return Figure(
        "glance",
        "The design loss at a glance",
        f"Simulated {setting}. The supervisor waits as long as its guards allow, so it may come "
        "close to the limit, and it steps down once they allow that too.",
        {(): (_frequency(design_runs, design, early=True), *_sources(design_runs, design)[-1:])},
    )


def closed_loop_section(design_runs: DesignRuns, trials: list[Trial]) -> Section:
    whole = Figure(
        "recovery",
        "Through the recovery",
        "A fixed deadband supports for as long as the frequency is outside it. Watch when the "
        "supervisor steps down, and that the dip which follows stays inside the limit.",
        dict(view for trial in trials for view in _recovery(design_runs, trial)),
        ("Event", "Showing"),
    )
    blocks: list[Block] = [whole, _table(design_runs, trials), *_against_widest(trials[0])]
    blocks += [
        f"On the nonlinear plant, {t.stall}. That run is shown on the linear plant."
        for t in trials
        if t.stall
    ]
    return Section("closed-loop", "Closed loop", tuple(blocks))


def _against_widest(design: Trial) -> Iterator[str]:
    ours, fixed = design.result, design.result.widest_deadband
    if fixed and fixed.switches and ours.switches and fixed.energy_lent_pu_s > 0:
        yield (
            f"The fair comparison is with the {fixed.policy}. In the design loss, the supervisor's "
            f"support acts at {ours.switches[0].frequency_hz:.3f} Hz, and that deadband's at "
            f"{fixed.switches[0].frequency_hz:.3f} Hz. The supervisor delivers "
            f"{ours.energy_lent_pu_s / fixed.energy_lent_pu_s:.2f} times the energy, and its "
            f"switches number {len(ours.switches)} to the deadband's {len(fixed.switches)}. What "
            "it adds is a checked way out of support, and the use of live inertia."
        )


def _curves(trial: Trial, signal: Callable[[Trace], np.ndarray], steps: bool = False) -> list[Mark]:
    pens = (*_RIVALS_PENS[: len(trial.runs) - 1], palette.MAIN)
    return [
        Curve(run.policy, run.trace.time_s, signal(run.trace), pen, "steps" if steps else "line")
        for run, pen in zip(trial.runs, pens, strict=True)
    ]


def _frequency(design_runs: DesignRuns, trial: Trial, early: bool = False) -> Panel:
    until_s = float(trial.result.trace.time_s[-1])
    marks = (
        *_curves(trial, lambda trace: trace.frequency_hz),
        design_runs.limit(trial.result.loss_pu < 0),
    )
    shown = (0, min(until_s, design_runs.early_s) if early else until_s)
    return Panel("Grid frequency", TIME, FREQUENCY, marks, shown)


def _sources(design_runs: DesignRuns, trial: Trial) -> list[Panel]:
    shown, rotors = (0, float(trial.result.trace.time_s[-1])), design_runs.modes.plant.rotors
    title = (
        "Turbine power" if len(design_runs.case.sources) == 1 and rotors else "Power of the sources"
    )
    unit, scale = power_unit(design_runs.case)
    added = _curves(trial, lambda trace: scale * trace.power_pu.sum(axis=1))
    panels = [Panel(title, TIME, f"added power ({unit})", tuple(added), shown)]
    if rotors:
        speed = _curves(trial, lambda trace: trace.rotor_speed_hz[:, 0])
        if (floor_hz := design_runs.case.safety.rotor_floor_hz) is not None:
            speed.append(Rule("limit", "y", floor_hz, palette.LIMIT))
        title = "Rotor speed" if len(rotors) == 1 else "Rotor speed of the first turbine"
        panels.append(Panel(title, TIME, "electrical speed (Hz)", tuple(speed), shown))
    return panels


def _recovery(
    design_runs: DesignRuns, trial: Trial
) -> Iterator[tuple[tuple[str, ...], tuple[Panel, ...]]]:
    frequency, modes = (
        _frequency(design_runs, trial),
        _curves(trial, lambda trace: trace.mode, True),
    )
    numbers = tuple(map(str, design_runs.modes.numbers))
    mode = Panel("Mode", TIME, "mode (number)", tuple(modes), frequency.x_range, y_ticks=numbers)
    panels = (frequency, mode, *_sources(design_runs, trial))
    yield (trial.name, "the whole run"), panels
    early = (0, design_runs.early_s)
    yield (trial.name, "the first swing"), tuple(replace(each, x_range=early) for each in panels)


def _table(design_runs: DesignRuns, trials: list[Trial]) -> Table:
    in_mws, has_rotor = (
        design_runs.case.grid.base_mva is not None,
        bool(design_runs.modes.plant.rotors),
    )
    rows = tuple(
        (
            trial.name if run is trial.runs[0] else "",
            run.policy,
            run.command_law,
            f"{run.nadir_hz if trial.result.loss_pu > 0 else run.peak_hz:.3f}",
            "CROSSED" if run.crossed_limit else "held",
            f"{run.support_s:.1f}",
            str(len(run.switches)),
            *[f"{round(run.rotor_excursion_hz, 2) + 0.0:.2f}"] * has_rotor,
            f"{round(run.energy_lent_mws or 0):,}"
            if in_mws
            else f"{round(run.energy_lent_pu_s, 3) + 0.0:.3f}",
        )
        for trial in trials
        for run in trial.runs
    )
    energy = f"Energy given ({'MW s' if in_mws else 'pu s'})"
    header = (
        "Event",
        "Policy",
        "Law",
        "Extreme (Hz)",
        "Limit",
        "In support (s)",
        "Switches",
        *["Rotor change (Hz)"] * has_rotor,
        energy,
    )
    used = dict.fromkeys(run.command_law for trial in trials for run in trial.runs)
    laws = "; ".join(f"'{law}' is {LAWS[law]}" for law in used)
    note = (
        f"Over {trials[0].result.trace.time_s[-1]:g} s. These are simulations, not proofs. The "
        f"law is what the sources follow: {laws}."
    )
    return Table("Each policy's result", header, rows, note, words=3)
