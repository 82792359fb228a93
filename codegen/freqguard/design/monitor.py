"""The supervisor's own safety monitor, run on many states at once while a case is designed."""

import __future__

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from freqguard.design.estimator import prediction
from freqguard.design.modes import Modes
from freqguard.design.supervisor_tables import Fields, MonitorTables, table
from freqguard.files.shipped import shipped

Guard = Callable[[int, int, np.ndarray], np.ndarray]  # mode, model, rows of states → values


def monitor_fields(
    models: Sequence[Modes], look_ahead_s: float, allowances_hz: Sequence[float]
) -> Fields:
    """Those of `MonitorTables`, for these corners and each mode's allowance."""
    case, numbers, limits = models[0].case, models[0].numbers, models[0].limits[1][:2]
    inertia_s = case.grid.inertia_s

    def each(entry: Callable[[Modes, int], Any]) -> Any:
        return table([[entry(modes, mode) for mode in numbers] for modes in models])

    def by_loss(modes: Modes, mode: int) -> np.ndarray:
        a, b = modes.plant.closed_loop(mode)
        return np.linalg.solve(a, -b)

    bands = [(modes, low_s) for modes in models for low_s, _ in case.grid.bands]
    return {
        "states": models[0].size,
        "corners": len(models),
        "inertia_bands": len(case.grid.bands),
        "support": case.supervisor.support,
        "guard_limit_hz": table(limits),
        "stay_limit_hz": table([limits - allowance_hz for allowance_hz in allowances_hz]),
        "loss_pu": table([[modes.loss_pu, modes.mirrored.loss_pu] for modes in models]),
        "equilibrium": each(lambda modes, mode: modes.oracle(mode, inertia_s).equilibrium),
        "by_loss": each(by_loss),
        "guard_room_hz": each(lambda modes, mode: modes.oracle(mode, inertia_s).room[0]),
        "least_scale": each(_least_scales),
        "ahead": table([[prediction(m, k, h, look_ahead_s) for k in numbers] for m, h in bands]),
    }


def _least_scales(modes: Modes, mode: int) -> list[float]:
    """A wider limit of frequency on one side must not widen the power limits with it."""

    def rooms(side: Modes) -> np.ndarray:
        return side.oracle(mode, modes.case.grid.inertia_s).room[len(side.limits[1]) :]

    ratios = (rooms(modes) / np.maximum(rooms(side), 1e-9) for side in (modes, modes.mirrored))
    return [ratio.max(initial=0.0) for ratio in ratios]


@cache
def _code() -> CodeType:
    path = shipped("templates") / "supervisor" / "monitor.py.in"
    flags = __future__.annotations.compiler_flag
    return compile(path.read_text(encoding="utf-8"), path.name, "exec", flags)


@dataclass(frozen=True)
class Question:
    """What the monitor is asked about, mirrored to lie below nominal."""

    states: np.ndarray  # [corner][instant][state]
    side: int = 0
    absent_pu: Sequence[float] | float = 0.0  # of each corner's largest pre-event imbalance
    extra_hz: float = 0.0  # more margin, as for a step down
    band: int | None = None  # None: the inertia is not known


@dataclass(frozen=True, eq=False)
class Monitor:
    """Each answer has a value for each instant, which is at most 0 where the monitor passes."""

    tables: MonitorTables
    guard: Guard

    def risk_of_running(self, question: Question, mode: int) -> np.ndarray:
        """By the better of the two reasons for which `mode` may run."""
        names, asked = self._names, self._argument(question)
        own, helped = (
            names["risk_of_running"](asked, mode, names[reason], question.extra_hz)
            for reason in ("OWN_GUARD", "SUPPORT_IN_REACH")
        )
        return np.minimum(own, helped) + np.zeros(question.states.shape[1])

    def risk_of_holding(
        self, question: Question, mode: int, limit_mode: int, losses_pu: np.ndarray | None = None
    ) -> np.ndarray:
        """That `mode` alone holds each corner's loss, within the limit for `limit_mode`."""
        names, asked = self._names, self._argument(question, losses_pu)
        limit_hz = self.tables.stay_limit_hz[limit_mode - 1][question.side] - question.extra_hz
        risk = names["risk"](asked, mode, names["AT_ONCE"], names["PRESENT"], limit_hz)
        return risk + np.zeros(question.states.shape[1])

    @cached_property
    def _names(self) -> dict[str, Any]:
        names: dict[str, Any] = {
            entry.name.upper(): np.array(getattr(self.tables, entry.name))[()]
            for entry in fields(MonitorTables)
        }
        names |= {"BELOW": 0, "X_d_omega": 0, "max": np.maximum}
        names |= dict.fromkeys(("_inner", "_product"), lambda function: function)
        names["guard"] = lambda mode, model, probe: self.guard(int(mode), int(model), probe.T)
        exec(_code(), names)
        return names

    def _argument(self, question: Question, present_pu: np.ndarray | None = None) -> Any:
        tables, band = self.tables, question.band
        absent_pu = np.broadcast_to(question.absent_pu, tables.corners)
        contingency_pu = np.array(tables.loss_pu)[:, question.side] - absent_pu
        present_pu = contingency_pu if present_pu is None else present_pu
        return SimpleNamespace(
            state=np.ascontiguousarray(question.states.transpose(0, 2, 1)),
            probe=np.zeros(question.states.shape[:0:-1]),
            loss=np.column_stack([contingency_pu, np.minimum(present_pu, contingency_pu)]),
            absent=absent_pu,
            side=question.side,
            first_band=band or 0,
            last_band=tables.inertia_bands - 1 if band is None else band,
        )


def probes(tables: MonitorTables, question: Question, corner: int, mode: int) -> np.ndarray:
    """The states at which one corner's guard is evaluated, if the monitor comes to ask it."""
    found = [question.states[corner]]

    def note(_: int, model: int, states: np.ndarray) -> np.ndarray:
        if model == corner * tables.inertia_bands:
            found.append(states.copy())
        return np.zeros(len(states))

    Monitor(tables, note).risk_of_holding(question, mode, 1)
    return found[-1]
