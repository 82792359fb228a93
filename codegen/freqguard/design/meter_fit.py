"""What the case's meter can read on the case's grid, and what follows for meter validation."""

import math
from dataclasses import dataclass

import numpy as np

from freqguard.case import Case
from freqguard.design.futures import fall_time_s
from freqguard.design.modes import Modes
from freqguard.design.supervisor_tables import Fields

_BEYOND_DESIGN = 3.0  # a loss this many times the design's is still followed at once
_STEEPEST = 1.5  # a hydro governor's inverse response steepens the first fall, by less than this
_PHASE_STEP_S = 0.3  # an M-class phasor measurement unit recovers from a phase jump within this
_SLOWEST_FRAME_S = 0.1  # a reading that is repeated for less is bridged, and raises no flag
# The monitor allows for most of a phase jump that validation missed, until the jump is over.
MEMORY_S = 3 * _PHASE_STEP_S
_COARSEST_HZ = 0.01  # the resolution of a station meter, which a case may leave undeclared
_LEAST_SMOOTHING_S = 0.05
_NOISE_SHARE = 0.1  # of the design loss, that noise may add to its estimate
_STEEP_SHARE = 0.05  # of the design loss's slope, beyond what noise can give
_NORMAL_SHARE = 0.2  # of the limit: real grids wander this far
_PLAUSIBLE_SHARE = 0.1  # of nominal: no grid stays in step beyond it


def samples(case: Case, time_s: float) -> int:
    return math.ceil(float(f"{time_s / case.supervisor.sample_s:.9g}"))


@dataclass(frozen=True)
class DeclaredMeter:
    modes: Modes

    @property
    def fall_hz_s(self) -> float:
        """The first rate of change in the larger design event."""
        grid, safety = self.modes.case.grid, self.modes.case.safety
        return max(safety.loss_pu, safety.surplus_pu) * grid.nominal_hz / (2 * grid.inertia_s)

    @property
    def sample_step_hz(self) -> float:
        """The most by which a reading can differ from its prediction, but for frames."""
        settings = self.modes.case.supervisor
        return 2 * settings.noise_hz + _BEYOND_DESIGN * self.fall_hz_s * settings.sample_s

    @property
    def step_hz(self) -> float:
        frame_s = self.modes.case.supervisor.meter_frame_s
        return self.sample_step_hz + _STEEPEST * self.fall_hz_s * frame_s

    def recovery_hz(self, frame_s: float) -> float:
        """The same toward nominal, where only the end of a loss or a step down can surprise."""
        settings = self.modes.case.supervisor
        return 2 * settings.noise_hz + _STEEPEST * self.fall_hz_s * (settings.sample_s + frame_s)

    @property
    def jump_peak_hz(self) -> float:
        """A turn of phase is 1 Hz·s, which the quickest meter spreads least."""
        settings = self.modes.case.supervisor
        spread_s = max(settings.shortest_meter_time_s, settings.sample_s)
        return settings.phase_jump_deg / 360 / spread_s

    @property
    def missed_jump_hz(self) -> float:
        """The largest error from a declared phase jump that passes for a reading."""
        return min(self.step_hz, self.jump_peak_hz)

    @property
    def jump_s(self) -> float:
        """Until the error from a phase jump passes for a reading, behind any of the lags."""
        settings = self.modes.case.supervisor
        spread_s = settings.phase_jump_deg / 360 / self.recovery_hz(settings.meter_frame_s)
        lag_s = min(settings.meter_time_s, spread_s / math.e)
        declared_s = lag_s * math.log(spread_s / lag_s) if lag_s else 0.0
        return max(_PHASE_STEP_S, declared_s + settings.sample_s) + settings.meter_frame_s

    @property
    def smoothing_s(self) -> float:
        """Of each of the two lags on the estimated imbalance: quiet, yet quick beside the fall."""
        settings = self.modes.case.supervisor
        quiet_s = 2 * settings.noise_hz / (math.e * _NOISE_SHARE * self.fall_hz_s)
        quick_s = min(quiet_s, fall_time_s(self.modes) / 10)
        return max(_LEAST_SMOOTHING_S, settings.meter_frame_s, quick_s)

    @property
    def smoothing(self) -> float:
        return -math.expm1(-self.modes.case.supervisor.sample_s / self.smoothing_s)

    @property
    def slope_error_hz_s(self) -> float:
        """The most that noise and frames add to the estimated slope."""
        settings, share = self.modes.case.supervisor, self.smoothing
        # The two lags' impulse response rises to this and falls again.
        ages = np.arange(math.ceil(2 / share))
        peak = float(((ages + 1) * share**2 * (1 - share) ** ages).max())
        ripple = (settings.meter_frame_s / self.smoothing_s) ** 2 / 12
        return 2 * peak * settings.noise_hz / settings.sample_s + ripple * self.fall_hz_s

    @property
    def resting_hz(self) -> float:
        return self.modes.case.safety.offset_hz + self.sample_step_hz

    @property
    def normal_hz(self) -> float:
        return max(_NORMAL_SHARE * float(self.modes.limits[1][:2].min()), self.resting_hz)

    def fields(self) -> Fields:
        """Those of `MeterTables`, but for the rotor's."""
        case, settings = self.modes.case, self.modes.case.supervisor
        limit_hz = max(case.safety.below_hz, case.safety.above_hz)
        reach_hz = _STEEPEST * self.fall_hz_s * settings.sample_s
        # Long enough for a design event to be over, and its governors' states forgotten.
        lost_s = max(float(np.clip(4 * fall_time_s(self.modes), 2, 30)), 2 * self.jump_s)
        recovery_hz = self.recovery_hz(settings.meter_frame_s)
        return {
            "nominal_hz": float(case.grid.nominal_hz),
            "plausible_hz": max(_PLAUSIBLE_SHARE * case.grid.nominal_hz, 1.5 * limit_hz)
            + self.jump_peak_hz,
            "step_hz": self.step_hz,
            "recovery_hz": recovery_hz,
            "reach_hz": reach_hz,
            "jump_hz": 2 * self.step_hz + self.jump_peak_hz,
            "hidden_hz": max(recovery_hz + 2 * settings.noise_hz, 2 * _COARSEST_HZ),
            "negligible_hz": reach_hz / 1000,
            "memory": math.exp(-settings.sample_s / MEMORY_S),
            "missed_hz": recovery_hz if settings.phase_jump_deg else self.recovery_hz(0.0),
            "steep_hz_s": self.slope_error_hz_s + _STEEP_SHARE * self.fall_hz_s,
            "resting_hz": self.resting_hz,
            "normal_hz": self.normal_hz,
            "held_samples": samples(case, _SLOWEST_FRAME_S + settings.meter_frame_s),
            "jump_samples": max(2, samples(case, self.jump_s)),
            "lost_samples": max(3, samples(case, float(f"{lost_s:.2g}"))),
        }
