"""A raw file's table, whatever its format, and that of a text file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from breathtalk.tasks.ingest.limits import MAX_COLUMNS
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.text.layout import TextLayout, layout_of
from breathtalk.tasks.ingest.text.lines import whole_lines
from breathtalk.tasks.ingest.text.rows import RowParser

# Goes through the whole table. It is given the wanted columns' places by the names that they are to have,
# the decimal mark, and the remarks to tell of damage.
Batches = Callable[[dict[str, int], str, Remarks], Iterator[pa.Table]]

_LEAST_ROW_OF_SAMPLES, _FEW_ROWS = 500, 8


@dataclass(frozen=True)
class RawTable:
    """Named columns: a sample of their cells to judge them by, and a way to read them all."""

    names: list[str]
    sample: list[list[str]]  # the first rows, as text, each as long as `names`
    batches: Batches
    separator: str = ""
    has_header: bool = True

    def column(self, place: int) -> list[str]:
        """The sample's filled cells in one column."""
        return [row[place] for row in self.sample if row[place]]


def text_table(source: SourceFile, names: list[str] | None = None) -> RawTable:
    """The table of a text file. `names` replace its header, for formats that give them elsewhere."""
    layout = layout_of(source)
    if layout is None:
        raise source.error("it holds no rows of values. Export it again, or remove it.")
    return table_at(source, layout, names or layout.header)


def table_at(source: SourceFile, layout: TextLayout, header: list[str]) -> RawTable:
    """The table that is laid out so. Columns that the header doesn't name are named by their number."""
    is_on_its_side = not header and layout.width >= _LEAST_ROW_OF_SAMPLES and len(layout.sample) <= _FEW_ROWS
    if is_on_its_side or max(layout.width, len(header)) > MAX_COLUMNS:
        raise source.error(
            f"a line has {max(layout.width, len(header)):,} cells or more, as if its samples ran along the "
            "line. Export a row per sample; if it is no recording, set ignore = true for it."
        )
    overlong_rows = sum(any(row[len(header) :]) for row in layout.sample)
    if header and overlong_rows > len(layout.sample) / 2:
        raise source.error(
            f"it names {len(header)} columns, but its rows have {layout.width} cells. Name them all; if "
            "commas mark decimals, separate the cells by semicolons."
        )
    width = _used_width([header, *layout.sample], len(header) or layout.width)
    written = _padded(header, width)
    names = [name or f"column {place + 1}" for place, name in enumerate(written)]
    sample = [_padded(row, width) for row in layout.sample]
    return RawTable(names, sample, partial(_batches, source, layout), layout.separator, bool(header))


def _used_width(rows: list[list[str]], width: int) -> int:
    """Without the empty columns that a separator at the end of each line makes."""
    while width > 2 and not any(any(row[width - 1 :]) for row in rows):
        width -= 1
    return width


def _padded(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]


def _batches(
    source: SourceFile, layout: TextLayout, places: dict[str, int], mark: str, remarks: Remarks
) -> Iterator[pa.Table]:
    parser = RowParser(source, layout, places, mark, remarks)
    for lines in whole_lines(source, layout.start, layout.separator, remarks):
        yield from parser.parse(lines)
    parser.report()
