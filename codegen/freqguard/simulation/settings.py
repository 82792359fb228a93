"""Checking what a user sets for one run, beyond its plain numbers."""

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from freqguard.arguments import within
from freqguard.case import Case, keys
from freqguard.case.sources import MODELS
from freqguard.errors import InputError
from freqguard.simulation.bench import CONDITIONS
from freqguard.simulation.coverage import plant_settings
from freqguard.simulation.scenario import FAULTS, Fault, Step

_FAULT_LIMITS = {"Hz": (-1e3, 1e3), "degrees": (-180, 180), "s": (0, 3600)}
_ALWAYS_ALLOWED = ("reserve_pu", "power_limit_pu", "curtailed_percent")  # though the case has none


def checked_values(
    case: Case, values: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Those that are the case's own keys, and those that are conditions of the run."""
    limits = dict(CONDITIONS)
    for key, held in plant_settings(case).items():
        settable = isinstance(held, int | float) or key.endswith(_ALWAYS_ALLOWED)
        if settable and key != "grid.nominal_hz":
            limits[key] = _limits(key)
    numbers: dict[str, float] = {}
    conditions: dict[str, float] = {}
    for written, value in values.items():
        key, per_unit = _own_key(case, str(written))
        if key not in limits:
            close = [each for each in limits if each.endswith(f".{key}")]
            close = close or get_close_matches(key, limits, 1)
            hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(limits)}"
            raise InputError(f"{written}: is no number of this plant that can be set; {hint}")
        if key == "claimed_inertia_s" and isinstance(value, float) and not math.isfinite(value):
            conditions[key] = value
            continue
        checked = within(written, value, *(per_unit * end for end in limits[key]))
        (conditions if key in CONDITIONS else numbers)[key] = checked / per_unit
    return numbers, conditions


def _own_key(case: Case, key: str) -> tuple[str, float]:
    """The key as `Case.at` takes it, and how many of the user's units make one of its own."""
    if key.startswith("sources[1]."):
        key = case.source_key(0) + key.removeprefix("sources[1]")
    if key.endswith(("rating_mw", "reserve_mw", "power_limit_mw")) and case.grid.base_mva:
        return key.removesuffix("mw") + "pu", case.grid.base_mva
    return key, 1.0


def _limits(key: str) -> tuple[float, float]:
    if key.endswith(".wind_m_s"):
        return 1, 100  # a rotor in no wind has no operating point
    table, name = key.partition(".")[0], key.rpartition(".")[2]
    places = {"grid": (keys.GRID, *keys.GOVERNORS.values()), "supervisor": (keys.SUPERVISOR,)}
    for place in places.get(table, (keys.SOURCE, *MODELS.values())):
        found = place.get(name)
        if found and found.low is not None and found.high is not None:
            return found.low, found.high
    return -1e9, 1e9


def checked_steps(steps: Iterable[tuple[float, float]]) -> tuple[Step, ...]:
    return tuple(
        Step(within("steps: time", at_s, 0, 3600), within("steps: loss", loss_pu, -1, 1))
        for at_s, loss_pu in steps
    )


def checked_faults(
    faults: Iterable[tuple[str, float, float]], duration_s: float
) -> tuple[Fault, ...]:
    found = []
    for kind, at_s, size in faults:
        if kind not in FAULTS:
            raise InputError(f"faults: {kind!r} is not one of {', '.join(FAULTS)}")
        at_s, unit = within(f"faults: time of the {kind}", at_s, 0, duration_s), FAULTS[kind]
        found.append(
            Fault(kind, at_s, within(f"faults: {kind}, in {unit}", size, *_FAULT_LIMITS[unit]))
        )
    return tuple(found)
