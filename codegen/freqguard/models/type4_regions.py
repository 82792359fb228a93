"""The type-4 turbine from cut-in to cut-out: type4.py's rotor and converter under a controller
with ROSCO's regions and tuning. The command is added to that controller's own power order.

One set of equations serves every region. The operating point decides which limiters act, and so
the linear model. A loop that rests on its limit leaves a stable state that nothing excites.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Rational, Symbol, exp, lambdify, log, sqrt, symbols

from freqguard.case.type4 import STORM_RATIO, Type4
from freqguard.models import type4
from freqguard.models.dae import Dae, Instance, Variable, u
from freqguard.models.limiters import at_most, clip, greater, lesser
from freqguard.models.operating_point import EquationsError
from freqguard.models.type4 import Cp_best, H, P, T_c, c2, c4, eta, omega_r, omega_r0, swept, v, w

P_trim, beta = symbols("p_trim pitch")
_TRIM = Variable("p_trim", "pu", "P_I", "the speed loop's integral")
_PITCH = Variable("pitch", "deg", r"\beta", "pitch beyond the fine pitch")

min_rpm, curtailed, max_torque, pitch_rate = symbols(
    "min_rpm curtailed_percent max_torque_percent pitch_rate_deg_s"
)
omega_t, zeta_t = symbols("torque_loop_rad_s torque_loop_damping")
omega_p, zeta_p = symbols("pitch_loop_rad_s pitch_loop_damping")
_KEYS = (min_rpm, curtailed, max_torque, pitch_rate, omega_t, zeta_t, omega_p, zeta_p)
_ZERO_CP = beta_0, beta_1 = symbols("zero_cp_deg_1 zero_cp_deg_2")
v_rated = Symbol("rated_wind_m_s")  # solved for
PARAMETERS = (*type4.DATASHEET, c2, c4, *_KEYS, *_ZERO_CP, v_rated)
_TEX = r"n_{min} c T_{max} \dot\beta_{max} \omega_t \zeta_t \omega_p \zeta_p \beta_0 \beta_1 v_0"

FULL_SUPPORT_PU = Rational(1, 10)  # with less power available, the command is scaled down with it
_LAG_S = Rational(1, 4)  # of the pitch actuator, and of the integral as it comes to rest
# How far the best tip-speed ratio and the best Cp fall by β0, as logarithms: fitted to the presets
_SHIFT, _FADING = Rational(1, 3), Rational(1, 5)

# Aerodynamics
w_min = min_rpm / type4.rpm
wind_per_speed = type4.best_wind / w


def wind_power(speed: Any, pitch: Any, wind: Any) -> Expr:
    """Pitch lowers the best tip-speed ratio and the peak with it, until no power is left."""
    x = speed * wind_per_speed / wind
    r = log(x) + _SHIFT * pitch / beta_0
    zero_deg = beta_0 * x ** (log(beta_1 / beta_0) / log(STORM_RATIO))
    peak = Cp_best * exp(-_FADING * pitch / beta_0)
    Cp = peak * exp(-c2 * r**2 - c4 * r**4) * (1 - (pitch / zero_deg) ** 2)
    return swept * Cp * wind**3


def unpitched_power(wind: Any) -> Expr:
    """At the speed nearest to the best, within the speed limits."""
    return eta * wind_power(clip(wind / wind_per_speed, w_min, 1), 0, wind)


P_wind = wind_power(w, beta, v)
acceleration = (P_wind - P / eta) / (2 * H * w)

# Set points. A curtailed turbine holds the speed that it would have had, and pitches.
k = eta * swept * Cp_best * wind_per_speed**3  # maximum-power tracking orders k·w³
P_available = unpitched_power(lesser(v, v_rated))
uncurtailed = at_most(curtailed, 0)
P_cap = uncurtailed + (1 - uncurtailed) * (1 - curtailed / 100) * P_available


def speed_for(power: Any) -> Expr:
    """At which the blades pitch, if the power is held to this."""
    return clip(greater(v / wind_per_speed, (power / k) ** Rational(1, 3)), w_min, 1)


w_set = speed_for(P_cap)
P_above = (1 - uncurtailed) * greater(0, P_available - k)  # curtailed, the wind is fed forward


def torque_gains(speed: Any) -> tuple[Expr, Expr]:
    """Proportional and integral, to hold this speed. Tracking gives part of the damping already."""
    inertia = 2 * H * eta * speed
    return greater(0, 2 * zeta_t * omega_t * inertia - 3 * k * speed**2), omega_t**2 * inertia


# Torque: maximum-power tracking, trimmed by a PI loop above the set speed and below the least
(k_p, k_i), (k_p_least, k_i_least) = torque_gains(w_set), torque_gains(w_min)
P_loop = greater(lesser(0, P_trim + k_p_least * (w - w_min)), P_trim + k_p * (w - w_set))
P_own = clip(k * w**3 + P_above + P_loop, 0, P_cap)

# Pitch sheds what that loop asks beyond the cap, so the two never act at once. The square root
# schedules its gain: it inverts the share of the power that pitch sheds at the best ratio.
stiffness = k_p + 3 * k * w_set**2
trim_at_cap = uncurtailed * greater(0, 1 - k * w_set**3)
shed_per_pu = 2 * zeta_p * omega_p * 2 * H * eta * w_set / stiffness / P_available
shed = greater(0, shed_per_pu * (P_trim - trim_at_cap + stiffness * (w - w_set)))
beta_order = beta_0 * (sqrt(shed + _FADING**2 / 4) - _FADING / 2)
beta_rate = clip((beta_order - beta) / _LAG_S, -pitch_rate, pitch_rate)

# The integral takes the pitch loop's gain over the first degree, and rests at 0 between the speeds.
k_i_now = k_i + lesser(beta, 1) * (stiffness * omega_p / (2 * zeta_p) - k_i)
trim_rate = greater(
    greater(lesser(-P_trim / _LAG_S, k_i_least * (w - w_min)), k_i_now * (w - w_set)),
    (-k * w_min**3 - P_trim) / _LAG_S,
)

# The command, within the limits on torque
passed = lesser(1, P_available / FULL_SUPPORT_PU)
P_order = clip(P_own + passed * u, 0, max_torque / 100 * w / speed_for(1))


@cache
def _dae(lagged: bool) -> Dae:
    (speed, power), rates = type4.VARIABLES, (omega_r0 * acceleration, trim_rate, beta_rate)
    tex = type4.TEX | dict(zip(PARAMETERS[len(type4.TEX) :], _TEX.split(), strict=True))
    f, g = ((*rates, (P_order - P) / T_c), ()) if lagged else (rates, (P_order - P,))
    variables, z = (speed, _TRIM, _PITCH, power), (omega_r, P_trim, beta, P)
    return Dae(variables, z, PARAMETERS, f, g, power=3, rotor=0, tex=tex, holds_speed=True)


class Steady(NamedTuple):
    """The operating point, per unit of the rating and of the rated speed."""

    region: str
    speed: float
    trim: float
    pitch_deg: float
    power: float
    available: float
    passed: float  # the share of the command that reaches the order


def instance(source: Type4) -> Instance:
    _, speed, trim, pitch, power, *_ = steady(source)
    guess = np.array([source.rated_speed_hz * speed, trim, pitch, power])
    dae = _dae(source.converter_time_s > 0)
    return Instance(
        dae, np.array([*_values(source), rated_wind_m_s(source)]), guess, source.rating_pu
    )


@lru_cache(maxsize=256)
def steady(source: Type4) -> Steady:
    """Newton's method cannot find its way across the limiters, so it starts from here."""
    values = [*_values(source), rated_wind_m_s(source)]
    best, least, gain, available, cap, held, share = _function("set_points")(values)
    if not source.curtailed_percent and source.wind_m_s <= values[-1]:
        speed = min(max(best, least), 1.0)
        region = "least speed" if best < least else "rated speed" if best > 1 else "tracking"
        trim = 0.0 if region == "tracking" else available - gain * speed**3
        return Steady(region, speed, trim, 0.0, available, available, share)

    def surplus(pitch: float) -> float:
        return float(_function("pitched")(values, held, pitch) - cap)

    # In a storm the blades stall at a small pitch too, so come down from feathered.
    pitch = next((deg for deg in range(89, -1, -1) if surplus(deg) >= 0), None)
    if pitch is None or surplus(pitch + 1) >= 0:
        raise EquationsError(
            f"at {source.wind_m_s:g} m/s no pitch gives the power asked; check zero_cp_deg"
        )
    pitch_deg = _root(surplus, pitch, pitch + 1)
    region = "curtailed" if source.curtailed_percent else "pitch control"
    trim = _function("trim")(values, pitch_deg)
    return Steady(region, held, trim, pitch_deg, cap, available, share)


