"""COMTRADE (IEEE C37.111): a .cfg with its .dat, or a single .cff."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache

import comtrade
import numpy as np
import polars as pl
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.formats.cells import numbers, tidy
from freqguard.screening.formats.encoding import detect_encoding
from freqguard.screening.formats.sources import Source, read_whole
from freqguard.screening.formats.table import Chunk, InputTable, distinct, frame_chunks

MAX_BYTES = 256 * 2**20  # the comtrade package reads a record whole
_SECTION = re.compile(rb"(?im)^(?:\xef\xbb\xbf)?--- *file type: *(CFG|INF|HDR|DAT)\b[^\n]*\n")
_START = re.compile(r"(\d+)[-/.](\d+)[-/.](\d+) *, *(\d+):(\d+):(\d+(?:\.\d*)?),*")
_OFFSET = re.compile(r"([-+]?)(\d\d?)(?:[ht:](\d\d)?)?", re.I)  # from UTC, such as -5h30
_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_FAULTS = (ValueError, TypeError, LookupError, ArithmeticError, comtrade.ComtradeError)


def read_comtrade(source: Source, encoding: str | None, date_order: str | None) -> InputTable:
    stored = read_whole(source, MAX_BYTES, "a COMTRADE file")
    sections = _sections(stored) if source.name.suffix == ".cff" else {"CFG": stored}
    text = sections["CFG"].decode(encoding or detect_encoding(sections["CFG"]), "replace")
    lines = [line.strip() for line in re.split(r"\r*\n|\r", text.replace("\x1a", "").strip())]
    notes: list[str] = []
    config = comtrade.Cfg(ignore_warnings=True)
    try:
        text, start = _regular_config(lines, date_order, notes)
        config.read(text)
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(f"a damaged COMTRADE .cfg ({error})") from None
    analog = [(tidy(channel.name), tidy(channel.uu)) for channel in config.analog_channels]
    flags = [tidy(channel.name) for channel in config.status_channels]
    names = distinct(["time", *(name + f" ({unit})" * bool(unit) for name, unit in analog), *flags])
    units = dict(zip(names[1:], [unit for _, unit in analog] + ["bit"] * len(flags), strict=True))

    @cache
    def frame() -> pl.DataFrame:
        if source.partner:
            sections["DAT"] = read_whole(source.partner, MAX_BYTES, "a COMTRADE file")
        if "DAT" not in sections:
            raise InputError("the .dat file of the same name, which holds the samples, is missing")
        record, stamps = _read_data(text, sections["DAT"], config)
        time = pl.Series(np.round(_elapsed_s(record, stamps, notes) * 1e6)).cast(pl.Duration("us"))
        if start:
            time = pl.select(pl.lit(start) + time).to_series()
        return pl.DataFrame(dict(zip(names, [time, *record.analog, *record.status], strict=True)))

    def chunks(columns: Sequence[str]) -> Iterator[Chunk]:
        return frame_chunks(frame())(columns)

    form, line_hz = f"COMTRADE {config.rev_year}, {config.ft.upper()}", config.frequency or None
    return InputTable(names, chunks, form, units=units, notes=notes, line_hz=line_hz)


def _sections(stored: bytes) -> dict[str, bytes]:
    """The parts of a .cff. The package's own splitting drops Latin-1 letters and a last line."""
    _, *parts = _SECTION.split(stored, 4)
    sections = {parts[n].decode().upper(): parts[n + 1] for n in range(0, len(parts), 2)}
    if missing := {"CFG", "DAT"} - sections.keys():
        raise InputError(f"not a whole COMTRADE .cff file: it has no {min(missing)} section")
    return sections


def _regular_config(
    lines: list[str], date_order: str | None, notes: list[str]
) -> tuple[str, datetime | None]:
    """The .cfg in a form that the package reads rightly, and the start, which it does not."""
    counts = re.fullmatch(r"\d+ *, *(\d{1,6})A *, *(\d{1,6})D,*", "".join(lines[1:2]), re.I)
    if not counts or int(counts[1]) + int(counts[2]) > len(lines):
        raise InputError("line 2: not a COMTRADE .cfg: the counts of channels do not fit the file")
    # No year means 1991. A year that is no revision's has the rules of the one before it.
    stated = re.search(r",.*, *(\d{4}),*$", lines[0])
    year = int(stated[1]) if stated else 1991
    revision = max(known for known in (1991, 1999, 2001, 2013) if known <= max(year, 1991))
    rates = 3 + int(counts[1]) + int(counts[2])
    times = rates + 1 + max(1, int(lines[rates]))
    if not float(lines[rates + 1].split(",")[0]):
        lines[rates] = "0"  # with no rate, the stamps give the time
    code = "".join(lines[times + 4 : times + 5]).split(",")[0].strip()
    start = _start(lines[times], date_order, revision, notes)
    if start and (offset := _OFFSET.fullmatch(code)):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        start = (start + ahead if offset[1] == "-" else start - ahead).replace(tzinfo=UTC)
    # All that the package needs of the two times: more than six decimals mean stamps in ns.
    nano = any(re.search(r":\d+\.\d{7}", line) for line in lines[times : times + 2])
    moments = ["01/01/2000,00:00:00." + "0" * (9 if nano else 6)] * 2
    head = [f",,{revision}", counts[0].rstrip(","), *lines[2:times], *moments]
    return "\n".join(head + [line.rstrip(",") for line in lines[times + 2 : times + 4]]), start


