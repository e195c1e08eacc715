"""The one writer of CSV. It keeps a spreadsheet from running text such as `=cmd()` as a formula."""

import io
from collections.abc import Iterable, Sequence
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

GUARDED_NOTE = (
    "text that starts like a formula has an apostrophe in front, to stay text in a spreadsheet. "
    "For pandas or R, add --exact-text."
)

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"  # what a spreadsheet may run, in quotation marks or not
_NEEDS_QUOTES = r'^$|[",\r\n]'  # empty text too, which would pass for a missing value
_ROWS_AT_ONCE = 50_000


def write_csv(
    file: BinaryIO, parts: Iterable[pa.Table], *, exact_text: bool = False, quote_text: bool = False
) -> bool:
    """Write tables of the same columns as one CSV file, in UTF-8, with instants in ISO 8601.

    Args:
        file: Where to write.
        parts: The rows. Give at least one table, for the header.
        exact_text: Put no apostrophe before text that starts like a formula. Numbers never get one.
        quote_text: Put all text in quotation marks, rather than only that which needs them.

    Returns:
        Whether any text got an apostrophe. If so, show the user GUARDED_NOTE.
    """
    guarded = False
    for columns in _header_and_rows(parts):
        cells = []
        for column in columns:
            if not _is_text(column.type):
                cells.append(_as_text(column))
                continue
            texts = column.cast(pa.string())
            if not exact_text and _any_match(texts, _FORMULA):
                texts, guarded = pc.replace_substring_regex(texts, _FORMULA, r"'\1"), True
            cells.append(_quoted(texts, quote_text))
        file.write(_lines(cells))
    return guarded


def csv_bytes(rows: pa.Table, *, exact_text: bool = False) -> bytes:
    """A small table as the content of a CSV file. For a pandas frame, use `pyarrow.Table.from_pandas`.

    Args:
        rows: The table.
        exact_text: As for `write_csv`.

    >>> csv_bytes(pa.table({"participant": ["007", "=cmd()"], "change": [-1.0, None]}))
    b"participant,change\\n007,-1.0\\n'=cmd(),\\n"
    """
    with io.BytesIO() as file:
        write_csv(file, [rows], exact_text=exact_text)
        return file.getvalue()


def _header_and_rows(parts: Iterable[pa.Table]) -> Iterable[Sequence[pa.Array]]:
    """Blocks of lines, each as its columns. The header is text from outside too: a pivot puts ids in it."""
    for number, rows in enumerate(parts):
        if number == 0:
            yield [pa.array([name]) for name in rows.schema.names]
        for batch in rows.to_batches(_ROWS_AT_ONCE):
            yield batch.columns


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view()) or pa.types.is_dictionary(kind)


def _any_match(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(texts.unique(), pattern)).as_py())


def _as_text(column: pa.Array) -> pa.Array:
    texts = column.cast(pa.string())
    if pa.types.is_timestamp(column.type):
        return pc.replace_substring(texts, " ", "T")
    if pa.types.is_floating(column.type):  # 3.0, so that a reader gives the column one type in every file
        is_whole = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
        return pc.if_else(is_whole, pc.binary_join_element_wise(texts, ".0", ""), texts)
    return texts


def _quoted(texts: pa.Array, always: bool) -> pa.Array:
    if not always and not _any_match(texts, _NEEDS_QUOTES):
        return texts
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    if always:
        return quoted
    return pc.if_else(pc.match_substring_regex(texts, _NEEDS_QUOTES), quoted, texts)


def _lines(cells: list[pa.Array]) -> bytes:
    lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace").to_pylist()
    return "\n".join([*lines, ""]).encode()
