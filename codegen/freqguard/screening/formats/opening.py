"""Telling formats apart, by their content where they mark it."""

from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError

import numpy as np
from numpy.typing import NDArray

from freqguard.errors import InputError
from freqguard.screening.formats.sources import Source, on_disk, open_source
from freqguard.screening.formats.table import InputTable
from freqguard.screening.options import Options


@contextmanager
def open_tables(source: Source, options: Options) -> Iterator[list[InputTable] | NDArray]:
    """The tables in a source, or its array if it is a .npy file."""
    with open_source(source) as stream:
        magic = stream.read(8)
    if source.name.suffix in (".cfg", ".cff"):
        from freqguard.screening.formats.recorder import read_comtrade

        yield [read_comtrade(source, options.encoding, options.date_order)]
    elif magic.startswith(b"PK\x03\x04"):
        from freqguard.screening.formats.workbook import read_workbook

        yield read_workbook(source)
    elif magic.startswith(b"PAR1"):
        from freqguard.screening.formats.parquet import read_parquet

        with on_disk(source) as path:
            yield [read_parquet(path)]
    elif magic.startswith(b"\x93NUMPY"):
        with on_disk(source) as path:
            try:
                array = np.load(path, mmap_mode="r", allow_pickle=False)
            except (ValueError, SyntaxError, OverflowError, TypeError, TokenError) as error:
                raise InputError(f"not a whole .npy file of numbers ({error})") from None
            yield array
    elif magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("an .xls or password-locked workbook; save it as plain .xlsx or CSV")
    else:
        from freqguard.screening.formats.delimited import read_delimited

        yield [read_delimited(source, options.encoding)]