def _start(line: str, order: str | None, revision: int, notes: list[str]) -> datetime | None:
    """The first sample's time, if the recorder knew it. Only 1991 puts the month first."""
    if not re.search(r"[1-9]", line.split(",")[0]):
        return None
    usual = "mdy" if revision == 1991 else "dmy"
    if found := _START.fullmatch(line):
        *date, hours, minutes = map(int, found.groups()[:5])
        orders = ["ymd"] if date[0] > 99 else [order] if order else [usual, "dmy", "mdy"]
        for tried in orders:
            year, month, day = (date[tried.index(part)] for part in "ymd")
            with suppress(ValueError):
                midnight = datetime(year + (year < 100) * (1900 if year > 68 else 2000), month, day)
                if tried != orders[0]:
                    notes.append(f"The date in {line!r} is not {usual}, so it is read as {tried}.")
                return midnight + timedelta(hours=hours, minutes=minutes, seconds=float(found[6]))
    raise InputError(f"the start, {line[:40]!r}, is no date and time in the order {order or usual}")


def _read_data(text: str, data: bytes, config: comtrade.Cfg) -> tuple[comtrade.Comtrade, NDArray]:
    """The record, and the stamps that the package ignores where a rate is stated."""
    contents: str | bytes = data
    record = comtrade.Comtrade(
        ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True
    )
    if width := _BYTES.get(config.ft.upper()):
        row = 8 + width * config.analog_count + 2 * math.ceil(config.status_count / 16)
        stamps = np.frombuffer(data, f"u4,<u4,V{row - 8}", len(data) // row)["f1"]
        stamps = np.unwrap(stamps.astype(float), period=2**32)
    else:
        rows = data.decode(detect_encoding(data[:4096]), "replace").replace("\x1a", "")
        lines = [_marked_missing(line, config) for line in rows.splitlines() if line.strip(", \t")]
        contents = "\n".join(lines)
        stamps = numbers(pl.Series(lines, dtype=pl.String).str.extract(",([^,]*)"))
    # The package would pad a short file with zeros, and stop short in a long one.
    stated = config.sample_rates[-1][1] if config.sample_rates else 0
    if len(stamps) != stated:
        raise InputError(f"the .cfg states {stated:,} samples, but the data holds {len(stamps):,}")
    try:
        record.read(text, contents)
    except _FAULTS as error:
        raise InputError(f"damaged COMTRADE data ({error})") from None
    return record, stamps


def _marked_missing(line: str, config: comtrade.Cfg) -> str:
    """The line with a missing value, whether blank or padded, in the form the package knows."""
    line = line.replace(" ", "")
    if config.rev_year == "1991" or (",," not in line and not line.endswith(",")):
        return line
    number, time, *values = line.split(",")
    return ",".join([number, time, *(value or "99999" for value in values)])


def _elapsed_s(record: comtrade.Comtrade, stamps: NDArray, notes: list[str]) -> NDArray:
    """By the rates, as the standard prefers, unless stamps that keep to them show a break."""
    config, tick = record.cfg, record.cfg.time_base * record.cfg.timemult
    if config.timestamp_critical or len(stamps) < 2:
        return record.time
    rated, stamped = record.time - record.time[0], (stamps - stamps[0]) * tick
    # Recorders differ on which of two rates governs the step between them.
    slack = tick + (0.5 if config.nrates == 1 else 1.5) / min(r for r, _ in config.sample_rates)
    apart = np.abs(stamped - rated)
    if not np.nan_to_num(stamped).any() or not (apart > slack).any():
        return rated
    steps, due = np.diff(stamped), np.diff(rated)
    broken = (steps > 0).all() and np.mean(np.abs(steps - due) <= due / 100 + tick) > 0.5
    notes.append(
        f"The time stamps conflict with the stated sample rate from sample "
        f"{np.argmax(apart > slack) + 1:,} on, by up to {np.nanmax(apart):.6g} s. "
        f"The {'stamps were' if broken else 'rate was'} used."
    )
    return stamped if broken else rated
