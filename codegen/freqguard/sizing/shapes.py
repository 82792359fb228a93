"""The kinds of support that `tune` tries, each as one mode whose strength is still open."""

from dataclasses import dataclass, replace

import numpy as np

from freqguard.case import Case, Mode
from freqguard.design.advice import rounded
from freqguard.models.demands import USUAL_BOOST_SHARE

_LEAD_S = 1.0  # k_inertia for each unit of k_droop
_rounded_up = np.vectorize(lambda value: rounded(float(value), down=False, digits=3))


@dataclass(frozen=True, eq=False)
class Shape:
    name: str
    added: np.ndarray  # to mode 1 at a strength of 1: [k_inertia, k_droop or boost_pu, source]
    deadband_hz: tuple[float, ...] = ()  # by default mode 1's, so that its droop goes on as it was

    def applied(self, case: Case, strength: float, rungs: int = 0) -> Case:
        """Mode 1, then `rungs` even steps up to the support mode, which comes last."""
        limits = [source.power_limit_pu or np.inf for source in case.sources]
        first, modes = _as_array(case.modes[0]), [case.modes[0]]
        for step in range(1, rungs + 2):
            added = self.added * strength
            added[2] = np.minimum(added[2], limits)
            values = _rounded_up(added * step / (rungs + 1)) + first
            values[2] = np.minimum(values[2], limits)
            k_inertia, k_droop, boost_pu = map(tuple, (values + 0.0).tolist())
            deadband_hz = self.deadband_hz or case.modes[0].deadband_hz
            modes.append(Mode(k_inertia, k_droop, boost_pu, deadband_hz))
        return with_modes(case, modes)


def with_modes(case: Case, modes: list[Mode]) -> Case:
    """The last is the support, and the others are the way down from it."""
    recovery = tuple(range(len(modes) - 1, 0, -1)) or (1,)
    supervisor = replace(case.supervisor, support=len(modes), recovery=recovery)
    return replace(case, modes=tuple(modes), supervisor=supervisor)


def suggested(case: Case) -> Shape | None:
    """The case's own support mode, scaled so that it commands about what the sources can give."""
    added = _as_array(case.modes[case.supervisor.support - 1]) - _as_array(case.modes[0])
    if not added.any():
        return None
    commands = np.array([_LEAD_S**-1, 1, 0]) @ abs(added) * case.safety.below_hz + added[2]
    return Shape(
        "the case's own support mode, scaled",
        added / (commands / _capacities(case)).max(),
        case.modes[case.supervisor.support - 1].deadband_hz,
    )


def usual(case: Case) -> list[Shape]:
    """Each source gives in proportion to what it can. One that acts in mode 1 is left as it is."""
    shares = _capacities(case) * ~_as_array(case.modes[0]).any(axis=0)
    if not shares.any():
        shares = _capacities(case)
    droop = -1 / case.safety.below_hz
    mixes = {
        "droop": (0.0, droop, 0.0),
        "a boost": (0, 0, 1),
        "a boost with droop": (0, droop / 2, 0.5),
    }
    # No converter can run an ideal derivative.
    if case.supervisor.filter_s:
        mixes["droop with emulated inertia"] = (_LEAD_S * droop, droop, 0)
    shapes = [Shape(name, np.outer(mix, shares)) for name, mix in mixes.items()]
    if case.safety.rocof_hz_s and case.supervisor.filter_s:
        # Only what answers within the first window helps, whether or not it acts in mode 1.
        quick = np.outer((-1 / case.safety.rocof_hz_s, droop / 2, 0), _capacities(case))
        for n, source in enumerate(case.sources):
            if source.ramp_limit_pu_s:
                reach_pu = source.ramp_limit_pu_s * case.safety.rocof_window_s / 2
                quick[0, n] *= min(1, reach_pu / _capacities(case)[n])
        shapes.append(Shape("emulated inertia with droop", quick))
    return shapes


def _capacities(case: Case) -> np.ndarray:
    return np.array(
        [
            source.power_limit_pu
            or (source.rating_pu or 0) * (USUAL_BOOST_SHARE if source.is_turbine else 1)
            or case.safety.loss_pu
            for source in case.sources
        ]
    )


def _as_array(mode: Mode) -> np.ndarray:
    return np.array([mode.k_inertia, mode.k_droop, mode.boost_pu], float)
