"""Parquet files of declared tables, whose schemas carry the format version, with a checksum on every page."""

from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from breathtalk.catalog.storage import Folder
from breathtalk.schemas.tables.table import VERSION_KEY
from breathtalk.schemas.version import require_readable

_ROWS_PER_GROUP = 250_000
_ROWS_PER_BATCH = 25_000


def write_parquet(folder: Folder, name: str, schema: pa.Schema, parts: Iterable[pa.Table]) -> int:
    """Write the parts as one file, holding about one row group in memory. Returns the row count."""
    waiting: list[pa.Table] = []
    written = seen = 0
    texts = [field.name for field in schema if field.type == pa.string()]  # times and numbers seldom repeat
    with (
        folder.create(name) as file,
        pq.ParquetWriter(
            file, schema, compression="zstd", use_dictionary=texts, write_page_checksum=True
        ) as writer,
    ):
        for part in parts:
            waiting.append(part)
            seen += len(part)
            if seen - written >= _ROWS_PER_GROUP:
                writer.write_table(pa.concat_tables(waiting), _ROWS_PER_GROUP)
                waiting, written = [], seen
        if waiting:
            writer.write_table(pa.concat_tables(waiting))
    return seen


def parse_parquet(content: bytes, name: object, columns: Sequence[str] | None = None) -> pa.Table:
    """Read a stored table from its bytes, checking its pages and its format version.

    Given `columns`, only those of them that it has are read.
    """
    return _opened(pa.BufferReader(content), name).read(columns, use_threads=False)


def parquet_batches(file: BinaryIO, name: object, columns: Sequence[str]) -> Iterator[pa.Table]:
    """Read some columns as `parse_parquet` does, but a few rows at a time. No rows give one empty batch."""
    parquet = _opened(file, name)
    if not parquet.metadata.num_rows:
        yield parquet.read(columns)
    for batch in parquet.iter_batches(_ROWS_PER_BATCH, columns=columns, use_threads=False):
        yield pa.Table.from_batches([batch])


def _opened(source: BinaryIO | pa.BufferReader, name: object) -> pq.ParquetFile:
    file = pq.ParquetFile(source, page_checksum_verification=True, pre_buffer=False)
    require_readable(int(file.schema_arrow.metadata[VERSION_KEY]), name)
    return file
