"""The faults of a case that only its model can show."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import product

import numpy as np

from freqguard.case import Battery, Case
from freqguard.errors import InputError
from freqguard.models.capacity import Capacity, Event, capacity
from freqguard.models.events import latest_switch, power_response, state_response
from freqguard.models.nonlinear import stall_share
from freqguard.models.plant import LinearPlant, linear_plant
from freqguard.models.response import advance
from freqguard.models.sources import source_model
from freqguard.models.stability import check_stability, inertia_points


def check_case(case: Case) -> None:
    """Raise InputError, naming the key, unless the case is stable and its support can hold it.

    A mode other than `support` that cannot hold the limits is no fault.
    """
    for reduced in (False, True) if case.first_order else (False,):
        check_stability(case, reduced)
        plant = linear_plant(case, reduced)
        _check_floor(case, plant)
        _check_support(case, plant, "loss", case.safety.loss_pu)
        _check_support(case, plant, "surplus", case.safety.surplus_pu)
        _check_rotors(case, plant)
        _check_batteries(case, plant)


def _check_floor(case: Case, plant: LinearPlant) -> None:
    if (floor := case.safety.rotor_floor_hz) is None:
        return
    place = f"{case.origin}: safety.rotor_floor_hz"
    if not plant.rotors:
        raise InputError(f"{place}: no source has a rotor; remove the key, or set rotor_state")
    if floor >= (speed := min(rotor.speed_hz for rotor in plant.rotors)):
        raise InputError(f"{place}: must be under the rotor's operating speed, {speed:.4g} Hz")


def _check_support(case: Case, plant: LinearPlant, event: Event, size_pu: float) -> None:
    support = case.supervisor.support
    if capacity(plant, support, event).largest_pu > size_pu:
        return
    modes = range(1, len(case.modes) + 1)
    held = {mode: capacity(plant, mode, event) for mode in modes}
    what = f"a {event} of {_power(case, size_pu)}"
    if able := [str(mode) for mode in modes if held[mode].largest_pu > size_pu]:
        raise InputError(
            f"{case.origin}: supervisor.support: mode {support} cannot hold {what} within "
            f"safety.{_limit_key(case, held[support])}, even from the first instant; it holds "
            f"{_power(case, held[support].largest_pu, down=True)}. Choose mode {' or '.join(able)}"
        )
    best = max(modes, key=lambda mode: held[mode].largest_pu)
    key, floor = _limit_key(case, held[best]), held[best].limit == "rotor_floor_hz"
    also = {"margin_hz": case.safety.margin_hz, "rotor_floor_hz": case.safety.rotor_floor_hz}
    margin = "".join(f", counting {name} = {hz:g}" for name, hz in also.items() if hz)
    raise InputError(
        f"{case.origin}: safety.{key}: no mode can hold {what} within this limit, even from the "
        f"first instant{margin}. The largest {event} that can be held is {event}_pu = "
        f"{_power(case, held[best].largest_pu, down=True)}, in mode {best}; the whole {event} "
        f"needs {key} = {_rounded(held[best].needed_hz, down=floor):g} or "
        f"{'lower' if floor else 'wider'}, or other gains"
    )


def _check_rotors(case: Case, plant: LinearPlant) -> None:
    """A linear rotor gives energy without end, so a fleet too small for its gains looks safe."""
    for n, (model, places) in enumerate(
        zip(plant.model.sources, plant.source_indices, strict=True)
    ):
        if model.rotor is None or model.rotor_speed_hz is None:
            continue
        most_hz = model.rotor_speed_hz * stall_share(source_model(case, n, reduced=False))
        for mode, inertia_s in product(range(1, len(case.modes) + 1), inertia_points(case)):
            swing = state_response(plant, mode, inertia_s, places[model.rotor]).extremes(1.0)
            dip_hz = max(-swing.low * case.safety.loss_pu, swing.high * case.safety.surplus_pu)
            if dip_hz > most_hz:
                key = "k_droop" if case.modes[mode - 1].k_droop[n] else "k_inertia"
                raise InputError(
                    f"{case.origin}: modes[{mode}].{key}: mode {mode} would slow the rotor of "
                    f"{case.source_key(n)} by {dip_hz:.3g} Hz of its {model.rotor_speed_hz:.3g}, "
                    f"and it stalls past about {most_hz:.3g}; weaken the gains, or check the "
                    "fleet's rating and the wind speed"
                )


def _check_batteries(case: Case, plant: LinearPlant) -> None:
    """The model has no saturation, so a battery must not be asked for more than its rating."""
    for n, source in enumerate(case.sources):
        if not isinstance(source, Battery) or source.rating_pu is None:
            continue
        for mode in range(1, len(case.modes) + 1):
            peak = max(_peak_power(plant, mode, inertia, n) for inertia in inertia_points(case))
            if peak > source.rating_pu:
                raise InputError(
                    f"{case.origin}: {case.source_key(n)}.rating_pu: mode {mode} asks the battery "
                    f"for {_power(case, peak)}, past its rating of "
                    f"{_power(case, source.rating_pu)}; weaken its gains in modes[{mode}]"
                )


def _peak_power(plant: LinearPlant, mode: int, inertia_s: float, source: int) -> float:
    """Over the safe instants at which to leave mode 1, under the larger of the design events."""
    safety, first_mode = plant.model.case.safety, plant.closed_loop(1, inertia_s)
    size, rest = max(safety.loss_pu, safety.surplus_pu), np.zeros(len(plant.states))
    switch = latest_switch(plant, mode, inertia_s)
    latest_s = switch.time_s if switch and np.isfinite(switch.time_s) else 0.0
    response = power_response(plant, mode, inertia_s, source)
    starts = (advance(first_mode, rest, size, time_s) for time_s in np.linspace(0, latest_s, 17))
    return max(float(np.abs(response.values(start, size)).max()) for start in starts)


def _limit_key(case: Case, held: Capacity) -> str:
    alike = case.safety.below_hz == case.safety.above_hz
    return "limit_hz" if alike and held.limit != "rotor_floor_hz" else held.limit


def _power(case: Case, value_pu: float, down: bool = False) -> str:
    def shown(value: float) -> str:
        return f"{_rounded(value, down=True) if down else float(f'{value:.4g}'):g}"

    base = case.grid.base_mva
    return f"{shown(value_pu)} pu" + (f" ({shown(value_pu * base)} MW)" if base else "")


def _rounded(value: float, down: bool) -> float:
    """To four digits, toward the side on which the advice still holds."""
    context = Context(prec=4, rounding=ROUND_FLOOR if down else ROUND_CEILING)
    return float(context.create_decimal_from_float(value))
