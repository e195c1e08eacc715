"""Delimited text: where its table is, and its rows as Arrow tables, a few megabytes at a time."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, islice, zip_longest

import pyarrow as pa
import pyarrow.csv as arrow_csv

from breathtalk.schemas.text import detect_encoding
from breathtalk.schemas.text.tables import (
    SPACES,
    column_key,
    column_unit,
    detect_separator,
    find_header,
    is_comment,
    split_cells,
)
from breathtalk.tasks.ingest.cells import DATE, TEXT, TIME
from breathtalk.tasks.ingest.channels import is_known, words
from breathtalk.tasks.ingest.limits import MAX_LINE_BYTES, MAX_UNREADABLE_SHARE
from breathtalk.tasks.ingest.plain_numbers import parse_plain
from breathtalk.tasks.ingest.source import HEAD_BYTES, RECOPY, Source
from breathtalk.tasks.ingest.tables import SAMPLE_ROWS, Table

_MOST_TITLE_LINES = 200
# By a spreadsheet, and no comment. Alone on its line, it still holds a sample's place.
_SPOILT_CELL = re.compile(rb"(#{3,}|#[A-Z/0]+[!?]?)[,;\t|]|(#N/A|#[A-Z/0]+[!?])$")
_BLANK_LINES = re.compile(rb"\n[ \r]*\n(?=[ \r]*\S)")  # matches the last of a run
_VALUE = re.compile(r"[=\"'+\-\u2212.,]*\d[\d\s.,:/'\u2019+\-eETZ\uff0e]*$|.*\d:\d\d|(?i:n/?a|nan|null)$")


@dataclass(frozen=True)
class Layout:
    separator: str
    header: list[str]  # empty if there is none
    sample: list[list[str]]  # the first rows of values
    width: int  # the number of cells that most of them have
    start: int  # of the first, in bytes of UTF-8


def layout_of(source: Source) -> Layout | None:
    """None for a file that isn't text, or has neither a header nor rows of values."""
    return source.derived(_find_layout)


def utf8_chunks(source: Source, size: int | None = None) -> Iterator[bytes]:
    encoding = source.derived(_encoding) or "utf-8"
    if encoding.startswith("utf-8"):
        return source.chunks(size, skip=len(codecs.BOM_UTF8) if encoding == "utf-8-sig" else 0)
    return (text.encode() for text in codecs.iterdecode(source.chunks(size), encoding, "replace"))


def _encoding(source: Source) -> str | None:
    return detect_encoding(source.head)


def _find_layout(source: Source) -> Layout | None:
    if not source.derived(_encoding):
        return None
    raw = b"".join(islice(utf8_chunks(source, HEAD_BYTES), 4)).splitlines(keepends=True)
    ends = list(accumulate(map(len, raw), initial=0))
    not_blank = (n for n, line in enumerate(raw) if line.strip(b'\r\n\t ,;|"'))
    filled = list(islice(not_blank, _MOST_TITLE_LINES + SAMPLE_ROWS))
    lines = [raw[n].decode(errors="replace").rstrip("\r\n") for n in filled]
    separator = detect_separator(lines, is_known)
    rows = [split_cells(line, separator) for line in lines]
    header, first = _header(rows)
    values = [n for n in range(first, len(rows)) if _holds_values(rows[n])]
    titles = _MOST_TITLE_LINES if len(values) > SAMPLE_ROWS else 0
    if not header and len(values) <= (len(rows) - titles) / 2:
        return None
    # The last line of the head, or of a file that was cut off, may not be whole.
    sample = [rows[n] for n in (values[:-1] or values)[:SAMPLE_ROWS]]
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else len(header)
    if not header:
        # A title such as `Rate,25` may be as wide as the rows, but doesn't begin like them.
        shapes = {n: (len(rows[n]), _is_value(rows[n][0])) for n in values}
        usual = Counter(shapes.values()).most_common(1)[0][0]
        first = next(n for n in values if shapes[n] == usual)
        sample = [rows[n] for n in values if n >= first][: len(sample)]
    start = ends[filled[first - 1] + 1] if header else ends[filled[first]]
    return Layout(separator, header, sample, width, start)


def _header(rows: list[list[str]]) -> tuple[list[str], int]:
    """The names, with the units of a row below them, and the place of the next row."""
    widths = Counter(sum(map(bool, row)) for row in rows if _holds_values(row))
    least = min(2, widths.most_common(1)[0][0] if widths else 2)  # a title fills one cell
    named = [_names_in(row, least) for row in rows[:_MOST_TITLE_LINES]]
    place = find_header(named, is_known)
    if place is None:  # none of the names is ours: take the row just above the values
        first = next((n for n in range(len(rows)) if all(map(_holds_values, rows[n : n + 3]))), 0)
        if not first or first > len(named) or not named[first - 1] or is_comment(rows[first - 1]):
            return [], 0
        place = first - 1
    units = named[place + 1] if place + 1 < len(named) else []
    if not units or units == named[place] or len(units) > len(named[place]):
        return named[place], place + 1
    pairs = zip_longest(named[place], units, fillvalue="")
    return [f"{name} ({_unbracketed(unit)})" if unit else name for name, unit in pairs], place + 2


