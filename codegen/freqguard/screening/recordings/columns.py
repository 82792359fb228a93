"""Which columns hold frequency, and in what unit."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from freqguard.errors import InputError
from freqguard.screening.formats.cells import numbers
from freqguard.screening.formats.table import InputTable, listed
from freqguard.screening.options import UNITS, Options
from freqguard.screening.results import Floats

_FREQUENCY = (
    r"fre[kc]\w*|\w*fr[eé]q\w*|taajuus|частота|\w*(频率|周波数|주파수)\w*"
    r"|df|δf|delta ?f|deviation|m:fe(hz)?"
)
_DEVIATION = r"dev|deviations?|delta\w*|δ\w*|df|dfreq|error|offset|\w*abweichung|écart|ecart"
# "Frequency rate" is no frequency, while "load frequency" is one and "F1 load" is not.
_ABOUT_FREQUENCY = (
    r"rocof|dfdt|dt|time|timestamp|date|rate|nominal|setpoint|scheduled|target|ref|reference"
    r"|limit|std|quality|status|flag|count|trip|alarm|pickup|slip"
)
_QUANTITY = (
    r"[kmg]?(w|wh|va|var)|k?v|ka|volt\w*|current|amps?|power|load|demand|temp\w*|deg\w*"
    r"|angle|humidity|price|rpm|rotor|percent|pct|id|index"
)
_UNITS = {"rad/s": r"rad ?(/|per)? ?s(ec)?", "mhz": "m(illi)? ?(hz|hertz)", "hz": "hz|hertz|гц"}
_UNITS |= {"pu": "pu|per unit"}
_OTHER_UNIT = r"(hz|pu) ?(/|per)? ?s(ec)?\b|%|°|\bk ?hz|[(\[]([kmg]?(a|v|wh?|var?|s)|deg|rpm)[)\]]"
_GENERIC = r"column \d+|values?|wert|readings?|data|y|f"
_WORDS = {"hz": "Hz", "mhz": "mHz", "pu": "per unit", "rad/s": "rad/s"}


def _in_words(unit: str) -> str:
    return "a deviation in " * unit.startswith("deviation") + _WORDS[unit.split("-")[-1]]


def _hz_in(unit: str, nominal_hz: float) -> float:
    return {"hz": 1, "mhz": 1e-3, "pu": nominal_hz, "rad/s": 0.5 / np.pi}[unit.split("-")[-1]]


@dataclass(frozen=True)
class FrequencyColumn:
    name: str
    unit: str
    nominal_hz: float
    read_as: str

    def read(self, frame: pl.DataFrame) -> Floats:
        """Absolute frequency in Hz, NaN where a cell holds no number."""
        values = numbers(frame[self.name], thousands=self.unit == "deviation-mhz")
        if self.unit == "hz":
            return values
        if self.unit == "mhz":
            # 49,987 and 49.987 are 49987 mHz with a mark of thousands.
            values = np.where(np.abs(values) < 100, values, values / 1000)
        else:
            scale = _hz_in(self.unit, self.nominal_hz)
            values = values * scale + self.nominal_hz * self.unit.startswith("deviation")
        return values.clip(-1e9, 1e9).round(9)


@dataclass(frozen=True)
class _Name:
    """What a column's name says about it."""

    frequency: bool
    hinted: bool  # by a bare F, which feeders and faults have too
    deviation: bool
    other: bool
    unit: str | None

    @staticmethod
    def of(name: str, table: InputTable) -> "_Name":
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!Hz)|_", " ", name).casefold().replace("p.u", "pu")

        def has(pattern: str) -> bool:
            return bool(re.search(rf"\b({pattern})\b", spaced))

        stated = table.units.get(name, "").casefold().replace(".", "").strip("-")
        units = (u for u, form in _UNITS.items() if re.search(rf"\b({form})\b", stated or spaced))
        unit = next(units, None)
        frequency = has(_FREQUENCY) or unit in ("hz", "mhz")
        other = (
            bool(re.search(_OTHER_UNIT, spaced) or (stated and not unit))
            or has(_ABOUT_FREQUENCY)
            or (has(_QUANTITY) and not frequency)
        )
        hinted = (frequency or has(r"f\d*")) and not other
        return _Name(frequency and not other, hinted, has(_DEVIATION), other, unit)


