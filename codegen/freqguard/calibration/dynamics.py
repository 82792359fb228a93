"""What trips show of the grid, what they do not, and how well each is reproduced."""

from collections.abc import Iterator, Sequence

import numpy as np

from freqguard.calibration.estimate import (
    INERTIA,
    Estimate,
    estimate,
    fitted_keys,
    has_scale,
    ratios,
    stated,
)
from freqguard.calibration.ranges import falls_hz, ranges_for
from freqguard.calibration.results import Findings, FittedEvent
from freqguard.calibration.trips import Trip
from freqguard.case import Case
from freqguard.errors import InputError

_LOOSEST = 0.2  # a standard deviation of the design fall past which the ranges would say nothing
_WRONG_UNIT = 20.0  # a factor between a trip's fall and the case's
_POOR_FIT = 0.1  # the rms error up to twice the nadir's time, of the fall


def find_dynamics(case: Case, trips: Sequence[Trip], findings: Findings) -> None:
    def leave_alone(reason: str) -> None:
        findings.unfixed |= dict.fromkeys(fitted_keys(case), reason)

    usable = [trip for trip in trips if not trip.shortcoming()]
    for trip in trips:
        if reason := trip.shortcoming():
            onset = trip.readings.label(trip.onset.time_s)
            findings.notes.append(f"{trip.readings.source}, the trip at {onset}: {reason}.")
    if not usable:
        return leave_alone(str(trips[0].shortcoming()) if trips else "no trip was given or found")
    _check_units(case, usable)
    found = estimate(case, usable)
    if not any(map(has_scale, usable)):
        findings.notes.append(_ratios(case, found))
        leave_alone("a trip of unknown size gives only ratios")
    else:
        ranges = ranges_for(case, found)
        if ranges.spread > _LOOSEST:
            leave_alone(
                f"the trips fix the design fall only within {2 * ranges.spread:.0%}; give more, "
                "larger or more finely recorded ones"
            )
        else:
            found = ranges.estimate
            leave_alone("the trips fit as well over a wide range of it")
            findings.unfixed = {k: v for k, v in findings.unfixed.items() if k not in ranges.spans}
            findings.spans |= ranges.spans
            findings.fitted_fall_hz, findings.weakest_fall_hz = ranges.fall_hz, ranges.weakest_hz
            findings.notes += _cautions(case, found, ranges.spans)
    findings.events += [_reproduced(case, found, n) for n in range(len(usable))]
    for event in findings.events:
        if _is_poor(event):
            findings.notes.append(
                f"WARNING: {event.source}, the trip at {event.onset}, is poorly reproduced. Check "
                "its size, whether more tripped or load was shed, and the case's kind of governor."
            )
    return None


def _is_poor(event: FittedEvent) -> bool:
    nadir_s = event.time_s[(np.sign(event.fall_hz) * event.fitted_hz).argmin()]
    errors_hz = (event.recorded_hz - event.fitted_hz)[abs(event.time_s - nadir_s) <= nadir_s]
    return bool(np.sqrt(np.mean(errors_hz**2)) > _POOR_FIT * abs(event.fall_hz))


def _check_units(case: Case, trips: Sequence[Trip]) -> None:
    for trip in trips:
        if loss_pu := trip.event.loss_pu:
            expected_hz = float(falls_hz(case.at({"safety.loss_pu": abs(loss_pu)}), {})[0])
            if not 1 / _WRONG_UNIT < abs(trip.fall_hz) / expected_hz < _WRONG_UNIT:
                raise InputError(
                    f"{trip.event.place}: the frequency moves by {abs(trip.fall_hz):.2g} Hz, but "
                    f"by {expected_hz:.2g} Hz in {case.origin} after such a loss; check the "
                    "table's units, and grid.base_mva"
                )


def _ratios(case: Case, found: Estimate) -> str:
    damping, response = ratios(found.model.values(found.vector, 0))
    given = ratios(found.model.values(found.model.given, 0))
    return (
        "A trip of unknown size gives only ratios. Over 2H, damping and the governors' response "
        f"together are {damping + response:.3g} per second; the case has {sum(given):.3g}. Give "
        f"its loss_{'mw' if case.grid.base_mva else 'pu'} in an events table to fit the grid."
    )


def _cautions(case: Case, found: Estimate, spans: dict[str, tuple[float, float]]) -> Iterator[str]:
    if found.trips_differ:
        yield (
            "The trips met different grids, or some size is wrong. The ranges of inertia and "
            "response cover each trip's own."
        )
    if INERTIA in spans and spans[INERTIA][0] > stated(case, INERTIA)[0]:
        yield (
            f"The lowest {case.user_key(INERTIA)} is higher than the case had it. The ranges "
            "describe the grid at these trips: if it runs lighter at other times, widen them."
        )
    if all(fleet.reserve_pu is None for fleet in case.grid.fleets):
        largest_pu = max(
            found.model.loss_pu(found.vector, n) for n in range(len(found.model.trips))
        )
        if largest_pu < case.safety.loss_pu:
            yield (
                "No trip is as large as the design loss, so none shows whether the reserve "
                "suffices for it; state the reserve if it may not."
            )


def _reproduced(case: Case, found: Estimate, n: int) -> FittedEvent:
    model, vector, nominal_hz = found.model, found.vector, case.grid.nominal_hz
    trip, shift_s, loss_pu = model.trips[n], model.shift_s(vector, n), model.loss_pu(vector, n)
    fitted_hz = trip.start_hz + model.change_hz(vector, n, trip.time_s)
    errors_hz = (trip.deviation_hz - fitted_hz)[trip.time_s > 0]
    return FittedEvent(
        source=trip.readings.source,
        column=trip.readings.name,
        onset=trip.readings.label(round(trip.onset.time_s + shift_s, 2)),
        loss_pu=loss_pu if has_scale(trip) or found.free[0] else None,
        fall_hz=trip.fall_hz,
        rocof_hz_s=-loss_pu * nominal_hz / (2 * model.values(vector, n)[INERTIA]),
        rms_hz=float(np.sqrt(np.mean(errors_hz**2))),
        largest_hz=float(abs(errors_hz).max()),
        time_s=trip.time_s - shift_s,
        recorded_hz=nominal_hz + trip.deviation_hz,
        fitted_hz=nominal_hz + fitted_hz,
    )
