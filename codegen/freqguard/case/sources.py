"""Reading [turbine] and [[sources]]."""

from dataclasses import replace
from typing import Any

from freqguard.case import equations, keys, type4
from freqguard.case.data import Battery, Grid, Reduced, Source, StateSpace
from freqguard.case.names import check_name, check_unit
from freqguard.case.section import Section, as_list, shortened
from freqguard.case.turbine import PARAMETERS, REFERENCE_RATING_PU, Type3

_TYPE3_KEYS = {
    name: keys.Key(entry.unit, entry.low, entry.high) for name, entry in PARAMETERS.items()
}
MODELS = {
    "type3": _TYPE3_KEYS,
    "type4": type4.KEYS,
    "equations": equations.KEYS,
    **keys.LINEAR_SOURCES,
}


def read_sources(top: Section, grid: Grid) -> tuple[Source, ...]:
    if top.one_of("turbine", "sources") == "sources":
        sections = top.tables("sources", keys.SOURCE, keys.MAX_SOURCES)
    elif "turbine" in top:
        sections = [top.table("turbine", keys.SOURCE)]
    else:
        top.fail("turbine", 'is missing; add [turbine] with model = "type3", or [[sources]]')
    return tuple(_source(section, grid) for section in sections)


def _source(section: Section, grid: Grid) -> Source:
    source = _READERS[section.choose_variant("model", MODELS, "type3")](section, grid)
    limit_pu = section.optional_power("power_limit", grid.base_mva)
    rating_pu = section.optional_power("rating", grid.base_mva) or source.rating_pu
    changes: dict[str, Any] = {
        "rating_pu": rating_pu,
        "power_limit_pu": limit_pu,
        "available": section.ranged("available", 1.0),
        "ramp_limit_pu_s": section.optional_power("ramp_limit", grid.base_mva, "_s"),
        "command_time_s": section.optional_number("command_time_s"),
    }
    if changes["command_time_s"] and not changes["ramp_limit_pu_s"]:
        section.fail("command_time_s", "needs ramp_limit_mw_s or ramp_limit_pu_s")
    return replace(source, **changes, spans=section.spans)


def _type3(section: Section, grid: Grid) -> Source:
    values: dict[str, Any] = {
        name: section.number(name, entry.default_at(grid.nominal_hz))
        for name, entry in PARAMETERS.items()
        if name != "wind_m_s"
    }
    values["wind_m_s"] = section.ranged("wind_m_s", values["rated_wind_m_s"])
    turbine = Type3(REFERENCE_RATING_PU, **values)
    for name in ("x_s", "x_r"):
        if values[name] <= turbine.x_m:
            section.fail(name, f"must exceed x_m = {turbine.x_m:g}: it is x_m plus the leakage")
    if turbine.poles % 2:
        section.fail("poles", f"must be an even number; found {turbine.poles:g}")
    if turbine.min_speed_hz >= turbine.rated_speed_hz:
        section.fail("min_speed_hz", f"must be under rated_speed_hz, {turbine.rated_speed_hz:g}")
    for wind in section.ends("wind_m_s") if "wind_m_s" in section else ():
        if cause := unmodelled_wind(turbine, wind):
            section.fail("wind_m_s", cause)
    return turbine


def _type4(section: Section, grid: Grid) -> Source:
    return type4.read_type4(section, grid.nominal_hz, grid.base_mva)


def _equations(section: Section, grid: Grid) -> Source:
    return equations.read_equations(section)


def unmodelled_wind(source: Source, wind_m_s: float) -> str | None:
    """Why the source's equations do not hold in this wind, if they do not."""
    if isinstance(source, type4.Type4):
        return type4.unmodelled_wind(source, wind_m_s)
    if not isinstance(source, Type3):
        return None
    low, high = source.wind_range_m_s
    if low <= wind_m_s <= high:
        return None
    return (
        f"{wind_m_s:g} m/s is outside the maximum-power range, {low:g} to {high:g} m/s; the type-3 "
        'model has no speed limit or pitch control, as model = "type4" has'
    )


def _rotor_speed(section: Section, grid: Grid) -> float:
    rated_hz = PARAMETERS["rated_speed_hz"].default_at(grid.nominal_hz)
    return section.number("rotor_speed_hz", rated_hz)


def _reduced(section: Section, grid: Grid) -> Source:
    a, b, c, d = map(section.number, "abcd")
    if a >= 0:
        section.fail("a", f"must be negative, or the rotor is unstable; found {a:g}")
    return Reduced(a, b, c, d, _rotor_speed(section, grid))


def _battery(section: Section, grid: Grid) -> Source:
    if "energy_mwh" in section:
        section.base_for("energy_mwh", grid.base_mva)
    return Battery(section.one_lag("time_s", 0.1), energy_mwh=section.optional_number("energy_mwh"))


def _state_space(section: Section, grid: Grid) -> Source:
    rows = [as_list(row) for row in as_list(section.require("a"))]
    size = len(rows)
    if not 1 <= size <= keys.MAX_SOURCE_STATES:
        section.fail("a", f"has {size} rows; a source has 1 to {keys.MAX_SOURCE_STATES} states")
    if any(len(row) != size for row in rows):
        section.fail("a", f"must be square: a list of {size} rows, each of {size} numbers")
    states = _labels(section, "states", [f"z{n}" for n in range(1, size + 1)])
    for state in states:
        check_name(state, section.place("states"))
    if len({state.lower() for state in states}) < size:
        section.fail("states", "each name may be used only once")
    rotor = section.values.get("rotor_state")
    if rotor is not None and rotor not in states:
        section.fail("rotor_state", f"must be one of {', '.join(states)}; found {shortened(rotor)}")
    if rotor is None and "rotor_speed_hz" in section:
        section.fail("rotor_speed_hz", "needs rotor_state, the name of the rotor's speed")
    units = _labels(section, "units", ["Hz" if state == rotor else "pu" for state in states])
    for state, unit in zip(states, units, strict=True):
        check_unit(unit, section.place("units"))
        if state == rotor and unit.lower() != "hz":
            section.fail("units", f"the rotor's speed, {state}, must be in electrical Hz")
    return StateSpace(
        a=tuple(tuple(section.as_number("a", entry) for entry in row) for row in rows),
        b=_vector(section, "b", size),
        c=_vector(section, "c", size),
        d=_vector(section, "d", 1)[0] if "d" in section else 0.0,
        states=states,
        units=units,
        rotor_state=rotor,
        rotor_speed_hz=None if rotor is None else _rotor_speed(section, grid),
    )


def _vector(section: Section, name: str, size: int) -> tuple[float, ...]:
    """A flat list, or a matrix of one row or one column, as other tools print them."""
    rows = [as_list(row) for row in as_list(section.require(name))]
    entries = [entry for row in rows for entry in row]
    if len(entries) != size or len(rows) not in (1, size):
        section.fail(name, f"must be one row or column of length {size}: one input, one output")
    return tuple(section.as_number(name, entry) for entry in entries)


def _labels(section: Section, name: str, default: list[str]) -> tuple[Any, ...]:
    labels = as_list(section.values.get(name, default))
    if len(labels) != len(default):
        section.fail(name, f"needs {len(default)} entries, one for each state")
    return tuple(labels)


_READERS = {
    "type3": _type3,
    "type4": _type4,
    "equations": _equations,
    "reduced": _reduced,
    "battery": _battery,
    "state_space": _state_space,
}
