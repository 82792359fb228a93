"""What a user may say about how to read and screen the files."""

import codecs
import math
from dataclasses import dataclass
from numbers import Real

from freqguard.errors import InputError

UNITS = tuple(kind + unit for kind in ("", "deviation-") for unit in ("hz", "mhz", "pu", "rad/s"))
MAX_DEADBANDS = 50
DATE_ORDERS = ("dmy", "mdy")


@dataclass(frozen=True)
class Options:
    columns: tuple[str, ...] = ()
    unit: str | None = None
    sample_period_s: float | None = None
    time_column: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    threshold_hz: float | None = None
    inertia_s: float | None = None
    deadbands_hz: tuple[float, ...] = ()
    threads: int = 1

    def __post_init__(self) -> None:
        for what, word, known in (
            ("unit", self.unit, UNITS),
            ("date order", self.date_order, DATE_ORDERS),
        ):
            if word is not None and word not in known:
                raise InputError(f"the {what} must be one of {', '.join(known)}, not {word!r}")
        for what, value, least, most in (
            ("sample period, in seconds,", self.sample_period_s, 1e-6, 86400),
            ("threshold, in Hz from nominal,", self.threshold_hz, 0.001, 5),
            ("inertia, in seconds,", self.inertia_s, 0.01, 100),
            *(("deadband, in Hz from nominal,", width, 0, 5) for width in self.deadbands_hz),
        ):
            number = float(value) if isinstance(value, Real) else math.nan
            if value is not None and not least <= number <= most:
                raise InputError(f"the {what} must be from {least:g} to {most:g}, not {value!r}")
        if len(self.deadbands_hz) > MAX_DEADBANDS or None in self.deadbands_hz:
            raise InputError(f"give at most {MAX_DEADBANDS} deadbands, each a number of Hz")
        if self.encoding is not None:
            try:
                "0".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)("replace").decode(b"0000")
            except (LookupError, ValueError):
                raise InputError(f"unknown encoding {self.encoding!r}; try cp1252") from None
