"""Each limit that a case states, beside its worst value in the design events."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from freqguard.case import Battery, Case
from freqguard.design.advice import assignment, boundary
from freqguard.design.events import entry_states, path, safe_in, source_powers, way_home
from freqguard.design.modes import Modes
from freqguard.design.results import Requirement
from freqguard.design.rocof import rate_trigger, rocof_advice
from freqguard.design.settling import settled_hz
from freqguard.errors import InputError

EVENT_S = 900.0  # by then secondary control has replaced the loss
_NEAREST_HZ = 1e-3  # to the limit, where the supervisor's own allowance is not known yet
_STEP_DOWN_MARGIN = 0.1  # of the limit: the least that a step down is taken to need
_STEP_DOWN_LATE_S = 1.0  # a supervisor confirms each step down before it takes it


@dataclass(frozen=True, eq=False)
class _Event:
    """One design event on one plant, seen as a loss of generation."""

    modes: Modes
    inertia_s: float
    allowance_hz: float  # that the supervisor keeps from the limit
    due_s: float  # for the RoCoF limit, in the steepest event

    @cached_property
    def entry_s(self) -> float:
        """The latest at which support takes effect; infinite if it is never called."""
        settings, leg = self.modes.case.supervisor, self.modes.held(1, self.inertia_s)
        support = self.modes.oracle(settings.support, self.inertia_s)
        latest_s = leg.last_moment(safe_in(support, self.allowance_hz)) or 0.0
        if safe_in(leg.mode, self.allowance_hz)(leg.start[None])[0]:
            latest_s = math.inf
        if settings.trigger_hz:
            late_s = settings.meter_time_s + settings.dead_time_s + settings.sample_s
            latest_s = min(latest_s, leg.time_at_depth(settings.trigger_hz) + late_s)
        case = self.modes.case
        steepest = (
            case.safety.loss_pu >= case.safety.surplus_pu and self.inertia_s == case.grid.inertia_s
        )
        return min(latest_s, self.due_s) if steepest else latest_s

    def excesses(self) -> Iterator[tuple[str, float]]:
        """How far past each limit it goes, with support begun at any time until then and held."""
        modes, inertia_s = self.modes, self.inertia_s
        times, states = modes.held(1, inertia_s).samples
        stays = [(1, states[times <= self.entry_s])]
        if self.entry_s < math.inf:
            support, starts = (
                modes.case.supervisor.support,
                entry_states(modes, inertia_s, self.entry_s),
            )
            stays.append((support, path(modes.oracle(support, inertia_s), starts)))
        for mode, visited in stays:
            for key, normal, bound in modes.rows_in(mode, inertia_s):
                yield key, float((visited @ normal).max() - bound)

    def energy_pu_s(self, source: int) -> float:
        """The most that the source has given or taken, until support has ended."""
        modes, inertia_s, most = self.modes, self.inertia_s, 0.0
        online = modes.case.sources[source].available
        # A step down is asked for hysteresis beside the allowance.
        spare_hz = self.allowance_hz + 4 * modes.case.supervisor.noise_hz
        room_hz = modes.oracle(1, inertia_s).room[0]
        spare_hz = max(spare_hz, min(_STEP_DOWN_MARGIN * modes.limits[1][0], room_hz / 2))
        for entry_s in {self.entry_s, 0.0 if self.entry_s < math.inf else math.inf}:
            stays = [(1, modes.held(1, inertia_s))]
            if entry_s < math.inf:
                stays += way_home(modes, inertia_s, entry_s, spare_hz, _STEP_DOWN_LATE_S)
            ends_s, given = [min(leg.begins, EVENT_S) for _, leg in stays[1:]] + [EVENT_S], 0.0
            for (mode, leg), end_s in zip(stays, ends_s, strict=True):
                times, states = leg.samples
                powers = source_powers(modes, mode, inertia_s, states)[:, source]
                gain = modes.case.modes[mode - 1].k_droop[source]
                powers += abs(gain) * online * modes.case.supervisor.noise_hz  # the meter may err
                until = np.append(times[times < end_s], end_s)
                run = given + cumulative_trapezoid(
                    np.interp(until, times, powers), until, initial=0
                )
                most, given = max(most, abs(run).max()), run[-1]
        return float(most)


def requirements(
    models: Sequence[Modes], case: Case, allowance_hz: float | None = None
) -> tuple[Requirement, ...]:
    """At these plants of a checked case. With the supervisor's allowance, its guards are proved."""
    safety = case.safety
    trigger = rate_trigger(case) if safety.rocof_hz_s else None
    due_s = trigger.acts_s if trigger and trigger.works else math.inf
    kept = max(allowance_hz or 0.0, _NEAREST_HZ)
    rows: list[Requirement] = []
    sides = _sides(models, kept, due_s)
    below, above = ([pair for e in side for pair in e.excesses()] for side in (sides[0], sides[-1]))
    basis = "simulated" if allowance_hz is None else "proved"

    def add(key: str, what: str, limit: float, unit: str, sign: int, excess: float) -> None:
        """`sign` is 1 for a ceiling and −1 for a floor."""
        worst = limit + sign * excess
        rows.append(Requirement(case.user_key(key), what, limit, worst, unit, excess <= 0, basis))

    def most(pairs: list[tuple[str, float]], key: str, default: float = -math.inf) -> float:
        return max((excess for name, excess in pairs if name == key), default=default)

    for key, what, sign, own, other in (
        ("below_hz", "lowest frequency", -1, below, above),
        ("above_hz", "highest frequency", 1, above, below),
    ):
        excess = (
            max(most(own, "safety.below_hz"), most(other, "safety.above_hz")) - safety.margin_hz
        )
        limit_hz = case.grid.nominal_hz + sign * getattr(safety, key)
        add(f"safety.{key}", what, limit_hz, "Hz", sign, excess)
    if trigger:
        what = f"RoCoF over {safety.rocof_window_s:g} s"
        advice = None if trigger.works else rocof_advice(case)
        rows.append(_own(case, "safety.rocof_hz_s", what, trigger.steepest_hz_s, "Hz/s", advice))
    if safety.settled_hz:
        rows.append(settled_requirement(case))
    if trigger_hz := case.supervisor.trigger_hz:
        called = max(_called_hz(event) for side in sides for event in side)
        key, what = "supervisor.trigger_hz", "deviation that calls support"
        rows.append(_own(case, key, what, min(called, trigger_hz), "Hz", None))
    if safety.rotor_floor_hz:
        key = "safety.rotor_floor_hz"
        add(key, "lowest rotor speed", safety.rotor_floor_hz, "Hz", -1, most(below, key))
    for n, source in enumerate(case.sources):
        for name, what, per in (
            ("power_limit_pu", "command", ""),
            ("ramp_limit_pu_s", "ramp", "/s"),
        ):
            if limit := getattr(source, name):
                key = f"{case.source_key(n)}.{name}"
                in_mw = "_mw" in case.user_key(key).rpartition(".")[2]
                scale, unit = (case.grid.base_mva or 1, "MW") if in_mw else (1, "pu")
                # A boost alone is constant, and has no row among the limits.
                boost_pu = 0.0 if per else min(max(m.boost_pu[n] for m in case.modes), limit)
                excess = most(below + above, key, boost_pu - limit)
                add(key, f"largest {what}", scale * limit, unit + per, 1, scale * excess)
        if isinstance(source, Battery) and source.energy_mwh:
            rows.append(_energy(case, n, _used_mwh(sides, n)))
    return tuple(rows)


