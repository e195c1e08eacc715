"""Lines of delimited text as Arrow tables, a few megabytes at a time.

Plain lines are parsed all at once. A chunk with anything else in it goes line by line, so that a damaged line
spoils no other.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.csv as arrow_csv

from breathtalk.schemas.findings.about_reading import BLANK_LINES, LINES_DAMAGED
from breathtalk.schemas.text.tables import SPACES, column_key, column_unit, is_comment, split_cells
from breathtalk.tasks.ingest.limits import MAX_DAMAGED_LINES, MAX_UNREADABLE_SHARE
from breathtalk.tasks.ingest.names import is_known, words
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.text.cells import DATE, TEXT, TIME
from breathtalk.tasks.ingest.text.layout import MOST_TITLE_LINES, TextLayout, filled_cells, names_in
from breathtalk.tasks.ingest.text.plain_numbers import parse_plain

# By a spreadsheet, and no comment. Alone on its line, it still holds a sample's place.
_SPOILT_CELL = re.compile(rb"(#{3,}|#[A-Z/0]+[!?]?)[,;\t|]|(#N/A|#[A-Z/0]+[!?])$")
_BLANK_LINES = re.compile(rb"\n[ \r]*\n(?=[ \r]*\S)")  # matches the last of a run
_FORGIVEN_LINES = 10  # so many may be damaged even in a short file
_LINES_AT_ONCE = 50_000  # of those that go line by line, so that damage is counted as it comes


class RowParser:
    """Turns whole lines into tables. Where files were joined, it follows each new header.

    Args:
        source: The file, for errors.
        layout: How its lines are laid out at first.
        places: The columns to give, by the names that they are to have.
        mark: The decimal mark.
        remarks: Told of damaged lines, and of a second header.
    """

    def __init__(
        self, source: SourceFile, layout: TextLayout, places: dict[str, int], mark: str, remarks: Remarks
    ) -> None:
        self._source = source
        self._mark = mark
        self._remarks = remarks
        self._lines = self._damaged = self._blanks = 0
        self._wordy_lines: list[bytes] = []  # those without any value, since the last that had one
        self._value = re.compile(rb'(?:^|%b)[\s"=+.,-]*\d' % re.escape(layout.separator.encode()))
        self._as_text = dict.fromkeys(places, pa.binary())
        self._as_numbers = {role: _best_type(role, place, layout) for role, place in places.items()}
        self._lay_out(layout, places)

    def parse(self, lines: bytes) -> Iterator[pa.Table]:
        """The wanted columns of the next lines: as numbers where all their cells are, else as bytes."""
        if self._layout.separator == SPACES:
            lines = b"\n".join(b" ".join(line.split()) for line in lines.splitlines()) + b"\n"
        if len(self._names) == 1:
            self._blanks += len(_BLANK_LINES.findall(lines))
        try:
            tables = self._parse_by_line(lines) if self._wordy_lines else [self._parse_numbers(lines)]
        except pa.ArrowInvalid:
            tables = self._parse_by_line(lines)
        for table in tables:
            self._lines += table.num_rows
            if self._damaged > MAX_DAMAGED_LINES:
                self._refuse_much_damage()
            yield table

    def report(self) -> None:
        """After the last line, tell of those that were damaged. Refuse the file if they are many."""
        self._refuse_much_damage()
        what = "Lines left out for having the wrong number of cells"
        self._remarks.count_lost(LINES_DAMAGED, what, self._damaged)
        is_double_spaced = self._blanks >= self._lines / 2
        if not is_double_spaced:
            what = "Places where blank lines in its one column were skipped"
            self._remarks.count_lost(BLANK_LINES, what, self._blanks)

    def _refuse_much_damage(self) -> None:
        if self._damaged > MAX_UNREADABLE_SHARE * self._lines + _FORGIVEN_LINES:
            cause = f"{self._damaged:,} of its first {self._lines:,} lines have the wrong number of cells"
            raise self._source.error(f"{cause}. Export it again.")

    def _lay_out(self, layout: TextLayout, places: dict[str, int]) -> None:
        self._layout = layout
        self._places = places
        self._needed_cells = max(places.values()) + 1
        roles = {place: role for role, place in places.items()}
        width = max(layout.width, self._needed_cells)
        self._names = [roles.get(place, f"unused {place}") for place in range(width)]

    def _parse_numbers(self, lines: bytes) -> pa.Table:
        if pa.binary() not in self._as_numbers.values():
            table = parse_plain(lines, self._places, len(self._names), self._layout.separator, self._mark)
            if table is not None:
                return table
        return self._parse_by_arrow(lines, self._as_numbers)

    def _parse_by_arrow(self, lines: bytes, types: dict[str, pa.DataType]) -> pa.Table:
        return arrow_csv.read_csv(
            pa.BufferReader(lines),
            arrow_csv.ReadOptions(column_names=self._names, use_threads=False, block_size=len(lines) + 1),
            arrow_csv.ParseOptions(delimiter=self._layout.separator, quote_char=_quote_char(lines)),
            arrow_csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                strings_can_be_null=True,
                decimal_point=self._mark,
            ),
        )

    def _parse_by_line(self, lines: bytes) -> Iterable[pa.Table]:
        """Lines without a value wait for the next that has one, which shows whether they hold a header."""
        rows: list[bytes] = []
        for line in filter(bytes.strip, lines.splitlines()):
            if not self._value.search(line) and len(self._wordy_lines) < MOST_TITLE_LINES:
                self._wordy_lines.append(line)
                continue
            if self._wordy_lines:
                if header := self._header_above(line):
                    yield self._parse_mended(rows)
                    self._follow(header, width=len(self._cells(line)))
                    rows = []
                else:
                    rows += self._wordy_lines
                self._wordy_lines = []
            rows.append(line)
            if len(rows) >= _LINES_AT_ONCE:
                yield self._parse_mended(rows)
                rows = []
        yield self._parse_mended(rows)

    def _parse_mended(self, rows: list[bytes]) -> pa.Table:
        without_comments = [line for line in rows if line[:1] != b"#" or _SPOILT_CELL.match(line)]
        text = b"\n".join(map(self._mended, without_comments))
        return self._parse_by_arrow(text + b"\n\n", self._as_text)

    def _mended(self, line: bytes) -> bytes:
        """The line with the right number of cells. A damaged one is emptied, to keep its place in time."""
        separator, width = self._layout.separator, len(self._names)
        if b'"' not in line and line.count(separator.encode()) + 1 == width:
            return line
        try:
            cells = next(csv.reader([line.decode("latin-1")], delimiter=separator, strict=True))
        except csv.Error:
            cells = []
        # A short line will do if it goes on past the last wanted cell, which is then whole.
        is_cut = len(cells) != width and len(cells) <= self._needed_cells
        is_too_long = any(cells[max(width, len(self._layout.header)) :])
        if is_cut or is_too_long:
            if line.strip(separator.encode() + b" "):
                self._damaged += 1
            cells = []
        padded = (cells + [""] * width)[:width]
        quoted = ['"' + cell.replace('"', "") + '"' for cell in padded]
        return separator.join(quoted).encode("latin-1")

    def _cells(self, line: bytes) -> list[str]:
        return split_cells(line.decode(errors="replace"), self._layout.separator)

    def _header_above(self, row: bytes) -> list[str] | None:
        """Among the words before a row of values. A title or a comment names fewer columns than it has."""
        old_keys = set(map(column_key, self._layout.header)) - {""}
        least = max(filled_cells(self._cells(row)), 1)
        candidates = [names_in(self._cells(line), least) for line in self._wordy_lines]
        shared = [len(old_keys.intersection(map(column_key, names))) for names in candidates]
        if max(shared):
            return candidates[shared.index(max(shared))]
        for line, names in zip(self._wordy_lines, candidates, strict=True):
            if is_comment(self._cells(line)):
                continue
            # Below a header, any row of distinct words is another. An error's mark would fill every cell.
            are_distinct_words = len(set(names)) == len(names) > 1 and all(map(words, names))
            if sum(map(is_known, names)) > 1 or (old_keys and are_distinct_words):
                return names
        return None

    def _follow(self, header: list[str], width: int) -> None:
        places = {role: self._new_place(place, header) for role, place in self._places.items()}
        if places != self._places:
            self._remarks.note("A second header puts its columns in another order, and was followed.")
        self._lay_out(replace(self._layout, header=header, width=width), places)

    def _new_place(self, place: int, header: list[str]) -> int:
        """Where a new header has the column that was at this place, in the same unit."""
        old_header = self._layout.header
        name = old_header[place] if place < len(old_header) else ""
        same_name = [other for other, new in enumerate(header) if column_key(new) == column_key(name)]
        new_place = None
        if place in same_name:
            new_place = place
        elif name and len(same_name) == 1:
            new_place = same_name[0]
        if new_place is None or _units_differ(name, header[new_place]):
            raise self._source.error(
                f"a second header ({', '.join(header)[:200]}) lacks its column {name or place + 1!r}. "
                "Split the file at that header, and keep each part with its own."
            )
        return new_place


def _best_type(role: str, place: int, layout: TextLayout) -> pa.DataType:
    """Numbers, unless the column holds words, dates or times of day."""
    if role.startswith((DATE, TEXT)):
        return pa.binary()
    if role == TIME:
        cells = [row[place] for row in layout.sample if place < len(row)]
        if any(re.search(r"\d[:T]", cell) for cell in cells):
            return pa.binary()
    return pa.float64()


def _units_differ(one: str, other: str) -> bool:
    units = {column_unit(one), column_unit(other)} - {""}
    return len(units) > 1


def _quote_char(lines: bytes) -> str | bool:
    """Looking for quotes costs time, and a stray one would swallow the lines after it."""
    if b'"' not in lines:
        return False
    if any(line.count(b'"') % 2 for line in lines.splitlines()):
        raise pa.ArrowInvalid("a quotation mark is left open")
    return '"'
