"""What chooses the mode: a folder's own supervisor, or a fixed deadband to compare it with."""

import ctypes
import math
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numba
import numpy as np

from freqguard.case import Case
from freqguard.simulation.compiling import address_of, compiled

_STEP = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_double, ctypes.c_double)
_POWER = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.c_int64)
_DEADBAND = np.dtype(
    [(name, np.float64) for name in ("nominal_hz", "deadband_hz", "margin")]
    + [(name, np.int64) for name in ("support", "flags")]
)


class Policy(Protocol):
    """The generated Supervisor is one."""

    @property
    def margin(self) -> float: ...

    @property
    def flags(self) -> int: ...

    def step(self, frequency_hz: float, rotor_speed_hz: float) -> int: ...

    def power(self, source: int) -> float: ...


class CompiledPolicy(NamedTuple):
    """A policy that compiled code can call. Its arrays are views, which keep the state alive."""

    state: int
    step_at: int
    power_at: int
    margins: np.ndarray
    raised: np.ndarray

    @property
    def margin(self) -> float:
        return float(self.margins[0])

    @property
    def flags(self) -> int:
        return int(self.raised[0])

    def step(self, frequency_hz: float, rotor_speed_hz: float) -> int:
        return int(_STEP(self.step_at)(self.state, frequency_hz, rotor_speed_hz))

    def power(self, source: int) -> float:
        return float(_POWER(self.power_at)(self.state, source))


def compiled_policy(state: np.ndarray, step: Any, power: Any = None) -> CompiledPolicy:
    """From one record with `margin` and `flags`, and jitted functions of that record."""
    step_at, power_at = _addresses(state.dtype, step, power or _no_power)
    return CompiledPolicy(state.ctypes.data, step_at, power_at, state["margin"], state["flags"])


def stored_supervisor(module: ModuleType, told_inertia_s: float | None = None) -> CompiledPolicy:
    """A fresh instance of the supervisor in a folder's module."""
    supervisor = module.Supervisor()
    if told_inertia_s is not None:
        supervisor.set_inertia(told_inertia_s)
    return compiled_policy(supervisor._state, module.step, module.power)


def fixed_deadband(case: Case, deadband_hz: float) -> CompiledPolicy:
    """Support whenever the frequency is outside the deadband; an infinite one stays in mode 1.

    It only chooses modes, so the plant must run each mode's law.
    """
    settings = (case.grid.nominal_hz, deadband_hz, math.nan, case.supervisor.support, 0)
    return compiled_policy(np.array([settings], _DEADBAND), _outside_deadband)


@cache
def _addresses(state: np.dtype, step: Any, power: Any) -> tuple[int, int]:
    record, real = numba.from_dtype(state), numba.float64
    return address_of(step, record, real, real), address_of(power, record, numba.int64)


@compiled
def _outside_deadband(s: Any, frequency_hz: float, rotor_speed_hz: float) -> int:
    return s.support if abs(frequency_hz - s.nominal_hz) > s.deadband_hz else 1


@compiled
def _no_power(s: Any, source: int) -> float:
    return math.nan
