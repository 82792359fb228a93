"""What every kind of source has between command and grid: a ramp limit and a share online."""

from dataclasses import dataclass

from freqguard.case.ranges import Ranged


@dataclass(frozen=True, kw_only=True)
class Converter(Ranged):
    available: float = 1.0  # the share of the fleet that responds
    ramp_limit_pu_s: float | None = None
    command_time_s: float | None = None  # the lag that keeps the command within that limit

    @property
    def command_lag_s(self) -> float:
        """0 with no ramp limit. Until it is chosen, 1 s: the ramp limit is proved with any lag."""
        return (self.command_time_s or 1.0) if self.ramp_limit_pu_s else 0.0
