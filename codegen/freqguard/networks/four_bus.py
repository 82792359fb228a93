"""The paper's check of its frequency response model against two-axis generators.

    four steam units ─ 1 ─ transformer ─ 2 ─ line ─ 3 ─ line ─ 4 ─ wind farm
                                                    └ load

The paper gives no data for the network. docs/networks.md lists what is chosen here.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import root

from freqguard.case import Grid, example_path, load_case
from freqguard.models import linear_plant
from freqguard.networks import two_axis as unit

UNITS = 4
WIND_PU = 0.3  # powers and impedances are on 1000 MVA
LOAD_PU = 0.9 + 0.15j
BRANCHES = {(0, 1): 0.002 + 0.06j, (1, 2): 0.005 + 0.05j, (2, 3): 0.007 + 0.07j}
PLANT_VOLTAGE_PU = 1.03
_BUSES = 4
_LOSS_AT_S, _END_S, _SAMPLE_S = 1.0, 15.0, 0.01

_volts, _angles = sympy.symbols(f"V:{_BUSES}"), sympy.symbols(f"theta:{_BUSES}")


@dataclass(frozen=True)
class Comparison:
    gap_hz: float  # the largest difference at any one time
    two_axis_nadir_hz: float
    aggregate_nadir_hz: float
    time_s: np.ndarray = field(repr=False)
    two_axis_hz: np.ndarray = field(repr=False)
    aggregate_hz: np.ndarray = field(repr=False)


def compare(unit_mva: float = 1000 / 3) -> Comparison:
    """Lose one unit of 150 MW at 1 s, with no support from the wind farm.

    Each unit has the paper's H and R on its own rating. At the default rating, the three that
    remain have them on the paper's base of 1000 MVA; at 250, it takes all four.
    """
    case = load_case(example_path("four_bus"))
    grid, loss_pu = case.grid, case.safety.loss_pu
    time_s = np.linspace(0, _END_S, round(_END_S / _SAMPLE_S) + 1)
    two_axis = grid.nominal_hz * _speeds(grid, unit_mva / 1000, loss_pu, time_s)
    loop = linear_plant(case, reduced=True).closed_loop(1)
    rest, since_s = np.zeros(len(loop.b)), np.maximum(time_s - _LOSS_AT_S, 0)
    aggregate = grid.nominal_hz + np.array([loop.after(rest, loss_pu, t)[0] for t in since_s])
    gap_hz, nadirs = abs(two_axis - aggregate).max(), (two_axis.min(), aggregate.min())
    return Comparison(
        float(gap_hz), float(nadirs[0]), float(nadirs[1]), time_s, two_axis, aggregate
    )


def _speeds(grid: Grid, rating: float, unit_pu: float, time_s: np.ndarray) -> np.ndarray:
    """Identical units on one bus move as one, so the trip only changes how many there are."""
    given = (grid.nominal_hz, grid.inertia_s, grid.droop, grid.turbine_time_s, grid.governor_time_s)
    values = dict(zip(unit.from_case, given, strict=True))
    values |= {unit.V: _volts[0], unit.theta: _angles[0], unit.frame: unit.omega}
    running, load = sympy.symbols("running load")
    demand = load + grid.damping * (unit.omega - 1) + sympy.I * LOAD_PU.imag
    plant = running * rating * (unit.P + sympy.I * unit.Q)
    f = [rate.subs(values) for rate in unit.f]
    g = [entry.subs(values) for entry in (*unit.g, *_mismatches([plant, 0, -demand, WIND_PU]))]
    x, y, fixed = unit.x, (*unit.y, *_volts, *_angles), (*unit.setpoints, load)

    # Before the trip each unit gives its 150 MW, and the load is what the lines' losses leave.
    dispatch = [_angles[0], _volts[0] - PLANT_VOLTAGE_PU, unit.omega - 1]
    dispatch.append(rating * unit.P.subs(values) - unit_pu)
    at_rest = [entry.subs(running, UNITS) for entry in (*f[1:], *g, *dispatch)]
    guess = {unit.delta: 0.5, load: LOAD_PU.real} | dict.fromkeys(_angles, 0.0)
    unknowns = (*x, *y, *fixed)
    start = _solver(at_rest, unknowns, ())([guess.get(name, 1.0) for name in unknowns])
    states, algebraic, settings = np.split(start, [len(x), len(x) + len(y)])

    network = _solver(g, y, (*x, *fixed, running))
    rates = sympy.lambdify((*x, *y, *fixed), f, "math", cse=True)

    def derivative(_: float, now: np.ndarray, count: int) -> list[float]:
        return rates(*now, *network(algebraic, *now, *settings, count), *settings)

    def leg(times: np.ndarray, first: np.ndarray, count: int) -> np.ndarray:
        accuracy = {"rtol": 1e-8, "atol": 1e-10, "max_step": 0.05}
        return solve_ivp(
            derivative, times[[0, -1]], first, "RK45", times, args=(count,), **accuracy
        ).y

    trip = round(_LOSS_AT_S / _SAMPLE_S)
    before = leg(time_s[: trip + 1], states, UNITS)
    after = leg(time_s[trip:], before[:, -1], UNITS - 1)
    return np.hstack([before[:, :-1], after])[x.index(unit.omega)]


def _mismatches(injections: Sequence[sympy.Expr | float]) -> list[sympy.Expr]:
    """Each bus's balance of active power, then each one's of reactive power."""
    reactive = [sympy.expand(power).coeff(sympy.I) for power in injections]
    active = [sympy.expand(power).coeff(sympy.I, 0) for power in injections]
    for ends, impedance in BRANCHES.items():
        G, B = (1 / impedance).real, (1 / impedance).imag
        for i, k in (ends, ends[::-1]):
            both, angle = _volts[i] * _volts[k], _angles[i] - _angles[k]
            cos, sin = sympy.cos(angle), sympy.sin(angle)
            active[i] -= G * _volts[i] ** 2 - both * (G * cos + B * sin)
            reactive[i] -= -B * _volts[i] ** 2 - both * (G * sin - B * cos)
    return active + reactive


def _solver(
    equations: Sequence[sympy.Expr], unknowns: Sequence[sympy.Expr], given: Sequence[sympy.Expr]
) -> Callable[..., np.ndarray]:
    """A function from a guess and the values of `given` to the root of `equations`."""
    residuals = sympy.lambdify((unknowns, *given), list(equations), "math", cse=True)
    slopes = sympy.Matrix(equations).jacobian(unknowns).tolist()
    jacobian = sympy.lambdify((unknowns, *given), slopes, "math", cse=True)

    def solve(guess: Sequence[float], *values: float) -> np.ndarray:
        found = root(residuals, guess, args=values, jac=jacobian, tol=1e-12)
        if abs(found.fun).max() > 1e-9:
            raise ArithmeticError("the four-bus network has no solution with these units")
        return found.x

    return solve