@lru_cache(maxsize=256)
def rated_wind_m_s(source: Type4) -> float:
    """The least that gives the rated power; or the cut-out wind, if none does."""
    values, (_, cut_out) = [*_values(source), 0.0], source.operating_winds_m_s

    def surplus(wind: float) -> float:
        return float(_function("unpitched")(values, wind) - 1)

    wind = next((x for x in np.arange(1, cut_out + 0.5, 0.5) if surplus(x) >= 0), None)
    return cut_out if wind is None else _root(surplus, wind - 0.5, wind)


def joins_m_s(source: Type4) -> list[float]:
    """The winds at which one region ends and the next begins."""
    per_rpm = np.pi / 30 * source.radius_m / source.tip_speed_ratio
    rated = rated_wind_m_s(source)
    at_speeds = (per_rpm * source.min_rpm, per_rpm * source.rated_rpm)
    return [*(wind for wind in at_speeds if wind < rated), rated]


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq  # slow to import

    return float(brentq(function, low, high, xtol=1e-15))


def _values(source: Type4) -> list[float]:
    whole = source.with_controller()
    sheet = [getattr(whole, symbol.name) for symbol in type4.DATASHEET]
    keys = [getattr(whole, symbol.name) or 0.0 for symbol in _KEYS]
    return [*sheet, *type4.cp_shape(whole.cp_kept), *keys, *(whole.zero_cp_deg or ())]


@cache
def _function(name: str) -> Any:
    """Of the parameters, then of its own arguments."""
    x, y = symbols("x y")
    arguments, formula = {
        "set_points": ((), [v / wind_per_speed, w_min, k, P_available, P_cap, w_set, passed]),
        "pitched": ((x, y), eta * wind_power(x, y, v)),
        "trim": ((x,), trim_at_cap + (x / beta_0) * (x / beta_0 + _FADING) / shed_per_pu),
        "unpitched": ((x,), unpitched_power(x)),
    }[name]
    return lambdify([PARAMETERS, *arguments], formula, "math", cse=True, docstring_limit=0)
