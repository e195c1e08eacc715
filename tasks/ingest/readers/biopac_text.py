"""The text export of BIOPAC's AcqKnowledge: the interval, each channel's name and unit, and then a table.

Its times have six digits, which in minutes is soon coarser than a sample. So the rows are counted.
"""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate

import numpy as np

from breathtalk.schemas.findings.about_reading import COUNTED_ROWS_DRIFT
from breathtalk.schemas.text.dates import AmbiguousDate, parse_datetime, settle_date_order
from breathtalk.schemas.text.tables import SPACES, split_cells
from breathtalk.tasks.ingest.blocks import Block
from breathtalk.tasks.ingest.channels import choose_channels, with_units
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.tables import read_values
from breathtalk.tasks.ingest.text.cells import TIME, loose_number
from breathtalk.tasks.ingest.text.layout import SAMPLE_ROWS, TextLayout, commonest
from breathtalk.tasks.ingest.text.lines import text_head
from breathtalk.tasks.ingest.text.table import RawTable, table_at
from breathtalk.tasks.ingest.time.rates import checked_rate
from breathtalk.tasks.ingest.time.starts import start_s

_INTERVAL = re.compile(r'\s*"?(\d[\d.,]*(?:[eE][-+]?\d+)?) ?(msec|sec)/sample')
_CHANNELS = re.compile(r'\s*"?(\d+) channels?\b')
_HEADING = re.compile(r'(?:^|[\t,; "])CH\d+\b')
_RECORDED = re.compile(r"Recording on:\s*([^\t;,\"]+)")
_SECONDS = {"millisec": 1e-3, "msec": 1e-3, "sec": 1.0, "min": 60.0, "hr": 3600.0, "hrs": 3600.0}
_PADDING = ' \t,;"\r\n'  # that a spreadsheet gives the lines above the table
_MOST_TITLE_LINES = 10
_MOST_DRIFT_S, _MOST_DRIFT_SHARE = 1.0, 2e-5


@dataclass(frozen=True)
class _Preamble:
    """What the lines above the rows say."""

    interval_s: float
    start: datetime | None
    names: list[str]  # of the channels, with their units
    heading: list[str]  # of the table: maybe the unit of its times, and then CH1 and so on
    layout: TextLayout


def recognises(source: SourceFile) -> bool:
    return b"sec/sample" in text_head(source)[:2000] and _preamble(source) is not None


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    preamble = _preamble(source)
    assert preamble
    leading = len(preamble.heading) - len(preamble.names)
    names = [*preamble.heading[:leading], *preamble.names]
    if source.settings.channel in preamble.heading:
        names = preamble.heading
    choice = choose_channels(names, source, remarks, taken=range(leading))
    table = table_at(source, preamble.layout, names)
    return RawSignals(choice, _blocks(preamble, table, choice.places, source, remarks))


def _blocks(
    preamble: _Preamble, table: RawTable, places: dict[str, int], source: SourceFile, remarks: Remarks
) -> Iterator[Block]:
    rate_hz = checked_rate(source, 1 / preamble.interval_s, remarks)
    first_s = start_s(source, preamble.start, remarks)
    unit_s = _SECONDS.get(preamble.heading[0].lower(), 0.0)
    written_first_s = 0.0  # a selection begins some way into the recording
    if unit_s and table.sample:
        places = places | {TIME: 0}
        written_first_s = (loose_number(table.sample[0][0]) or 0.0) * unit_s
    if source.settings.start_marks != "first-sample":
        first_s += written_first_s
    done = 0
    for channels in read_values(table, places, source, remarks):
        rows = done + np.arange(len(next(iter(channels.values()))))
        done += len(rows)
        if TIME in channels:
            written_s, counted_s = channels.pop(TIME) * unit_s, written_first_s + rows * preamble.interval_s
            if (np.abs(written_s - counted_s) > _MOST_DRIFT_S + _MOST_DRIFT_SHARE * counted_s).any():
                cause = "Its rows were counted at the interval in its header, but drift from their own times."
                remarks.warn(COUNTED_ROWS_DRIFT.found(cause, "If rows are missing, export it again."))
        yield Block(first_s + rows / rate_hz, channels)


def _preamble(source: SourceFile) -> _Preamble | None:
    """None if the file is laid out in some other way."""
    raw_lines = text_head(source).splitlines(keepends=True)
    lines = [line.decode(errors="replace") for line in raw_lines]
    for place, line in enumerate(lines[:_MOST_TITLE_LINES]):
        interval, channels = _INTERVAL.match(line), _CHANNELS.match("".join(lines[place + 1 : place + 2]))
        if interval and channels:
            break
    else:
        return None
    interval_s = (loose_number(interval[1]) or 0.0) * _SECONDS[interval[2]]
    count, first_name = int(channels[1][:9]), place + 2
    at_heading = first_name + 2 * count
    if not interval_s or at_heading + 2 >= len(lines) or not _HEADING.search(lines[at_heading]):
        return None
    described = [line.strip(_PADDING) for line in lines[first_name:at_heading]]
    separator = next((mark for mark in "\t;," if mark in lines[at_heading]), SPACES)
    heading = [cell for cell in split_cells(lines[at_heading].rstrip("\r\n"), separator) if cell]
    if len(heading) - count not in (0, 1):
        return None

    rows = [split_cells(line.rstrip("\r\n"), separator) for line in lines[at_heading + 1 :][:SAMPLE_ROWS]]
    skipped = int(_holds_counts(rows[0], has_times=len(heading) > count))
    sample = rows[skipped:-1] or rows[skipped:]
    start = list(accumulate(map(len, raw_lines)))[at_heading + skipped]
    layout = TextLayout(separator, heading, sample, commonest(map(len, sample)), start)
    names = with_units(described[::2], described[1::2])
    return _Preamble(interval_s, _recorded(lines[:place]), names, heading, layout)


def _holds_counts(row: list[str], has_times: bool) -> bool:
    """Whether the row below the heading gives each channel's number of samples."""
    if has_times:
        return not any(row[:1])
    return all(re.fullmatch(r"\d*( samples)?", cell) for cell in row)


def _recorded(titles: list[str]) -> datetime | None:
    if match := _RECORDED.search("\t".join(titles)):
        with contextlib.suppress(AmbiguousDate):
            return parse_datetime(match[1].strip(), settle_date_order([match[1].strip()]))
    return None


READER = Reader("biopac", recognises, read)
