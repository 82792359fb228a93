"""The parameters of the type-3 turbine. Its equations are in models/turbine.py."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

from freqguard.case.converter import Converter

REFERENCE_HZ = 60.0
# The equations are those of a 300 MW farm, in per unit on 1000 MVA.
REFERENCE_RATING_PU = 0.3


class Parameter(NamedTuple):
    default: float  # at 60 Hz
    unit: str
    tex: str
    description: str
    low: float
    high: float
    frequency_power: int = 0  # the default is in proportion to this power of nominal_hz

    def default_at(self, nominal_hz: float) -> float:
        return self.default * (nominal_hz / REFERENCE_HZ) ** self.frequency_power


def _parameter(*details: Any) -> Any:
    return field(metadata={"parameter": Parameter(*details)})


@dataclass(frozen=True)
class Type3(Converter):
    """A fleet of doubly fed turbines that track maximum power."""

    model: ClassVar[str] = "type3"
    description: ClassVar[str] = "type-3 turbine"
    nonlinear: ClassVar[bool] = True
    is_turbine: ClassVar[bool] = True

    rating_pu: float  # the fleet's output at the rated wind speed, on the system base

    x_m: float = _parameter(3.5092, "pu", "X_m", "magnetising reactance", 0.1, 100)
    x_s: float = _parameter(3.5547, "pu", "X_s", "stator reactance", 0.1, 100)
    x_r: float = _parameter(3.5859, "pu", "X_r", "rotor reactance", 0.1, 100)
    r_s: float = _parameter(0.01015, "pu", "R_s", "stator resistance", 0, 1)
    r_r: float = _parameter(0.0088, "pu", "R_r", "rotor resistance", 1e-5, 1)
    x_t: float = _parameter(0.07, "pu", "X_t", "reactance to the grid", 1e-4, 2)
    inertia_s: float = _parameter(4.0, "s", "H_D", "inertia of rotor and drive train", 0.05, 100)

    kp1: float = _parameter(1.0, "pu", "K_{P1}", "active power loop, proportional", 0, 1000)
    ki1: float = _parameter(5.0, "1/s", "K_{I1}", "active power loop, integral", 0.001, 1e4)
    kp2: float = _parameter(1.0, "pu", "K_{P2}", "q-axis current loop, proportional", 0, 1000)
    ki2: float = _parameter(5.0, "1/s", "K_{I2}", "q-axis current loop, integral", 0.001, 1e4)
    kp3: float = _parameter(1.0, "pu", "K_{P3}", "reactive power loop, proportional", 0, 1000)
    ki3: float = _parameter(5.0, "1/s", "K_{I3}", "reactive power loop, integral", 0.001, 1e4)
    kp4: float = _parameter(1.0, "pu", "K_{P4}", "d-axis current loop, proportional", 0, 1000)
    ki4: float = _parameter(5.0, "1/s", "K_{I4}", "d-axis current loop, integral", 0.001, 1e4)
    c_opt: float = _parameter(
        3.2397e-9, "s³/rad³", "C_{opt}", "maximum-power tracking constant", 1e-14, 1e-4, -3
    )

    radius_m: float = _parameter(15.0, "m", "R_t", "rotor radius", 1, 300)
    gear_ratio: float = _parameter(1 / 45, "", "k", "blade speed over generator speed", 1e-4, 1, -1)
    poles: float = _parameter(4.0, "", "p", "generator poles", 2, 400)
    air_density_kg_m3: float = _parameter(1.225, "kg/m³", r"\rho", "air density", 0.1, 10)

    wind_m_s: float = _parameter(12.0, "m/s", "v", "wind speed", 0, 100)
    rated_wind_m_s: float = _parameter(12.0, "m/s", "v_0", "wind speed at rated output", 1, 100)
    rated_speed_hz: float = _parameter(
        72.0, "Hz", r"\omega_{r0}", "electrical rotor speed at rated output", 2, 2000, 1
    )
    min_speed_hz: float = _parameter(
        42.0, "Hz", r"\omega_{r,min}", "lowest rotor speed that tracks maximum power", 2, 2000, 1
    )

    power_limit_pu: float | None = None  # the most that it may add or withhold

    @property
    def fleet_scale(self) -> float:
        """Power on the system base, per unit of power in the equations."""
        return self.rating_pu / REFERENCE_RATING_PU

    @property
    def wind_range_m_s(self) -> tuple[float, float]:
        """Where the turbine tracks maximum power, at a rotor speed in proportion to the wind."""
        lowest = self.rated_wind_m_s * self.min_speed_hz / self.rated_speed_hz
        return round(lowest, 9), self.rated_wind_m_s


PARAMETERS: dict[str, Parameter] = {
    entry.name: entry.metadata["parameter"] for entry in fields(Type3) if entry.metadata
}
