"""Delimited text as Arrow tables, a megabyte at a time."""

import codecs
import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.csv as arrow_csv

from breathtalk.tasks.ingest.source import HEAD_BYTES, Source

MAX_LINE_BYTES = HEAD_BYTES
_SEPARATORS = ",;\t"
_FIRST_LINE = re.compile(b"(?:" + codecs.BOM_UTF8 + rb")?([\r\n]*)([^\r\n]*)")


@dataclass(frozen=True)
class FirstRow:
    cells: list[str]  # none, if the file isn't text
    separator: str
    start: int  # in bytes
    end: int


def first_row(source: Source) -> FirstRow:
    match = _FIRST_LINE.match(source.head)
    assert match is not None  # every part of the pattern is optional
    line = match[2].decode(errors="replace")
    separator = max(_SEPARATORS, key=line.count)
    is_text = line.replace("\t", "").isprintable()
    cells = next(csv.reader([line], delimiter=separator), []) if is_text else []
    return FirstRow([cell.strip() for cell in cells], separator, *match.span(2))


def is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def read_tables(source: Source, columns: dict[str, int], *, has_header: bool) -> Iterator[pa.Table]:
    """The columns at the given places: as numbers where all of a block's cells are, else as bytes."""
    row = first_row(source)
    roles = {place: role for role, place in columns.items()}
    names = [roles.get(place, f"unused {place}") for place in range(len(row.cells))]
    numbers = dict.fromkeys(columns, pa.float64())
    # The first column is the time; dates there would make every block's first attempt fail.
    dates = numbers | {next(iter(columns)): pa.binary()}
    attempts = [numbers, dates]
    for lines in _whole_lines(source, row.end if has_header else row.start, row.separator):
        for types in attempts:
            try:
                table = _parse(lines, names, row.separator, types)
            except pa.ArrowInvalid:
                continue
            attempts = [dates] if types is dates and _holds_dates(table) else attempts
            break
        else:
            table = _parse_damaged(lines, names, row.separator, list(columns), source)
        yield table


def _holds_dates(table: pa.Table) -> bool:
    return b":" in (table[0][-1].as_py() or b"") if table.num_rows else False


def _parse(lines: bytes, names: list[str], separator: str, types: dict[str, pa.DataType]) -> pa.Table:
    return arrow_csv.read_csv(
        pa.BufferReader(lines),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(lines) + 1),
        arrow_csv.ParseOptions(delimiter=separator),
        arrow_csv.ConvertOptions(column_types=types, include_columns=list(types), strings_can_be_null=True),
    )


def _parse_damaged(
    lines: bytes, names: list[str], separator: str, used: list[str], source: Source
) -> pa.Table:
    """Keep the lines that have the right number of cells. A stray quote spoils only its own line."""
    rows = [row for row in lines.splitlines() if row.strip()]
    good = [row for row in rows if _cell_count(row, separator) == len(names)]
    source.notes.count("Lines left out for having the wrong number of cells", len(rows) - len(good))
    return _parse(b"\n".join([*good, b"", b""]), names, separator, dict.fromkeys(used, pa.binary()))


def _cell_count(line: bytes, separator: str) -> int:
    if b'"' not in line:
        return line.count(separator.encode()) + 1
    try:
        return len(next(csv.reader([line.decode("latin-1")], delimiter=separator, strict=True)))
    except csv.Error:
        return 0


def _whole_lines(source: Source, skip: int, separator: str) -> Iterator[bytes]:
    rest = recent = b""
    for chunk in source.chunks():
        text, skip = rest + chunk[skip:], max(skip - len(chunk), 0)
        end = text.rfind(b"\n") + 1 or text.rfind(b"\r") + 1
        rest = text[end:]
        if len(rest) > MAX_LINE_BYTES and rest.strip(b"\0"):
            raise source.error(f"a line is longer than {MAX_LINE_BYTES:,} bytes. Export a row per sample.")
        rest = rest[:MAX_LINE_BYTES]  # a logger that loses power leaves a tail of zero bytes
        if end:
            recent = (recent + text[max(end - 4096, 0) : end])[-4096:]
            yield text[:end]
    if _looks_whole(rest, recent, separator.encode()):
        yield rest + b"\n"
    elif rest.strip():
        source.notes.say("The last line seems cut off, and was left out.")


def _looks_whole(last_line: bytes, before: bytes, separator: bytes) -> bool:
    """Without a line end, `12` may be what is left of `1234`: compare it with the cells above it."""

    def digits(line: bytes) -> int:
        return len(line.rpartition(separator)[2].lstrip(b"-"))

    above = [line for line in before.splitlines()[-5:] if line]
    return bool(above and last_line.strip()) and (
        last_line.count(separator) == above[-1].count(separator)
        and digits(last_line) >= min(map(digits, above))
    )
