"""Delimited tables as people save them: any separator, title rows, empty rows, units in headers.

`read_table` reads a small file whole. The raw text reader streams, and uses the parts.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.text.encodings import DAMAGED, decode_text

SPACES = " "  # as a separator: any run of them
_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # a comma or space may also be within every row's cells
_HINT = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)  # Excel's first line
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", ".", "\u2013", "\u2014"}
_UNIT = re.compile(r"[(\[]([^)\]]{0,1000})[)\]]")
_GROUPING = re.compile(r"(?<=\d)[ \xa0\u202f'\u2019](?=\d{3}(?!\d))")
_TELLING_CELLS = 10
_MANY_CELLS = 50
_MOST_COLUMNS = 16_384  # a spreadsheet's own limit
_MOST_ADDED_CELLS = 10**6  # to fill up rows that are shorter than the widest
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class AmbiguousNumber(ValueError):
    """A comma that may mark decimals or thousands."""


@dataclass(frozen=True)
class Row:
    """One row of a table."""

    line: int  # in the file, from 1
    cells: list[str]  # trimmed, and at least as many as there are columns
    unclosed_quote: bool = False  # so its cells may be wrong

    @property
    def is_damaged(self) -> bool:
        """Whether it holds a character that couldn't be decoded."""
        return DAMAGED in "".join(self.cells)


@dataclass(frozen=True)
class TextTable:
    """A small table, split into cells."""

    header: list[str]  # as written; empty if no row names a known column
    rows: list[Row]  # below the header, without empty rows and comments
    separator: str

    def find(self, *keys: str) -> int | None:
        """The place of the first of these columns that is there, whatever its case, spacing and unit."""
        have = [column_key(name) for name in self.header]
        return next((have.index(key) for key in map(column_key, keys) if key in have), None)

    def column(self, place: int) -> list[str]:
        """The cells of the column at this place, from 0."""
        return [row.cells[place] for row in self.rows]

    def overlong_row(self) -> str | None:
        """A message on the first row with more cells than the header, if there is one."""
        remedy = f"Put a cell that holds {self.separator!r} in quotation marks."
        for row in self.rows:
            if any(row.cells[len(self.header) :]):
                return f"line {row.line} has more cells than the header. {remedy}"
        return None

    def decimal_mark(self, places: Iterable[int]) -> str:
        """For `parse_number`, from these columns. Raises AmbiguousNumber."""
        return decimal_mark(map(self.column, places), self.separator)


def read_table(
    content: bytes, name: object, is_known: Callable[[str], bool], tolerant: bool = False
) -> TextTable:
    """Read a small table whole. Raises InputError.

    Args:
        content: The file's bytes.
        name: What to call the file in an error.
        is_known: Picks out the caller's `column_key`s, and so the header.
        tolerant: Keep a row that is damaged or has an unclosed quotation mark, instead of refusing the file.
    """
    lines = decode_text(content, name, tolerant).split("\n")
    separator = detect_separator(lines[:200], is_known)
    rows = [row for row in _rows(lines, separator) if any(row.cells)]
    unclosed = [row.line for row in rows if row.unclosed_quote]
    if unclosed and not tolerant:
        raise InputError(f"{name}: line {unclosed[0]} opens a quotation mark that is never closed. Close it.")

    header: list[str] = []
    place = find_header([row.cells for row in rows[:50]], is_known)
    if place is not None:
        header, rows = rows[place].cells, rows[place + 1 :]
    body = [row for row in rows if row.cells != header and not is_comment(row.cells)]
    width = len(header) or max((len(row.cells) for row in body), default=0)
    added = sum(max(width - len(row.cells), 0) for row in body)
    if width > _MOST_COLUMNS or added > _MOST_ADDED_CELLS:
        raise InputError(
            f"{name}: one of its lines has {width:,} cells, which is more than a table of {len(body):,} such "
            "rows can have. Delete the stray cells, or the columns that aren't needed."
        )
    for row in body:
        row.cells.extend([""] * (width - len(row.cells)))
    return TextTable(header, body, separator)


def column_key(name: str) -> str:
    """A header in the form that is compared: `First Day (local)` and `firstDay` are `first_day`."""
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _UNIT.sub(" ", name)).casefold()
    return "_".join(re.findall(r"[^\W_]+", words))


def column_unit(name: str) -> str:
    """What a header gives in brackets, in lower case."""
    return written_unit(name).lower()


def written_unit(name: str) -> str:
    """What a header gives in brackets."""
    match = _UNIT.search(name)
    return match[1].strip() if match else ""


def split_cells(line: str, separator: str) -> list[str]:
    """One line's trimmed cells; none if it can't be split."""
    line = line.strip() if separator == SPACES else line
    try:
        return _trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
    except csv.Error:
        return []


