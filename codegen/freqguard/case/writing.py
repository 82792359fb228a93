"""From a Case back to the keys of a case file."""

import dataclasses
from typing import Any

from freqguard.case import keys
from freqguard.case.data import Case


def case_to_table(case: Case) -> dict[str, Any]:
    """The case in per-unit keys, with defaults filled in. `case_from_table` reads it back."""
    grid = _given(case.grid)
    if (highest := grid.pop("inertia_max_s")) > case.grid.inertia_s:
        grid["inertia_s"] = [case.grid.inertia_s, highest]
    safety = _given(case.safety)
    if case.safety.below_hz == case.safety.above_hz:
        del safety["above_hz"]
        safety = {"limit_hz": safety.pop("below_hz"), **safety}
    sources = [{"model": source.model, **_given(source)} for source in case.sources]
    modes = [_given(mode) for mode in case.modes]
    if len(sources) == 1:
        modes = [{name: gains[0] for name, gains in mode.items()} for mode in modes]
    return {
        "format": keys.FORMAT,
        "name": case.name,
        "grid": grid,
        "safety": safety,
        **({"turbine": sources[0]} if len(sources) == 1 else {"sources": sources}),
        "modes": modes,
        "supervisor": _given(case.supervisor),
        "synthesis": _given(case.synthesis),
        **({"network": _given(case.network)} if case.network else {}),
    }


def _given(record: Any) -> dict[str, Any]:
    values = dataclasses.asdict(record)
    return {name: _listed(value) for name, value in values.items() if value is not None}


def _listed(value: object) -> object:
    return [_listed(item) for item in value] if isinstance(value, tuple) else value
