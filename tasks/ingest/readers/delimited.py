"""Delimited text whose first line names its columns."""

from collections.abc import Iterator

from breathtalk.tasks.ingest.columns import choose_columns, is_known_column, to_blocks
from breathtalk.tasks.ingest.source import Block, Reader, Source
from breathtalk.tasks.ingest.text import first_row, is_number, read_tables


def recognises(source: Source) -> bool:
    cells = first_row(source).cells
    if any(map(is_known_column, cells)):
        return True
    # A table of something else is recognised too, so that `read` can say why it is passed over.
    return len(cells) > 1 and source.name.suffix in (".csv", ".tsv") and not any(map(is_number, cells))


def read(source: Source) -> Iterator[Block]:
    columns = choose_columns(first_row(source).cells, source)
    return to_blocks(read_tables(source, columns, has_header=True), source)


READER = Reader("csv", recognises, read, generic=True)
