"""Reading [grid] and [safety], in per unit or in operators' units."""

import math

from freqguard.case import keys
from freqguard.case.data import Grid, Safety
from freqguard.case.section import Section

# Narrower bands gain nothing, and their rounded edges could coincide.
_LEAST_BAND_RATIO = 1.001


def read_grid(section: Section) -> Grid:
    governor = section.choose_variant("governor", keys.GOVERNORS, "simple")
    nominal_hz = section.number("nominal_hz")
    base_mva = section.optional_number("base_mva")
    low_s, high_s = _inertia_range(section, base_mva)

    def per_unit_gain(name: str) -> float:
        return section.number(name) * nominal_hz / section.base_for(name, base_mva)

    given = section.one_of("damping", "damping_mw_per_hz")
    damping = section.number(given) if given == "damping" else per_unit_gain(given)
    section.converted(given, "damping", damping)
    given = section.one_of("droop", "response_mw_per_hz")
    droop = section.number(given) if given == "droop" else 1 / per_unit_gain(given)
    section.converted(given, "droop", droop)
    return Grid(
        nominal_hz=nominal_hz,
        base_mva=base_mva,
        inertia_s=low_s,
        inertia_max_s=high_s,
        inertia_bands=_band_count(section, high_s / low_s),
        damping=damping,
        droop=droop,
        governor=governor,
        governor_time_s=section.number("governor_time_s"),
        **_governor_settings(section, governor, droop),
    )


def _inertia_range(section: Section, base_mva: float | None) -> tuple[float, float]:
    given = section.one_of("inertia_s", "stored_energy_mws")
    if given not in section:
        section.fail(given, "is missing; give H in seconds, or stored_energy_mws")
    values = section.numbers(given)
    if len(values) not in (1, 2) or values[0] > values[-1]:
        section.fail(given, "expected one number, or a range as [lowest, highest]")
    base = 1.0 if given == "inertia_s" else section.base_for(given, base_mva)
    seconds = [section.converted(given, "inertia_s", value / base) for value in values]
    return seconds[0], seconds[-1]


def _band_count(section: Section, ratio: float) -> int:
    if "inertia_bands" not in section:
        needed = math.ceil(math.log(ratio, keys.BAND_RATIO) - 1e-9)
        return min(max(needed, 1), keys.MAX_BANDS)
    count = section.integer("inertia_bands")
    if count > 1 and ratio < _LEAST_BAND_RATIO**count:
        section.fail("inertia_bands", f"{count} bands need an inertia range, as inertia_s = [3, 5]")
    return count


def _governor_settings(section: Section, governor: str, droop: float) -> dict[str, float]:
    names = list(keys.GOVERNORS[governor])
    if governor == "hydro" and "transient_droop" not in section and "reset_time_s" not in section:
        names = ["water_time_s"]
    settings = {name: section.number(name) for name in names}
    if settings.get("transient_droop", math.inf) <= droop:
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
    loss_pu = section.power("loss", grid.base_mva)
    return Safety(
        below_hz=below_hz,
        above_hz=above_hz,
        loss_pu=loss_pu,
        surplus_pu=section.power("surplus", grid.base_mva, default=loss_pu),
        margin_hz=margin_hz,
        rotor_floor_hz=section.optional_number("rotor_floor_hz"),
    )