def _unbracketed(unit: str) -> str:
    return unit[1:-1] if unit.startswith(("(", "[")) else unit


def _names_in(row: list[str], least: int) -> list[str]:
    below_index = len(row) == 2 and not row[0]  # pandas gives its index no name
    if sum(map(bool, row)) < (1 if below_index else least) or any(map(_is_value, row)):
        return []
    return row[1:] if row[0] == "#" else row


def _holds_values(row: list[str]) -> bool:
    values = sum(map(_is_value, row))
    return values > 0 and 3 * values >= sum(map(bool, row[:6])) and not is_comment(row)


def _is_value(cell: str) -> bool:
    return len(cell) < 60 and bool(_VALUE.match(cell))


def text_table(source: Source, names: list[str] | None = None) -> Table:
    """`names` replace the file's header, for formats that give them elsewhere."""
    layout = layout_of(source)
    if layout is None:
        raise source.error("it holds no rows of values. Export it again, or remove it.")
    header = names or layout.header
    if header and sum(any(row[len(header) :]) for row in layout.sample) > len(layout.sample) / 2:
        raise source.error(
            f"it names {len(header)} columns, but its rows have {layout.width} cells. Name them all; if "
            "commas mark decimals, separate the cells by semicolons."
        )
    width = len(header) or layout.width
    rows = [header, *layout.sample]
    while width > 2 and not any(any(row[width - 1 :]) for row in rows):
        width -= 1  # a separator at the end of each line
    names = [(header[place] if header else "") or f"column {place + 1}" for place in range(width)]
    sample = [(row + [""] * width)[:width] for row in layout.sample]
    return Table(names, sample, partial(_batches, source, layout), layout.separator, bool(header))


def _batches(source: Source, layout: Layout, places: dict[str, int], mark: str) -> Iterator[pa.Table]:
    """The columns at the given places: as numbers where all of a block's cells are, else as bytes."""
    parser = RowParser(source, layout, places, mark)
    for lines in whole_lines(source, layout.start, layout.separator):
        yield from parser.parse(lines)
    only_seeking_dates = all(role.startswith((TIME, DATE, TEXT)) for role in places)
    if not only_seeking_dates:
        parser.report()


