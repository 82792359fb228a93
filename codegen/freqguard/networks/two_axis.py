"""A steam unit: a two-axis generator, an IEEE type 1 exciter and the paper's governor.

dx/dt = f and 0 = g, per unit on the unit's own rating, with neither saturation nor limits. The
paper gives H, R and the governor's lags. The other values are typical of a round-rotor machine.
"""

from sympy import cos, pi, sin, symbols

x = delta, omega, Eq, Ed, Efd, Vr, Rf, Pm, Pv = symbols("delta omega E_q E_d E_fd V_R R_f P_m P_v")
y = Id, Iq = symbols("I_d I_q")
terminal = V, theta = symbols("V theta")
setpoints = Vref, Pc = symbols("V_ref P_C")
from_case = omega_s, H, R, Tch, Tg = symbols("omega_s H R tau_ch tau_g")
frame = symbols("frame")  # the speed of the frame in which angles are measured, pu

Rs, Xd, Xq, Xd1, Xq1 = 0.0025, 1.8, 1.7, 0.3, 0.55
Td0, Tq0 = 8.0, 0.4
Ka, Ta, Ke, Te, Kf, Tf = 20.0, 0.2, 1.0, 0.314, 0.063, 0.35

Vd, Vq = V * sin(delta - theta), V * cos(delta - theta)
torque = Ed * Id + Eq * Iq + (Xq1 - Xd1) * Id * Iq

f = (
    2 * pi * omega_s * (omega - frame),
    (Pm - torque) / (2 * H),
    (-Eq - (Xd - Xd1) * Id + Efd) / Td0,
    (-Ed + (Xq - Xq1) * Iq) / Tq0,
    (-Ke * Efd + Vr) / Te,
    (-Vr + Ka * (Rf - Kf / Tf * Efd + Vref - V)) / Ta,
    (-Rf + Kf / Tf * Efd) / Tf,
    (Pv - Pm) / Tch,
    (Pc - (omega - 1) / R - Pv) / Tg,
)
g = (
    Ed - Vd - Rs * Id + Xq1 * Iq,
    Eq - Vq - Rs * Iq - Xd1 * Id,
)
P = Vd * Id + Vq * Iq
Q = Vq * Id - Vd * Iq
