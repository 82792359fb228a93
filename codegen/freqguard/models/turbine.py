"""The type-3 (doubly fed) wind turbine: dx/dt = f(x, y, u) and 0 = g(x, y, u).

From the appendix of Zhang et al., IEEE JETCAS 2017, with the corrections in docs/models.md.
Per unit on the farm's own base; speeds are electrical, in Hz. case/turbine.py gives each
parameter's value, unit, description and TeX name.
"""

from sympy import Rational, Symbol, cos, exp, pi, sin, symbols

from freqguard.case.turbine import PARAMETERS
from freqguard.models.dae import Dae, Variable, u

STATES = (
    Variable("e_q", "pu", "E'_q", "q-axis transient voltage"),
    Variable("e_d", "pu", "E'_d", "d-axis transient voltage"),
    Variable("omega_r", "Hz", r"\omega_r", "electrical rotor speed"),
    Variable("x1", "pu", "x_1", "integrator of the active power loop"),
    Variable("x2", "pu", "x_2", "integrator of the q-axis current loop"),
    Variable("x3", "pu", "x_3", "integrator of the reactive power loop"),
    Variable("x4", "pu", "x_4", "integrator of the d-axis current loop"),
)
ALGEBRAIC = (
    Variable("v_qr", "pu", "V_{qr}", "q-axis rotor voltage"),
    Variable("v_dr", "pu", "V_{dr}", "d-axis rotor voltage"),
    Variable("i_qr", "pu", "I_{qr}", "q-axis rotor current"),
    Variable("i_dr", "pu", "I_{dr}", "d-axis rotor current"),
    Variable("p", "pu", "P", "active power"),
    Variable("q", "pu", "Q", "reactive power"),
    Variable("i_ds", "pu", "I_{ds}", "d-axis stator current"),
    Variable("i_qs", "pu", "I_{qs}", "q-axis stator current"),
    Variable("v_d", "pu", "V_D", "terminal voltage"),
    Variable("theta", "rad", r"\theta_D", "terminal voltage angle"),
)

x = Eq, Ed, omega_r, x1, x2, x3, x4 = symbols([variable.name for variable in STATES])
y = Vqr, Vdr, Iqr, Idr, P, Q, Ids, Iqs, VD, theta = symbols([entry.name for entry in ALGEBRAIC])

Xm, Xs, Xr, Rs, Rr, Xt, H_D = symbols("x_m x_s x_r r_s r_r x_t inertia_s")
Kp1, Ki1, Kp2, Ki2, Kp3, Ki3, Kp4, Ki4, C_opt = symbols("kp1 ki1 kp2 ki2 kp3 ki3 kp4 ki4 c_opt")
R_t, gear, poles, rho, v = symbols("radius_m gear_ratio poles air_density_kg_m3 wind_m_s")
omega_s = Symbol("nominal_hz")
scale = Symbol("scale")  # solved for, so that the rated wind gives the rated speed
parameters = [*symbols(list(PARAMETERS)), omega_s, scale]

# Aerodynamics, at zero pitch
tip_speed_ratio = 2 * gear * (2 * pi * omega_r) * R_t / (poles * v)
inverse_lambda_i = 1 / tip_speed_ratio - Rational("0.035")
Cp = Rational("0.22") * (116 * inverse_lambda_i - 5) * exp(-Rational("12.5") * inverse_lambda_i)
Tm = rho * pi * R_t**2 * Cp * v**3 / 2 / 10**6 * omega_s / omega_r

# Machine
omega_b = 2 * pi * omega_s
T0 = Xr / (omega_b * Rr)
X_transient = Xs - Xm**2 / Xr
slip = 2 * pi * (omega_s - omega_r)
P_rotor = Vqr * Iqr + Vdr * Idr
Igc = P_rotor / VD

# Control errors
eP = C_opt * (2 * pi * omega_r) ** 3 + u - P
eQ = -Q
eIq = Kp1 * eP + x1 - Iqr
eId = Kp3 * eQ + x3 - Idr

f = [
    -(Eq + (Xs - X_transient) * Ids) / T0 + omega_b * Xm / Xr * Vdr - slip * Ed,
    -(Ed - (Xs - X_transient) * Iqs) / T0 - omega_b * Xm / Xr * Vqr + slip * Eq,
    omega_s / (2 * H_D) * (scale * Tm - Ed * Ids - Eq * Iqs),
    Ki1 * eP,
    Ki2 * eIq,
    Ki3 * eQ,
    Ki4 * eId,
]

g = [
    # Rotor-side converter
    Kp2 * eIq + x2 - Vqr,
    Kp4 * eId + x4 - Vdr,
    # Power
    -P + Ed * Ids + Eq * Iqs - Rs * (Ids**2 + Iqs**2) - P_rotor,
    -Q + Eq * Ids - Ed * Iqs - X_transient * (Ids**2 + Iqs**2),
    # Rotor currents
    -Idr + Eq / Xm + Xm / Xr * Ids,
    -Iqr - Ed / Xm + Xm / Xr * Iqs,
    # Stator
    Rs * Iqs + X_transient * Ids + VD - Eq,
    X_transient * Iqs - Rs * Ids + Ed,
    # Line to a bus at 1 pu
    Xt * Ids + cos(theta) - VD,
    Xt * (Iqs - Igc) - sin(theta),
]

ROTOR = x.index(omega_r)
POWER = y.index(P)
DAE = Dae(
    variables=STATES + ALGEBRAIC,
    z=(*x, *y),
    parameters=tuple(parameters),
    f=tuple(f),
    g=tuple(g),
    power=len(x) + POWER,
    rotor=ROTOR,
    tex={Symbol(name): entry.tex for name, entry in PARAMETERS.items()} | {omega_s: r"\omega_s"},
)