class RowParser:
    """Turns whole lines into tables. Where files were joined, it follows each new header."""

    def __init__(self, source: Source, layout: Layout, places: dict[str, int], mark: str) -> None:
        self._source, self._mark = source, mark
        self._lines = self._damaged = self._blanks = 0
        self._words: list[bytes] = []  # the lines without any value since the last that had one
        self._has_value = re.compile(rb'(?:^|%b)[\s"=+.,-]*\d' % re.escape(layout.separator.encode())).search
        spelt = any(re.search(r"\d[:T]", "".join(row[places.get(TIME, 0) :][:1])) for row in layout.sample)
        self._as_text = dict.fromkeys(places, pa.binary())
        self._as_numbers = {
            role: pa.binary() if role.startswith((DATE, TEXT)) or (role == TIME and spelt) else pa.float64()
            for role in places
        }
        self._lay_out(layout, places)

    def _lay_out(self, layout: Layout, places: dict[str, int]) -> None:
        self._layout, self._places, self._needed = layout, places, max(places.values()) + 1
        roles = {place: role for role, place in places.items()}
        width = max(layout.width, self._needed)
        self._names = [roles.get(place, f"unused {place}") for place in range(width)]

    def parse(self, lines: bytes) -> Iterator[pa.Table]:
        if self._layout.separator == SPACES:
            lines = b"\n".join(b" ".join(line.split()) for line in lines.splitlines()) + b"\n"
        if len(self._names) == 1:
            self._blanks += len(_BLANK_LINES.findall(lines))
        try:
            tables = self._parse_by_line(lines) if self._words else [self._parse_numbers(lines)]
        except pa.ArrowInvalid:
            tables = self._parse_by_line(lines)
        for table in tables:
            self._lines += table.num_rows
            yield table

    def report(self) -> None:
        if self._damaged > MAX_UNREADABLE_SHARE * self._lines + 10:
            cause = f"{self._damaged:,} of its lines have the wrong number of cells"
            raise self._source.error(f"{cause}. Export it again.")
        what = "Lines left out for having the wrong number of cells"
        self._source.notes.count_lost(what, self._damaged, RECOPY)
        if self._blanks < self._lines / 2:  # else its lines are spaced
            self._source.notes.count_lost(
                "Places where blank lines in its one column were skipped",
                self._blanks,
                "If they stand for lost samples, all later times are too early: write NaN in them. If not, "
                "remove them.",
            )

    def _parse_by_line(self, lines: bytes) -> Iterable[pa.Table]:
        rows: list[bytes] = []
        for line in filter(bytes.strip, lines.splitlines()):
            if not self._has_value(line) and len(self._words) < _MOST_TITLE_LINES:
                self._words.append(line)
                continue
            if self._words:
                if header := self._header_above(line):
                    yield self._parse_mended(rows)
                    self._follow(header, width=len(self._cells(line)))
                    rows = []
                else:
                    rows += self._words
                self._words = []
            rows.append(line)
        yield self._parse_mended(rows)

    def _parse_mended(self, rows: list[bytes]) -> pa.Table:
        mended = [self._mended(line) for line in rows if line[:1] != b"#" or _SPOILT_CELL.match(line)]
        return self._parse(b"\n".join([*mended, b"", b""]), self._as_text)

    def _cells(self, line: bytes) -> list[str]:
        return split_cells(line.decode(errors="replace"), self._layout.separator)

    def _header_above(self, row: bytes) -> list[str] | None:
        """Among the words before a row of values. A title or a comment names fewer columns than it has."""
        old, width = set(map(column_key, self._layout.header)) - {""}, sum(map(bool, self._cells(row)))
        candidates = [_names_in(self._cells(line), max(width, 1)) for line in self._words]
        shared = [len(old.intersection(map(column_key, names))) for names in candidates]
        if max(shared):
            return candidates[shared.index(max(shared))]
        for line, names in zip(self._words, candidates, strict=True):
            # Below a header, any row of distinct words is another. An error's mark would fill every cell.
            is_distinct = len(set(names)) == len(names) > 1 and all(map(words, names))
            if (sum(map(is_known, names)) > 1 or (old and is_distinct)) and not is_comment(self._cells(line)):
                return names
        return None

    def _follow(self, header: list[str], width: int) -> None:
        old = self._layout.header
        keys, places = [column_key(name) for name in header], {}
        for role, place in self._places.items():
            name = old[place] if place < len(old) else ""
            if keys[place : place + 1] == [column_key(name)]:
                places[role] = place
            elif name and keys.count(column_key(name)) == 1:
                places[role] = keys.index(column_key(name))
            if role not in places or len({column_unit(name), column_unit(header[places[role]])} - {""}) > 1:
                raise self._source.error(
                    f"a second header ({', '.join(header)[:200]}) lacks its column {name or place + 1!r}. "
                    "Split the file at that header, and keep each part with its own."
                )
        if places != self._places:
            self._source.notes.say("A second header puts its columns in another order, and was followed.")
        self._lay_out(replace(self._layout, header=header, width=width), places)

    def _parse_numbers(self, lines: bytes) -> pa.Table:
        table = None
        if pa.binary() not in self._as_numbers.values():
            table = parse_plain(lines, self._places, len(self._names), self._layout.separator, self._mark)
        return self._parse(lines, self._as_numbers) if table is None else table

    def _parse(self, lines: bytes, types: dict[str, pa.DataType]) -> pa.Table:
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

    def _mended(self, line: bytes) -> bytes:
        """The line with the right number of cells. A damaged one is emptied, to keep its place in time."""
        separator, width = self._layout.separator, len(self._names)
        if b'"' not in line and line.count(separator.encode()) + 1 == width:
            return line
        try:
            cells = next(csv.reader([line.decode("latin-1")], delimiter=separator, strict=True))
        except csv.Error:
            cells = []
        most = max(width, len(self._layout.header))
        if not (len(cells) == width or self._needed < len(cells)) or any(cells[most:]):
            if line.strip(separator.encode() + b" "):
                self._damaged += 1
            cells = []
        quoted = ['"' + cell.replace('"', "") + '"' for cell in (cells + [""] * width)[:width]]
        return separator.join(quoted).encode("latin-1")


def _quote_char(lines: bytes) -> str | bool:
    """Looking for quotes costs time, and a stray one would swallow the lines after it."""
    if b'"' not in lines:
        return False
    if any(line.count(b'"') % 2 for line in lines.splitlines()):
        raise pa.ArrowInvalid("a quotation mark is left open")
    return '"'


def whole_lines(source: Source, skip: int, separator: str) -> Iterator[bytes]:
    """The text from a byte on, in UTF-8, in chunks that end with a line."""
    rest = recent = b""
    for chunk in utf8_chunks(source):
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
        source.notes.warn(f"The last line seems cut off, and was left out. If more is missing: {RECOPY}")


def _looks_whole(last_line: bytes, before: bytes, separator: bytes) -> bool:
    """Without a line end, `12` may be what is left of `1234`: compare it with the cells above it."""

    def digits(line: bytes) -> int:
        return len(line.rpartition(separator)[2].lstrip(b"-"))

    above = [line for line in before.splitlines()[-5:] if line]
    if not above or not last_line.strip() or last_line.count(separator) != above[-1].count(separator):
        return False
    return digits(last_line) >= min(map(digits, above))
