"""The type-3 turbine's numbers, with its wind torque scaled to give the rated speed."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from freqguard.case.turbine import PARAMETERS, Type3
from freqguard.models import turbine
from freqguard.models.dae import Instance
from freqguard.models.operating_point import EquationsError, newton
from freqguard.models.states import Array


def instance(source: Type3, nominal_hz: float) -> Instance:
    rated, scale = _calibrate(replace(source, wind_m_s=source.rated_wind_m_s, spans=()), nominal_hz)
    values = _values(source, nominal_hz, scale)
    guess = rated if source.wind_m_s == source.rated_wind_m_s else _guess(source, nominal_hz)
    return Instance(turbine.DAE, values, guess, source.fleet_scale)


@lru_cache(maxsize=64)
def _calibrate(rated: Type3, nominal_hz: float) -> tuple[Array, float]:
    """The operating point at the rated wind, and the scale that puts it there."""
    # `scale` enters only the rotor's equation: solve the others at the rated speed, then that one.
    without, with_wind = (_values(rated, nominal_hz, scale) for scale in (0.0, 1.0))
    guess = _guess(rated, nominal_hz)
    free = np.delete(np.arange(len(guess)), turbine.ROTOR)

    def whole(unknowns: Array) -> Array:
        return np.insert(unknowns, turbine.ROTOR, rated.rated_speed_hz)

    residual, jacobian = turbine.DAE.residual, turbine.DAE.jacobian
    unknowns, found = newton(
        lambda unknowns: residual(whole(unknowns), 0.0, without)[free],
        lambda unknowns: jacobian(whole(unknowns), 0.0, without)[np.ix_(free, free)],
        guess[free],
    )
    if not found:
        raise EquationsError("no steady state was found; check c_opt and x_t")
    z = whole(unknowns)
    braking = residual(z, 0.0, without)[turbine.ROTOR]
    driving = residual(z, 0.0, with_wind)[turbine.ROTOR] - braking
    if driving <= 0 or braking >= 0:
        raise EquationsError(
            "the blades give no power at the rated speed; radius_m, gear_ratio, poles and "
            "rated_wind_m_s should give a tip-speed ratio near 6.3"
        )
    return z, float(-braking / driving)


def _values(source: Type3, nominal_hz: float, scale: float) -> Array:
    return np.array([*(getattr(source, name) for name in PARAMETERS), nominal_hz, scale])


def _guess(source: Type3, nominal_hz: float) -> Array:
    """A lossless machine at 1 pu voltage, whose speed is in proportion to the wind."""
    speed = source.rated_speed_hz * source.wind_m_s / source.rated_wind_m_s
    power = source.c_opt * (2 * np.pi * speed) ** 3
    current, slip, magnetising = power * nominal_hz / speed, 1 - speed / nominal_hz, 1 / source.x_m
    states = [1, 0, speed, current, slip, magnetising, 0]
    return np.array([*states, slip, 0, current, magnetising, power, 0, 0, current, 1, 0], float)
