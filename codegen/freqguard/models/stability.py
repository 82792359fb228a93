"""Refusing unstable sources, grids and modes, and gains near the singular one."""

from dataclasses import replace

import numpy as np

from freqguard.case import Case, Mode, StateSpace
from freqguard.errors import InputError
from freqguard.models.plant import LinearPlant, linear_plant
from freqguard.models.states import Array

# A gain may go this share of the way to the singular one.
SINGULAR_SHARE = 0.9
_SLOWEST_DECAY = 1e-5  # 1/s


def inertia_points(case: Case) -> list[float]:
    return sorted({edge for band in case.grid.bands for edge in band})


def singular_gain(plant: LinearPlant, source: int) -> float | None:
    """The k_inertia with which this source alone cancels the lowest inertia, if there is one."""
    case, direct = plant.model.case, plant.model.sources[source].system.d
    if direct == 0 or case.supervisor.filter_s:
        return None
    return 2 * case.grid.inertia_s / case.grid.nominal_hz / direct


def check_stability(case: Case, reduced: bool) -> None:
    plant = linear_plant(case, reduced)
    for n, source in enumerate(plant.model.sources):
        if growth := _instability(source.system.a):
            key = ".a" if isinstance(case.sources[n], StateSpace) else ""
            raise InputError(
                f"{case.origin}: {case.source_key(n)}{key}: the source is unstable on its own, "
                f"with {growth}; all must have a real part under {-_SLOWEST_DECAY:g}"
            )
    idle = (0.0,) * len(case.sources)
    bare = linear_plant(replace(case, modes=(Mode(idle, idle),)), reduced)
    for inertia_s in inertia_points(case):
        if growth := _instability(bare.closed_loop(1, inertia_s).a):
            key = "grid.governors" if case.grid.governors else case.user_key("grid.droop")
            kinds = [fleet.governor for fleet in case.grid.fleets]
            hydro = ", or transient_droop and reset_time_s" * ("hydro" in kinds)
            raise InputError(
                f"{case.origin}: {key}: the grid is unstable even with no support at an "
                f"inertia of {inertia_s:.4g} s, with {growth}; check the inertia and the "
                f"governor's times, or try a larger droop{hydro}"
            )
    for mode in range(1, len(case.modes) + 1):
        _check_singular(case, plant, mode)
        for inertia_s in inertia_points(case):
            if growth := _instability(plant.closed_loop(mode, inertia_s).a):
                raise InputError(_unstable_mode(case, reduced, mode, inertia_s, growth))


def _check_singular(case: Case, plant: LinearPlant, mode: int) -> None:
    share = plant.open_loop(mode).balance_rate * case.grid.nominal_hz / (2 * case.grid.inertia_s)
    if share < SINGULAR_SHARE:
        return
    gains = np.array(case.modes[mode - 1].k_inertia)

    def shown(values: Array) -> str:
        text = ", ".join(f"{value + 0.0:.4g}" for value in values)
        return text if len(values) == 1 else f"[{text}]"

    raise InputError(
        f"{case.origin}: modes[{mode}].k_inertia: {shown(gains)} is "
        f"{'near' if share <= 1 else 'past'} the singular gain, {shown(gains / share)}, at which "
        "the source's instant response cancels the grid's inertia and the loop turns unstable; "
        f"keep it between 0 and {shown(gains * SINGULAR_SHARE / share)}"
    )


def _unstable_mode(case: Case, reduced: bool, mode: int, inertia_s: float, growth: str) -> str:
    gains = case.modes[mode - 1]
    inertia_only = replace(case, modes=(replace(gains, k_droop=(0.0,) * len(case.sources)),))
    still = _instability(linear_plant(inertia_only, reduced).closed_loop(1, inertia_s).a)
    key, values = ("k_inertia", gains.k_inertia) if still else ("k_droop", gains.k_droop)
    advice = "gains that support the frequency are negative" if max(values) > 0 else "weaken it"
    if filter_s := case.supervisor.filter_s:
        advice += f"; supervisor.filter_s = {filter_s:g} is part of the loop"
    return (
        f"{case.origin}: {case.user_key(f'modes[{mode}].{key}')}: "
        f"mode {mode} is unstable at an inertia of "
        f"{inertia_s:.4g} s, with {growth}; {advice}"
    )


def _instability(a: Array) -> str | None:
    """The eigenvalue that does not decay, in words."""
    worst = max(np.linalg.eigvals(a), key=lambda value: value.real, default=-np.inf)
    if worst.real < -_SLOWEST_DECAY:
        return None
    ringing = f" ± {abs(worst.imag):.3g}j" if worst.imag else ""
    return f"an eigenvalue at {worst.real:+.3g}{ringing}"
