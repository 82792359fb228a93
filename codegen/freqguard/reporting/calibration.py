"""The page of `calibrate`: each event beside the fitted model, and the values that changed."""

from freqguard.calibration.results import Calibrated, FittedEvent, in_words
from freqguard.reporting import palette
from freqguard.reporting.content import (
    Block,
    Curve,
    Figure,
    Items,
    Page,
    Panel,
    Section,
    Table,
    Verdict,
)

_CAPTION = (
    "The model starts from the last reading before the onset. The gap between the two is the "
    "model's error and the grid's own wander, which grows with time."
)


def events_table(result: Calibrated) -> Table:
    base_mva = result.case.grid.base_mva
    header = ("file", "onset", f"loss ({'MW' if base_mva else 'pu'})", "fall (Hz)", "RoCoF (Hz/s)")
    rows = tuple(
        (
            event.source,
            str(event.onset),
            "unknown" if event.loss_pu is None else f"{event.loss_pu * (base_mva or 1):.4g}",
            *(f"{figure:.3f}" for figure in (event.fall_hz, event.rocof_hz_s)),
            *(f"{error_hz:.4f}" for error_hz in (event.rms_hz, event.largest_hz)),
        )
        for event in result.events
    )
    return Table("", (*header, "rms error (Hz)", "largest error (Hz)"), rows, words=2)


def changes_table(result: Calibrated) -> Table:
    rows = tuple((c.key, in_words(c.before), in_words(c.after)) for c in result.changes)
    return Table("", ("key", "was", "is"), rows)


def left_alone(result: Calibrated) -> tuple[str, ...]:
    """One line for each reason."""
    return tuple(
        f"{', '.join(key for key, own in result.unfixed.items() if own == reason)}: {reason}."
        for reason in dict.fromkeys(result.unfixed.values())
    )


def design_fall(result: Calibrated) -> str:
    if result.fitted_fall_hz is None or result.weakest_fall_hz is None:
        return "The grid's values are as the case had them."
    return (
        f"After the design loss, with no support, the fitted grid falls by "
        f"{result.fitted_fall_hz:.3f} Hz and the weakest grid in the new ranges by "
        f"{result.weakest_fall_hz:.3f} Hz."
    )


def calibration_page(result: Calibrated) -> Page:
    panels = tuple(map(_panel, result.events))
    figure = Figure("fits", "Recorded and fitted frequency", _CAPTION, {(): panels})
    values: tuple[Block, ...] = (
        *[changes_table(result)] * bool(result.changes),
        *[Items("Left alone", left_alone(result))] * bool(result.unfixed),
    )
    sections = (
        Section("events", "Events", (figure, events_table(result))),
        Section("values", "Values", values),
    )
    is_sound = result.fitted_fall_hz and not any("WARNING" in note for note in result.notes)
    verdict = Verdict("good" if is_sound else "caution", design_fall(result), result.notes)
    return Page(result.name, verdict, sections, None, "Calibration")


def _panel(event: FittedEvent) -> Panel:
    marks = (
        Curve("recorded", event.time_s, event.recorded_hz, palette.PATH, "points"),
        Curve("fitted model", event.time_s, event.fitted_hz, palette.MAIN),
    )
    name = event.source.replace("\\", "/").rpartition("/")[2]
    span = max(float(event.time_s[0]), -10), float(event.time_s[-1])
    return Panel(f"{name}, {event.onset}", "time from the onset (s)", "frequency (Hz)", marks, span)
