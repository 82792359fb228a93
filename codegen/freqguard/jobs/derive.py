"""`derive`: from a network and a trip to a case file."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from freqguard.arguments import within
from freqguard.case import Case, Grid, Network, keys
from freqguard.case.examples import check_new_file
from freqguard.case.names import MAX_LENGTH, check_name
from freqguard.case.network import network_from
from freqguard.errors import InputError
from freqguard.files.atomic import write_file
from freqguard.interrupts import interruptible
from freqguard.networks.case_text import Draft
from freqguard.networks.files import Files, is_stock, locate
from freqguard.networks.fitting import GOVERNORS, Fit, fit, refit
from freqguard.networks.fleet_fitting import Readings, meter_lag_s
from freqguard.networks.live import LiveNetwork
from freqguard.networks.names import listed
from freqguard.networks.trip import STEP_S, Trip, identify_turbine, record_trip, surplus_peak_hz
from freqguard.sizing.derived_support import supported_trip, with_surplus, workable

_WIND_SHARE = 0.3  # of the load
_HEADROOM = 1.25  # the margin over the gap, for switches at other times than those tried
_LEAST_MARGIN_HZ = 0.002
_POOR_FIT = 0.1  # of the fall


@dataclass(frozen=True)
class Derived:
    path: Path
    network: str
    tripped: tuple[str, ...]
    tripped_mw: float
    loss_mw: float  # fitted
    base_mva: float
    inertia_s: float
    governor: str
    nadir_hz: float  # of the network's centre of inertia, with no support
    lowest_machine_hz: float
    fit_rms_hz: float
    fit_largest_hz: float
    closed_loop_gap_hz: float
    surplus_rise_hz: float  # after a loss of load of `loss_mw`; infinite if it does not settle
    margin_hz: float
    limit_hz: float
    wind_mw: float
    bus: str
    notes: tuple[str, ...]
    case: Case = field(repr=False)
    time_s: np.ndarray = field(repr=False, compare=False)  # from the trip
    network_hz: np.ndarray = field(repr=False, compare=False)
    meter_time_s: float | None = None  # these two are fitted with a meter at the bus
    noise_hz: float | None = None


@interruptible()
def derive(
    network: str | PathLike[str],
    output: str | PathLike[str],
    *,
    trip: str | Sequence[str] | None = None,
    dynamics: str | PathLike[str] | None = None,
    bus: str | int | None = None,
    loads: str | None = None,
    limit_hz: float | None = None,
    wind_mw: float | None = None,
    governor: str | None = None,
    duration_s: float = 25.0,
    name: str | None = None,
    overwrite: bool = False,
    meter: str | None = None,
    turbine: str | None = None,
    also_trip: Sequence[str | Sequence[str]] = (),
    accept_replaced: bool = False,
) -> Derived:
    """Simulate a trip in ANDES, fit the one-frequency model to it, and write the case `output`.

    `network` is an xlsx, json or PSS/E raw file, or the name of one of ANDES's stock cases.
    `trip`, `dynamics`, `bus`, `loads`, `meter` and `turbine` are keys of the case's [network].
    Each entry of `also_trip` is another event, of one machine or several; the case then has ranges.
    A governor that ANDES reads as another model is refused, unless `accept_replaced`; so is a
    missing machine model, and a power flow that differs from the one stored in a raw file.
    `limit_hz` and `wind_mw` default to illustrative values, `governor` to the simplest that fits,
    and `name` to that of `output`. The fit covers `duration_s` from the trip.
    An existing `output` is replaced only with `overwrite`.
    """
    path = Path(output)
    given = {"dynamics": dynamics, "bus": bus, "loads": loads, "meter": meter, "turbine": turbine}
    events = [also_trip] if isinstance(also_trip, str) else also_trip
    settings, *further = (
        network_from("derive", file=network, trip=event, **given) for event in (trip, *events)
    )
    if turbine is not None and wind_mw is not None:
        raise InputError("wind_mw: the network's own turbine has its own rating; give one")
    within("duration_s", duration_s, 2, 600)
    limit_hz = None if limit_hz is None else within("limit_hz", limit_hz, 0.001, 10)
    wind_mw = None if wind_mw is None else within("wind_mw", wind_mw, 0.001, 1e8)
    if governor not in (None, *GOVERNORS):
        raise InputError(f"governor: {governor!r} is not one of {', '.join(GOVERNORS)}")
    name = _name_from(path) if name is None else check_name(name, "name")
    files = locate(settings)
    check_new_file(path, overwrite)
    if path.exists() and any(path.samefile(source) for source in files if source):
        raise InputError(f"{path}: is the network's own file; choose another name for the case")

    with threadpool_limits(1):
        lives = [LiveNetwork(event, files) for event in (settings, *further)]
        live = lives[0]
        if not accept_replaced:
            live.refuse_changes()
        outputs_mw = [_tripped_mw(each) for each in lives]
        pulse = identify_turbine(LiveNetwork(settings, files)) if live.turbine else None
        records = [record_trip(each, duration_s) for each in lives]
        base_mva = float(f"{sum(machine.rating_mva for machine in live.remaining):.6g}")
        fits = _fits(lives, records, base_mva, governor)
        largest_hz = max(found.largest_hz for found in fits)
        wind_mw = live.turbine.rating_mw if live.turbine else wind_mw
        readings = [record.readings for record in records]
        draft = Draft(
            name=name,
            origin=str(path),
            network=_as_recorded(settings, files, live, path),
            fit=fits[0],
            wind_mw=wind_mw or float(f"{_WIND_SHARE * (live.load_mw or base_mva):.2g}"),
            wind_is_given=wind_mw is not None,
            limit_hz=limit_hz or 10,
            limit_is_given=limit_hz is not None,
            margin_hz=0.0,
            other_fits=tuple(fits[1:]),
            meter_time_s=meter_lag_s(readings) if live.has_meter else None,
            turbine=pulse,
            rotor_noise_hz=_with_headroom(max(record.rotor_swing_hz for record in records)),
        )
        draft = workable(_widened(draft, largest_hz, readings))
        draft, gap_hz = _with_margin(draft, (settings, *further), files, duration_s)
        loss_mw = max(found.loss_pu for found in fits) * base_mva
        rise_hz = surplus_peak_hz(LiveNetwork(settings, files), loss_mw, duration_s)
        draft = with_surplus(draft, loss_mw, rise_hz)

    record = records[0]
    nadir_hz = live.nominal_hz + float(record.fall_hz.min())
    notes = (*live.notes, *_further_trips(lives, records, fits), *_notes(draft, records, rise_hz))
    summary = (
        f"Derived by 'freqguard derive' from {draft.network.file} and the trip of "
        f"{_machines(live)}. With no support its centre of inertia falls to "
        f"{nadir_hz:.3f} Hz. Over {duration_s:g} s this model is within {largest_hz:.4f} Hz "
        f"of {'each trip' if further else 'that response'}, and within {gap_hz:.4f} Hz with the "
        "fleet's support."
    )
    write_file(path, replace(draft, preamble=(summary, *notes)).text())
    return Derived(
        path=path,
        network=settings.file,
        tripped=tuple(machine.name for machine in live.tripped),
        tripped_mw=outputs_mw[0],
        loss_mw=loss_mw,
        base_mva=base_mva,
        inertia_s=min(found.grid.inertia_s for found in fits),
        governor=fits[0].grid.governor,
        nadir_hz=nadir_hz,
        lowest_machine_hz=record.lowest_machine_hz,
        fit_rms_hz=max(found.rms_hz for found in fits),
        fit_largest_hz=largest_hz,
        closed_loop_gap_hz=gap_hz,
        surplus_rise_hz=rise_hz,
        margin_hz=draft.margin_hz,
        limit_hz=draft.limit_hz,
        wind_mw=draft.wind_mw,
        bus=live.bus,
        notes=notes,
        case=draft.case(),
        time_s=STEP_S * np.arange(len(record.fall_hz)),
        network_hz=live.nominal_hz + record.fall_hz,
        meter_time_s=draft.meter_time_s,
        noise_hz=draft.noise_hz or None,
    )


def _tripped_mw(live: LiveNetwork) -> float:
    if (output_mw := sum(machine.output_mw for machine in live.tripped)) <= 0:
        raise InputError(f"{live.name}: trip: {live.tripped[0]} generates nothing")
    return output_mw


def _fits(
    lives: list[LiveNetwork], records: list[Trip], base_mva: float, governor: str | None
) -> list[Fit]:
    fits: list[Fit] = []
    for live, record in zip(lives, records, strict=True):
        inertia_s = live.stored_mws / base_mva
        trip = _tripped_mw(live) / base_mva, STEP_S, record.fall_hz
        if fits:
            known = replace(fits[0].grid, inertia_s=inertia_s, inertia_max_s=inertia_s)
            fits.append(refit(known, *trip))
        else:
            known = Grid(live.nominal_hz, base_mva, inertia_s, inertia_s, 1, 0, 1, "simple", 1)
            fits.append(fit(known, *trip, governor))
    return fits


def _with_margin(
    draft: Draft, events: Sequence[Network], files: Files, duration_s: float
) -> tuple[Draft, float]:
    """A wider margin may call for other gains, whose gap is then measured in turn."""
    while True:
        runs = [
            supported_trip(draft.for_trip(found).case(), LiveNetwork(event, files), duration_s)
            for found, event in zip(draft.fits, events, strict=True)
        ]
        gaps_hz, readings = zip(*runs, strict=True)
        measured, draft = draft, _widened(draft, max(gaps_hz), readings)
        if draft != measured:
            draft = workable(draft)
        if draft.strength == measured.strength:
            return draft, max(gaps_hz)


def _widened(draft: Draft, gap_hz: float, runs: Sequence[Readings]) -> Draft:
    """With a margin for this gap too, and noise for the swing in these runs."""
    draft = replace(draft, margin_hz=max(draft.margin_hz, _with_headroom(gap_hz)))
    if draft.meter_time_s is None:
        return draft
    swing_hz = max(run.swing_hz(draft.meter_time_s) for run in runs)
    if (noise_hz := _with_headroom(swing_hz)) > (keys.SUPERVISOR["noise_hz"].high or 0):
        raise InputError(
            f"{draft.network.file}: the meter at bus {draft.network.bus} swings by "
            f"{swing_hz:.3f} Hz about the centre of inertia, which is more than "
            "supervisor.noise_hz can carry; try a stronger --bus or a smaller --wind"
        )
    return replace(draft, noise_hz=max(draft.noise_hz, noise_hz))


def _with_headroom(error_hz: float) -> float:
    return max(_LEAST_MARGIN_HZ, math.ceil(1000 * _HEADROOM * error_hz) / 1000)


def _name_from(path: Path) -> str:
    words = "_".join(re.findall("[A-Za-z0-9]+", path.stem))[:MAX_LENGTH].rstrip("_")
    try:
        return check_name(words, "name")
    except InputError:
        return "derived"


def _as_recorded(settings: Network, files: Files, live: LiveNetwork, output: Path) -> Network:
    """With each default spelt out, and paths that start at the case file."""

    def place(given: str, found: Path) -> str:
        if is_stock(found) and not Path(given).is_absolute():
            return given
        try:
            return Path(os.path.relpath(found, output.parent)).as_posix()
        except ValueError:  # on another drive
            return found.absolute().as_posix()

    dynamics = settings.dynamics
    return replace(
        settings,
        file=place(settings.file, files.main),
        dynamics=place(dynamics, files.dynamics) if dynamics and files.dynamics else None,
        trip=tuple(machine.name for machine in live.tripped),
        bus=live.bus,
        turbine=live.turbine.name if live.turbine else None,
    )


def _machines(live: LiveNetwork) -> str:
    return " and ".join(map(str, live.tripped))


def _further_trips(lives: list[LiveNetwork], records: list[Trip], fits: list[Fit]) -> Iterator[str]:
    for live, record, found in list(zip(lives, records, fits, strict=True))[1:]:
        yield (
            f"The ranges also cover the trip of {_machines(live)}, which falls to "
            f"{live.nominal_hz + record.fall_hz.min():.3f} Hz and is fitted within "
            f"{found.largest_hz:.4f} Hz."
        )


def _notes(draft: Draft, records: list[Trip], rise_hz: float) -> Iterator[str]:
    record, falls_hz = records[0], [-each.fall_hz.min() for each in records]
    if max(falls_hz) < draft.limit_hz:
        which = "Each" if draft.other_fits else "This"
        yield f"{which} trip stays within {draft.limit_hz:g} Hz with no support."
    if any(f.largest_hz > _POOR_FIT * hz for f, hz in zip(draft.fits, falls_hz, strict=True)):
        yield "The fit is poor: one frequency and a linear governor do not describe this trip well."
    if on_bounds := list(dict.fromkeys(words for each in draft.fits for words in each.on_bounds)):
        yield (
            f"The fit ends on a bound, with {' and '.join(on_bounds)}. Such a value says nothing "
            "of the network's own; rely on the fit's error."
        )
    if draft.turbine:
        yield (
            f"The turbine's model follows a pulse of command within "
            f"{draft.turbine.largest_share:.0%}. It leaves out the shaft and the slow controls."
        )
    if saturated := sorted({name for each in records for name in each.saturated}):
        yield (
            f"Governors reach a limit at {listed(saturated, 6)}. The model has no limits, so "
            "it holds for a trip of this size only."
        )
    if draft.surplus_mw:
        rise = f"rises by {rise_hz:.3f} Hz" if rise_hz < math.inf else "does not settle"
        stuck = f" Governors start at their lower limit at {listed(record.at_minimum, 6)}."
        yield (
            f"After a loss of load as large as the trip the frequency {rise}, which is worse than "
            f"the model says, so the case claims only {draft.surplus_mw:g} MW on that side."
            + stuck
            * bool(record.at_minimum)
        )
