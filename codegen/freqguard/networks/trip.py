"""A network's response with no support: to its trip, a loss of load, and a pulse of command."""

from dataclasses import dataclass

import numpy as np

from freqguard.errors import InputError
from freqguard.networks.fleet_fitting import Readings, TurbineFit, fit_turbine
from freqguard.networks.live import INSTANT_S, LiveNetwork, NetworkError
from freqguard.progress import progress_bar

STEP_S = 0.02
_BEFORE_S = 1.0
_AT_REST_HZ = 0.002
_COLLAPSE = 0.1  # of nominal
# Over the last fifth of the run, a deviation that has stopped growing gains under this share.
_STILL_GROWING = 0.02
_PULSE_PU, _PULSE_S, _AFTER_PULSE_S = 0.05, 3.0, 1.0


@dataclass(frozen=True)
class Trip:
    fall_hz: np.ndarray  # the centre of inertia's deviation, every STEP_S from the trip
    metered_hz: np.ndarray  # and the meter's
    lowest_machine_hz: float
    saturated: tuple[str, ...]  # machines whose governors reached an upper limit
    at_minimum: tuple[str, ...]  # and those that start at a lower one
    rotor_swing_hz: float  # of the network's own turbine, which the sag in voltage moves

    @property
    def readings(self) -> Readings:
        return Readings(STEP_S, self.fall_hz, self.metered_hz)


def record_trip(network: LiveNetwork, duration_s: float) -> Trip:
    event = f"{network.name}, trip of {' and '.join(machine.name for machine in network.tripped)}"
    falls, lowest_hz, count = [0.0], network.nominal_hz, round(duration_s / STEP_S)
    metered, turbine = [0.0], network.turbine
    speeds_pu = [turbine.speed_pu if turbine else 0.0]
    saturated: set[str] = set()
    at_minimum = network.at_limit(upper=False)
    _require_rest(network)
    try:
        network.trip()
        network.advance(INSTANT_S)
        with progress_bar("trip, no support", count, "step") as bar:
            for step in range(count):
                network.advance(STEP_S if step else STEP_S - INSTANT_S)
                falls.append(network.frequency_hz - network.nominal_hz)
                metered.append(network.metered_hz - network.nominal_hz)
                speeds_pu.append(turbine.speed_pu if turbine else 0.0)
                lowest_hz = min(lowest_hz, float(network.machines_hz.min()))
                saturated.update(network.at_limit(upper=True))
                if abs(falls[-1]) > _COLLAPSE * network.nominal_hz:
                    raise NetworkError(f"the frequency is over {_COLLAPSE:.0%} from nominal")
                bar.update()
    except NetworkError as error:
        raise InputError(
            f"{event}: {(len(falls) - 1) * STEP_S:.2f} s after it, {error}; try a smaller trip, "
            "or --loads as_given if they are constant_power now"
        ) from None
    fall_hz = np.array(falls)
    if -fall_hz.min() < max(5 * _AT_REST_HZ, fall_hz.max()):
        raise InputError(f"{event}: the frequency hardly falls, so there is nothing to fit")
    if _still_growing(-fall_hz):
        raise InputError(
            f"{event}: the frequency is still falling after {duration_s:g} s, at "
            f"{network.frequency_hz:.3f} Hz; give a longer --duration, or check that the "
            "governors have the reserve"
        )
    swing_hz = network.nominal_hz * max(abs(speed - speeds_pu[0]) for speed in speeds_pu)
    limited = tuple(sorted(saturated)), tuple(at_minimum)
    return Trip(fall_hz, np.array(metered), lowest_hz, *limited, swing_hz)


def surplus_peak_hz(network: LiveNetwork, surplus_mw: float, duration_s: float) -> float:
    """The rise after a loss of load, with every machine running. Infinite if it does not stop."""
    rises, count = [0.0], round(duration_s / STEP_S)
    try:
        network.advance(INSTANT_S, surplus_mw)
        with progress_bar("loss of load", count, "step") as bar:
            for _ in range(count):
                network.advance(STEP_S, surplus_mw)
                rises.append(network.frequency_hz - network.nominal_hz)
                bar.update()
    except NetworkError:
        return np.inf
    return np.inf if _still_growing(np.array(rises)) else max(rises)


def identify_turbine(network: LiveNetwork) -> TurbineFit:
    """From a pulse of command, with every machine running."""
    turbine, rows = network.turbine, []
    assert turbine is not None
    try:
        for step in range(round((_PULSE_S + _AFTER_PULSE_S) / STEP_S)):
            command_pu = _PULSE_PU * (step * STEP_S < _PULSE_S)
            rows.append((command_pu, turbine.added_mw / turbine.rating_mw, turbine.speed_pu))
            turbine.command(command_pu * turbine.rating_mw)
            network.advance(STEP_S)
    except NetworkError as error:
        raise InputError(f"{network.name}: when {turbine.name} adds power, {error}") from None
    commands, powers, speeds = np.array(rows).T
    if powers.max() < _PULSE_PU / 2:
        raise InputError(
            f"{network.name}: turbine: asked for {_PULSE_PU:.0%} of its rating, {turbine.name} "
            f"adds {powers.max():.1%}; check its limits of power and current"
        )
    return fit_turbine(STEP_S, turbine.rest_mw / turbine.rating_mw, commands, powers, speeds)


def _require_rest(network: LiveNetwork) -> None:
    try:
        network.advance(_BEFORE_S)
    except NetworkError as error:
        raise InputError(f"{network.name}: does not start at rest: with no event {error}") from None
    if (drift_hz := abs(network.frequency_hz - network.nominal_hz)) > _AT_REST_HZ:
        raise InputError(
            f"{network.name}: does not start at rest: with no event its frequency moves by "
            f"{drift_hz:.3g} Hz in {_BEFORE_S:g} s; check the limits of governors and exciters"
        )


def _still_growing(deviation: np.ndarray) -> bool:
    early, late = np.split(deviation, [len(deviation) * 4 // 5])
    return bool(late.max() > early.max() * (1 + _STILL_GROWING))
