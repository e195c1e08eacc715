"""JSON lines: an object on each line, whose keys are a CSV file's columns. Nested keys are joined by `_`.

A line with lists is a packet of samples, which share the line's other values.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.findings.about_reading import LINES_DAMAGED
from breathtalk.tasks.ingest.limits import MAX_COLUMNS, MAX_JSON_LINE_BYTES, MAX_UNREADABLE_SHARE
from breathtalk.tasks.ingest.names import axis_of
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import HEAD_BYTES, SourceFile
from breathtalk.tasks.ingest.tables import read_timed
from breathtalk.tasks.ingest.text.layout import SAMPLE_ROWS
from breathtalk.tasks.ingest.text.lines import text_head, utf8_chunks
from breathtalk.tasks.ingest.text.table import RawTable

# An empty line, a comment, or a bracket of an array that has an object on each line.
_NO_SAMPLE = re.compile(rb"\s*([\[\]]\s*|(#|//|```).*)?")
_LONGEST_KEY = 200
_LONGEST_CELL = 60  # a packet repeats it for each sample, and no number or time is longer
_MOST_CELLS = 1 << 22  # in the lists of one line
_CHUNK_BYTES = 1 << 20

# Numbers stay as they are written, so that nanoseconds keep their digits and cells are judged as in a CSV.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode


class _TooWide(Exception):
    """A line has more keys or cells than any table of samples."""


@dataclass
class _Line:
    """The samples on one line, column by column."""

    shared: dict[str, str] = field(default_factory=dict)
    lists: dict[str, list[str | None]] = field(default_factory=dict)
    length: int = 1

    def column(self, name: str) -> list[str | None]:
        """A cell for each sample."""
        if name not in self.lists:
            return [self.shared.get(name)] * self.length
        return self.lists[name] + [None] * (self.length - len(self.lists[name]))


def recognises(source: SourceFile) -> bool:
    texts = text_head(source)[:4096].splitlines()
    first = next((text for text in texts if not _NO_SAMPLE.fullmatch(text)), b"")
    if first.lstrip()[:1] != b"{":
        return False
    return source.name.suffix in (".jsonl", ".ndjson") or sum(line.length for line in _opening(source)) > 1


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    lines = _opening(source)
    if not lines:
        raise source.error("its first lines are not JSON objects. Export it again, with one on each line.")
    # A first line may describe the recording, with keys that no sample has.
    of_samples = lines[1:] if len(lines) > 1 and lines[0].length == 1 else lines
    names = list(dict.fromkeys(name for line in of_samples for name in [*line.shared, *line.lists]))
    if len(names) > MAX_COLUMNS:
        raise _too_wide(source)
    sample: list[list[str]] = []
    for line in lines:
        rows = range(min(line.length, SAMPLE_ROWS - len(sample)))
        sample += [[_cell(line, name, row) for name in names] for row in rows]
    return read_timed(RawTable(names, sample, partial(_batches, source, names)), source, remarks)


def _cell(line: _Line, name: str, row: int) -> str:
    cells = line.lists.get(name, [])
    return (cells[row] if row < len(cells) else line.shared.get(name)) or ""


def _opening(source: SourceFile) -> list[_Line]:
    """The first lines that aren't damaged."""
    texts = next(filter(None, _texts(source, UNHEARD, 4 * HEAD_BYTES)), [])
    return [line for text in texts if (line := _parsed(text, source))]


def _batches(
    source: SourceFile, names: list[str], places: dict[str, int], _mark: str, remarks: Remarks
) -> Iterator[pa.Table]:
    total = damaged = 0
    for texts in _texts(source, remarks, _CHUNK_BYTES):
        columns: dict[str, list[str | None]] = {role: [] for role in places}
        for text in texts:
            line = _parsed(text, source)
            if line is None:
                damaged += 1
                continue
            for role, place in places.items():
                columns[role] += line.column(names[place])
        total += len(texts)
        yield pa.table({role: _array(cells) for role, cells in columns.items()})
    if damaged > MAX_UNREADABLE_SHARE * total:
        raise source.error(f"{damaged:,} of its lines are not JSON objects. {LINES_DAMAGED.remedy}")
    remarks.count_lost(LINES_DAMAGED, "Lines left out for not being JSON objects", damaged)


def _array(cells: list[str | None]) -> pa.Array:
    try:
        return pa.array(cells, pa.string())
    except UnicodeError:  # JSON can escape half of a character
        return pa.array([cell and cell.encode(errors="replace").decode() for cell in cells], pa.string())


def _texts(source: SourceFile, remarks: Remarks, size: int) -> Iterator[list[bytes]]:
    """The lines that should hold samples, from `size` bytes of the file at a time."""
    unfinished = b""
    for chunk in chain(utf8_chunks(source, remarks, size), [b"\n"]):
        *texts, unfinished = (unfinished + chunk).replace(b"\r", b"\n").split(b"\n")
        if max(map(len, [unfinished, *texts])) > MAX_JSON_LINE_BYTES:
            raise source.error(
                f"a line is longer than {MAX_JSON_LINE_BYTES:,} bytes. Export a line per sample."
            )
        yield [text for text in texts if not _NO_SAMPLE.fullmatch(text)]


def _parsed(text: bytes, source: SourceFile) -> _Line | None:
    """None for a damaged line."""
    try:
        parsed = _decode(text.decode(errors="replace").rstrip(", \t"))
        return _line_of(parsed) if isinstance(parsed, dict) else None
    except (ValueError, RecursionError):
        return None
    except _TooWide:
        raise _too_wide(source) from None


def _too_wide(source: SourceFile) -> InputError:
    return source.error(
        f"its lines have more than {MAX_COLUMNS:,} keys, or {_MOST_CELLS:,} cells each. Export only the "
        "times and the signals, with a line per sample."
    )


def _line_of(parsed: dict[str, Any]) -> _Line:
    line, room = _Line(), _MOST_CELLS
    for name, value in _flattened(parsed):
        if isinstance(value, list):
            columns = _columns(name, value, room)
            room -= len(columns) * len(value)
            line.lists |= columns
        else:
            line.shared[name] = str(value)[:_LONGEST_CELL]
    if line.lists:
        line.length = max(map(len, line.lists.values()))
    if len(line.shared) + len(line.lists) > MAX_COLUMNS:
        raise _TooWide
    return line


def _columns(name: str, items: list[Any], room: int) -> dict[str, list[str | None]]:
    """A list's items as one column, or as several if they are objects or triples. `room` is in cells."""
    if all(isinstance(item, str) for item in items):
        return {name: items}
    columns: dict[str, list[str | None]] = {}
    for row, item in enumerate(items):
        for key, value in _flattened({name: item}):
            if key not in columns:
                if (len(columns) + 1) * len(items) > room:
                    raise _TooWide
                columns[key] = [None] * len(items)
            columns[key][row] = str(value)[:_LONGEST_CELL]
    return columns


def _flattened(nested: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in nested.items():
        name = (prefix + key)[:_LONGEST_KEY]
        if isinstance(value, list) and _is_triple(name, value):
            value = dict(zip("xyz", value, strict=True))
        if isinstance(value, dict):
            yield from _flattened(value, f"{name}_")
        elif value is not None:
            yield name, value


def _is_triple(name: str, items: list[Any]) -> bool:
    """Whether a list is one sample of an accelerometer's three axes, and not a packet of three samples."""
    if len(items) != 3 or any(isinstance(item, list | dict) for item in items):
        return False
    return not axis_of(name) and bool(axis_of(f"{name}_x"))


READER = Reader("jsonl", recognises, read)
