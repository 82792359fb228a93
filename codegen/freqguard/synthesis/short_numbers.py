"""Floats as rationals of few digits, which keep certificates small."""

import math

from flint import fmpq

from freqguard.proof.algebra import rational


def short(value: float, bits: int = 24) -> fmpq:
    """`value` to `bits` significant bits. With 24, a float holds it exactly."""
    step = 2.0 ** (math.frexp(value)[1] - bits)
    return rational(round(value / step) * step)
