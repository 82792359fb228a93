"""What a case's model looks like: operating points, eigenvalues, reductions and responses."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from freqguard.case import Case, load_case
from freqguard.design.advice import unsaturated
from freqguard.design.checks import largest_loss_pu
from freqguard.design.corners import weakest_corner
from freqguard.design.events import Fall, at_order, latest_switch, lowest, unsupported_fall
from freqguard.design.limits import Limits, design_limits
from freqguard.design.modes import Modes
from freqguard.design.requirements import requirements
from freqguard.design.results import Requirement
from freqguard.interrupts import interruptible
from freqguard.models import LinearPlant
from freqguard.models.automaton import Transition, transitions
from freqguard.models.emulation import emulation, emulation_formulas
from freqguard.models.frequency_response import loss
from freqguard.models.reduction import participation
from freqguard.models.sources import source_model
from freqguard.models.stability import singular_gain
from freqguard.models.states import Array
from freqguard.simulation.wind_support import WindSupport, wind_support

EMULATION_TIMES_S = (0.0, 1.0, 2.0, 5.0, 10.0, 20.0)


@dataclass(frozen=True)
class Quantity:
    name: str
    unit: str


@dataclass(frozen=True)
class Value(Quantity):
    value: float
    description: str


@dataclass(frozen=True)
class FirstOrder:
    """dΔωr/dt = a·Δωr + b·u and ΔP = c·Δωr + d·u, on the system base."""

    a: float
    b: float
    c: float
    d: float


@dataclass(frozen=True)
class SourceDescription:
    model: str
    states: tuple[str, ...]
    eigenvalues: tuple[complex, ...]  # fastest first
    participation: tuple[Mapping[str, float], ...]  # each state's share, for each eigenvalue
    direct_term: float  # from the command to the power
    singular_k_inertia: float | None
    rotor_speed_hz: float | None
    reduced: FirstOrder | None
    operating_point: tuple[Value, ...]  # of a nonlinear source, on its own base
    scale: float | None


@dataclass(frozen=True)
class ModeDescription:
    """Under the design loss at the lowest inertia. Frequencies are deviations from nominal."""

    mode: int
    k_inertia: tuple[float, ...]
    k_droop: tuple[float, ...]
    equations: Mapping[str, str]  # each state's derivative, with turbines at first order
    eigenvalues: tuple[complex, ...]
    nadir_hz: float  # with the mode running from the start
    nadir_s: float
    first_order_nadir_hz: float
    steady_hz: float
    rotor_dips_hz: tuple[float, ...]
    largest_loss_pu: float  # over the whole inertia range
    latest_switch_s: float | None  # from mode 1; None if never safe, infinite if never needed
    deadband_hz: float | None
    emulated_inertia_s: tuple[float, ...]  # at Description.emulation_times_s
    emulated_damping: tuple[float, ...]
    emulated_inertia_formula: str | None
    emulated_damping_formula: str | None
    boost_pu: tuple[float, ...]
    droop_deadband_hz: tuple[float, ...]


@dataclass(frozen=True)
class Description:
    name: str
    nominal_hz: float
    base_mva: float | None
    governor: str
    inertia_bands_s: tuple[tuple[float, float], ...]
    loss_pu: float
    limits_hz: tuple[float, float]  # absolute
    unsupported: Fall
    states: tuple[Quantity, ...]
    sources: tuple[SourceDescription, ...]
    modes: tuple[ModeDescription, ...]
    emulation_times_s: tuple[float, ...]
    transitions: tuple[Transition, ...]
    corner: Mapping[str, float]  # the weakest values in the ranges, which the figures are for
    limits: Limits
    requirements: tuple[Requirement, ...]
    wind: tuple[WindSupport, ...]  # one for each type-4 fleet


@interruptible()
def describe(case: Case | str | os.PathLike[str]) -> Description:
    """Describe a case, or the case in a file. Raises InputError if the case is a bad one."""
    if not isinstance(case, Case):
        case = load_case(case)
    corners = weakest_corner(case)
    case = corners.case
    stated = case.at(unsaturated(case, corners.points[0]))
    case = corners.models[0].case
    full, first_order = at_order(case, False), at_order(case, True)
    grid, safety, plant = case.grid, case.safety, full.plant
    return Description(
        name=case.name,
        nominal_hz=grid.nominal_hz,
        base_mva=grid.base_mva,
        governor=grid.governor,
        inertia_bands_s=grid.bands,
        loss_pu=safety.loss_pu,
        limits_hz=(grid.nominal_hz - safety.below_hz, grid.nominal_hz + safety.above_hz),
        unsupported=unsupported_fall(stated),
        states=tuple(Quantity(*state) for state in plant.states),
        sources=tuple(_source(case, plant, n) for n in range(len(case.sources))),
        modes=tuple(_mode(full, first_order, mode) for mode in full.numbers),
        emulation_times_s=EMULATION_TIMES_S,
        transitions=transitions(case),
        corner=dict(corners.points[0]),
        limits=design_limits(corners),
        requirements=requirements(corners.models, corners.case),
        wind=tuple(wind_support(corners.case, corners.points[0])),
    )


def _source(case: Case, plant: LinearPlant, index: int) -> SourceDescription:
    model = source_model(case, index, reduced=False)
    names = tuple(plant.states[n].name for n in plant.source_indices[index][: len(model.states)])
    values, shares = participation(model.system.a)
    a, b, c, d = source_model(case, index, reduced=True).system
    is_first_order = len(a) == 1 and model.rotor is not None
    dae, values_of_parameters, *_ = model.instance
    nonlinear = case.sources[index].nonlinear
    variables = zip(dae.variables, model.point, strict=True) if nonlinear else ()
    is_calibrated = case.sources[index].model == "type3"
    return SourceDescription(
        model=case.sources[index].model,
        states=names,
        eigenvalues=tuple(values.tolist()),
        participation=tuple(dict(zip(names, column, strict=True)) for column in shares.T.tolist()),
        direct_term=model.system.d,
        singular_k_inertia=singular_gain(plant, index),
        rotor_speed_hz=model.rotor_speed_hz,
        reduced=FirstOrder(a.item(), b.item(), c.item(), d) if is_first_order else None,
        operating_point=tuple(Value(v.name, v.unit, float(z), v.description) for v, z in variables),
        scale=float(values_of_parameters[-1]) if is_calibrated else None,
    )


def _mode(modes: Modes, reduced: Modes, mode: int) -> ModeDescription:
    case, plant, first_order = modes.case, modes.plant, reduced.plant
    inertia_s = case.grid.inertia_s
    leg, switch = modes.held(mode, inertia_s), latest_switch(modes, mode, inertia_s)
    nadir = lowest(leg, 0)
    emulated, formulas = emulation(case, mode, EMULATION_TIMES_S), emulation_formulas(case, mode)
    flow = zip(first_order.states, first_order.model.vector_field(mode), strict=True)
    # Only the full-order model has been checked: its reduction may be unstable, with no nadir.
    stable = _eigenvalues(first_order.closed_loop(mode).a)[-1].real < 0
    return ModeDescription(
        mode=mode,
        k_inertia=case.modes[mode - 1].k_inertia,
        k_droop=case.modes[mode - 1].k_droop,
        equations={state.name: _shown(derivative) for state, derivative in flow},
        eigenvalues=_eigenvalues(plant.closed_loop(mode).a),
        nadir_hz=nadir.value,
        nadir_s=nadir.time_s,
        first_order_nadir_hz=lowest(reduced.held(mode, inertia_s), 0).value if stable else -np.inf,
        steady_hz=float(leg.mode.equilibrium[0]),
        rotor_dips_hz=tuple(lowest(leg, rotor.index).value for rotor in plant.rotors),
        largest_loss_pu=largest_loss_pu(modes, mode),
        latest_switch_s=switch.time_s if switch else None,
        deadband_hz=switch.deadband_hz if switch else None,
        emulated_inertia_s=emulated.inertia_s,
        emulated_damping=emulated.damping,
        emulated_inertia_formula=_shown(formulas[0]) if formulas else None,
        emulated_damping_formula=_shown(formulas[1]) if formulas else None,
        boost_pu=case.modes[mode - 1].boost_pu,
        droop_deadband_hz=case.modes[mode - 1].deadband_hz,
    )


def _eigenvalues(a: Array) -> tuple[complex, ...]:
    return tuple(sorted(map(complex, np.linalg.eigvals(a)), key=lambda z: (z.real, -z.imag)))


def _shown(expression: sympy.Expr) -> str:
    named = sympy.expand(expression).xreplace({loss: sympy.Symbol("loss")})
    short = {number: sympy.Float(number, 5) for number in named.atoms(sympy.Float)}
    return str(sympy.sstr(named.xreplace(short), full_prec=False))
