"""LabChart's text export: blocks of rows, each below `Key=` lines that give its start, rate and channels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import chain, groupby

import numpy as np

from breathtalk.schemas.findings.about_reading import PARTS_UNDATED
from breathtalk.schemas.text.tables import parse_number
from breathtalk.tasks.ingest.blocks import Block
from breathtalk.tasks.ingest.channels import choose_channels
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import HEAD_BYTES, SourceFile
from breathtalk.tasks.ingest.text.cells import CellReader
from breathtalk.tasks.ingest.text.layout import SAMPLE_ROWS, TextLayout
from breathtalk.tasks.ingest.text.lines import text_head, whole_lines
from breathtalk.tasks.ingest.text.rows import RowParser
from breathtalk.tasks.ingest.time.rates import checked_rate
from breathtalk.tasks.ingest.time.starts import DAY_S, start_s, zone_at

Header = dict[str, list[str]]

_KEY_LINE = re.compile(rb"(?m)^([A-Za-z]+)=(.*)\n")
_COMMENT = re.compile(rb"\t#[^\n]*")  # follows a row's values
_DATE_OR_CLOCK = re.compile(r"\d:\d|\d[/.-]\d+[/.-]\d")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60.0}
_LEAST_TELLING_ROWS = 5


@dataclass(frozen=True)
class _Part:
    """One of LabChart's blocks, which is a stretch of recording without a pause."""

    header: Header
    opening: list[list[str]]  # its first rows
    chunks: Iterator[bytes]  # of all its rows

    @property
    def mark(self) -> str:
        """The decimal mark."""
        return "," if any("," in cell for row in self.opening for cell in row) else "."

    @property
    def titles(self) -> list[str]:
        """The names of its channels."""
        numbered = [f"channel {number}" for number in range(1, _filled_width(self.opening))]
        return self.header.get("ChannelTitle") or numbered


def recognises(source: SourceFile) -> bool:
    return bool(re.search(rb"(?:^|[\r\n])Interval=\t", text_head(source)[:500]))


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    first = next(_parts(source, UNHEARD), None)
    if first is None:
        raise source.error("it has a header, but no usable samples below it. Export it again.")
    return RawSignals(choose_channels(first.titles, source, remarks), _blocks(source, remarks))


def _blocks(source: SourceFile, remarks: Remarks) -> Iterator[Block]:
    """The settings' start replaces the first part's, and the others move with it."""
    correction_s: float | None = None
    end_s: float | None = None
    with source.parsing("LabChart"):
        for part in _parts(source, remarks):
            stated = _stated_start(part.header)
            if end_s is None:
                zero_s = start_s(source, stated, remarks)
                correction_s = zero_s - _instant_s(stated, source) if stated else None
            elif stated and correction_s is not None:
                zero_s = _instant_s(stated, source) + correction_s
            else:
                zero_s = end_s
                remedy = "If there were pauses between them, export it with the block header's date and time."
                remarks.warn(PARTS_UNDATED.found("Its blocks have no dates, and were read as one.", remedy))
            for block in _read_part(part, zero_s, source, remarks):
                last_step_s = block.times[-1] - block.times[-2:][0]
                end_s = block.times[-1] + last_step_s
                yield block


def _parts(source: SourceFile, remarks: Remarks) -> Iterator[_Part]:
    for (_, header), found in groupby(_headed_rows(source, remarks), key=lambda found: found[:2]):
        chunks = (rows for _, _, rows in found)
        first = next(chunks)
        lines = first[:HEAD_BYTES].decode(errors="replace").splitlines()
        opening = [line.split("\t") for line in (lines[:-1] or lines)[:SAMPLE_ROWS] if line.strip()]
        if opening:
            yield _Part(header, opening, chain([first], chunks))


