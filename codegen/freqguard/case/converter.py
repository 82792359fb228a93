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
        """0 with no ramp limit. Until it is chosen, the time to ramp to the power limit, or 1 s."""
        if not self.ramp_limit_pu_s:
            return 0.0
        largest_pu = getattr(self, "power_limit_pu", None) or self.ramp_limit_pu_s
        return self.command_time_s or largest_pu / self.ramp_limit_pu_s