def energy_mwh(models: Sequence[Modes], source: int) -> float:
    """What the design events take from a source, in a case that gives the system's size."""
    return _used_mwh(_sides(models, _NEAREST_HZ, math.inf), source)


def require_lasting_energy(models: Sequence[Modes], case: Case) -> None:
    """Raise InputError unless each battery has the energy for support that does not end."""
    for n, source in enumerate(case.sources):
        if isinstance(source, Battery) and source.energy_mwh:
            require(case, [_energy(case, n, _used_mwh(_sides(models, math.inf, 0.0), n))])


def _sides(models: Sequence[Modes], allowance_hz: float, due_s: float) -> list[list[_Event]]:
    """The events below nominal, and those above if they differ."""
    grid = models[0].case.grid
    return [
        [
            _Event(modes.mirrored if mirrored else modes, inertia_s, allowance_hz, due_s)
            for modes in models
            for inertia_s in {grid.inertia_s, grid.inertia_max_s}
        ]
        for mirrored in (False, True)[: 1 + (models[0].mirrored is not models[0])]
    ]


def _used_mwh(sides: Sequence[Sequence[_Event]], source: int) -> float:
    """On the whole battery's scale: the part that is online holds only its share of the energy."""
    return max(
        event.energy_pu_s(source) * (event.modes.case.grid.base_mva or 0) / 3600 / share
        if (share := event.modes.case.sources[source].available)
        else 0.0
        for side in sides
        for event in side
    )


