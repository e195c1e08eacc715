"""Where the table of a text file is: its separator, its header and its first row of values."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, islice, zip_longest
from typing import TypeVar

from breathtalk.schemas.text.tables import detect_separator, find_header, is_comment, split_cells
from breathtalk.tasks.ingest.names import is_known
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.text.lines import encoding_of, text_opening

T = TypeVar("T", bound=Hashable)

SAMPLE_ROWS = 200
MOST_TITLE_LINES = 200
_LONGEST_VALUE = 60  # characters
# A number or a date in any notation, anything with a time of day, or a word for no value.
_VALUE = re.compile(r"[=\"'+\-\u2212.,]*\d[\d\s.,:/'\u2019+\-eETZ\uff0e]*$|.*\d:\d\d|(?i:n/?a|nan|null)$")
_NO_CONTENT = b'\r\n\t ,;|"'


@dataclass(frozen=True)
class TextLayout:
    """How a text file's table is laid out."""

    separator: str
    header: list[str]  # empty if there is none
    sample: list[list[str]]  # the first rows of values
    width: int  # the number of cells that most of them have
    start: int  # of the first, in bytes of UTF-8


@lru_cache(maxsize=4)  # every text reader asks
def layout_of(source: SourceFile) -> TextLayout | None:
    """Find a file's table. None if it isn't text, or has neither a header nor rows of values."""
    if not encoding_of(source):
        return None
    raw_lines = text_opening(source).splitlines(keepends=True)
    offsets = list(accumulate(map(len, raw_lines), initial=0))
    not_blank = (number for number, line in enumerate(raw_lines) if line.strip(_NO_CONTENT))
    line_numbers = list(islice(not_blank, MOST_TITLE_LINES + SAMPLE_ROWS))  # one for each of `rows`
    lines = [raw_lines[number].decode(errors="replace").rstrip("\r\n") for number in line_numbers]
    separator = detect_separator(lines, is_known)
    rows = [split_cells(line, separator) for line in lines]

    header, below_header = _header(rows)
    value_rows = [place for place in range(below_header, len(rows)) if _holds_values(rows[place])]
    if not header and not _mostly_values(len(value_rows), len(rows)):
        return None
    # The last line of the opening, or of a file that was cut off, may not be whole.
    whole_rows = value_rows[:-1] or value_rows
    sample = [rows[place] for place in whole_rows[:SAMPLE_ROWS]]
    width = commonest(map(len, sample)) if sample else len(header)
    if header:
        return TextLayout(separator, header, sample, width, offsets[line_numbers[below_header - 1] + 1])
    first = _first_usual_row(rows, value_rows)
    sample = [rows[place] for place in value_rows if place >= first][: len(sample)]
    return TextLayout(separator, [], sample, width, offsets[line_numbers[first]])


def commonest(values: Iterable[T]) -> T:
    """The value that occurs most often. Of equals, the first."""
    return Counter(values).most_common(1)[0][0]


def filled_cells(row: list[str]) -> int:
    """How many cells of a row hold anything."""
    return sum(map(bool, row))


def names_in(row: list[str], least: int) -> list[str]:
    """A row's cells if it may be a header, which holds no value and at least so many names. Else nothing."""
    is_pandas_series = len(row) == 2 and not row[0]  # whose index has no name
    if is_pandas_series:
        least = 1
    if filled_cells(row) < least or any(map(_is_value, row)):
        return []
    return row[1:] if row[0] == "#" else row


def _mostly_values(value_rows: int, all_rows: int) -> bool:
    """Whether rows without a header are a table. Above a full sample of values, titles don't count."""
    titles = MOST_TITLE_LINES if value_rows > SAMPLE_ROWS else 0
    return value_rows > (all_rows - titles) / 2


def _first_usual_row(rows: list[list[str]], value_rows: list[int]) -> int:
    """A title such as `Rate,25` may be as wide as the rows, but doesn't begin like them."""
    shapes = {place: (len(rows[place]), _is_value(rows[place][0])) for place in value_rows}
    usual = commonest(shapes.values())
    return next(place for place in value_rows if shapes[place] == usual)


def _header(rows: list[list[str]]) -> tuple[list[str], int]:
    """The names, with the units of a row below them, and the place of the next row."""
    widths = [filled_cells(row) for row in rows if _holds_values(row)]
    least = 1 if widths and commonest(widths) == 1 else 2  # a title fills one cell
    named = [names_in(row, least) for row in rows[:MOST_TITLE_LINES]]
    place = find_header(named, is_known)
    if place is None:
        place = _row_above_values(rows, named)
    if place is None:
        return [], 0
    names = named[place]
    units = named[place + 1] if place + 1 < len(named) else []
    if not units or units == names or len(units) > len(names):
        return names, place + 1
    return [_with_unit(name, unit) for name, unit in zip_longest(names, units, fillvalue="")], place + 2


def _row_above_values(rows: list[list[str]], named: list[list[str]]) -> int | None:
    """The header where none of the names is ours: a row of names just above three rows of values."""
    starts = (place for place in range(len(rows)) if all(map(_holds_values, rows[place : place + 3])))
    above = next(starts, 0) - 1
    if not 0 <= above < len(named) or not named[above] or is_comment(rows[above]):
        return None
    return above


def _with_unit(name: str, unit: str) -> str:
    if not unit:
        return name
    if unit.startswith(("(", "[")):
        unit = unit[1:-1]
    return f"{name} ({unit})"


def _holds_values(row: list[str]) -> bool:
    """Whether a row is one of samples. It may hold some words too, such as an id or a label."""
    values = sum(map(_is_value, row))
    enough = filled_cells(row[:6]) / 3
    return values > 0 and values >= enough and not is_comment(row)


def _is_value(cell: str) -> bool:
    return len(cell) < _LONGEST_VALUE and bool(_VALUE.match(cell))