def _headed_rows(source: SourceFile, remarks: Remarks) -> Iterator[tuple[int, Header, bytes]]:
    """Chunks of rows, each with its part's number and header."""
    number, header, in_header = 0, Header(), False
    for chunk in whole_lines(source, 0, "\t", remarks):
        # Rows, then a key and its values, then rows again, and so on.
        pieces = _KEY_LINE.split(chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
        for place in range(0, len(pieces), 3):
            if header and pieces[place].strip():  # a title may stand above the first block
                in_header = False
                yield number, header, _COMMENT.sub(b"", pieces[place]).lstrip(b"\n")
            if place + 1 < len(pieces):
                if not in_header:
                    number, header, in_header = number + 1, {}, True
                key, cells = (piece.decode(errors="replace") for piece in pieces[place + 1 : place + 3])
                header[key] = [cell.strip() for cell in cells.removeprefix("\t").rstrip().split("\t")]


def _read_part(part: _Part, zero_s: float, source: SourceFile, remarks: Remarks) -> Iterator[Block]:
    number, unit = part.header["Interval"][0].split()
    rate_hz = checked_rate(source, 1 / (float(number.replace(",", ".")) * _SECONDS[unit]), remarks)
    leading = _time_columns(part)
    zero_s += _first_row_s(part, part.opening[0][:leading], remarks)
    choice = choose_channels(part.titles, source, remarks)  # each part has channels of its own
    places = {role: leading + place for role, place in choice.places.items()}
    layout = TextLayout("\t", [], [], max(map(len, part.opening)), 0)
    parser = RowParser(source, layout, places, part.mark, remarks)
    cells, done = CellReader(source, part.mark, remarks), 0
    for rows in part.chunks:
        for batch in filter(len, parser.parse(rows)):
            values = {role: cells.numbers(role, batch[role]) for role in places}
            yield Block(zero_s + (done + np.arange(len(batch))) / rate_hz, values)
            done += len(batch)
    parser.report()
    cells.report()


def _time_columns(part: _Part) -> int:
    """How many columns come before the channels: the time, if it was exported, and maybe the date.

    The width of the rows can't tell, since the last channels may be empty, or have no title.
    """
    rows = part.opening
    if len(rows) < _LEAST_TELLING_ROWS:
        return max(len(rows[0]) - len(part.titles), 0)
    spelt = [place for place, cell in enumerate(rows[0][:2]) if _DATE_OR_CLOCK.search(cell)]
    count = spelt[-1] + 1 if spelt else 0
    has_only_dates = not any(":" in cell for cell in rows[0][:count])
    if count < 2 and has_only_dates:
        count += _rise_steadily([row[count] for row in rows if count < len(row)], part.mark)
    return count or max(_filled_width(rows) - len(part.titles), 0)


def _rise_steadily(cells: list[str], mark: str) -> bool:
    """Whether cells are numbers that lie on a straight line, but for their rounding."""
    if len(cells) < _LEAST_TELLING_ROWS:
        return False
    numbers = np.array([parse_number(cell, mark) for cell in cells], float)
    steps = np.diff(numbers)
    if not (steps >= 0).all() or not steps.any():
        return False
    straight = np.linspace(numbers[0], numbers[-1], len(numbers))
    return bool(np.abs(numbers - straight).max() <= steps[steps > 0].min() and np.count_nonzero(steps) > 3)


def _filled_width(rows: list[list[str]]) -> int:
    return max(len("\t".join(row).rstrip().split("\t")) for row in rows)


def _first_row_s(part: _Part, times: list[str], remarks: Remarks) -> float:
    """An export of a selection begins some way into its block."""
    numbers = [parse_number(cell, part.mark) for cell in times]
    written = [seconds for seconds in numbers if seconds is not None]
    if written and part.header.get("TimeFormat", ["StartOfBlock"]) == ["StartOfBlock"]:
        return written[0]
    if times and written != [0]:
        cause = (
            "Its times don't count from each block's start, so each block's first row was put at that start."
        )
        remedy = "If only a selection was exported, export it with times from the start of the block."
        remarks.warn(PARTS_UNDATED.found(cause, remedy))
    return 0.0


def _stated_start(header: Header) -> datetime | None:
    """From the spreadsheet's day number, since the date beside it may have its day or its month first."""
    if "ExcelDateTime" not in header:
        return None
    days = float(header["ExcelDateTime"][0].replace(",", "."))
    return datetime(1899, 12, 30) + timedelta(seconds=round(days * DAY_S, 3))


def _instant_s(reading: datetime, source: SourceFile) -> float:
    return reading.replace(tzinfo=zone_at(source, reading)).timestamp()


READER = Reader("labchart", recognises, read)