def check_channels(table: InputTable, options: Options) -> None:
    """A recorder's channels say what they hold, so this needs none of their samples."""
    hinted = (_Name.of(name, table).hinted for name in table.units)
    if table.units and not options.columns and not any(hinted):
        raise InputError(
            f"no channel holds frequency; the channels are {listed(table.names[1:])}. "
            "If one of them does, name it with --column"
        )


def find_columns(
    table: InputTable, preview: pl.DataFrame, names: list[str], options: Options, nominal_hz: float
) -> tuple[list[FrequencyColumn], list[str]]:
    """The frequency columns among `names`, and notes on those left out."""
    values = {name: numbers(preview[name]) for name in names}
    said = {name: _Name.of(name, table) for name in table.names}
    numeric = [name for name in names if np.isfinite(values[name]).any()]
    others = [name for name in numeric if not said[name].other]
    alike = [name for name in others if not table.units and _looks_like_a_grid(name, values[name])]
    chosen = [name for name in names if said[name].hinted]
    notes = []
    if options.columns:
        chosen = list(dict.fromkeys(map(table.find, options.columns)))
    elif alike and not any(said[name].frequency or name in alike for name in chosen):
        chosen = alike
        unread = [name for name in names if name not in alike and not said[name].other]
        if unread := [name for name in unread if name in numeric or not name.startswith("column ")]:
            notes.append(f"Not taken for frequency: {listed(unread)}.")
    elif not chosen:
        lone = len(others) == 1 and re.fullmatch(_GENERIC, others[0], re.I)
        chosen = others if lone or options.unit else []
    else:
        ruled_out = [name for name in numeric if said[name].other and "freq" in name.lower()]
        alike += [name for name in ruled_out if _grid_unit(values[name])]
        if unread := [name for name in alike if name not in chosen]:
            notes.append(f"Not screened: {listed(unread)}. If that is frequency too, use --column.")
    columns, faults = [], []
    for name in chosen:
        sample = numbers(preview[name])
        if not len(_readings(sample)):  # the meter may have been off when the file began
            later = (numbers(chunk.frame[name]) for chunk in table.chunks([name]))
            sample = next((part for part in later if len(_readings(part))), sample)
        try:
            unit = _unit(name, said[name], sample, options.unit, nominal_hz)
            words = _in_words(unit)
            columns.append(FrequencyColumn(name, unit, nominal_hz, words))
            if unit.startswith("deviation") and not (options.unit or said[name].unit):
                notes.append(f"{name!r} states no unit. If it is not {words}, give --unit.")
        except _OtherGrid:
            raise
        except InputError as fault:
            faults.append(str(fault))
    if faults and (options.columns or not columns):
        named = options.columns or alike or any(said[name].hinted for name in chosen)
        raise (InputError if named else NoFrequency)(faults[0])
    if not columns:
        raise NoFrequency(
            f"no column holds a frequency near {nominal_hz:g} Hz; there are {listed(table.names)}. "
            "Name one with --column, and give its --unit if it is a deviation or per unit"
        )
    if table.line_hz in (50, 60) and table.line_hz != nominal_hz and columns[0].unit != "hz":
        raise _OtherGrid(columns[0].name, table.line_hz, nominal_hz)
    return columns, notes + [f"Not screened: {fault}." for fault in faults]


class NoFrequency(InputError):
    """The table is about something else."""


class _OtherGrid(InputError):
    def __init__(self, name: str, found_hz: float, nominal_hz: float) -> None:
        super().__init__(
            f"{name!r} is a {found_hz:g} Hz recording, but the guards are for a "
            f"{nominal_hz:g} Hz grid; generate guards from a {found_hz:g} Hz case"
        )


def _share_near(values: Floats, centre: float, within: float = 0.04) -> float:
    return float(np.mean(np.abs(values / centre - 1) < within)) if len(values) else 0.0


