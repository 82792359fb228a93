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
from freqguard.case import Case, Grid, Network
from freqguard.case.examples import check_new_file
from freqguard.case.names import MAX_LENGTH, check_name
from freqguard.case.network import network_from
from freqguard.errors import InputError
from freqguard.files.atomic import write_file
from freqguard.interrupts import interruptible
from freqguard.networks.case_text import Draft
from freqguard.networks.files import Files, is_stock, locate
from freqguard.networks.fitting import GOVERNORS, fit
from freqguard.networks.live import LiveNetwork
from freqguard.networks.trip import STEP_S, Trip, record_trip, surplus_peak_hz
from freqguard.sizing.derived_support import closed_loop_gap_hz, with_surplus, workable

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
) -> Derived:
    """Simulate a trip in ANDES, fit the one-frequency model to it, and write the case `output`.

    `network` is an xlsx, json or PSS/E raw file, or the name of one of ANDES's stock cases.
    `trip`, `dynamics`, `bus` and `loads` are the keys of the case's [network] table.
    `limit_hz` and `wind_mw` default to illustrative values, `governor` to the simplest that fits,
    and `name` to that of `output`. The fit covers `duration_s` from the trip.
    An existing `output` is replaced only with `overwrite`.
    """
    path = Path(output)
    settings = network_from(
        "derive", file=network, dynamics=dynamics, trip=trip, bus=bus, loads=loads
    )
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
        live = LiveNetwork(settings, files)
        tripped_mw = sum(machine.output_mw for machine in live.tripped)
        if tripped_mw <= 0:
            raise InputError(f"{live.name}: trip: {live.tripped[0]} generates nothing")
        record = record_trip(live, duration_s)
        base_mva = float(f"{sum(machine.rating_mva for machine in live.remaining):.6g}")
        inertia_s = live.stored_mws / base_mva
        known = Grid(live.nominal_hz, base_mva, inertia_s, inertia_s, 1, 0, 1, "simple", 1)
        fitted = fit(known, tripped_mw / base_mva, STEP_S, record.fall_hz, governor)
        draft = Draft(
            name=name,
            origin=str(path),
            network=_as_recorded(settings, files, live, path),
            fit=fitted,
            wind_mw=wind_mw or float(f"{_WIND_SHARE * (live.load_mw or base_mva):.2g}"),
            wind_is_given=wind_mw is not None,
            limit_hz=limit_hz or 10,
            limit_is_given=limit_hz is not None,
            margin_hz=_margin_hz(fitted.largest_hz),
        )
        draft, gap_hz = _with_margin(workable(draft), settings, files, duration_s)
        loss_mw = fitted.loss_pu * base_mva
        rise_hz = surplus_peak_hz(LiveNetwork(settings, files), loss_mw, duration_s)
        draft = with_surplus(draft, loss_mw, rise_hz)

    nadir_hz = live.nominal_hz + float(record.fall_hz.min())
    notes = (*live.notes, *_notes(draft, record, rise_hz))
    summary = (
        f"Derived by 'freqguard derive' from {draft.network.file} and the trip of "
        f"{' and '.join(map(str, live.tripped))}. With no support its centre of inertia falls to "
        f"{nadir_hz:.3f} Hz. Over {duration_s:g} s this model is within {fitted.largest_hz:.4f} Hz "
        f"of that response, and within {gap_hz:.4f} Hz with the fleet's support."
    )
    write_file(path, replace(draft, preamble=(summary, *notes)).text())
    return Derived(
        path=path,
        network=settings.file,
        tripped=tuple(machine.name for machine in live.tripped),
        tripped_mw=tripped_mw,
        loss_mw=loss_mw,
        base_mva=base_mva,
        inertia_s=inertia_s,
        governor=fitted.grid.governor,
        nadir_hz=nadir_hz,
        lowest_machine_hz=record.lowest_machine_hz,
        fit_rms_hz=fitted.rms_hz,
        fit_largest_hz=fitted.largest_hz,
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
    )


def _with_margin(
    draft: Draft, settings: Network, files: Files, duration_s: float
) -> tuple[Draft, float]:
    """A wider margin may call for other gains, whose gap is then measured in turn."""
    while True:
        gap_hz = closed_loop_gap_hz(draft.case(), LiveNetwork(settings, files), duration_s)
        if _margin_hz(gap_hz) <= draft.margin_hz:
            return draft, gap_hz
        measured, draft = draft, workable(replace(draft, margin_hz=_margin_hz(gap_hz)))
        if draft.strength == measured.strength:
            return draft, gap_hz


def _margin_hz(gap_hz: float) -> float:
    return max(_LEAST_MARGIN_HZ, math.ceil(1000 * _HEADROOM * gap_hz) / 1000)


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
    )


def _notes(draft: Draft, record: Trip, rise_hz: float) -> Iterator[str]:
    fall_hz = -record.fall_hz.min()
    if fall_hz < draft.limit_hz:
        yield f"This trip stays within {draft.limit_hz:g} Hz with no support."
    if draft.fit.largest_hz > _POOR_FIT * fall_hz:
        yield "The fit is poor: one frequency and a linear governor do not describe this trip well."
    if record.saturated:
        yield (
            f"Governors reach a limit at {_some(record.saturated)}. The model has no limits, so "
            "it holds for a trip of this size only."
        )
    if draft.surplus_mw:
        rise = f"rises by {rise_hz:.3f} Hz" if rise_hz < math.inf else "does not settle"
        stuck = f" Governors start at their lower limit at {_some(record.at_minimum)}."
        yield (
            f"After a loss of load as large as the trip the frequency {rise}, which is worse than "
            f"the model says, so the case claims only {draft.surplus_mw:g} MW on that side."
            + stuck
            * bool(record.at_minimum)
        )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)
