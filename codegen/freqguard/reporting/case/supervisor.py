"""Where the folder's supervisor really switches, and what holds it back."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from freqguard.design.figures import LOSS_AT_S
from freqguard.emit.bundle import FORMAT, SupervisorFacts
from freqguard.emit.stored import stored_deadband_hz
from freqguard.files import records
from freqguard.reporting.case.closed_loop import Trial
from freqguard.reporting.content import Block, Section, Table


def supervisor_section(folder: Path, facts: SupervisorFacts, trials: list[Trial]) -> Section:
    entries = Table(
        "Where it really switches",
        ("Event", "Meter reads (Hz)", "Support acts at (Hz)", "After the event (s)"),
        tuple((trial.name, *_entry(facts, trial)) for trial in trials),
        f"In the closed-loop runs below, with the whole latency of {facts.latency_s:g} s and no "
        "noise. With noise it may switch a little sooner or later.",
    )
    parts = sorted((part for part in facts.allowances if part.hz), key=lambda part: -part.hz)
    sizes = [*((part.cause, part.hz) for part in parts), ("in all", sum(p.hz for p in parts))]
    allowances = Table(
        "Allowances: the margin that the supervisor reserves",
        ("For", "mHz"),
        tuple((cause, f"{1e3 * hz:.2f}") for cause, hz in sizes),
        "In mode 1, as built into its code. Only one named 'closed loop' is proved; any other is "
        "computed in floating point.",
    )
    blocks: tuple[Block, ...] = (entries, *_fixed_deadband(folder), allowances)
    return Section("supervisor", "The supervisor", blocks)


def _entry(facts: SupervisorFacts, trial: Trial) -> tuple[str, str, str]:
    if not trial.result.switches:
        return "no support", "–", "–"
    first, trace = trial.result.switches[0], trial.result.trace
    called = np.abs(trace.time_s - (first.time_s - facts.latency_s)).argmin()
    after_s = first.time_s - LOSS_AT_S
    when = f"{after_s:.2f}" if after_s >= 0 else "before it"
    return f"{trace.measured_hz[called]:.3f}", f"{first.frequency_hz:.3f}", when


def _fixed_deadband(folder: Path) -> Iterator[str]:
    """From the supervisor's tables, which `verify` checks, unlike the manifest's figures."""
    tables = records.read_document(folder / "supervisor.json", FORMAT, "a supervisor's tables")
    if "fixed_deadband_hz" not in tables:
        yield "This folder records no widest fixed deadband; 'freqguard upgrade' works it out."
    elif (width_hz := stored_deadband_hz(folder)) is not None:
        widest = f"the widest safe one is {width_hz:.3f} Hz"
        yield (
            "For a plant that can only set a fixed deadband, "
            f"{widest if width_hz >= 1e-3 else 'none is safe'}. That is searched, not proved."
        )