def _readings(values: Floats) -> Floats:
    """The values, less zeros and the marks that loggers write for no reading."""
    return values[np.isfinite(values) & (values != 0) & ~np.isin(values, (-999, -9999, 9999))]


def _looks_like_a_grid(name: str, values: Floats) -> bool:
    """With no name to go by: minutes and percentages pass 50 too, but in whole steps."""
    grid, readings = _grid_unit(values), _readings(values)
    if grid is None:
        return False
    hz = readings / (1000 if grid[0] == "mhz" else 1)
    at_nominal = (hz == grid[1]).all() and not name.startswith("column ")
    return bool(at_nominal or (hz % 1).any()) and _share_near(hz, grid[1], 0.01) > 0.05


def _grid_unit(values: Floats, least: float = 0.5) -> tuple[str, float] | None:
    """The unit and the grid, if enough of the values lie near 50 or 60 Hz."""
    readings = _readings(values)
    for unit, scale in (("hz", 1), ("mhz", 1000)):
        # A collapse from 60 Hz passes through 50, but does not dwell there.
        dwell = {
            hz: [_share_near(readings, hz * scale, w) for w in (0.004, 0.04)] for hz in (50, 60)
        }
        grid_hz = max(dwell, key=lambda hz: 10 * dwell[hz][0] + dwell[hz][1])
        close, near = dwell[grid_hz]
        # A meter that has run down still reads as a frequency, if a low one.
        plausible = _share_near(readings, grid_hz * scale * 0.85, 0.25)
        if near >= least or (close > 0.05 and plausible > 0.95):
            return unit, grid_hz
    return None


def _unit(name: str, said: _Name, values: Floats, given: str | None, nominal_hz: float) -> str:
    """A unit that is given or stated decides, and the values must bear it out."""
    readings, unit = _readings(values), given or said.unit
    if not np.isfinite(values).any():
        raise InputError(f"the column {name!r} holds no numbers")
    if given and given.startswith("deviation"):
        return given
    if not len(readings):
        if given or said.deviation:
            return f"deviation-{unit or 'hz'}"
        raise InputError(f"the column {name!r} holds only zeros")
    both_signs = 0.05 < float(np.mean(readings < 0)) < 0.95
    if not both_signs and (given or not said.deviation):
        hz = readings * (_hz_in(unit, nominal_hz) if unit else 1)
        named = given or said.frequency or re.fullmatch(_GENERIC, name, re.I)
        grid = _grid_unit(hz, least=0.2 if named else 0.5)
        if not grid and named and _share_near(hz, 0.88 * nominal_hz, 0.28) > 0.5:
            grid = ("hz", nominal_hz)  # little but the depth of an event, or a dead meter
        if grid and (not unit or grid[0] == "hz"):
            if grid[1] != nominal_hz and unit != "pu":
                raise _OtherGrid(name, grid[1], nominal_hz)
            return unit or grid[0]
        if given == "mhz" and _grid_unit(readings, least=0.2) == ("hz", nominal_hz):
            return given  # with marks of thousands
        if not unit and named and _share_near(readings, 1) > 0.5 and (readings != 1).any():
            return "pu"  # ones alone are a status bit
    # No frequency is negative, or a few mHz. Short of that, small values could be anything.
    low, usual, largest = np.quantile(np.abs(readings), (0.25, 0.5, 1))
    if unit and usual * _hz_in(unit, nominal_hz) < 2:
        if given or said.deviation or (said.frequency and (unit == "mhz" or readings.min() < 0)):
            return f"deviation-{unit}"
    elif not unit and said.frequency and both_signs and not re.search(r"[(\[]", name):
        if usual < 0.9 and largest < 5 and (largest > 0.1 or low > 0.002):
            return "deviation-hz"
        if 3 <= usual < 2000:
            return "deviation-mhz"
    span = f"from {readings.min():g} to {readings.max():g}"
    if given:
        raise InputError(f"the column {name!r}, {span}, cannot be frequency in {_in_words(given)}")
    raise InputError(
        f"the unit of the column {name!r}, {span}, is ambiguous; give --unit, "
        f"one of {', '.join(UNITS)}"
    )
