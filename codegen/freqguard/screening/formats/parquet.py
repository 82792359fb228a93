"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from freqguard.errors import InputError
from freqguard.screening.formats.cells import tidy
from freqguard.screening.formats.table import CHUNK_ROWS, Chunk, InputTable, distinct

_CHUNK_CELLS = 2_000_000


def read_parquet(path: Path) -> InputTable:
    try:
        stored = pq.read_schema(path).names
    except pa.ArrowException as error:
        raise InputError(f"a damaged Parquet file, perhaps cut short ({error})") from None
    if len(set(stored)) < len(stored):
        raise InputError("two columns have the same name")
    names = distinct(map(tidy, stored))

    def chunks(columns: Sequence[str]) -> Iterator[Chunk]:
        wanted = [stored[names.index(name)] for name in columns]
        size, rows = min(CHUNK_ROWS, _CHUNK_CELLS // len(wanted)), 0
        try:
            with pq.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
                for batch in file.iter_batches(size, columns=wanted):
                    rows += batch.num_rows
                    series = [pl.Series(n, batch[w]) for n, w in zip(columns, wanted, strict=True)]
                    yield Chunk(pl.DataFrame(series), rows / file.metadata.num_rows)
        except pa.ArrowException as error:
            raise InputError(f"a damaged Parquet file, after row {rows:,} ({error})") from None

    return InputTable(names, chunks, "Parquet")
