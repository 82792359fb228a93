"""The governors of the synchronous plant, from a demand for power to mechanical power.

The steam and hydro forms are those of Kundur, Power System Stability and Control, chapter 11.
Every state is a deviation, in per unit on the system base. A fleet's settings may be symbols.
"""

from typing import Any, NamedTuple

from sympy import Expr, Symbol, symbols

from freqguard.case import Fleet

d_omega = symbols("d_omega")  # frequency deviation, Hz
d_pm = symbols("d_pm")  # mechanical power
d_pv = symbols("d_pv")  # valve or gate position
d_php = symbols("d_php")  # steam flow through the high-pressure stage
d_pr = symbols("d_pr")  # the part of the gate's demand that the reset has released
d_pf = symbols("d_pf")  # flow through the reheater or the penstock, where no lag comes before it
_ORDER = (d_pm, d_pf, d_pv, d_php, d_pr)

_Rates = dict[Symbol, Expr]


class Governor(NamedTuple):
    rates: _Rates  # each state's time derivative
    power: Expr


def governor(fleet: Fleet, demand: Expr) -> Governor:
    rates: _Rates = {}
    power = _KINDS[fleet.governor](fleet, demand, rates)
    # Whichever lag comes last gives the mechanical power, and takes its name.
    renamed = {power: d_pm} if power in rates else {}
    rates = {renamed.get(state, state): rate.xreplace(renamed) for state, rate in rates.items()}
    return Governor({x: rates[x] for x in _ORDER if x in rates}, power.xreplace(renamed))


def _simple(fleet: Fleet, demand: Expr, rates: _Rates) -> Expr:
    """1/(1 + s·Tg) · 1/(1 + s·Tch)"""
    valve = _lag(demand, fleet.governor_time_s, d_pv, rates)
    return _lag(valve, fleet.turbine_time_s, d_php, rates)


def _reheat(fleet: Fleet, demand: Expr, rates: _Rates) -> Expr:
    """1/(1 + s·Tg) · 1/(1 + s·Tch) · (1 + s·Fhp·Trh)/(1 + s·Trh)"""
    flow = _simple(fleet, demand, rates)
    return _lead_lag(flow, fleet.high_pressure_fraction, fleet.reheat_time_s, rates)


def _hydro(fleet: Fleet, demand: Expr, rates: _Rates) -> Expr:
    """(1 + s·Tr)/(1 + s·Tr·Rt/R) · 1/(1 + s·Tg) · (1 − s·Tw)/(1 + s·Tw/2)"""
    if fleet.transient_droop and fleet.reset_time_s:
        at_once = fleet.droop / fleet.transient_droop
        rates[d_pr] = ((1 - at_once) * demand - d_pr) * at_once / fleet.reset_time_s
        demand = at_once * demand + d_pr
    gate = _lag(demand, fleet.governor_time_s, d_pv, rates)
    # Opening the gate first lowers the pressure, so the power starts the wrong way.
    return _lead_lag(gate, -2, (fleet.water_time_s or 0) / 2, rates)


def _lag(given: Expr, time_s: Any, state: Symbol, rates: _Rates) -> Expr:
    """1/(1 + s·T)"""
    if not time_s:
        return given
    rates[state] = (given - state) / time_s
    return state


def _lead_lag(given: Expr, at_once: Any, time_s: Any, rates: _Rates) -> Expr:
    """(1 + s·at_once·T)/(1 + s·T)"""
    if not time_s:
        return given
    if given not in rates:  # so the output jumps with the demand, and cannot be a state
        return at_once * given + (1 - at_once) * _lag(given, time_s, d_pf, rates)
    rates[d_pm] = (given - d_pm) / time_s + at_once * rates[given]
    return d_pm


_KINDS = {"simple": _simple, "reheat": _reheat, "hydro": _hydro}
