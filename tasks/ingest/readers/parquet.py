"""Parquet, with the same columns as a CSV file."""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from breathtalk.tasks.ingest.blocks import BLOCK_ROWS
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import CHUNK_BYTES, SourceFile
from breathtalk.tasks.ingest.tables import read_timed
from breathtalk.tasks.ingest.text.layout import SAMPLE_ROWS
from breathtalk.tasks.ingest.text.table import RawTable


def recognises(source: SourceFile) -> bool:
    return source.head.startswith(b"PAR1")


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    with _opened(source, remarks) as file:
        names = file.schema_arrow.names
        first = next(file.iter_batches(SAMPLE_ROWS, use_threads=False), None)
        sample = [list(row) for row in zip(*map(_as_text, first.columns), strict=True)] if first else []
    return read_timed(RawTable(names, sample, partial(_batches, source, names)), source, remarks)


@contextlib.contextmanager
def _opened(source: SourceFile, remarks: Remarks) -> Iterator[Any]:
    import pyarrow.parquet as pq  # every reader is imported to recognise any file, so keep that light

    with source.unpacked(remarks) as path, source.parsing("Parquet"), path.open("rb") as stream:
        yield pq.ParquetFile(stream, buffer_size=CHUNK_BYTES, pre_buffer=False)


def _batches(
    source: SourceFile, names: list[str], places: dict[str, int], _mark: str, remarks: Remarks
) -> Iterator[pa.Table]:
    columns = [names[place] for place in places.values()]
    with _opened(source, remarks) as file:
        for batch in file.iter_batches(BLOCK_ROWS, columns=columns, use_threads=False):
            yield pa.table({role: batch[names[place]] for role, place in places.items()})


def _as_text(column: pa.Array) -> list[str]:
    try:
        return column.cast(pa.string()).fill_null("").to_pylist()
    except pa.ArrowException:
        return [""] * len(column)


READER = Reader("parquet", recognises, read, generic=True)
