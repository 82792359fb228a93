"""The nonlinear sources of a case in numbers, for a simulation or a check on the linear model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from freqguard.case import Case, Source, Type4
from freqguard.case.formulas import WIND
from freqguard.case.sources import unmodelled_wind
from freqguard.errors import InputError
from freqguard.models.frequency_response import frequency_response
from freqguard.models.operating_point import newton
from freqguard.models.sources import SourceModel
from freqguard.models.states import Array, frozen


@dataclass(frozen=True, eq=False)
class NonlinearSource:
    """The variables z = [x, y] are absolute, and the equations' u is the command / `fleet_scale`.

    The source's change of power is fleet_scale·(z[power_index] − z0[power_index]).
    """

    source: int  # its place in case.sources, from 0
    code: str  # see Dae.code; the same at any wind
    kernels: tuple[Callable[..., None], Callable[..., None]]  # its two functions
    z0: Array
    state_count: int
    parameters: Array
    wind_index: int | None  # in `parameters`
    power_index: int
    rotor_index: int | None  # an electrical speed, in Hz
    plant_indices: tuple[int, ...]  # z[k] − z0[k] is state plant_indices[k] of the full-order plant
    fleet_scale: float


def nonlinear_sources(case: Case) -> tuple[NonlinearSource, ...]:
    """The other sources are linear, so the plant has them exactly."""
    whole, found = frequency_response(case, False), []
    for n, (model, places) in enumerate(zip(whole.sources, whole.source_indices, strict=True)):
        if not case.sources[n].nonlinear:
            continue
        dae, parameters, _, fleet_scale = model.instance
        names = [symbol.name for symbol in dae.parameters]
        found.append(
            NonlinearSource(
                source=n,
                code=dae.code,
                kernels=dae.kernels,
                z0=model.point,
                state_count=len(dae.f),
                parameters=frozen(parameters),
                wind_index=names.index(WIND) if WIND in names else None,
                power_index=dae.power,
                rotor_index=dae.rotor,
                plant_indices=tuple(places[model.order.index(k)] for k in range(len(dae.f))),
                fleet_scale=fleet_scale,
            )
        )
    return tuple(found)


def check_winds(case: Case, gust_m_s: float = 0.0) -> None:
    """Refuse a wind, or the far end of a gust, in which a turbine's equations do not hold."""
    for n, source in enumerate(case.sources):
        if (wind := getattr(source, WIND, None)) is None:
            continue
        key = f"{case.source_key(n)}.{WIND}"
        for name, reached in ((key, wind), (f"gust_m_s, on top of {key}", wind + gust_m_s)):
            if cause := unmodelled_wind(source, round(reached, 9)):
                raise InputError(f"{name}: {cause}")


def in_gusts(case: Case, gust_m_s: float) -> Case:
    """With its whole controller for each turbine that the gusts take out of tracking."""

    def blown(source: Source) -> Source:
        if not isinstance(source, Type4):
            return source
        peak = source.fixed(WIND, round(source.wind_m_s + gust_m_s, 9))
        return source if peak.tracks_only else source.with_controller()

    return replace(case, sources=tuple(map(blown, case.sources)))


@lru_cache(maxsize=256)
def stall_share(model: SourceModel) -> float:
    """The dip that the linear model predicts under the largest command that the rotor can hold.

    It is a share of the rotor's speed, rounded down to a hundredth; 1 if the rotor never stalls.
    """
    dae, parameters, _, fleet_scale = model.instance
    rotor, (a, b, _, _) = dae.rotor, model.system
    if rotor is None or model.rotor is None or model.point[rotor] == 0 or dae.holds_speed:
        return 1.0
    dip_hz = np.linalg.lstsq(a, b)[0][model.rotor] * fleet_scale  # for each unit of u

    def steady(speed_hz: float, start: Array) -> tuple[Array, bool]:
        """With the speed held, the command joins the unknowns as the last."""

        def arguments(unknowns: Array) -> tuple[Array, float, Array]:
            return np.insert(unknowns[:-1], rotor, speed_hz), float(unknowns[-1]), parameters

        return newton(
            lambda unknowns: dae.residual(*arguments(unknowns)),
            lambda unknowns: np.delete(dae.jacobian(*arguments(unknowns)), rotor, axis=1),
            start,
        )

    unknowns, largest = np.append(np.delete(model.point, rotor), 0.0), 0.0
    for kept in np.linspace(0.98, 0.1, 45):
        unknowns, found = steady(float(kept * model.point[rotor]), unknowns)
        share = dip_hz * unknowns[-1] / model.point[rotor]
        if not found or share <= largest:
            return min(math.floor(100 * largest) / 100 or largest, 1.0) if largest else 1.0
        largest = share
    return 1.0
