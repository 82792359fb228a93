"""A full-converter turbine from its datasheet. Its equations are in models/type4*.py."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from freqguard.case import keys
from freqguard.case.converter import Converter
from freqguard.case.keys import Key
from freqguard.case.rosco import read_cp_table
from freqguard.case.section import Section
from freqguard.errors import InputError

SLOWER_BY = (0.1, 0.2, 0.3)  # the shares of speed lost at which `cp_kept` is given
STORM_RATIO = 0.6  # of the best tip-speed ratio: where the second of `zero_cp_deg` is given

_DATASHEET = (
    *("turbine_mw", "radius_m", "rotor_inertia_kg_m2", "rated_rpm", "min_rpm", "efficiency"),
    *("best_cp", "tip_speed_ratio", "cp_kept"),
)
# From NREL/ROSCO and IEAWindTask37/IEA-3.4-130-RWT, in the order of _DATASHEET.
PRESETS = {
    "nrel_5mw": (5.0, 63.0, 43_702_538, 12.1, 6.9, 0.944, 0.466, 7.5, (0.98, 0.93, 0.80)),
    "iea_3.4mw": (3.37, 64.909, 28_756_898, 11.63, 6.9, 0.937, 0.476, 8.3, (0.98, 0.90, 0.68)),
    "iea_15mw": (15.0, 120.97, 312_456_272, 7.56, 5.0, 0.9655, 0.470, 8.5, (0.98, 0.90, 0.78)),
}
# What only a turbine that leaves maximum-power tracking needs. The loops are ROSCO's tunings.
_CONTROLLER = (
    *("cut_in_m_s", "cut_out_m_s", "max_torque_percent", "pitch_rate_deg_s"),
    *("torque_loop_rad_s", "torque_loop_damping", "pitch_loop_rad_s", "pitch_loop_damping"),
    "zero_cp_deg",
)
_CONTROLLERS = {
    "nrel_5mw": (3.0, 25.0, 110.0, 10.0, 0.15, 0.7, 0.6, 0.7, (11.3, 18.9)),
    "iea_3.4mw": (3.0, 25.0, 110.0, 7.0, 0.2, 1.0, 0.2, 1.0, (12.6, 19.8)),
    "iea_15mw": (3.0, 25.0, 110.0, 2.0, 0.12, 0.85, 0.2, 1.0, (14.0, 21.0)),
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
    "curtailed_percent": Key("%", 0, 90),
    "cut_in_m_s": Key("m/s", 1, 50),
    "cut_out_m_s": Key("m/s", 1, 50),
    "max_torque_percent": Key("%", 101, 300),
    "pitch_rate_deg_s": Key("°/s", 0.1, 100),
    "torque_loop_rad_s": Key("rad/s", 0.02, 2),
    "torque_loop_damping": Key("", 0.3, 5),
    "pitch_loop_rad_s": Key("rad/s", 0.02, 2),
    "pitch_loop_damping": Key("", 0.3, 5),
    "zero_cp_deg": Key("°", 2, 60),
}
_STORED_S = (0.5, 100)  # real turbines store 3 to 8 s; far outside that, a unit is wrong


@dataclass(frozen=True)
class Type4(Converter):
    """A fleet of like turbines. One that only ever tracks maximum power has no controller keys."""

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

    curtailed_percent: float | None = None  # of the available power
    cut_in_m_s: float | None = None
    cut_out_m_s: float | None = None
    max_torque_percent: float | None = None  # of the rated torque
    pitch_rate_deg_s: float | None = None
    torque_loop_rad_s: float | None = None
    torque_loop_damping: float | None = None
    pitch_loop_rad_s: float | None = None
    pitch_loop_damping: float | None = None
    zero_cp_deg: tuple[float, ...] | None = None  # pitches, at the best ratio and at STORM_RATIO

    @property
    def tracks_only(self) -> bool:
        """Whether maximum-power tracking is all of the controller that the model needs."""
        low, high = self.wind_range_m_s
        given = any(getattr(self, name) is not None for name in _CONTROLLER)
        return low <= self.wind_m_s <= high and not (given or self.curtailed_percent)

    def with_controller(self) -> Self:
        """With each missing key as in the preset of its size, or else as in the NREL 5 MW."""
        size = (self.turbine_mw, self.radius_m)
        preset = next((name for name, data in PRESETS.items() if data[:2] == size), "nrel_5mw")
        known = zip(_CONTROLLER, _CONTROLLERS[preset], strict=True)
        missing: dict[str, Any] = {k: value for k, value in known if getattr(self, k) is None}
        return replace(self, **missing)

    @property
    def operating_winds_m_s(self) -> tuple[float, float]:
        """From cut-in to cut-out. With no cut-in given, it runs wherever it can track."""
        whole = self.with_controller()
        assert whole.cut_in_m_s and whole.cut_out_m_s
        return self.cut_in_m_s or min(whole.cut_in_m_s, self.wind_range_m_s[0]), whole.cut_out_m_s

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
    turbine = replace(turbine, wind_m_s=section.ranged("wind_m_s", high))
    winds = section.ends("wind_m_s") if "wind_m_s" in section else (high, high)
    curtailed = "curtailed_percent" in section and section.ends("curtailed_percent")[1] > 0
    if curtailed:
        turbine = replace(turbine, curtailed_percent=section.ranged("curtailed_percent"))
    tracks = low <= winds[0] and winds[1] <= high
    if tracks and not curtailed and not any(name in section for name in _CONTROLLER):
        return turbine
    return _with_controller(section, turbine, winds)


def _with_controller(section: Section, turbine: Type4, winds: tuple[float, float]) -> Type4:
    data: dict[str, Any] = {}
    if "preset" in section:
        data = dict(zip(_CONTROLLER, _CONTROLLERS[section.choice("preset", "")], strict=True))
    if "cp_table" in section and "zero_cp_deg" not in section:
        data["zero_cp_deg"] = _tabled_pitches(section)
    data |= {name: section.values[name] for name in _CONTROLLER if name in section}
    sheet = Section(data, section.origin, section.path, KEYS)
    data = {name: (sheet.numbers if name == "zero_cp_deg" else sheet.number)(name) for name in data}
    if (zeros := data.get("zero_cp_deg")) is not None and (len(zeros) != 2 or zeros[0] >= zeros[1]):
        section.fail(
            "zero_cp_deg" if "zero_cp_deg" in section else "cp_table",
            "must give the pitch at which Cp falls to 0 at the best tip-speed ratio, and a larger "
            f"one at {STORM_RATIO:.0%} of that ratio, as in [11.3, 18.9]",
        )
    turbine = replace(turbine, **data).with_controller()
    cut_in, cut_out = turbine.operating_winds_m_s
    if cut_in >= cut_out:
        section.fail("cut_in_m_s", f"must be under cut_out_m_s, {cut_out:g}")
    for wind in winds:
        if cause := unmodelled_wind(turbine, wind):
            section.fail("wind_m_s", cause)
    return turbine


def unmodelled_wind(turbine: Type4, wind_m_s: float) -> str | None:
    low, high = turbine.operating_winds_m_s
    if low <= wind_m_s <= high:
        return None
    return (
        f"{wind_m_s:g} m/s is outside the winds in which the turbine runs, from cut_in_m_s = "
        f"{low:g} to cut_out_m_s = {high:g}"
    )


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


def _tabled_pitches(section: Section) -> list[float]:
    try:
        curve = read_cp_table(section.file("cp_table"))
        return [round(curve.zero_cp_deg(x * curve.best_ratio), 4) for x in (1, STORM_RATIO)]
    except InputError as error:
        section.fail("cp_table", f"{error}; pitch control needs a wider table, or zero_cp_deg")
