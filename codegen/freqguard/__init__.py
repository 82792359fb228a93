"""Proved frequency-support guards for wind turbines, as standalone C and numba.

The names in `__all__` are the public interface. Submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from freqguard.errors import FreqguardError, InputError, NoProofError
from freqguard.interrupts import interruptible as _interruptible

if TYPE_CHECKING:
    from freqguard.case import load_case
    from freqguard.jobs.calibrate import calibrate
    from freqguard.jobs.derive import derive
    from freqguard.jobs.describe import describe
    from freqguard.jobs.export import export
    from freqguard.jobs.generate import generate
    from freqguard.jobs.load import load
    from freqguard.jobs.prove import prove
    from freqguard.jobs.report import report
    from freqguard.jobs.screen import screen
    from freqguard.jobs.simulate import simulate
    from freqguard.jobs.stress import stress
    from freqguard.jobs.sweep import sweep
    from freqguard.jobs.symbolic import symbolic
    from freqguard.jobs.tune import tune
    from freqguard.jobs.upgrade import upgrade
    from freqguard.jobs.verify import verify

# Resolved on first use: the numerical libraries behind them take seconds to import.
_HOMES = {
    "load_case": "case",
    "symbolic": "jobs.symbolic",
    "describe": "jobs.describe",
    "derive": "jobs.derive",
    "calibrate": "jobs.calibrate",
    "tune": "jobs.tune",
    "sweep": "jobs.sweep",
    "generate": "jobs.generate",
    "verify": "jobs.verify",
    "upgrade": "jobs.upgrade",
    "load": "jobs.load",
    "prove": "jobs.prove",
    "export": "jobs.export",
    "simulate": "jobs.simulate",
    "stress": "jobs.stress",
    "screen": "jobs.screen",
    "report": "jobs.report",
}

__all__ = [
    "FreqguardError",
    "InputError",
    "NoProofError",
    "calibrate",
    "derive",
    "describe",
    "export",
    "generate",
    "load",
    "load_case",
    "prove",
    "report",
    "screen",
    "simulate",
    "stress",
    "sweep",
    "symbolic",
    "tune",
    "upgrade",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'freqguard' has no attribute {name!r}")
    with _interruptible():
        return getattr(import_module(f"freqguard.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
