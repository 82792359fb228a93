"""Checking the numbers that a job is called with."""

from numbers import Real

from freqguard.errors import InputError


def within(name: str, value: float, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name}: must be a number, not {value!r}")
    if not low <= value <= high:
        raise InputError(f"{name}: must be from {low:g} to {high:g}, not {value:g}")
    return float(value)
