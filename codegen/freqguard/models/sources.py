"""Each kind of source as a linear model from its command to its power, on the system base."""

from dataclasses import dataclass

import numpy as np

from freqguard.case import Battery, Case, Reduced, StateSpace, Type3
from freqguard.errors import InputError
from freqguard.models import turbine
from freqguard.models.evaluation import STATE_COUNT, jacobian
from freqguard.models.operating_point import NoEquilibriumError, OperatingPoint, operating_point
from freqguard.models.reduction import System, kron, selective_modal_analysis
from freqguard.models.states import State

# A turbine's states in the plant: the rotor speed, then the others in the DAE's order.
TURBINE_ORDER = (turbine.ROTOR, *(n for n in range(STATE_COUNT) if n != turbine.ROTOR))
_ROTOR_SPEED = State("d_omega_r", "Hz")


@dataclass(frozen=True, eq=False)
class SourceModel:
    states: tuple[State, ...]
    system: System
    rotor: int | None = None  # which state is the rotor's speed
    rotor_speed_hz: float | None = None


def source_model(case: Case, index: int, reduced: bool) -> SourceModel:
    """The model of case.sources[index]. `reduced` makes a type-3 turbine first order."""
    match source := case.sources[index]:
        case Type3():
            return _type3(source, turbine_point(case, index), reduced)
        case Reduced(a, b, c, d, speed_hz):
            return SourceModel((_ROTOR_SPEED,), _system([[a]], [b], [c], d), 0, speed_hz)
        case Battery(time_s=0):
            return SourceModel((), _system(np.zeros((0, 0)), [], [], 1.0))
        case Battery(time_s):
            lag = _system([[-1 / time_s]], [1 / time_s], [1], 0.0)
            return SourceModel((State("d_p_battery", "pu"),), lag)
        case StateSpace(a, b, c, d, names, units, rotor_state, rotor_speed_hz):
            rotor = None if rotor_state is None else names.index(rotor_state)
            states = tuple(map(State, names, units))
            return SourceModel(states, _system(a, b, c, d), rotor, rotor_speed_hz)
    raise TypeError(f"not a source: {source!r}")


def turbine_point(case: Case, index: int) -> OperatingPoint:
    source = case.sources[index]
    if not isinstance(source, Type3):
        raise TypeError(f"source {index} is not a type-3 turbine")
    try:
        return operating_point(source, case.grid.nominal_hz)
    except NoEquilibriumError as error:
        raise InputError(f"{case.origin}: {case.source_key(index)}: {error}") from None


def _type3(source: Type3, point: OperatingPoint, reduced: bool) -> SourceModel:
    a, b, c, d = kron(jacobian(point.z, 0.0, point.parameters), STATE_COUNT, turbine.POWER)
    order, fleet = list(TURBINE_ORDER), source.fleet_scale
    # The fleet shares out the command and adds up the power, so the direct term stays as it is.
    system = System(a[np.ix_(order, order)], b[order] / fleet, c[order] * fleet, d)
    states = tuple(State(f"d_{turbine.STATES[n].name}", turbine.STATES[n].unit) for n in order)
    if reduced:
        states, system = states[:1], selective_modal_analysis(system, keep=0)
    return SourceModel(states, system, 0, float(point.x[turbine.ROTOR]))


def _system(a: object, b: object, c: object, d: float) -> System:
    return System(np.array(a, float), np.array(b, float), np.array(c, float), d)
