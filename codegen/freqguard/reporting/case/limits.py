"""Each deadband and window beside its exact limit."""

from collections.abc import Iterator

from freqguard.design.figures import LOSS_AT_S, Deadband, Span, Window
from freqguard.design.switching import truly_safe
from freqguard.reporting.case.design_runs import DesignRuns
from freqguard.reporting.content import Section, Table

_ORACLE_ERROR = 1e-3  # as a share; the exact limits are themselves found in floating point


def limits_section(studies: list[DesignRuns]) -> Section:
    several = len(studies) > 1

    def table(title: str, header: tuple[str, ...], rows: list[tuple[str, ...]], note: str) -> Table:
        shown = tuple(row if several else row[1:] for row in rows)
        return Table(title, (*("At",) * several, "Switch", *header), shown, note, 1 + several)

    entering = table(
        "Deadbands: how far the frequency may fall before support must begin",
        ("Guard (Hz)", "Exact (Hz)", "Share", "Guard (s)", "Exact (s)"),
        [(runs.label, *_deadband_row(row)) for runs in studies for row in runs.deadbands],
        "These are the guards alone, and no setting for a plant: the supervisor switches earlier, "
        "by its latency, the meter's lag and its allowances.",
    )
    leaving = table(
        "Windows: when support may be stepped down",
        ("Entered at (Hz)", "Guard (s)", "Exact (s)"),
        [(runs.label, *_window_row(row)) for runs in studies for row in runs.windows],
        "Support begins when the frequency has fallen by the amount in 'Entered at'.",
    )
    case = studies[0].case
    about = (
        "Measured for this page by running the generated guards along the design loss, which comes "
        f"at {LOSS_AT_S:g} s. 'Exact' is the best that any guard could allow on the same model."
    )
    if case.safety.offset_hz:
        about += f" The pre-event offset is {case.safety.offset_hz:g} Hz below nominal."
    if case.grid.inertia_max_s > case.grid.inertia_s:
        about += " Each band of inertia is measured at its lowest value."
    if case.grid.inertia_bands > 1:
        about += " Until the supervisor is told the inertia, every band's guard must agree."
    if studies[0].corner is not None:
        about += " Every corner's guard must agree."
    if not entering.rows:
        about = "The case has one mode, so there is no switch to time."
    tables = (each for each in (entering, leaving) if each.rows)
    return Section("limits", "Deadbands and windows", (about, *tables))


def contradictions(runs: DesignRuns) -> Iterator[str]:
    """A sound guard never beats the exact limit, so this is silent unless something is wrong."""
    for row in runs.deadbands:
        guard_s, exact_s = (
            _last_s(row.guard_s, row.always_accepted),
            _last_s(row.exact_s, row.never_too_late),
        )
        if guard_s > exact_s * (1 + _ORACLE_ERROR):
            yield f"At {runs.label}, a guard allows the switch to mode {row.mode} too late."
    for window in runs.windows:
        states = runs.entered(window.before).samples[1]
        allowed = states[runs.accepts(window.after)(states)]
        if not truly_safe(runs.held(window.after).mode, 1 + _ORACLE_ERROR)(allowed).all():
            yield (
                f"At {runs.label}, a guard allows an unsafe step down from mode {window.before} "
                f"to mode {window.after}."
            )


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
        cell(row.guard_hz, row.always_accepted, ".4f"),
        cell(row.exact_hz, row.never_too_late, ".4f"),
        share,
        cell(row.guard_s, row.always_accepted, ".3f"),
        cell(row.exact_s, row.never_too_late, ".3f"),
    )


def _window_row(row: Window) -> tuple[str, ...]:
    switch = f"{row.before} → {row.after}"
    return switch, f"{row.entered_hz:.3f}", _span(row.guard), _span(row.exact)


def _span(span: Span | None) -> str:
    if span is None:
        return "none"
    if span.closes_s is None:
        return f"from {span.opens_s:.3f}"
    return f"{span.opens_s:.3f} to {span.closes_s:.2f}"
