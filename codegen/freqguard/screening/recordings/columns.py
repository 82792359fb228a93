"""Which columns hold frequency, and in what unit."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.formats.cells import Cell, kind_of, numbers, tidy
from freqguard.screening.formats.table import InputTable, listed
from freqguard.screening.options import UNITS, Options

_FREQUENCY = r"fre[qkc]\w*|fréq\w*|\w*freq\w*|taajuus|частота|\w*(频率|周波数|주파수)\w*|m?hz|f\d*"
_DEVIATION = r"dev|deviations?|delta\w*|δ\w*|df|dfreq|error|offset|\w*abweichung|écart|ecart"
_OTHER = (
    r"rocof|dfdt|dt|time|timestamp|date|rate|nominal|setpoint|scheduled|target|ref|reference|limit|std|quality|status"
    r"|flag|count|[kmg]?(w|wh|va|var)|k?v|ka|volt\w*|current|power|load|demand|temp\w*|deg\w*"
    r"|angle|humidity|price|rpm|rotor|percent|pct|id|index"
)
_GENERIC = r"column \d+|values?|wert|readings?|data|y"
_WORDS = {
    "hz": "Hz",
    "mhz": "mHz",
    "pu": "per unit",
    "deviation-hz": "a deviation in Hz",
    "deviation-mhz": "a deviation in mHz",
    "deviation-pu": "a deviation in per unit",
}


@dataclass(frozen=True)
class FrequencyColumn:
    name: str
    unit: str
    nominal_hz: float

    @property
    def read_as(self) -> str:
        return _WORDS[self.unit]

    def read(self, frame: pl.DataFrame) -> NDArray[np.float64]:
        """Absolute frequency in Hz, NaN where a cell holds no number."""
        values = numbers(frame[self.name], thousands=self.unit == "deviation-mhz")
        if self.unit == "hz":
            return values
        if self.unit == "mhz":
            # 49,987 and 49.987 are 49987 mHz with a mark of thousands.
            values = np.where(np.abs(values) < 100, values, values / 1000)
        else:
            scale = {"hz": 1, "mhz": 1e-3, "pu": self.nominal_hz}[self.unit.split("-")[-1]]
            values = values * scale + self.nominal_hz * self.unit.startswith("deviation")
        return values.clip(-1e9, 1e9).round(9)


@dataclass(frozen=True)
class _Name:
    """What a column's name says about it."""

    frequency: bool
    deviation: bool
    other: bool
    unit: str | None

    @staticmethod
    def of(name: str) -> "_Name":
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!Hz)", " ", name).casefold().replace("p.u", "pu")
        words = re.split(r"[\W_]+", spaced)

        def has(pattern: str) -> bool:
            return any(re.fullmatch(pattern, word) for word in words)

        other = has(_OTHER) or bool(re.search(r"hz ?(/|per|_) ?s(ec)?\b|%|°|\(a\)", spaced))
        frequency = has(_FREQUENCY) or has(r"df|δf|delta_?f|deviation")
        unit = next((unit for unit in ("mhz", "hz", "pu") if unit in words), None)
        # "load_frequency" is still a frequency; "frequency_rate" is not.
        if frequency and not has(_OTHER.split("|[")[0]) and not re.search(r"hz.{1,5}s\b|%", spaced):
            other = False
        return _Name(frequency and not other, has(_DEVIATION), other, unit)


def is_frequency_name(name: str) -> bool:
    return _Name.of(name).frequency


def check_channels(table: InputTable, options: Options) -> None:
    """A recorder's channels say what they hold, so this needs none of their samples."""
    if table.channels and not options.columns and not any(map(is_frequency_name, table.names)):
        raise InputError(
            f"no channel holds frequency; the channels are {listed(table.names[1:])}. "
            "If one of them does, name it with --column"
        )


def find_columns(
    table: InputTable, preview: pl.DataFrame, names: list[str], options: Options, nominal_hz: float
) -> tuple[list[FrequencyColumn], list[str]]:
    """The frequency columns among `names`, and notes on those left out."""
    values = {name: numbers(preview[name]) for name in names}
    numeric = [name for name in names if np.isfinite(values[name]).any()]
    chosen = list(dict.fromkeys(map(table.find, options.columns)))
    chosen = chosen or [name for name in names if is_frequency_name(name)]
    others = [name for name in numeric if name not in chosen and not _Name.of(name).other]
    alike = [name for name in others if not table.channels and _grid_unit(values[name])]
    notes = []
    if chosen and alike and not options.columns:
        notes.append(f"Not screened: {listed(alike)}. If that is frequency too, use --column.")
    if not chosen and not alike:
        lone = len(others) == 1 and re.fullmatch(_GENERIC, others[0], re.I)
        chosen = others if lone or options.unit else []
    elif not chosen:
        chosen = alike
        blank = [name for name in names if name not in numeric and _is_blank(preview[name])]
        unread = [name for name in (*others, *blank) if name not in alike]
        if unread := [name for name in unread if name in others or not name.startswith("column ")]:
            notes.append(f"Not taken for frequency: {listed(unread)}.")
    columns, faults = [], []
    for name in chosen:
        sample = values[name] if name in values else numbers(preview[name])
        if not _has_readings(sample):
            sample = _first_readings(table, name, sample)
        try:
            columns.append(
                FrequencyColumn(name, _unit(name, sample, options, nominal_hz), nominal_hz)
            )
        except _OtherGrid:
            raise
        except InputError as fault:
            faults.append(str(fault))
    if faults and (options.columns or not columns):
        named = options.columns or alike or any(map(is_frequency_name, chosen))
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


