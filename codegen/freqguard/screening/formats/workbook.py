"""Excel workbooks: a table for each sheet that holds numbers."""

import io
import re
import zipfile
from collections.abc import Iterator

import fastexcel
import polars as pl

from freqguard.errors import InputError
from freqguard.screening.formats.layout import SAMPLE_ROWS, find_layout
from freqguard.screening.formats.sources import Source, check_unpacked, read_whole
from freqguard.screening.formats.table import InputTable, frame_chunks

MAX_BYTES = 512 * 2**20  # unpacked; a workbook is read whole
MAX_CELLS = 20_000_000


def read_workbook(source: Source) -> list[InputTable]:
    tables = [table for sheet in sheets_as_text(source) if (table := _table_in(*sheet))]
    if not tables:
        raise InputError("no sheet holds rows of numbers")
    return tables


def sheets_as_text(source: Source) -> Iterator[tuple[str, pl.DataFrame]]:
    data = read_whole(source, MAX_BYTES, "a workbook")
    _check_size(data)
    try:
        book = fastexcel.read_excel(data)
        for name in book.sheet_names:
            frame = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            # A time of day is stored as a moment on Excel's day zero.
            text = pl.all().cast(pl.String).str.replace(r"^(1899-12-3[01]|1904-01-01) ", "")
            yield name, frame.select(text)
    except fastexcel.FastExcelError as error:
        raise InputError(f"a damaged workbook ({str(error).splitlines()[0]})") from None


def _table_in(name: str, frame: pl.DataFrame) -> InputTable | None:
    layout = find_layout([[cell or "" for cell in row] for row in frame[:SAMPLE_ROWS].rows()])
    if layout is None:
        return None
    frame = frame[layout.skip :, : len(layout.names)]
    frame.columns = list(layout.names)
    return InputTable(layout.names, frame_chunks(frame), "Excel workbook", layout.skip + 1, name)


def _check_size(data: bytes) -> None:
    """Refuse before loading: one far-off cell makes the reader hold every cell up to it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("an archive inside an archive; unpack the outer one first")
        unpacked = sum(entry.file_size for entry in archive.infolist())
        check_unpacked(unpacked, len(data))
        if unpacked > MAX_BYTES:
            raise InputError(f"unpacks to over {MAX_BYTES >> 20} MiB, the limit for a workbook")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and _cells(archive.read(name)) > MAX_CELLS:
                raise InputError(f"a sheet spans more than {MAX_CELLS:,} cells, the limit")


def _cells(sheet: bytes) -> int:
    letters = {found[1] for found in re.finditer(rb' r="([A-Z]{2,3})\d+"[^>/]*>', sheet)}
    rows = re.findall(rb' r="[A-Z]+(\d{1,9})"', sheet[-(2**20) :])
    width = max((_column_number(name) for name in letters), default=1)
    return width * max(map(int, rows), default=0)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
