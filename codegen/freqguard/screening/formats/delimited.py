"""CSV and its relatives, parsed by polars a block of lines at a time."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass

import polars as pl

from freqguard.errors import InputError
from freqguard.screening.formats.cells import CLOCK, Cell, kind_of, tidy
from freqguard.screening.formats.encoding import detect_encoding, line_blocks
from freqguard.screening.formats.layout import SAMPLE_ROWS, Layout, find_layout
from freqguard.screening.formats.sources import Source, open_source
from freqguard.screening.formats.table import Chunk, InputTable

BLOCK_BYTES = 4 * 2**20
_HEAD_BYTES = 2**16
_SAMPLE_BYTES = 2**18
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
_SPLIT_DECIMAL = re.compile(r"(4\d|5\d|6[0-2]),\d+")
_BROKEN_CELL = re.compile(rb'(?<![^,;\t|\n])"[^"\n,;\t|][^"\n]*(?:\n[^"\n]*){1,4}"(?=[,;\t|\r\n])')


@dataclass(frozen=True)
class _Text:
    source: Source
    encoding: str
    separator: str
    layout: Layout

    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        skip, before = self.layout.skip, b""
        with open_source(self.source) as stream:
            for block in line_blocks(stream, self.encoding, BLOCK_BYTES):
                if not block.endswith(b"\n"):
                    block = _without_cut_number(block, before, self.separator)
                before = (before + block[-8000:])[-8000:]
                if self.separator == " ":
                    block = _single_spaced(block)
                if skip:
                    *above, block = _regular(block, self.separator).split(b"\n", skip)
                    block, skip = (block if len(above) == skip else b""), skip - len(above)
                if block:
                    yield Chunk(self._parse(block, columns), stream.done)

    def _parse(self, block: bytes, columns: Sequence[str]) -> pl.DataFrame:
        if b'"' in block:
            with suppress(pl.exceptions.ComputeError):
                frame = self._parse_regular(block, columns)
                if frame.height == block.count(b"\n") + (not block.endswith(b"\n")):
                    return frame
        return self._parse_regular(_regular(block, self.separator), columns)

    def _parse_regular(self, block: bytes, columns: Sequence[str]) -> pl.DataFrame:
        # Cells are taken as text, so that one bad cell spoils no other. The columns go by
        # position because polars reads some names, such as "*", as patterns.
        places = [str(self.layout.names.index(name)) for name in columns]
        scan = pl.scan_csv(
            block,
            has_header=False,
            separator=self.separator,
            quote_char='"' if b'"' in block else None,
            schema={str(place): pl.String for place in range(len(self.layout.names))},
            encoding="utf8" if block.isascii() else "utf8-lossy",
            truncate_ragged_lines=True,
            extra_columns="ignore",
            missing_columns="insert",
        )
        frame = scan.select(places).collect()
        frame.columns = list(columns)
        return frame


def read_delimited(source: Source, encoding: str | None) -> InputTable:
    with open_source(source) as stream:
        head = stream.read(_HEAD_BYTES)
    encoding = encoding or detect_encoding(head)
    _check_text(head.decode(encoding, "replace"), source)
    sample = b""
    with open_source(source) as stream, closing(line_blocks(stream, encoding, 2**16)) as blocks:
        while len(sample) < _SAMPLE_BYTES and (block := next(blocks, b"")):
            sample += block
    sample = b"\n".join(sample.split(b"\n", SAMPLE_ROWS)[:SAMPLE_ROWS])
    separator = _find_separator(sample)
    rows = _rows(sample, separator)
    layout = find_layout(rows)
    if layout is None:
        raise InputError(f"holds no rows of numbers (the first {SAMPLE_ROWS} lines were searched)")
    if separator == ",":
        _check_commas(rows, layout)
    spelled = encoding.removesuffix("-sig").upper()
    parted = f", separated by {_SEPARATORS[separator]}" if len(layout.names) > 1 else ""
    text = _Text(source, encoding, separator, layout)
    return InputTable(layout.names, text.chunks, f"{spelled} text{parted}", layout.skip + 1)


def _check_text(head: str, source: Source) -> None:
    if not head.strip("\ufeff \t\r\n"):
        raise InputError("the file is empty")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", head.rstrip("\0") or head)) > len(head) / 20:
        if source.name.suffix == ".dat":
            raise InputError("a binary .dat file; COMTRADE needs the .cfg of that name beside it")
        raise InputError(
            "not text, xlsx, Parquet, COMTRADE or .npy, plain or in a gzip or zip file"
        )


def _single_spaced(block: bytes) -> bytes:
    """Aligned columns with one space between them, and none before a unit in brackets."""
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b"\n ", b"\n").replace(b" (", b"(").replace(b" [", b"[").lstrip(b" ")


def _regular(block: bytes, separator: str) -> bytes:
    """The lines with one row on each, so that a stray quote cannot swallow the rows below."""
    if b'"' not in block:
        return block
    mark = re.escape(separator) if separator != " " else " "
    cell = rf'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
    regular = rf"^{cell}(?:{mark}{cell})*\r?$"
    if _lines(block).str.contains(regular).all():
        return block
    lines = _lines(_BROKEN_CELL.sub(lambda found: b" ".join(found[0].split()), block))
    bare = lines.str.replace_all('"', "", literal=True)
    return lines.zip_with(lines.str.contains(regular), bare).str.join("\n").item().encode()


def _lines(block: bytes) -> pl.Series:
    return pl.Series(block.decode(errors="replace").split("\n"))


def _without_cut_number(last: bytes, before: bytes, separator: str) -> bytes:
    """Spoil the last number of a file that stops inside it: 49.987 cut to 49 is no event."""
    decimals = rb"\d\.\d+\s*$" if separator == "," else rb"\d[.,]\d+\s*$"
    usual = all(re.search(decimals, line) for line in before.splitlines()[-10:])
    cut = re.search(rb"\d[.,]?$", last) and not re.search(decimals, last)
    mark = separator.encode()
    same_cell = before.count(b"\n") > 10 and last.count(mark) == before.splitlines()[-1].count(mark)
    return last + b"?" if same_cell and usual and cut else last


def _rows(sample: bytes, separator: str) -> list[list[str]]:
    sample = _single_spaced(sample) if separator == " " else sample
    lines = _regular(sample, separator).decode(errors="replace").split("\n")
    limit = csv.field_size_limit()
    return [
        next(csv.reader([line[:limit].rstrip("\r")], delimiter=separator), []) for line in lines
    ]


def _find_separator(sample: bytes) -> str:
    """The separator that leaves most of the text as whole numbers and times."""
    lines = [line for line in sample.split(b"\n") if line.strip()]
    tail = b"\n".join(lines[-40:])
    if hint := re.match(rb'"?sep=([;,|\t])', sample):
        return hint[1].decode()
    alone = [_SPLIT_DECIMAL.fullmatch(tidy(line.decode("latin-1"))) for line in lines[1:][-40:]]
    if alone and all(alone):
        return ";" if b"," not in lines[0] or lines[0][:1].isdigit() else ","

    def score(separator: str) -> float:
        total = 0.0
        for row in _rows(tail, separator):
            cells = list(map(tidy, row[:50]))
            values = [cell for cell in cells if kind_of(cell) in (Cell.NUMBER, Cell.STAMP)]
            if len(cells) > 1 and (separator != " " or not re.fullmatch(CLOCK, cells[-1])):
                total += sum(map(len, values)) / max(1, sum(map(len, cells)))
        # Spaces also occur within cells, so they must do clearly better than any other.
        return total * (0.7 if separator == " " else 1)

    best = max(_SEPARATORS, key=score)
    return best if score(best) else ";"


def _check_commas(rows: list[list[str]], layout: Layout) -> None:
    """Refuse 49,987 among commas, which would read as 49 Hz."""
    data = [row for row in rows[layout.skip :] if len(row) > 1][:50]
    for place in range(len(layout.names) - 1):
        pairs = [",".join(row[place : place + 2]) for row in data]
        split = sum(bool(_SPLIT_DECIMAL.fullmatch(pair.strip())) for pair in pairs)
        if layout.names[-1].startswith("column ") and split > max(2, len(pairs) * 0.8):
            raise InputError(
                f"row {layout.skip + 1}: the comma seems to be both the separator and the "
                f"decimal mark ({pairs[0]}); save the file with semicolons or decimal points"
            )
