"""A full-converter turbine from its datasheet. Its equations are in models/type4.py."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from freqguard.case import keys
from freqguard.case.converter import Converter
from freqguard.case.keys import Key
from freqguard.case.rosco import read_cp_table
from freqguard.case.section import Section
from freqguard.errors import InputError

SLOWER_BY = (0.1, 0.2, 0.3)  # the shares of speed lost at which `cp_kept` is given

_DATASHEET = (
    *("turbine_mw", "radius_m", "rotor_inertia_kg_m2", "rated_rpm", "min_rpm", "efficiency"),
    *("best_cp", "tip_speed_ratio", "cp_kept"),
)
# From NREL/ROSCO and IEAWindTask37/IEA-3.4-130-RWT, in the order of _DATASHEET.
PRESETS = {
    "nrel_5mw": (5.0, 63.0, 43_702_538, 12.1, 3.41, 0.944, 0.466, 7.5, (0.98, 0.93, 0.80)),
    "iea_3.4mw": (3.37, 64.909, 28_756_898, 11.63, 3.54, 0.972, 0.476, 8.3, (0.98, 0.90, 0.68)),
    "iea_15mw": (15.0, 120.97, 312_456_272, 7.56, 5.0, 0.9655, 0.470, 8.5, (0.98, 0.90, 0.78)),
}
_CURVE = ("best_cp", "tip_speed_ratio", "cp_kept")

KEYS: keys.Keys = {
    "preset": Key(choices=tuple(PRESETS)),
    "turbine_mw": Key("MW", 0.001, 100),
    "radius_m": Key("m", 1, 300),
    "rotor_inertia_kg_m2": Key("kg·m²", 1, 1e11),
    "rated_rpm": Key("rpm", 1, 1000),
    "min_rpm": Key("rpm", 0.1, 1000),
    "efficiency": Key("", 0.5, 1),
    "best_cp": Key("", 0.1, 0.6),
    "tip_speed_ratio": Key("", 2, 20),
    "cp_kept": Key("", 0.05, 1),
    "cp_table": Key(),
    "air_density_kg_m3": Key("kg/m³", 0.1, 10),
    "converter_time_s": Key("s", 0, 10),
    "rated_speed_hz": Key("Hz", 2, 2000),
    "wind_m_s": Key("m/s", 0, 100),
}
_STORED_S = (0.5, 100)  # real turbines store 3 to 8 s; far outside that, a unit is wrong


@dataclass(frozen=True)
class Type4(Converter):
    """A fleet of like turbines that track maximum power."""

    model: ClassVar[str] = "type4"
    description: ClassVar[str] = "type-4 turbine"
    nonlinear: ClassVar[bool] = True
    is_turbine: ClassVar[bool] = True

    rating_pu: float  # the fleet's
    turbine_mw: float  # one turbine's
    radius_m: float
    rotor_inertia_kg_m2: float  # with the drive train, at the rotor's shaft
    rated_rpm: float
    min_rpm: float
    efficiency: float
    best_cp: float
    tip_speed_ratio: float  # at which Cp is best
    cp_kept: tuple[float, ...]  # of the best, at each of SLOWER_BY
    air_density_kg_m3: float
    converter_time_s: float
    rated_speed_hz: float  # the speed in Hz that stands for `rated_rpm`
    wind_m_s: float
    power_limit_pu: float | None = None

    @property
    def min_speed_hz(self) -> float:
        return self.rated_speed_hz * self.min_rpm / self.rated_rpm

    @property
    def stored_s(self) -> float:
        """The energy in the rotor at its rated speed, in seconds of rated power."""
        speed = self.rated_rpm * math.pi / 30
        return self.rotor_inertia_kg_m2 * speed**2 / (2e6 * self.turbine_mw)

    @property
    def wind_range_m_s(self) -> tuple[float, float]:
        """Where it tracks maximum power: from its least speed to its rated speed or power."""
        per_rpm = math.pi / 30 * self.radius_m / self.tip_speed_ratio
        swept = self.air_density_kg_m3 * math.pi * self.radius_m**2 / 2
        at_rating = (1e6 * self.turbine_mw / (self.efficiency * swept * self.best_cp)) ** (1 / 3)
        low, high = per_rpm * self.min_rpm, min(per_rpm * self.rated_rpm, at_rating)
        return math.ceil(100 * low) / 100, math.floor(100 * high) / 100


def read_type4(section: Section, nominal_hz: float, base_mva: float | None) -> Type4:
    data = _datasheet(section)
    turbine = Type4(
        rating_pu=section.power("rating", base_mva),
        **data,
        air_density_kg_m3=section.number("air_density_kg_m3", 1.225),
        converter_time_s=section.one_lag("converter_time_s", 0.02),
        rated_speed_hz=section.number("rated_speed_hz", nominal_hz),
        wind_m_s=0.0,
    )
    if turbine.min_rpm >= turbine.rated_rpm:
        section.fail("min_rpm", f"must be under rated_rpm, {turbine.rated_rpm:g}")
    if not _STORED_S[0] <= turbine.stored_s <= _STORED_S[1]:
        section.fail(
            "rotor_inertia_kg_m2",
            f"with rated_rpm and turbine_mw, the rotor stores {turbine.stored_s:.3g} s of its "
            f"rated power, outside {_STORED_S[0]} to {_STORED_S[1]} s; give all three for one "
            "turbine, at the rotor's shaft",
        )
    low, high = turbine.wind_range_m_s
    if low > high:
        section.fail("min_rpm", "the turbine passes its rating at this speed; check turbine_mw")
    return replace(turbine, wind_m_s=section.ranged("wind_m_s", high))


def _datasheet(section: Section) -> dict[str, Any]:
    data: dict[str, Any] = {"efficiency": 1.0}
    if "preset" in section:
        data = dict(zip(_DATASHEET, PRESETS[section.choice("preset", "")], strict=True))
    if "cp_table" in section:
        for name in _CURVE:
            section.one_of(name, "cp_table")
        data |= _tabled_curve(section)
    data |= {name: section.values[name] for name in _DATASHEET if name in section}
    for name in _DATASHEET:
        if name not in data:
            table = "cp_table, or " if name in _CURVE else ""
            section.fail(name, f'is missing; give it, or {table}a preset, such as "nrel_5mw"')
    sheet = Section(data, section.origin, section.path, KEYS)
    kept = sheet.numbers("cp_kept")
    if len(kept) != len(SLOWER_BY) or not 1 > kept[0] > kept[1] > kept[2]:
        section.fail(
            "cp_table" if "cp_table" in section else "cp_kept",
            "must give the share of the best Cp that is kept at 10, 20 and 30% less speed, "
            "falling, as in [0.98, 0.93, 0.8]",
        )
    return {name: kept if name == "cp_kept" else sheet.number(name) for name in _DATASHEET}


def _tabled_curve(section: Section) -> dict[str, Any]:
    path = section.file("cp_table")
    try:
        curve = read_cp_table(path)
        kept = tuple(curve.cp(curve.best_ratio * (1 - lost)) / curve.best_cp for lost in SLOWER_BY)
    except InputError as error:
        section.fail("cp_table", str(error))
    rounded = tuple(round(share, 6) for share in kept)
    return {"best_cp": curve.best_cp, "tip_speed_ratio": curve.best_ratio, "cp_kept": rounded}
