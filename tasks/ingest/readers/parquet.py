"""Parquet, with the same columns as a CSV file."""

from collections.abc import Iterator

import pyarrow as pa

from breathtalk.tasks.ingest.columns import choose_columns, to_blocks
from breathtalk.tasks.ingest.source import CHUNK_BYTES, Block, Reader, Source

_BATCH_ROWS = 1 << 17


def recognises(source: Source) -> bool:
    return source.head.startswith(b"PAR1")


def read(source: Source) -> Iterator[Block]:
    return to_blocks(_tables(source), source)


def _tables(source: Source) -> Iterator[pa.Table]:
    import pyarrow.parquet as pq  # every reader is imported to recognise any file, so keep that light

    try:
        with source.open() as stream:
            file = pq.ParquetFile(stream, buffer_size=CHUNK_BYTES, pre_buffer=False)
            names = file.schema_arrow.names
            columns = {role: names[place] for role, place in choose_columns(names, source).items()}
            for batch in file.iter_batches(_BATCH_ROWS, columns=list(columns.values()), use_threads=False):
                yield pa.table({role: batch[name] for role, name in columns.items()})
    except (pa.ArrowException, OSError, EOFError) as error:
        raise source.error(f"the Parquet file is damaged or cut off ({error}). Copy it again.") from error


READER = Reader("parquet", recognises, read, generic=True)