def require(case: Case, rows: Sequence[Requirement]) -> None:
    """Raise InputError for the first that has advice. The case's checks cover the rest."""
    for row in rows:
        if row.advice:
            raise InputError(f"{case.origin}: {row.key}: {row.advice}")


def _own(
    case: Case, key: str, what: str, worst: float, unit: str, advice: str | None
) -> Requirement:
    """One that no guard proves."""
    table, name = key.split(".")
    limit = getattr(getattr(case, table), name)
    return Requirement(key, what, limit, worst, unit, not advice, "simulated", advice)


def _called_hz(event: _Event) -> float:
    """The deviation at which support is called, or the furthest that mode 1 goes."""
    leg = event.modes.held(1, event.inertia_s)
    times, states = leg.samples
    called_s = max(event.entry_s - event.modes.case.supervisor.latency_s, 0.0)
    return float(-leg.at(called_s)[0] if called_s < times[-1] else -states[:, 0].min())


def settled_requirement(case: Case) -> Requirement:
    limit_hz, worst_hz, advice = case.safety.settled_hz or 0.0, settled_hz(case), None
    if worst_hz > limit_hz:
        safety = case.safety
        sizes = {"safety.loss_pu": safety.loss_pu, "safety.surplus_pu": safety.surplus_pu}

        def holds(pu: float) -> bool:
            return settled_hz(case.at({k: min(v, pu) for k, v in sizes.items()})) <= limit_hz

        ways = []
        if math.isfinite(worst_hz):
            ways.append(assignment(case, "safety.settled_hz", worst_hz, down=False))
        if held_pu := holds(0.0) and boundary(holds, max(sizes.values()), 0.0):
            keys = [k for k, v in sizes.items() if v > held_pu and not case.is_default(k)]
            ways.append(" and ".join(assignment(case, key, held_pu, down=True) for key in keys))
        where = (
            f"settles {worst_hz:.4g} Hz from nominal" if worst_hz < math.inf else "never settles"
        )
        advice = (
            f"with the turbines back at maximum power the frequency {where}; use "
            + "".join(f"{way}, or " for way in ways)
            + "more lasting response: the governors', or a battery's droop in mode 1"
        )
    row = _own(case, "safety.settled_hz", "settled deviation", worst_hz, "Hz", advice)
    return replace(row, basis="calculated")


def _energy(case: Case, source: int, used_mwh: float) -> Requirement:
    key, battery = case.user_key(f"{case.source_key(source)}.energy_mwh"), case.sources[source]
    assert isinstance(battery, Battery) and battery.energy_mwh
    advice = None
    if used_mwh > battery.energy_mwh:
        advice = (
            f"the design event uses {used_mwh:.4g} MWh of the battery's {battery.energy_mwh:g}; "
            f"use {assignment(case, key, 1.1 * used_mwh, down=False)}, or ask less of it. A droop "
            f"in mode 1, or support that cannot end, is counted for {EVENT_S / 60:g} minutes"
        )
    what = "battery energy"
    return Requirement(
        key, what, battery.energy_mwh, used_mwh, "MWh", not advice, "simulated", advice
    )
