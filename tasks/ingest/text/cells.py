"""A table's cells as numbers, with a count of those that make no sense."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.schemas.findings.about_reading import CELLS_UNREADABLE
from breathtalk.schemas.text.tables import is_missing, parse_number
from breathtalk.tasks.ingest.blocks import Floats
from breathtalk.tasks.ingest.limits import MAX_UNREADABLE_SHARE
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.wanted import WantedSetting

# The roles of columns, beside those of channels.
TIME, DATE = "time", "date"
TEXT = "text "  # begins the role of any other column that isn't read as numbers

WANTED_MARK = WantedSetting("decimal_mark", ". or ,", "which marks decimals", stand_in=",")
_WANTED_TIMES = "2025-03-04T10:00:00.040 or epoch time, or have the rows counted by setting start and rate_hz"
_PADDING = " \t\xa0\u202f\u200b\ufeff\"'="
_EXAMPLE_LENGTH = 40
_FIRST_VALUES = 200  # as many as the decimal mark is judged by
_LEAST_COUNTS = 4  # fewer different values may be padding, or marks for lost data


class CellReader:
    """Reads a table's columns batch by batch, and keeps count of the cells that can't be read."""

    def __init__(self, source: SourceFile, decimal_mark: str, remarks: Remarks) -> None:
        self._source = source
        self._mark = decimal_mark
        self._remarks = remarks
        self._filled: Counter[str] = Counter()  # all four by role
        self._unreadable: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._begins_in_counts: dict[str, bool] = {}  # with whole numbers below 1,000, which show no mark

    def numbers(self, role: str, column: pa.ChunkedArray) -> Floats:
        """A column's values. An empty, unreadable or infinite cell is NaN."""
        self.count_filled(role, column)
        if is_text(column):
            values = self._parse(role, strings(column))
        else:
            try:
                values = column.cast(pa.float64(), safe=False).to_numpy()
            except pa.ArrowException as error:
                raise self._source.error(f"`{role}` holds {column.type}. Export it as numbers.") from error
        self._refuse_late_thousands(role, values)
        infinite = np.isinf(values)
        if not infinite.any():
            return values
        self._remarks.count(f"Cells of `{role}` left out for being infinite (inf)", int(infinite.sum()))
        return np.where(infinite, np.nan, values)

    def count_filled(self, role: str, column: pa.ChunkedArray) -> None:
        """Count the cells of a column that is read in some other way than by `numbers`."""
        self._filled[role] += len(column) - column.null_count

    def reject(self, role: str, cells: list[str | None]) -> None:
        """Count cells that gave no value, unless they are empty or say that they have none."""
        unreadable = [cell for cell in cells if cell and not is_missing(cell)]
        if unreadable:
            self._unreadable[role] += len(unreadable)
            self._examples.setdefault(role, unreadable[0][:_EXAMPLE_LENGTH])

    def report(self) -> None:
        """After the last batch, tell of the unreadable cells. Refuse the file if they are many."""
        for role, count in self._unreadable.items():
            example = self._examples[role]
            if count > MAX_UNREADABLE_SHARE * self._filled[role]:
                wanted = _WANTED_TIMES if role == TIME else "plain numbers"
                raise self._source.error(
                    f"{count:,} cells of `{role}` can't be read, such as {example!r}. "
                    f"Write them as {wanted}, or check date_order and decimal_mark in study.toml."
                )
            what = f"Unreadable cells of `{role}`, such as {example!r}, left out"
            self._remarks.count_lost(CELLS_UNREADABLE, what, count)

    def _refuse_late_thousands(self, role: str, values: Floats) -> None:
        """Counts that go from 998 to 1.002 have their thousands marked, as their first rows didn't show."""
        if role not in self._begins_in_counts:
            first = np.unique(np.nan_to_num(values[:_FIRST_VALUES]))
            are_counts = (first == np.rint(first)) & (np.abs(first) < 1000)
            self._begins_in_counts[role] = len(first) >= _LEAST_COUNTS and bool(are_counts.all())
        if self._source.settings.decimal_mark or not self._begins_in_counts[role]:
            return
        before, after = np.abs(values[:-1]), np.abs(values[1:])
        passes = np.flatnonzero((before > 500) & (before < 1000) & (after >= 1) & (after < 1.5))
        if len(passes) and ((after > 1) & (after < 1.5)).any():
            one, other = values[passes[0] : passes[0] + 2]
            cause = f"`{role}` goes from {one:g} to {other:.3f}, as if that point marked thousands"
            raise self._source.lacks(cause, WANTED_MARK)

    def _parse(self, role: str, column: pa.ChunkedArray) -> Floats:
        """Arrow takes the plain cells; those with grouped digits or a typeset minus go one by one."""
        mark = f"[{self._mark}]"
        is_plain = pc.match_substring_regex(column, rf"^[+-]?(\d+{mark}?\d*|{mark}\d+)([eE][+-]?\d+)?$")
        with_points = pc.replace_substring(pc.if_else(is_plain, column, None), ",", ".")
        values = with_points.cast(pa.float64()).to_numpy().copy()

        other_rows = np.flatnonzero(~is_plain.fill_null(True).to_numpy())
        other_cells = column.take(other_rows).to_pylist()
        parsed = np.array([parse_number(cell, self._mark) for cell in other_cells], float)
        values[other_rows] = parsed
        self.reject(role, [other_cells[place] for place in np.flatnonzero(np.isnan(parsed))])
        return values


def is_text(column: pa.ChunkedArray) -> bool:
    """Whether a column holds strings or bytes."""
    return column.type in (pa.binary(), pa.string(), pa.large_string(), pa.string_view())


def strings(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column's cells as text, without padding or quotes."""
    try:
        text = column.cast(pa.string())
    except pa.ArrowInvalid:
        decoded = [cell and cell.decode(errors="replace") for cell in column.to_pylist()]
        text = pa.chunked_array([decoded], pa.string())
    return pc.utf8_trim(text, _PADDING)


def each_distinct(texts: pa.ChunkedArray, convert: Callable[[str], float]) -> Floats:
    """Convert a column of few distinct texts, calling `convert` once for each. A null becomes NaN."""
    coded = texts.combine_chunks().dictionary_encode()
    values = np.array([*map(convert, coded.dictionary.to_pylist()), np.nan], float)
    return values[coded.indices.fill_null(-1).to_numpy()]


def any_match(column: pa.ChunkedArray, pattern: str) -> bool:
    """Whether a pattern is found in any of some 64 cells, taken from all over a column of text."""
    column = column.drop_null() if column.null_count else column
    sample = column.take(np.arange(0, len(column), len(column) // 64 + 1))
    return bool(pc.any(pc.match_substring_regex(sample, pattern)).as_py())


def loose_number(cell: str) -> float | None:
    """The number in a cell whose decimal mark isn't known yet."""
    return parse_number(cell) or parse_number(cell, ",")
