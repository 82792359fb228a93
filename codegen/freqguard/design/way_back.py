"""Whether the supervisor returns to mode 1 while the design loss stands, and what would let it."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from freqguard.case import Case
from freqguard.design.corners import Corners
from freqguard.design.estimation_error import Encounter
from freqguard.design.estimator import look_ahead_s
from freqguard.design.futures import Detail, Plant
from freqguard.design.meter_fit import MEMORY_S
from freqguard.design.monitor import Monitor, Question, monitor_fields
from freqguard.design.ranges import Point, in_words, vertices
from freqguard.design.supervisor_tables import Constants, MonitorTables
from freqguard.models.automaton import ladder, lower_modes

_STEPS = 96  # in each mode, over four first swings
_SETTLED_S = 3600.0
_GUARD_LOSS = 0.01  # of the limit: what a guard that is yet to be found may lack
_MOST_NEW_MODES = 3
_WIDENINGS = (0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5)  # of the limit


@dataclass(frozen=True)
class _Event:
    point: Point
    inertia_s: float
    side: int


def no_way_back(corners: Corners, constants: Constants, monitor: Monitor) -> str | None:
    """A warning, if the design event leaves some vertex of the ranges in support."""
    case = corners.case
    if 1 not in ladder(case):
        return None
    inertias_s = dict.fromkeys((case.grid.inertia_s, case.grid.inertia_max_s))
    for values in product(
        [*corners.points, *vertices(case)], inertias_s, range(len(corners.judges))
    ):
        event = _Event(*values)
        if (mode := _last_mode(corners, constants, monitor, event)) != 1:
            where = ", ".join(filter(None, [f"H = {event.inertia_s:.4g} s", in_words(event.point)]))
            return (
                f"WARNING: after the design loss of {('generation', 'load')[event.side]}, a grid "
                f"with {where} stays in mode {mode} for as long as the loss stands, since no step "
                f"down would hold the limit. {_remedy(corners, constants, monitor, event, mode)}"
            )
    return None


def _last_mode(
    corners: Corners, constants: Constants, monitor: Monitor, event: _Event, wider_hz: float = 0.0
) -> int:
    """Where the design event ends, if each step down is taken as soon as the monitor allows."""
    case, judge, modes = corners.case, corners.judges[event.side], corners.model_at(event.point)
    plant = Plant(
        modes.mirrored if event.side else modes, event.inertia_s, Detail.METER_LAG, judge.clock
    )
    run, step_s = Encounter(plant, judge), judge.history_s / _STEPS

    def estimates(vectors: np.ndarray) -> np.ndarray:
        by_model = vectors.reshape(len(vectors), -1, plant.size).swapaxes(0, 1)
        return by_model[1:, :, : modes.size].copy()

    fall = np.hstack(list(run.design_event(step_s, _STEPS)))
    asked = Question(estimates(fall), event.side, 0.0, -wider_hz)
    waits = monitor.risk_of_running(asked, 1) <= 0
    if waits.all():
        return 1
    mode, start = case.supervisor.support, fall[max(int(waits.argmin()) - 1, 0)]
    least_s = constants.hold_samples / constants.sample_rate
    while mode != 1:
        stay = run.run(run.run(start, mode, 1, least_s)[-1], mode, _STEPS, 4 * step_s / 3)
        stay = np.vstack([stay, run.run(stay[-1], mode, 1, _SETTLED_S)[-1]])
        seen_pu = run.estimated_losses_pu(stay, mode).max(axis=1).T
        chance = _first_step_down(case, constants, monitor, estimates(stay), seen_pu, mode, asked)
        if chance is None:
            return mode
        index, mode = chance
        start, least_s = stay[index], constants.dwell_samples / constants.sample_rate
    return mode


def _first_step_down(
    case: Case,
    constants: Constants,
    monitor: Monitor,
    states: np.ndarray,
    seen_pu: np.ndarray,
    mode: int,
    asked: Question,
) -> tuple[int, int] | None:
    """The instant and the lower mode. `seen_pu` is the estimated loss, by instant and corner."""
    contingency_pu = constants.loss_pu[0][asked.side]
    # While less than the contingency is seen, the monitor allows for an error of the meter.
    missing_hz = MEMORY_S * (contingency_pu - seen_pu[:, 0]) / constants.swing[0]
    states[..., 0] -= missing_hz.clip(0, constants.missed_hz)
    present_pu = seen_pu + constants.loss_margin_pu
    extra_hz = asked.extra_hz + constants.hysteresis_hz * min(present_pu[-1, 0] / contingency_pu, 1)
    asked, lower = replace(asked, states=states, extra_hz=extra_hz), lower_modes(case, mode)
    running = replace(asked, extra_hz=extra_hz + constants.joins_hz)
    may_run = np.array([monitor.risk_of_running(running, k) <= 0 for k in lower])
    for index, which in np.argwhere(may_run.T):
        then = replace(asked, states=states[:, index : index + 1])
        if monitor.risk_of_holding(then, lower[which], lower[which], present_pu[index])[0] <= 0:
            return int(index), lower[which]
    return None


def _remedy(
    corners: Corners, constants: Constants, monitor: Monitor, event: _Event, stuck: int
) -> str:
    case, settings, gains = corners.case, corners.case.supervisor, corners.case.modes[stuck - 1]
    limit_hz = constants.guard_limit_hz[event.side]
    given_up_hz = limit_hz * (1 + _GUARD_LOSS) - constants.stay_limit_hz[0][event.side]
    above = ladder(case)[1 : ladder(case).index(stuck) + 1]
    for count in range(1, _MOST_NEW_MODES + 1):
        shares = np.linspace(1, 0, count + 2)[1:-1].tolist()
        laws = {key: np.array(getattr(gains, key)) for key in ("k_inertia", "k_droop", "boost_pu")}
        added = (replace(gains, **{k: tuple(s * v) for k, v in laws.items()}) for s in shares)
        numbers = range(len(case.modes) + 1, len(case.modes) + count + 1)
        recovery = (*above, *numbers, 1)
        longer = corners.for_case(
            replace(
                case, modes=(*case.modes, *added), supervisor=replace(settings, recovery=recovery)
            )
        )
        ahead_s, allowances_hz = look_ahead_s(longer.models[0]), [given_up_hz] * numbers[-1]
        tables = MonitorTables(**monitor_fields(longer.models, ahead_s, allowances_hz))
        perfect = Monitor(tables, longer.judges[0].beyond_limit_hz)
        if _last_mode(longer, constants, perfect, event) == 1:
            listed = " and ".join(f"{share:.0%}" for share in shares)
            return (
                f"Smaller steps would: add {'modes' if count > 1 else 'a mode'} with {listed} of "
                f"mode {stuck}'s gains, and set supervisor.recovery = {list(recovery)}."
            )
    for wider_hz in limit_hz * np.array(_WIDENINGS):
        if _last_mode(corners, constants, monitor, event, wider_hz) == 1:
            wider_hz += (case.safety.below_hz, case.safety.above_hz)[event.side]
            return f"A limit of {wider_hz:.3g} Hz would give a way back."
    return "Only more response from the governors, or a smaller loss, would give a way back."
