"""The type-4 (full-converter) wind turbine: a rigid rotor, and a converter with one lag.

Per unit on the fleet's rating, tracking maximum power at the fine pitch. case/type4.py gives the
parameters, and type4_regions.py the rest of the controller.
"""

from functools import cache

import numpy as np
from sympy import Symbol, exp, log, pi, symbols

from freqguard.case.type4 import SLOWER_BY, Type4
from freqguard.models.dae import Dae, Instance, Variable, u

VARIABLES = (
    Variable("omega_r", "Hz", r"\omega_r", "electrical rotor speed"),
    Variable("p", "pu", "P", "active power"),
)
z = omega_r, P = symbols("omega_r p")

P_rated, R, J, rpm, eta = symbols("turbine_mw radius_m rotor_inertia_kg_m2 rated_rpm efficiency")
Cp_best, ratio_best, rho = symbols("best_cp tip_speed_ratio air_density_kg_m3")
T_c, omega_r0, v = symbols("converter_time_s rated_speed_hz wind_m_s")
DATASHEET = (P_rated, R, J, rpm, eta, Cp_best, ratio_best, rho, T_c, omega_r0, v)
c2, c4 = Symbol("cp_2"), Symbol("cp_4")  # fitted to `cp_kept`
_TEX = r"P_0 R J n_0 \eta C_p^* \lambda^* \rho T_c \omega_{r0} v c_2 c_4"
TEX = dict(zip((*DATASHEET, c2, c4), _TEX.split(), strict=True))

# Rotor
rated_speed = rpm * pi / 30
w = omega_r / omega_r0
H = J * rated_speed**2 / (2 * 10**6 * P_rated)

# Aerodynamics
swept = rho * pi * R**2 / (2 * 10**6 * P_rated)
best_wind = w * rated_speed * R / ratio_best  # the wind for which this speed is the best
off_best = log(best_wind / v)
Cp = Cp_best * exp(-c2 * off_best**2 - c4 * off_best**4)
P_wind = swept * Cp * v**3

# Maximum-power tracking, plus the command
P_order = eta * swept * Cp_best * best_wind**3 + u

rotor_rate = omega_r0 * (P_wind - P / eta) / (2 * H * w)


@cache
def _dae(lagged: bool) -> Dae:
    f, g = ((rotor_rate, (P_order - P) / T_c), ()) if lagged else ((rotor_rate,), (P_order - P,))
    return Dae(VARIABLES, z, tuple(TEX), f, g, power=1, rotor=0, tex=TEX)


def instance(source: Type4) -> Instance:
    values = [*(getattr(source, symbol.name) for symbol in DATASHEET), *cp_shape(source.cp_kept)]
    rotor_rpm = source.tip_speed_ratio * source.wind_m_s / source.radius_m * 30 / np.pi
    guess = np.array([source.rated_speed_hz * rotor_rpm / source.rated_rpm, 0.5])
    return Instance(_dae(source.converter_time_s > 0), np.array(values), guess, source.rating_pu)


def cp_shape(kept: tuple[float, ...]) -> tuple[float, float]:
    """c2 and c4 by least squares. Neither is negative, so Cp falls on both sides of its best."""
    terms, lost = np.log1p(-np.array(SLOWER_BY))[:, None] ** [2, 4], -np.log(kept)
    shape = np.linalg.lstsq(terms, lost)[0]
    if shape.min() < 0:
        only = terms[:, shape.argmax()]
        shape = (shape > 0) * (only @ lost) / (only @ only)
    return float(shape[0]), float(shape[1])
