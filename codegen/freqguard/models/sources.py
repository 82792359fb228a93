"""One road for every source: equations, operating point, Kron reduction and, if asked, SMA."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeGuard

import numpy as np

from freqguard.case import Battery, Case, Equations, Reduced, Source, StateSpace, Type3, Type4
from freqguard.errors import InputError
from freqguard.models import (
    calibration,
    linear_sources,
    own_equations,
    reduction,
    type4,
    type4_regions,
)
from freqguard.models.dae import Instance
from freqguard.models.operating_point import EquationsError, operating_point
from freqguard.models.reduction import KRON, SMA, System, evaluate
from freqguard.models.states import Array, State, frozen


@dataclass(frozen=True, eq=False)
class SourceModel:
    """From a source's command to its power, both on the system base."""

    states: tuple[State, ...]
    system: System
    rotor: int | None  # which state is the rotor's speed
    rotor_speed_hz: float | None
    instance: Instance
    point: Array  # the operating point, z = [x, y]
    jacobian: Array  # ∂[f; g]/∂[x, y, u] there
    order: tuple[int, ...]  # where each of `states` is in z

    @property
    def slow_state(self) -> int:
        """The state that a first-order model keeps: the rotor, or that of the slowest mode."""
        if self.rotor is not None:
            return self.rotor
        return int(reduction.participation(self.system.a)[1][:, -1].argmax())


def source_model(case: Case, index: int, reduced: bool) -> SourceModel:
    """The model of case.sources[index]. `reduced` makes a nonlinear one first order, if it can."""
    source = case.sources[index]
    try:
        model = _full_order(source, case.grid.nominal_hz)
    except EquationsError as error:
        place = case.source_key(index)
        if isinstance(source, Equations) and error.row is not None:
            place += "." + list(source.formulas())[error.row][0]
        raise InputError(f"{case.origin}: {case.user_key(place)}: {error}") from None
    # A speed loop has no first-order model, and all regions must have the same states.
    return _first_order(model) if reduced and source.nonlinear and not regulated(source) else model


def regulated(source: Source) -> TypeGuard[Type4]:
    """Whether it is a turbine with speed and pitch control."""
    return isinstance(source, Type4) and not source.tracks_only


def _instance(source: Source, nominal_hz: float) -> Instance:
    match source:
        case Type3():
            return calibration.instance(source, nominal_hz)
        case Type4():
            return (type4 if source.tracks_only else type4_regions).instance(source)
        case Equations():
            return own_equations.instance(source)
        case Reduced():
            return linear_sources.reduced(source)
        case Battery():
            return linear_sources.battery(source)
        case StateSpace():
            return linear_sources.state_space(source)


@lru_cache(maxsize=256)
def _full_order(source: Source, nominal_hz: float) -> SourceModel:
    instance = _instance(source, nominal_hz)
    dae, fleet = instance.dae, instance.fleet_scale
    point, jacobian = operating_point(instance)
    output = np.eye(len(point))[[dae.power]]
    a, b, c, d = evaluate(KRON, reduction.kron_blocks(jacobian, len(dae.f), output))

    order = list(range(len(dae.f)))
    states = [State(variable.name, variable.unit) for variable in dae.variables[: len(order)]]
    speed_hz = getattr(source, "rotor_speed_hz", None)
    if source.nonlinear:  # its variables are absolute, and the plant's are their deviations
        states = [State(f"d_{name}", unit) for name, unit in states]
        if dae.rotor is not None:
            order.insert(0, order.pop(dae.rotor))
            states[dae.rotor], speed_hz = State("d_omega_r", "Hz"), float(point[dae.rotor])
            if speed_hz <= 0:
                cause = f"the operating point has the rotor at {speed_hz:.3g} Hz"
                raise EquationsError(f"{cause}; give nearer guesses", dae.rotor)
    # The fleet shares out the command and adds up the power, so the direct term stays as it is.
    system = System(
        frozen(a[np.ix_(order, order)]), frozen(b[order] / fleet), frozen(c[order] * fleet), d
    )
    rotor = None if dae.rotor is None else order.index(dae.rotor)
    named = tuple(states[n] for n in order)
    return SourceModel(
        named, system, rotor, speed_hz, instance, frozen(point), frozen(jacobian), tuple(order)
    )


@lru_cache(maxsize=256)
def _first_order(model: SourceModel) -> SourceModel:
    keep = model.slow_state
    if len(model.states) == 1 or (blocks := reduction.sma_blocks(model.system, keep)) is None:
        return model
    return replace(
        model,
        states=(model.states[keep],),
        system=evaluate(SMA, blocks),
        rotor=None if model.rotor is None else 0,
        order=(model.order[keep],),
    )
