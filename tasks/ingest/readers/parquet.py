"""Parquet, with the same columns as a CSV file."""

from collections.abc import Iterator

import pyarrow as pa

from breathtalk.tasks.ingest.source import BLOCK_ROWS, CHUNK_BYTES, Block, Reader, Source
from breathtalk.tasks.ingest.tables import SAMPLE_ROWS, Table, read_timed


def recognises(source: Source) -> bool:
    return source.head.startswith(b"PAR1")


def read(source: Source) -> Iterator[Block]:
    import pyarrow.parquet as pq  # every reader is imported to recognise any file, so keep that light

    with source.unpacked() as path, source.parsing("Parquet"), path.open("rb") as stream:
        file = pq.ParquetFile(stream, buffer_size=CHUNK_BYTES, pre_buffer=False)
        names = file.schema_arrow.names

        def batches(places: dict[str, int], _mark: str) -> Iterator[pa.Table]:
            columns = [names[place] for place in places.values()]
            for batch in file.iter_batches(BLOCK_ROWS, columns=columns, use_threads=False):
                yield pa.table({role: batch[names[place]] for role, place in places.items()})

        first = next(file.iter_batches(SAMPLE_ROWS, use_threads=False), None)
        sample = [list(row) for row in zip(*map(_as_text, first.columns), strict=True)] if first else []
        yield from read_timed(Table(names, sample, batches), source)


def _as_text(column: pa.Array) -> list[str]:
    try:
        return column.cast(pa.string()).fill_null("").to_pylist()
    except pa.ArrowException:
        return [""] * len(column)


READER = Reader("parquet", recognises, read, generic=True)
