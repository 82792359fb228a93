"""COMTRADE (IEEE C37.111): a .cfg with its .dat, or a single .cff."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import cache

import comtrade
import numpy as np
import polars as pl

from freqguard.errors import InputError
from freqguard.screening.formats.cells import tidy
from freqguard.screening.formats.encoding import detect_encoding
from freqguard.screening.formats.sources import Source, read_whole
from freqguard.screening.formats.table import Chunk, InputTable, distinct, frame_chunks

MAX_BYTES = 256 * 2**20  # the comtrade package reads a record whole
_SECTION = re.compile(rb"(?im)^(?:\xef\xbb\xbf)?--- *file type: *(CFG|INF|HDR|DAT)\b[^\n]*\n")
_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_FAULTS = (ValueError, TypeError, LookupError, ArithmeticError, comtrade.ComtradeError)


def read_comtrade(source: Source, encoding: str | None) -> InputTable:
    stored = read_whole(source, MAX_BYTES, "a COMTRADE file")
    sections = _sections(stored) if source.name.suffix == ".cff" else {"CFG": stored}
    text = sections["CFG"].decode(encoding or detect_encoding(sections["CFG"]), "replace")
    text = "\n".join(re.split(r"\r\n|\r|\n", text.replace("\x1a", "").strip()))
    # The package needs a fraction on each time, which some recorders leave out.
    text = re.sub(r"(?m)^(\d+/\d+/\d+, *\d+:\d+:\d+) *$", r"\1.000000", text)
    config = _read_config(text)
    channels = [_name(channel.name, channel.uu) for channel in config.analog_channels]
    flags = [tidy(channel.name) for channel in config.status_channels]
    names = distinct(["time", *channels, *flags])

    @cache
    def frame() -> pl.DataFrame:
        if "DAT" in sections:
            return _read_data(text, sections["DAT"], config, names)
        if source.partner is None:
            raise InputError("the .dat file of the same name, which holds the samples, is missing")
        data = read_whole(source.partner, MAX_BYTES, "a COMTRADE file")
        return _read_data(text, data, config, names)

    def chunks(columns: Sequence[str]) -> Iterator[Chunk]:
        return frame_chunks(frame())(columns)

    form = f"COMTRADE {config.rev_year}, {config.ft.upper()}"
    return InputTable(names, chunks, form, channels=True, line_hz=config.frequency or None)


def _sections(stored: bytes) -> dict[str, bytes]:
    """The parts of a .cff. The package's own splitting drops Latin-1 letters and a last line."""
    sections: dict[str, bytes] = {}
    heading = _SECTION.search(stored)
    while heading:
        kind = heading[1].decode().upper()
        following = None if kind == "DAT" else _SECTION.search(stored, heading.end())
        sections[kind] = stored[heading.end() : following.start() if following else None]
        heading = following
    if missing := {"CFG", "DAT"} - sections.keys():
        raise InputError(f"not a whole COMTRADE .cff file: it has no {min(missing)} section")
    return sections


def _name(name: str, unit: str) -> str:
    return f"{tidy(name)} ({tidy(unit)})" if unit.strip() else tidy(name)


def _read_config(text: str) -> comtrade.Cfg:
    lines = text.split("\n")
    counts = re.fullmatch(r"\s*\d+\s*,\s*(\d{1,6})A\s*,\s*(\d{1,6})D\s*", "".join(lines[1:2]), re.I)
    if not counts or int(counts[1]) + int(counts[2]) > len(lines):
        raise InputError("line 2: not a COMTRADE .cfg: the counts of channels do not fit the file")
    config = comtrade.Cfg(ignore_warnings=True)
    try:
        config.read(text)
    except _FAULTS as error:
        raise InputError(f"a damaged COMTRADE .cfg ({error})") from None
    return config


def _read_data(text: str, data: bytes, config: comtrade.Cfg, names: Sequence[str]) -> pl.DataFrame:
    contents: str | bytes = data
    if width := _BYTES.get(config.ft.upper()):
        row = 8 + width * config.analog_count + 2 * math.ceil(config.status_count / 16)
        rows = len(data) // row
    else:
        lines = (
            data.decode(detect_encoding(data[:4096]), "replace").replace("\x1a", "").splitlines()
        )
        lines = [_marked_missing(line, config) for line in lines if line.strip()]
        contents, rows = "\n".join(lines), len(lines)
    # The package would pad a short file with zeros, and stop short in a long one.
    stated = config.sample_rates[-1][1] if config.sample_rates else 0
    if rows != stated:
        raise InputError(f"the .cfg states {stated:,} samples, but the data holds {rows:,}")
    record = comtrade.Comtrade(
        ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True
    )
    try:
        record.read(text, contents)
        columns = [_times(record), *record.analog, *record.status]
    except _FAULTS as error:
        raise InputError(f"damaged COMTRADE data ({error})") from None
    return pl.DataFrame(dict(zip(names, columns, strict=True)))


def _marked_missing(line: str, config: comtrade.Cfg) -> str:
    """The line with a missing value, whether blank or padded, in the form the package knows."""
    line = line.replace(" ", "")
    if config.rev_year == "1991" or (",," not in line and not line.endswith(",")):
        return line
    number, time, *values = line.split(",")
    return ",".join([number, time, *(value or "99999" for value in values)])


def _times(record: comtrade.Comtrade) -> pl.Series:
    start = record.start_timestamp
    elapsed = np.round(record.time * 1e6).astype("timedelta64[us]")
    if start.year == 1:  # the recorder gave no date
        return pl.Series(elapsed)
    if start.year < 100:
        start = start.replace(year=start.year + (1900 if start.year > 68 else 2000))
    return pl.Series(np.datetime64(start, "us") + elapsed)
