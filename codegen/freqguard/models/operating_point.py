"""The turbine's equilibrium before the fault."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from freqguard.case.turbine import PARAMETERS, Type3
from freqguard.models import turbine
from freqguard.models.evaluation import STATE_COUNT, jacobian, residual
from freqguard.models.states import Array, frozen

_MAX_STEPS = 40


class NoEquilibriumError(ArithmeticError):
    """The parameters give the turbine no steady state."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    z: Array  # the states, then the algebraic variables
    parameters: Array  # in the order of turbine.parameters

    @property
    def x(self) -> Array:
        return self.z[:STATE_COUNT]

    @property
    def y(self) -> Array:
        return self.z[STATE_COUNT:]

    @property
    def scale(self) -> float:
        return float(self.parameters[-1])


@lru_cache(maxsize=64)
def operating_point(source: Type3, nominal_hz: float) -> OperatingPoint:
    """Calibrate `scale` at the rated wind, then find the equilibrium at the case's wind."""
    rated = replace(source, wind_m_s=source.rated_wind_m_s, spans=())
    try:
        with np.errstate(all="raise", under="ignore"):
            z, scale = _calibrate(rated, nominal_hz)
            parameters = _values(source, nominal_hz, scale)
            if source.wind_m_s != rated.wind_m_s:
                z = _newton(
                    lambda z: residual(z, 0.0, parameters),
                    lambda z: jacobian(z, 0.0, parameters)[:, :-1],
                    _guess(source, nominal_hz),
                )
    except (FloatingPointError, OverflowError, ValueError) as error:
        raise NoEquilibriumError("no steady state was found; check c_opt and x_t") from error
    return OperatingPoint(frozen(z), frozen(parameters))


@lru_cache(maxsize=64)
def _calibrate(rated: Type3, nominal_hz: float) -> tuple[Array, float]:
    # `scale` enters only the rotor's equation: solve the others at the rated speed, then that one.
    without, with_wind = (_values(rated, nominal_hz, scale) for scale in (0.0, 1.0))
    guess = _guess(rated, nominal_hz)
    free = np.delete(np.arange(len(guess)), turbine.ROTOR)

    def whole(unknowns: Array) -> Array:
        return np.insert(unknowns, turbine.ROTOR, rated.rated_speed_hz)

    z = whole(
        _newton(
            lambda unknowns: residual(whole(unknowns), 0.0, without)[free],
            lambda unknowns: jacobian(whole(unknowns), 0.0, without)[np.ix_(free, free)],
            guess[free],
        )
    )
    braking = residual(z, 0.0, without)[turbine.ROTOR]
    driving = residual(z, 0.0, with_wind)[turbine.ROTOR] - braking
    if driving <= 0 or braking >= 0:
        raise NoEquilibriumError(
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


def _newton(error: Callable[[Array], Array], slope: Callable[[Array], Array], z: Array) -> Array:
    for _ in range(_MAX_STEPS):
        step = np.linalg.solve(slope(z), error(z))
        z = z - step
        if np.abs(step).max() < 1e-11:
            return z
    raise FloatingPointError("Newton's method did not converge")
