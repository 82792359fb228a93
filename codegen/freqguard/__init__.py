"""Proved frequency-support guards for wind turbines, as standalone C and numba.

The names in `__all__` are the public interface. Submodules are internal and may change.
"""

from importlib import import_module
from typing import Any

from freqguard.errors import FreqguardError, InputError, NoProofError

# Resolved on first use: the numerical libraries behind them take seconds to import.
_HOMES = {
    "load_case": "case",
    "describe": "jobs.describe",
    "generate": "jobs.generate",
    "verify": "jobs.verify",
    "prove": "jobs.prove",
    "export": "jobs.export",
    "simulate": "simulation",
    "screen": "screening",
    "report": "reporting",
}

__all__ = ["FreqguardError", "InputError", "NoProofError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'freqguard' has no attribute {name!r}")
    return getattr(import_module(f"freqguard.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
