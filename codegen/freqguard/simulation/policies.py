"""What the supervisor is compared with."""

import math
from dataclasses import dataclass

from freqguard.case import Case


@dataclass(frozen=True)
class FixedDeadband:
    """Support whenever the frequency is outside the deadband; an infinite one never gives any."""

    case: Case
    deadband_hz: float
    margin: float = math.nan
    flags: int = 0

    def step(self, frequency_hz: float, rotor_speed_hz: float) -> int:
        outside = abs(frequency_hz - self.case.grid.nominal_hz) > self.deadband_hz
        return self.case.supervisor.support if outside else 1

    def power(self, source: int) -> float:
        raise TypeError("a fixed deadband only chooses modes; the plant runs each mode's law")
