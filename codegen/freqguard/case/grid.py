"""Reading [grid] and [safety], in per unit or in operators' units."""

import math
from typing import Any

from freqguard.case import keys
from freqguard.case.data import Fleet, Grid, Safety
from freqguard.case.section import Section

# Narrower bands gain nothing, and their rounded edges could coincide.
_LEAST_BAND_RATIO = 1.001


def read_grid(section: Section) -> Grid:
    several = "governors" in section
    for name in keys.FLEETS_OWN:
        if several and name in section:
            section.fail(name, "belongs in each [[grid.governors]], since the case has those")
    kind = section.choose_variant("governor", keys.GOVERNORS, "simple")
    nominal_hz = section.number("nominal_hz")
    base_mva = section.optional_number("base_mva")
    low_s, high_s = _inertia_range(section, base_mva)

    def governor(owner: Section, kind: str) -> dict[str, Any]:
        if (given := owner.one_of("droop", "response_mw_per_hz")) == "droop":
            droop = owner.ranged("droop")
        else:
            base = owner.base_for(given, base_mva)
            droop = owner.ranged_as(given, "droop", lambda mw: 1 / (mw * nominal_hz / base))
        return {"droop": droop, "governor": kind, **_governor_settings(owner, kind, droop)}

    def limits(owner: Section) -> dict[str, Any]:
        deadband_hz = owner.ranged("deadband_hz", 0.0)
        reserve_pu = owner.optional_power("reserve", base_mva)
        return {"deadband_hz": deadband_hz, "reserve_pu": reserve_pu, "spans": owner.spans}

    def fleet(owner: Section) -> Fleet:
        kind = owner.choose_variant("governor", keys.GOVERNORS, "simple")
        return Fleet(**governor(owner, kind), **limits(owner), own_deadband="deadband_hz" in owner)

    if (given := section.one_of("damping", "damping_mw_per_hz")) == "damping":
        damping = section.ranged("damping")
    else:
        base = section.base_for(given, base_mva)
        damping = section.ranged_as(given, "damping", lambda mw: mw * nominal_hz / base)
    plant: dict[str, Any]
    if several:
        fleets = tuple(map(fleet, section.tables("governors", keys.FLEET, keys.MAX_FLEETS)))
        plant = {"droop": 0.0, "governor": "mixed", "governor_time_s": 0.0, "governors": fleets}
    else:
        plant = governor(section, kind)
    bands = _band_count(section, high_s / low_s)
    grid = Grid(nominal_hz, base_mva, low_s, high_s, bands, damping, **plant, **limits(section))
    _check_reserve(section, grid)
    return grid


def _check_reserve(section: Section, grid: Grid) -> None:
    own = [fleet.reserve_pu for fleet in grid.governors if fleet.reserve_pu is not None]
    if grid.reserve_pu is None or not own:
        return
    given = section.one_of("reserve_pu", "reserve_mw")
    if len(own) == len(grid.governors):
        section.fail(given, "is left to no fleet, since each has its own; remove it")
    if sum(own) >= grid.reserve_pu:
        section.fail(given, "is that of all the fleets, so it must exceed the sum of their own")


def _inertia_range(section: Section, base_mva: float | None) -> tuple[float, float]:
    given = section.one_of("inertia_s", "stored_energy_mws")
    if given not in section:
        section.fail(given, "is missing; give H in seconds, or stored_energy_mws")
    ends = section.ends(given)
    base = 1.0 if given == "inertia_s" else section.base_for(given, base_mva)
    low, high = (section.converted(given, "inertia_s", end / base) for end in ends)
    return low, high


def _band_count(section: Section, ratio: float) -> int:
    if "inertia_bands" not in section:
        needed = math.ceil(math.log(ratio, keys.BAND_RATIO) - 1e-9)
        return min(max(needed, 1), keys.MAX_BANDS)
    count = section.integer("inertia_bands")
    if count > 1 and ratio < _LEAST_BAND_RATIO**count:
        section.fail("inertia_bands", f"{count} bands need an inertia range, as inertia_s = [3, 5]")
    return count


def _governor_settings(section: Section, governor: str, droop: float) -> dict[str, float]:
    names = ["governor_time_s", *keys.GOVERNORS[governor]]
    if governor == "hydro" and "transient_droop" not in section and "reset_time_s" not in section:
        names = ["governor_time_s", "water_time_s"]
    settings = {}
    for name in names:
        is_lag = name.endswith("_time_s")
        settings[name] = section.lag(name) if is_lag else section.ranged(name)
        if is_lag and section.ends(name)[0] == 0 < settings[name]:
            section.fail(
                name, f"a lag of 0 has no state, so start the range at {keys.LEAST_LAG_S:g} s"
            )
    if "transient_droop" in settings and section.ends("transient_droop")[0] <= droop:
        section.fail("transient_droop", f"must exceed the permanent droop, {droop:g}")
    return settings


def read_safety(section: Section, grid: Grid) -> Safety:
    section.refuse_unknown()
    if not any(name in section for name in ("limit_hz", "below_hz", "above_hz")):
        section.fail("limit_hz", "is missing; give it, or both below_hz and above_hz")
    below_hz = section.number(section.one_of("below_hz", "limit_hz"))
    above_hz = section.number(section.one_of("above_hz", "limit_hz"))
    margin_hz = section.number("margin_hz", 0.0)
    if margin_hz >= min(below_hz, above_hz):
        section.fail("margin_hz", f"must be under the nearer limit, {min(below_hz, above_hz):g} Hz")
    offset_hz = section.number("offset_hz", 0.0)
    if offset_hz >= (room_hz := min(below_hz, above_hz) - margin_hz):
        less = " less margin_hz" if margin_hz else ""
        section.fail("offset_hz", f"must be under the nearer limit{less}, {room_hz:g} Hz")
    if "rocof_window_s" in section and "rocof_hz_s" not in section:
        section.fail("rocof_window_s", "needs rocof_hz_s, the limit over that window")
    loss_pu = section.power("loss", grid.base_mva)
    return Safety(
        below_hz=below_hz,
        above_hz=above_hz,
        loss_pu=loss_pu,
        surplus_pu=section.power("surplus", grid.base_mva, default=loss_pu),
        margin_hz=margin_hz,
        rotor_floor_hz=section.optional_number("rotor_floor_hz"),
        offset_hz=offset_hz,
        rocof_hz_s=section.optional_number("rocof_hz_s"),
        rocof_window_s=section.number("rocof_window_s", keys.ROCOF_WINDOW_S),
        settled_hz=section.optional_number("settled_hz"),
    )
