"""For `derive`: gains and a limit that `generate` accepts, and the gap in closed loop."""

import math
from dataclasses import replace

import numpy as np

from freqguard.case import Case
from freqguard.design.corners import weakest_corner
from freqguard.design.events import latest_switch, lowest, unsupported_fall
from freqguard.design.modes import Modes
from freqguard.design.supervisor_fit import fit_supervisor
from freqguard.errors import FreqguardError, InputError
from freqguard.networks.case_text import Draft
from freqguard.networks.fleet_fitting import Readings
from freqguard.networks.live import LiveNetwork
from freqguard.networks.trip import STEP_S
from freqguard.progress import progress_bar
from freqguard.search.guards import require_regions
from freqguard.simulation.loop import PlantError
from freqguard.simulation.network_plant import NetworkPlant

_STRENGTHS = (1.0, 1.5, 2.0, 0.5, 0.25)
_ROOM_HZ = 0.02  # between the best nadir and the limit, for latency and the allowances
_ROOM_FOR_NOISE = 1.25  # a little over its allowance, for each Hz of it
_NEEDED_SHARE = 0.3  # of what support can gain, by which the bare trip crosses a chosen limit
_SURPLUS_CAUTION = 0.95
_TOKEN_SURPLUS = 0.01  # of the loss: a case cannot leave that side out


def workable(draft: Draft) -> Draft:
    """The first gains that hold the limit. A limit that is not given is chosen for those gains."""
    refusals = []
    for strength in _STRENGTHS:
        trial = replace(draft, strength=strength)
        try:
            if not draft.limit_is_given:
                trial = replace(trial, limit_hz=_telling_limit(trial))
            corners = weakest_corner(trial.case())
            require_regions(corners.models[0])
            fit_supervisor(corners)
        except (FreqguardError, ValueError) as error:
            refusals.append(str(error).removeprefix(f"{draft.origin}: "))
        else:
            return trial
    raise InputError(
        f"{draft.network.file}: no gains tried let {draft.wind_mw:g} MW of wind hold this trip; "
        f"change --limit or --wind. With the paper's gains: {refusals[0]}"
    )


def _telling_limit(draft: Draft) -> float:
    """One that the trip crosses and support holds or, if there is none, one that needs no help."""
    case = replace(draft, limit_hz=10).case()
    bare_hz, best_hz = (
        -lowest(Modes(case).held(mode, case.grid.inertia_s), 0).value
        for mode in (1, case.supervisor.support)
    )
    spare_hz = draft.margin_hz + _ROOM_HZ + _ROOM_FOR_NOISE * draft.noise_hz
    least_hz = best_hz + spare_hz
    limit_hz = math.floor(100 * (bare_hz - _NEEDED_SHARE * (bare_hz - least_hz))) / 100
    if least_hz <= limit_hz < bare_hz:
        return limit_hz
    return math.ceil(100 * (bare_hz + spare_hz)) / 100


def with_surplus(draft: Draft, loss_mw: float, rise_hz: float) -> Draft:
    """The guards take a loss of load as the trip's mirror image; governors need not.

    Where the network rises further than that, claim only what it holds with no support.
    """
    case = draft.case()
    if rise_hz <= case.grid.nominal_hz - unsupported_fall(case).nadir_hz:
        return draft
    share = _SURPLUS_CAUTION * (draft.limit_hz - draft.margin_hz) / rise_hz
    if share >= 1:
        return draft
    return replace(draft, surplus_mw=float(f"{max(share, _TOKEN_SURPLUS) * loss_mw:.3g}"))


def supported_trip(case: Case, network: LiveNetwork, duration_s: float) -> tuple[float, Readings]:
    """The gap from the model, and what the meter showed.

    Support begins as late as the model allows, and ends at twice the time of the bare nadir.
    """
    support, nadir_s = case.supervisor.support, min(unsupported_fall(case).nadir_s, duration_s / 3)
    latest = latest_switch(Modes(case), support, case.grid.inertia_s)
    begin_s = latest.time_s if latest and latest.time_s < nadir_s else nadir_s / 2
    plant, count = NetworkPlant(case, network), round(duration_s / STEP_S)
    centre, metered, rate = [0.0], [0.0], 0.0
    commands = None
    with progress_bar("trip, with support", count, "step") as bar:
        for step in range(count):
            mode = support if begin_s <= step * STEP_S < 2 * nadir_s else 1
            if network.has_meter:  # the supervisor's command, from the reading before the last
                gains, late_hz = case.modes[mode - 1], metered[max(step - 1, 0)]
                slope = (late_hz - metered[max(step - 2, 0)]) / STEP_S
                rate -= math.expm1(-STEP_S / case.supervisor.filter_s) * (slope - rate)
                commands = rate * np.array(gains.k_inertia) + late_hz * np.array(gains.k_droop)
            try:
                reading_hz = plant.advance(STEP_S, mode, case.safety.loss_pu, commands)
            except PlantError as error:
                raise InputError(
                    f"{network.name}: with support at bus {network.bus}, {step * STEP_S:.2f} s "
                    f"after the trip, {error}; try another --bus or a smaller --wind"
                ) from None
            centre.append(network.frequency_hz - network.nominal_hz)
            metered.append(reading_hz - network.nominal_hz)
            bar.update()
    switches_s = (begin_s, 2 * nadir_s)
    return plant.gap_hz, Readings(STEP_S, np.array(centre), np.array(metered), switches_s)
