"""The governors of the synchronous plant, from frequency to mechanical power.

The steam and hydro forms are those of Kundur, Power System Stability and Control, chapter 11.
Every state is a deviation, in per unit on the system base.
"""

from sympy import Expr, symbols

from freqguard.case import Grid

d_omega = symbols("d_omega")  # frequency deviation, Hz
d_pm = symbols("d_pm")  # mechanical power
d_pv = symbols("d_pv")  # valve or gate position
d_php = symbols("d_php")  # steam flow through the high-pressure stage
d_pr = symbols("d_pr")  # the part of the gate's demand that the reset has released


def governor_rates(grid: Grid) -> dict[Expr, Expr]:
    """Each state's time derivative, mechanical power first."""
    demand = -d_omega / (grid.droop * grid.nominal_hz)
    return {"simple": _simple, "reheat": _reheat, "hydro": _hydro}[grid.governor](grid, demand)


def _simple(grid: Grid, demand: Expr) -> dict[Expr, Expr]:
    """1/(1 + s·Tg) · 1/(1 + s·Tch)"""
    return {
        d_pm: (d_pv - d_pm) / grid.turbine_time_s,
        d_pv: (demand - d_pv) / grid.governor_time_s,
    }


def _reheat(grid: Grid, demand: Expr) -> dict[Expr, Expr]:
    """1/(1 + s·Tg) · 1/(1 + s·Tch) · (1 + s·Fhp·Trh)/(1 + s·Trh)"""
    flow_rate = (d_pv - d_php) / grid.turbine_time_s
    return {
        d_pm: (d_php - d_pm) / grid.reheat_time_s + grid.high_pressure_fraction * flow_rate,
        d_pv: (demand - d_pv) / grid.governor_time_s,
        d_php: flow_rate,
    }


def _hydro(grid: Grid, demand: Expr) -> dict[Expr, Expr]:
    """(1 + s·Tr)/(1 + s·Tr·Rt/R) · 1/(1 + s·Tg) · (1 − s·Tw)/(1 + s·Tw/2)"""
    reset = {}
    if grid.transient_droop and grid.reset_time_s:
        at_once = grid.droop / grid.transient_droop
        reset = {d_pr: ((1 - at_once) * demand - d_pr) * at_once / grid.reset_time_s}
        demand = at_once * demand + d_pr
    gate_rate = (demand - d_pv) / grid.governor_time_s
    # Opening the gate first lowers the pressure, so the power starts the wrong way.
    return {d_pm: 2 * (d_pv - d_pm) / grid.water_time_s - 2 * gate_rate, d_pv: gate_rate, **reset}
