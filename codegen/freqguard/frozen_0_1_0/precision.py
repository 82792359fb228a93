"""The two floating-point formats, and exact rounding of rationals to them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from flint import fmpq

from freqguard.errors import InputError

Direction = Literal["nearest", "up", "down"]


@dataclass(frozen=True)
class Format:
    """An IEEE 754 binary format. Its numbers are held in Python floats, which hold both exactly."""

    name: str
    c_type: str
    digits: int  # of the significand, in bits
    max_exponent: int

    @cached_property
    def unit(self) -> fmpq:
        """The relative error of one rounding, even if it goes through x87's wider format first."""
        return fmpq(1025, 1024) / 2**self.digits

    @cached_property
    def tiny(self) -> fmpq:
        """The least normal number: the most that underflow or flushing to zero can lose."""
        return fmpq(1, 2 ** (self.max_exponent - 1))

    @cached_property
    def largest(self) -> fmpq:
        return fmpq((2**self.digits - 1) * 2 ** (self.max_exponent + 1 - self.digits))

    def round(self, value: fmpq, direction: Direction = "nearest") -> float:
        """Round to zero or a normal number; some processors read a subnormal one as zero."""
        top, bottom = abs(int(value.p)), int(value.q)
        if top == 0:
            return 0.0
        sign = 1 if value > 0 else -1
        away = direction == ("up" if sign > 0 else "down")
        exponent = top.bit_length() - bottom.bit_length()
        exponent -= top << max(-exponent, 0) < bottom << max(exponent, 0)
        if exponent < 1 - self.max_exponent:
            return math.ldexp(sign, 1 - self.max_exponent) if away else 0.0
        last = exponent + 1 - self.digits
        top, bottom = top << max(-last, 0), bottom << max(last, 0)
        whole, rest = divmod(top, bottom)
        if direction == "nearest":
            away = 2 * rest + whole % 2 > bottom
        whole += away and rest > 0
        if whole.bit_length() + last > self.max_exponent + 1:
            advice = "use float64, or " if self.digits < 53 else ""
            raise InputError(
                f"a number near 1e{exponent * 30103 // 100000} is too large for {self.name}; "
                f"{advice}choose units that bring the problem's numbers nearer to 1"
            )
        return math.ldexp(sign * whole, last)


FLOAT64 = Format("float64", "double", 53, 1023)
FLOAT32 = Format("float32", "float", 24, 127)
FORMATS = {"float64": FLOAT64, "float32": FLOAT32}
