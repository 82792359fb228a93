"""Each deadband and window beside its exact limit."""

from collections.abc import Iterator

from freqguard.design.figures import LOSS_AT_S, Deadband, Span, Window
from freqguard.reporting.case.design_runs import DesignRuns
from freqguard.reporting.content import Section, Table

_ORACLE_ERROR = 1e-3  # of a time; the exact limits are themselves found in floating point


def limits_section(studies: list[DesignRuns]) -> Section:
    banded = len(studies) > 1
    inertia = ("H (s)",) * banded

    def table(title: str, header: tuple[str, ...], rows: list[tuple[str, ...]], note: str) -> Table:
        shown = tuple(row if banded else (row[0], *row[2:]) for row in rows)
        return Table(title, ("Switch", *inertia, *header), shown, note)

    entering = table(
        "Deadbands: how far the frequency may fall before support must begin",
        ("Guard (Hz)", "Exact (Hz)", "Share", "Guard (s)", "Exact (s)"),
        [_deadband_row(row) for design_runs in studies for row in design_runs.deadbands],
        "The supervisor switches earlier than this, by its latency and its allowances.",
    )
    leaving = table(
        "Windows: when support may be stepped down",
        ("Entered at (Hz)", "Guard (s)", "Exact (s)"),
        [_window_row(row) for design_runs in studies for row in design_runs.windows],
        "Support begins when the frequency has fallen by the amount in 'Entered at'.",
    )
    about = (
        "Measured for this page by running the generated guards along the design loss, which comes "
        f"at {LOSS_AT_S:g} s. 'Exact' is the best that any guard could allow on the same model."
    )
    if studies[0].case.grid.inertia_max_s > studies[0].inertia_s:
        about += " Each band of inertia is measured at its lowest value."
    if banded:
        about += " Until the supervisor is told the inertia, every band's guard must agree."
    if not entering.rows:
        about = "The case has one mode, so there is no switch to time."
    tables = (each for each in (entering, leaving) if each.rows)
    return Section("limits", "Deadbands and windows", (about, *tables))


def contradictions(design_runs: DesignRuns) -> Iterator[str]:
    """A sound guard never beats the exact limit, so this is silent unless something is wrong."""
    for row in design_runs.deadbands:
        guard_s, exact_s = (
            _last_s(row.guard_s, row.always_accepted),
            _last_s(row.exact_s, row.never_too_late),
        )
        if guard_s > exact_s * (1 + _ORACLE_ERROR):
            yield f"At {design_runs.label}, a guard allows the switch to mode {row.mode} too late."


def _last_s(time_s: float | None, always: bool) -> float:
    return float("inf") if always else time_s or 0.0


def _deadband_row(row: Deadband) -> tuple[str, ...]:
    def cell(value: float | None, always: bool, form: str) -> str:
        return "any" if always else "none" if value is None else format(value, form)

    share = (
        "–" if row.guard_hz is None or not row.exact_hz else f"{row.guard_hz / row.exact_hz:.1%}"
    )
    return (
        f"1 → {row.mode}",
        f"{row.inertia_s:.3g}",
        cell(row.guard_hz, row.always_accepted, ".4f"),
        cell(row.exact_hz, row.never_too_late, ".4f"),
        share,
        cell(row.guard_s, row.always_accepted, ".3f"),
        cell(row.exact_s, row.never_too_late, ".3f"),
    )


def _window_row(row: Window) -> tuple[str, ...]:
    switch = f"{row.before} → {row.after}"
    return (
        switch,
        f"{row.inertia_s:.3g}",
        f"{row.entered_hz:.3f}",
        _span(row.guard),
        _span(row.exact),
    )


def _span(span: Span | None) -> str:
    if span is None:
        return "none"
    if span.closes_s is None:
        return f"from {span.opens_s:.3f}"
    return f"{span.opens_s:.3f} to {span.closes_s:.2f}"
