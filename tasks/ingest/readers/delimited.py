"""Delimited text: a header that names its columns, or a file name that names its one channel."""

from breathtalk.tasks.ingest.names import is_known
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.tables import read_timed
from breathtalk.tasks.ingest.text.layout import layout_of
from breathtalk.tasks.ingest.text.table import text_table

_TABLES = (".csv", ".tsv")
_LEAST_ROWS = 20  # in a file that isn't named as a table; notes may hold a few figures


def recognises(source: SourceFile) -> bool:
    if source.head.lstrip()[:1] in (b"{", b"<") or (layout := layout_of(source)) is None:
        return False
    named = sum(map(is_known, layout.header)) > 1
    return named or source.name.suffix in _TABLES or len(layout.sample) >= _LEAST_ROWS


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    return read_timed(text_table(source), source, remarks)


READER = Reader("csv", recognises, read, generic=True)
