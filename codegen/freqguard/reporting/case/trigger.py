"""The trade that `trigger_hz` makes: more activations, for a larger loss held."""

from collections.abc import Iterator, Sequence

import numpy as np

from freqguard.case import Case
from freqguard.design.corners import Corners
from freqguard.design.trigger_trade import MOST_LOSS, activating_losses_pu, largest_losses_pu
from freqguard.reporting import palette
from freqguard.reporting.case.units import power_unit
from freqguard.reporting.content import Curve, Figure, Mark, Panel, Rule, Section, Table
from freqguard.screening import Usage

_LEVELS = 7
_EARLIEST = 0.3  # of the widest safe deadband


def trigger_levels(case: Case, widest_hz: float | None) -> list[float]:
    """Triggers from about the pre-event offset to the widest safe deadband, and the case's."""
    earliest_hz = max(case.safety.offset_hz, _EARLIEST * (widest_hz or 0))
    if not widest_hz or earliest_hz >= widest_hz:
        return []
    spread = np.linspace(earliest_hz, widest_hz, _LEVELS)[:-1]
    own_hz = min(case.supervisor.trigger_hz or widest_hz, widest_hz)
    return sorted(
        {*(float(f"{hz:.2g}") for hz in spread if hz < 0.95 * widest_hz), own_hz, widest_hz}
    )


def trigger_sections(
    corners: Corners, levels_hz: list[float], usage: Sequence[Usage]
) -> Iterator[Section]:
    """`usage` is that of any recordings, with a fixed deadband at each of the levels."""
    if not levels_hz:
        return
    case, (unit, scale) = corners.case, power_unit(corners.case)
    held = np.min([largest_losses_pu(modes, levels_hz) for modes in corners.models], axis=0)
    extra = scale * (held - case.safety.loss_pu)
    least = scale * np.array(activating_losses_pu(corners.models[0], levels_hz))
    # A trigger adds to the supervisor's own activations; it takes none away.
    yearly = {each.deadband_hz: each.activations_per_year for each in usage}
    counts = np.array([max(yearly[hz], yearly[None]) for hz in levels_hz if usage])
    extra_label = f"extra loss held ({unit})"
    least_label = f"smallest loss that activates ({unit})"

    def marks(x: np.ndarray, y: np.ndarray) -> tuple[Mark, ...]:
        own = np.array(levels_hz) == case.supervisor.trigger_hz
        return (
            Curve("with a trigger", x, y, palette.MAIN),
            Curve("with a trigger", x, y, palette.MAIN, "points"),
            *[Curve("this case's trigger", x[own], y[own], palette.DEADBAND, "points")]
            * int(own.any()),
        )

    triggers = np.array(levels_hz)
    buys = (*marks(triggers, extra), Rule("the design loss", "y", 0, palette.ZERO))
    cost_label, cost = ("activations (a year)", counts) if usage else (least_label, least)
    panels = (
        Panel("What a sooner trigger buys", "trigger_hz (Hz)", extra_label, buys),
        Panel("What it costs", extra_label, cost_label, marks(extra, cost)),
    )
    source = (
        "Activations are scaled from the recordings below, and rest on what is said there."
        if usage
        else "Give --recordings to see the cost in activations a year."
    )
    caption = (
        "The guards wait as long as the design loss allows, which leaves little for a "
        f"larger one. supervisor.trigger_hz calls support sooner, and more often. {source}"
    )
    columns = [triggers, extra, least, *[counts] * bool(usage)]
    header = ("trigger_hz (Hz)", extra_label, least_label, "activations a year")[: len(columns)]
    table = Table(
        "",
        (header[0], *(name[0].upper() + name[1:] for name in header[1:])),
        tuple(
            tuple(f"{float(f'{x:.3g}'):,.10g}" for x in row) for row in zip(*columns, strict=True)
        ),
        "The extra loss comes in one step with the design loss, at the pre-event offset, on the "
        f"linear model at the proved corners; up to {MOST_LOSS:g} times the design loss is tried. "
        "Support is taken to stay on. This is searched, not proved. The smallest loss is from "
        "nominal, at the weakest corner.",
        words=0,
    )
    figure = Figure("trigger", "Activations against the extra loss held", caption, {(): panels})
    yield Section("trigger", "A sooner trigger", (figure, table))
