"""From a Case back to the keys of a case file."""

import dataclasses
from itertools import product
from typing import Any

from freqguard.case import keys
from freqguard.case.converter import Converter
from freqguard.case.data import Case, Fleet, Grid, Source
from freqguard.case.equations import NAMED, Equations
from freqguard.case.ranges import Ranged

# Left out at these values, so that a case which uses none of them is one that any version reads.
_UNSAID = {
    **dict.fromkeys(("deadband_hz", "offset_hz", "meter_time_s", "rotor_noise_hz"), 0),
    **dict.fromkeys(("meter_delay_s", "meter_frame_s", "phase_jump_deg", "joins_hz"), 0),
    "formulation": "fast",
    "available": 1,
    "allowance_hz": 0,
    "rocof_window_s": keys.ROCOF_WINDOW_S,
}
_CONVERTER = [entry.name for entry in dataclasses.fields(Converter)]
_NO_KEYS = ("spans", "governors", "own_deadband", "inertia_max_s")


def case_to_table(case: Case) -> dict[str, Any]:
    """The case in per-unit keys, with defaults filled in. `case_from_table` reads it back."""
    safety = _given(case.safety)
    if case.safety.below_hz == case.safety.above_hz:
        del safety["above_hz"]
        safety = {"limit_hz": safety.pop("below_hz"), **safety}
    sources = [_source(source) for source in case.sources]
    modes = [_given(mode) for mode in case.modes]
    for mode, name in product(modes, ("boost_pu", "deadband_hz")):
        if not any(mode[name]):
            del mode[name]
    if len(sources) == 1:
        modes = [{name: gains[0] for name, gains in mode.items()} for mode in modes]
    return {
        "format": keys.FORMAT,
        "name": case.name,
        "grid": _grid(case.grid),
        "safety": safety,
        **({"turbine": sources[0]} if len(sources) == 1 else {"sources": sources}),
        "modes": modes,
        "supervisor": _given(case.supervisor),
        "synthesis": _given(case.synthesis),
        **({"network": _given(case.network)} if case.network else {}),
    }


def _source(source: Source) -> dict[str, Any]:
    table = {"model": source.model, **_given(source)}
    if isinstance(source, Equations):
        table |= {name: dict(table[name]) for name in NAMED}
        table = {name: value for name, value in table.items() if value not in ({}, [])}
    return table


def _grid(grid: Grid) -> dict[str, Any]:
    table = _given(grid)
    if grid.governors:
        table = {name: value for name, value in table.items() if name not in keys.FLEETS_OWN}
        table["governors"] = [_fleet(fleet) for fleet in grid.governors]
    return table


def _fleet(fleet: Fleet) -> dict[str, Any]:
    return ({"deadband_hz": 0.0} if fleet.own_deadband else {}) | _given(fleet)


def _given(record: Any) -> dict[str, Any]:
    names = [entry.name for entry in dataclasses.fields(record) if entry.name not in _NO_KEYS]
    names.sort(key=lambda name: name in _CONVERTER)  # after the model's own keys
    values = {name: getattr(record, name) for name in names}
    if isinstance(record, Ranged):
        values |= {key: (low, high) for key, low, high in record.ranges() if key in values}
    return {
        name: _listed(value)
        for name, value in values.items()
        if value is not None and value != _UNSAID.get(name)
    }


def _listed(value: object) -> object:
    return [_listed(item) for item in value] if isinstance(value, tuple) else value