def _is_blank(column: pl.Series) -> bool:
    cells = column.drop_nulls().head(20)
    return all(
        isinstance(cell, str | float) and kind_of(tidy(str(cell))) is Cell.EMPTY for cell in cells
    )


def _has_readings(values: NDArray[np.float64]) -> bool:
    return bool(np.nan_to_num(values).any())


def _first_readings(
    table: InputTable, name: str, preview: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Values from further down, for a meter that was off when the file began."""
    later = (numbers(chunk.frame[name]) for chunk in table.chunks([name]))
    return next(filter(_has_readings, later), preview)


def _share_near(values: NDArray[np.float64], centre: float, within: float = 0.04) -> float:
    return float(np.mean(np.abs(values / centre - 1) < within)) if len(values) else 0.0


def _readings(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The values, less zeros and the marks that loggers write for no reading."""
    return values[np.isfinite(values) & (values != 0) & ~np.isin(values, (-999, -9999, 9999))]


def _grid_unit(values: NDArray[np.float64], least: float = 0.5) -> tuple[str, float] | None:
    """The unit and the grid, if enough of the values lie near 50 or 60 Hz."""
    readings = _readings(values)
    for unit, scale in (("hz", 1), ("mhz", 1000)):
        grid_hz = max((50, 60), key=lambda hz: _share_near(readings, hz * scale))
        # A meter that has run down still reads as a frequency, if a low one.
        close = _share_near(readings, grid_hz * scale, 0.004)
        plausible = _share_near(readings, grid_hz * scale * 0.85, 0.25)
        near = _share_near(readings, grid_hz * scale)
        if near >= least or (close > 0.05 and plausible > 0.95):
            return unit, grid_hz
    return None


def _unit(name: str, values: NDArray[np.float64], options: Options, nominal_hz: float) -> str:
    said, readings = _Name.of(name), _readings(values)
    if not np.isfinite(values).any():
        raise InputError(f"the column {name!r} holds no numbers")
    both_signs = len(readings) > 0 and 0.05 < float(np.mean(readings < 0)) < 0.95
    unit = options.unit
    if unit and unit.startswith("deviation"):
        return unit
    if not unit and said.deviation and said.unit:
        return f"deviation-{said.unit}"
    grid = None if both_signs else _grid_unit(values, least=0.2)
    if not grid and not both_signs and _share_near(readings, nominal_hz, 0.12) > 0.5:
        grid = ("hz", nominal_hz)  # nothing but the depth of an event
    if grid and unit != "pu" and (unit or not said.deviation):
        if grid[1] != nominal_hz:
            raise _OtherGrid(name, grid[1], nominal_hz)
        if unit or not (grid[0] == "hz" and said.unit == "mhz"):
            return unit or grid[0]
    elif not said.deviation and _share_near(readings, 1) > 0.5 and unit in (None, "pu"):
        return "pu"
    elif not len(readings) and not (unit or said.deviation):
        raise InputError(f"the column {name!r} holds only zeros")
    elif not grid and (found := _deviation_unit(readings, unit or said.unit, said, both_signs)):
        return found
    span = f"from {readings.min():g} to {readings.max():g}" if len(readings) else "all 0"
    if unit:
        raise InputError(f"the column {name!r}, {span}, cannot be frequency in {_WORDS[unit]}")
    raise InputError(
        f"the unit of the column {name!r}, {span}, is ambiguous; give --unit, "
        f"one of {', '.join(UNITS)}"
    )


def _deviation_unit(
    readings: NDArray[np.float64], unit: str | None, said: _Name, both_signs: bool
) -> str | None:
    """The one unit in which these values are the deviations of a working grid, if there is one."""
    if not len(readings):
        return f"deviation-{unit or 'hz'}"
    low, usual = np.quantile(np.abs(readings), (0.25, 0.5))
    largest = np.abs(readings).max()
    if unit:
        return f"deviation-{unit}" if usual < {"hz": 2, "mhz": 2000, "pu": 0.04}[unit] else None
    if usual < 0.9 and (0.1 < largest < 5 or (both_signs and low > 0.002 and largest < 5)):
        return "deviation-hz"
    if 3 <= usual < 2000 and (both_signs or said.deviation):
        return "deviation-mhz"
    return None
