"""What a reader should know about a recording before trusting its events, in words."""

import math
from collections.abc import Iterator, Sequence

from freqguard.case import Case
from freqguard.screening.recordings.meter import FROZEN_S
from freqguard.screening.recordings.replay import LONGEST_PERIOD_S
from freqguard.screening.recordings.survey import COVERED
from freqguard.screening.results import Column, Event, Limits, Timing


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


def notes_on_column(column: Column, time: Timing, limits: Limits) -> Iterator[str]:
    if column.survey and column.survey.frame_s > 1.01 * (time.sample_period_s or math.inf):
        slow = column.survey.frame_s > limits.rate_window_s
        yield (
            f"The meter behind {column.name!r} updates only every {column.survey.frame_s:.3g} s, "
            "and the rows between repeat its reading."
            + " Its updates were interpolated, so extremes, rates and losses may be understated."
            * slow
        )
    if faults := _counted(
        (column.missing, "missing reading", "missing readings"),
        (column.zeros, "zero", "zeros"),
        (column.out_of_range, "reading out of range", "readings out of range"),
        (column.spikes, "reading in a spike", "readings in spikes"),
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
            f"first at {column.first_false_alarm}, near nominal or on a fault of the meter."
        )


def against_case(
    column: Column, events: Sequence[Event], case: Case, limits: Limits
) -> Iterator[str]:
    """Where the readings contradict what the case assumes, and so what its guards rest on."""
    survey, share, name = column.survey, column.outside_offset_share, repr(column.name)
    if survey is None or share is None:
        return
    safety, meter = case.safety, case.supervisor
    if share > 1 - COVERED:
        yield (
            f"{share:.0%} of the readings in {name} are further from nominal than "
            f"safety.offset_hz, {safety.offset_hz:g} Hz; {COVERED:.0%} are within "
            f"{survey.offset_hz:g} Hz. The design loss is not covered while the frequency is "
            "beyond the offset."
        )
    # Errors within a bound make second differences within four times that.
    if survey.noise_hz and survey.noise_hz * math.sqrt(6) > 4 * meter.noise_hz:
        yield (
            f"The noise in {name} reaches {survey.noise_hz:.2g} Hz, beyond supervisor.noise_hz, "
            f"{meter.noise_hz:g} Hz. The case does not cover such a meter."
        )
    frame_s = max(meter.sample_s, meter.meter_frame_s)
    if 1.05 * frame_s < survey.frame_s <= limits.rate_window_s:
        yield (
            f"The readings in {name} come every {survey.frame_s:.3g} s, but the case expects one "
            f"every {frame_s:g} s. If this is the supervisor's meter, set supervisor.meter_frame_s."
        )
    per_pu = case.grid.nominal_hz / (2 * case.grid.inertia_s)
    for word, loss_pu, key, rates in (
        ("fall", safety.loss_pu, "loss_pu", [e.fastest_fall_hz_s or 0 for e in events]),
        ("rise", safety.surplus_pu, "surplus_pu", [e.fastest_rise_hz_s or 0 for e in events]),
    ):
        side, noise_hz = (
            "under" if word == "fall" else "over",
            max(meter.noise_hz, survey.noise_hz or 0),
        )
        allowed = loss_pu * per_pu + 2 * noise_hz / max(limits.rate_window_s, survey.frame_s)
        pairs = zip(rates, events, strict=True)
        if steep := [(rate, e) for rate, e in pairs if rate > allowed and e.direction == side]:
            rate, event = max(steep, key=lambda pair: pair[0])
            yield (
                f"{_counted((len(steep), word, word + 's'))} in {name} outran the design: "
                f"{rate:.3g} Hz/s at {event.start}, where {case.user_key('safety.' + key)} at the "
                f"least inertia gives {loss_pu * per_pu:.3g} Hz/s. The loss was larger, or the "
                "inertia lower."
            )
