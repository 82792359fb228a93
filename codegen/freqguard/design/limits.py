"""What the design events ask of the plant, by the linear model, beside what it can give."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from freqguard.case import Battery, Case
from freqguard.design.corners import Corners
from freqguard.design.events import (
    entry_states,
    governors_power,
    latest_switch,
    path,
    source_powers,
    way_home,
)
from freqguard.design.modes import Modes
from freqguard.design.requirements import energy_mwh
from freqguard.design.winds import wind_ends
from freqguard.models.demands import Demands, demands

_RISEN, _FADED = 0.9, 0.5  # of the power's peak


@dataclass(frozen=True)
class Boost:
    """The support mode's, begun as late as is safe and ended as soon, at the weakest corner.

    The last two are None if it can never be ended.
    """

    source: str
    boost_pu: float
    boost_mw: float | None
    share_of_rating: float | None
    rise_s: float  # from the command until the power is at 90% of its peak
    sustained_s: float  # if it is held, until the power has faded to half its peak; or infinite
    duration_s: float | None  # until the first step down
    recovery_dip_pu: float | None  # the most by which the power then falls short of what it was


@dataclass(frozen=True)
class Limits:
    """Over both design events, with support begun at any safe instant and then held."""

    demands: Demands
    boosts: tuple[Boost, ...]
    # Until support has ended, for each battery that states no energy; the others are requirements.
    energy_mwh: Mapping[str, float] = field(default_factory=dict)


def design_limits(corners: Corners) -> Limits:
    """At each corner, both ends of the wind and both ends of the inertia. For a checked case."""
    case, peaks, governors, speeds = corners.case, [], [], []
    known = {modes.case: modes for modes in corners.models}
    ends = wind_ends(case)
    for windy in dict.fromkeys(modes.case.at(end) for modes in corners.models for end in ends):
        modes = known.get(windy) or Modes(windy)
        rotors = [rotor.index for rotor in modes.plant.rotors]
        rest_hz = np.array([rotor.speed_hz for rotor in modes.plant.rotors])
        for inertia_s in {case.grid.inertia_s, case.grid.inertia_max_s}:
            runs = {side: _run(side, inertia_s) for side in {modes, modes.mirrored}}
            for sign, side in ((1, modes), (-1, modes.mirrored)):
                mode, states = runs[side]
                powers = source_powers(side, mode, inertia_s, states)
                peaks.append(sign * _largest(powers))
                governors.append(sign * _largest(governors_power(side, states)))
                speeds.append(rest_hz + (sign * states[:, rotors]).min(axis=0))
    asked = demands(
        case,
        _largest(np.array(peaks)).tolist(),
        float(_largest(np.array(governors))),
        np.min(speeds, axis=0).tolist(),
    )
    energies = {
        asked.sources[n].source: energy_mwh(corners.models, n)
        for n, source in enumerate(case.sources)
        if isinstance(source, Battery) and case.grid.base_mva and not source.energy_mwh
    }
    return Limits(asked, tuple(_boosts(case, corners.models[0], asked)), energies)


def _run(modes: Modes, inertia_s: float) -> tuple[int, np.ndarray]:
    """The mode that meets the design event, and every state that it may pass through."""
    mode = modes.case.supervisor.support
    switch = latest_switch(modes, mode, inertia_s)
    if switch and switch.time_s == math.inf:
        mode, switch = 1, None
    starts = entry_states(modes, inertia_s, switch.time_s) if switch else modes.standing[0][None]
    return mode, path(modes.oracle(mode, inertia_s), starts).reshape(-1, modes.size)


def _largest(values: np.ndarray) -> np.ndarray:
    """In size, along the first axis, with its sign."""
    high, low = values.max(axis=0), values.min(axis=0)
    return np.where(high >= -low, high, low)


def _boosts(case: Case, modes: Modes, asked: Demands) -> Iterator[Boost]:
    support, inertia_s = case.supervisor.support, case.grid.inertia_s
    boosts = case.modes[support - 1].boost_pu
    if not any(boosts):
        return
    switch = latest_switch(modes, support, inertia_s)
    stays = way_home(modes, inertia_s, switch.time_s if switch and switch.time_s < math.inf else 0)
    first, after = stays[0][1], []
    ends_s = [leg.begins for _, leg in stays[2:]] + [math.inf]
    for (mode, leg), end_s in zip(stays[1:], ends_s, strict=False):
        times, states = leg.samples
        after.append(source_powers(modes, mode, inertia_s, states[times <= end_s]).min(axis=0))
    during = source_powers(modes, support, inertia_s, first.samples[1])
    times = np.append(first.samples[0] - first.begins, math.inf)
    for n, (boost, source) in enumerate(zip(boosts, asked.sources, strict=True)):
        if boost:
            shares = during[:, n] / during[:, n].max()
            risen = int((shares >= _RISEN).argmax())
            faded = risen + int(np.append(shares[risen:] < _FADED, True).argmax())
            yield Boost(
                source.source,
                boost,
                boost * case.grid.base_mva if case.grid.base_mva else None,
                boost / source.rating_pu if source.rating_pu else None,
                float(times[risen]),
                float(times[faded]),
                stays[1][1].begins - first.begins if after else None,
                max(0.0, -float(np.min(after, axis=0)[n])) if after else None,
            )