def detect_separator(lines: Sequence[str], is_known: Callable[[str], bool]) -> str:
    """The separator that splits most lines alike, and shows a known column's name if any does."""
    lines = [line for line in lines if line.strip()]
    if lines and (hint := _HINT.match(lines[0])):
        return hint[1]

    merits = {separator: _merit(separator, lines, is_known) for separator in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    if merits[best].is_regular:
        return best
    text = "".join(lines)
    return max((separator for separator in _SEPARATORS if separator != SPACES), key=text.count)


class _Merit(NamedTuple):
    """How well a separator fits. The fields are compared in order."""

    shows_known_name: bool
    is_regular: bool
    share_alike: float  # of lines that have the usual number of cells


def _merit(separator: str, lines: Sequence[str], is_known: Callable[[str], bool]) -> _Merit:
    rows = [split_cells(line, separator) if separator in line else [] for line in lines]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    alike = max(widths.values(), default=0) / max(len(rows), 1)
    if separator == SPACES:  # any prose has them, so they need more evidence
        return _Merit(False, alike > 0.8, round(alike - 0.3, 1))
    is_regular = alike > 0.3
    first_cells = (cell for row in rows[:50] if len(row) > 1 for cell in row)
    shows_known_name = is_regular and any(is_known(column_key(cell)) for cell in first_cells)
    return _Merit(shows_known_name, is_regular, round(alike, 1))


def find_header(rows: Sequence[Sequence[str]], is_known: Callable[[str], bool]) -> int | None:
    """The row that names most known columns, and is fullest. None if no row names any."""
    best_place, best_merit = None, (0, 0)
    for place, row in enumerate(rows):
        known = {key for key in map(column_key, row) if is_known(key)}
        merit = (len(known), sum(map(_is_name, row)))
        if known and merit > best_merit:
            best_place, best_merit = place, merit
    return best_place


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row is a comment, Excel's `sep=` line or a Markdown fence."""
    if len(cells) > 1 and re.fullmatch("#{3,}", cells[0]) and _PLAIN_NUMBER.match(cells[1]):
        return False  # a spreadsheet's cell that is too narrow for its value
    return bool(cells) and bool(re.match(r"#(\s|#|$)|sep=|```", cells[0]))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual words for no value."""
    return cell.lower() in _MISSING or bool(re.fullmatch(r"#[A-Z/0]+[!?]", cell))  # a formula's error


def decimal_mark(columns: Iterable[Sequence[str]], separator: str) -> str:
    """`.` or `,`, from all the columns that share a notation. Raises AmbiguousNumber."""
    columns = list(columns)
    marked = [cell for column in columns for cell in column if "," in cell or "." in cell]
    pointed = (_PLAIN_NUMBER.fullmatch(cell) and not _EITHER_MARK.fullmatch(cell) for cell in marked)
    if not any("," in cell for cell in marked) and any(pointed):
        return "."
    votes: Counter[str] = Counter()
    for cell in marked:
        fitting = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
    if votes:
        return votes.most_common(1)[0][0]
    for column in columns:
        grouped = [cell for cell in column if _EITHER_MARK.fullmatch(cell)]
        hundreds = sum(bool(re.fullmatch(r"[+-]?[1-9]\d\d", cell)) for cell in column)
        are_all_near = hundreds >= _MANY_CELLS and hundreds + len(grouped) == len(column)
        if (hundreds and len(grouped) >= _TELLING_CELLS) or (grouped and are_all_near):
            return "," if "." in grouped[0] else "."  # beside 998, 1.002 is a thousand and two
    doubtful = [cell for cell in marked if "," in cell and _EITHER_MARK.fullmatch(cell)]
    if doubtful and separator != ";":  # semicolons are what spreadsheets use beside decimal commas
        raise AmbiguousNumber(f"the comma in {doubtful[0]!r} may mark decimals or thousands")
    return "," if doubtful else "."


def parse_number(cell: str, mark: str = ".") -> float | None:
    """The number in a cell with this decimal mark and any grouping of thousands, or None."""
    if mark == "." and _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    cell = _GROUPING.sub("", unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-"))
    other, own = re.escape("," if mark == "." else "."), re.escape(mark)
    digits = rf"(\d+|[1-9]\d{{0,2}}({other}\d{{3}})+)({own}\d*)?|{own}\d+"
    if not re.fullmatch(rf"[+-]?({digits})([eE][+-]?\d+)?", cell):
        return None
    return float(re.sub(other, "", cell).replace(",", "."))


def _is_name(cell: str) -> bool:
    return cell[:1].isalpha()


def _trimmed(cells: Iterable[str]) -> list[str]:
    """Without padding, and without the `="007"` by which exports keep zeros from spreadsheets."""
    bare = (cell.strip().strip("\ufeff\u200b") for cell in cells)
    return [cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in bare]


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """A quoted cell may span lines. But a stray quotation mark must not swallow the rows below it."""
    if separator == SPACES:
        lines = [line.strip() for line in lines]
    done = 0  # lines
    while done < len(lines):
        skipped = done
        rest = (f"{line}\n" for line in islice(lines, skipped, None))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                yield Row(done + 1, _trimmed(cells))
                done = skipped + reader.line_num
        except csv.Error:
            yield _row_alone(lines[done], done + 1, separator)
            done += 1


def _row_alone(line: str, number: int, separator: str) -> Row:
    """A line that breaks the rules of quoting, read without the lines that follow it."""
    cells = split_cells(line, separator)
    if cells and line.count('"') % 2 == 0:
        return Row(number, cells)
    return Row(number, _trimmed(line.replace('"', "").split(separator)), unclosed_quote=True)
