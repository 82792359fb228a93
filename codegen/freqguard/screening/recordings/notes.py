"""What a reader should know about a recording before trusting its events, in words."""

from collections.abc import Iterator

from freqguard.screening.recordings.meter import FROZEN_S
from freqguard.screening.recordings.replay import LONGEST_PERIOD_S
from freqguard.screening.results import Column, Limits, Timing


def _counted(*counts: tuple[int, str, str]) -> str:
    return ", ".join(f"{n:,} {one if n == 1 else many}" for n, one, many in counts if n)


def notes_on_time(time: Timing, limits: Limits, first_unreadable: str) -> Iterator[str]:
    period_s = time.sample_period_s or 0
    if period_s > LONGEST_PERIOD_S:
        yield f"Samples are {period_s:g} s apart: too far apart to replay the supervisor at all."
    elif period_s > limits.rate_window_s:
        yield (
            f"Samples are {period_s:g} s apart: too far apart for switch times to mean anything, "
            f"which takes {limits.rate_window_s:g} s or less. They were interpolated, not held. "
            "Extremes, rates and losses may be understated."
        )
    longest = f"{time.longest_gap_s:g} s"
    if faults := _counted(
        (time.gaps, f"gap of {longest}", f"gaps of up to {longest}"),
        (time.repeated, "repeated time", "repeated times"),
        (time.unordered, "step back, put in order", "steps back, put in order"),
        (time.clock_changes, "clock change", "clock changes"),
    ):
        yield f"Time: {faults}."
    if rows := _counted((time.unreadable_rows, "row", "rows")):
        yield f"Left out: {rows} with no readable time; {first_unreadable}."


def notes_on_column(column: Column) -> Iterator[str]:
    if faults := _counted(
        (column.missing, "missing reading", "missing readings"),
        (column.zeros, "zero", "zeros"),
        (column.out_of_range, "reading out of range", "readings out of range"),
        (column.spikes, "one-sample spike", "one-sample spikes"),
        (column.dead_meter, "reading of a dead meter", "readings of a dead meter"),
    ):
        yield f"Left out of {column.name!r}: {faults}."
    if beyond := _counted((column.left_out_beyond_limit, "reading", "readings")):
        yield f"What was left out of {column.name!r} includes {beyond} beyond the limit."
    for stretch in column.dead_stretches[:3]:
        doubt = " It lost its supply, or the grid collapsed." * (stretch.kind == "run down")
        yield f"The meter was {stretch.kind} from {stretch.start} to {stretch.end}.{doubt}"
    if column.unchanging:
        yield (
            f"{column.name!r} did not change for {FROZEN_S / 60:g} minutes or more, over "
            f"{column.unchanging:,} readings. They count as valid, but the meter may have frozen."
        )
    if column.false_alarms:
        times = "once" if column.false_alarms == 1 else f"{column.false_alarms:,} times"
        yield (
            f"With no event in {column.name!r}, the supervisor would have entered support {times}, "
            f"first at {column.first_false_alarm}, near nominal or on a reading that it "
            "distrusts. Compare the meter's noise with the case's noise_hz."
        )
