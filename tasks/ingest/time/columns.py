"""Which of a table's columns hold its times and dates, judged by its first rows."""

import re
from itertools import pairwise

import numpy as np

from breathtalk.schemas.findings.about_reading import DATE_COLUMN_GUESSED
from breathtalk.schemas.text.dates import date_part, date_readings, from_spreadsheet, parse_time_of_day
from breathtalk.schemas.text.tables import column_key
from breathtalk.tasks.ingest.blocks import Floats
from breathtalk.tasks.ingest.channels import find_place
from breathtalk.tasks.ingest.names import is_date, is_time, kind_of
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.text.cells import DATE, TIME, loose_number
from breathtalk.tasks.ingest.text.table import RawTable
from breathtalk.tasks.ingest.time.numeric import EPOCH_UNITS, PER_SECOND
from breathtalk.tasks.ingest.time.starts import is_possible, start_in_settings

_UNNAMED = re.compile(r"column \d+")
_LEAST_RISING_ROWS = 21


def time_columns(table: RawTable, source: SourceFile, remarks: Remarks) -> dict[str, int]:
    """The place of the times, and of the dates if they stand apart. Empty if the rows must be counted."""
    given, names = source.settings.columns, table.names
    time = find_place(given.time, names, "columns.time", source) if given.time else _find_time(table, source)
    if time is None:
        return {}
    may_count = source.settings.rate_hz and (table.column(time) or start_in_settings(source))
    if may_count and not may_hold_times(table, time):
        remarks.note(f"`{names[time]}` holds no times of day, so its rows were counted at rate_hz.")
        return {}
    if given.date:
        return {TIME: time, DATE: find_place(given.date, names, "columns.date", source)}
    date = _find_date(table, time, remarks)
    return {TIME: time} if date is None else {TIME: time, DATE: date}


def sample_seconds(table: RawTable, place: int) -> Floats:
    """A column's first times, roughly, if they are epoch times or hold a time of day. Else none."""
    cells = table.column(place)
    clocks = [parse_time_of_day(cell) for cell in cells if ":" in cell]
    options = [np.array([clock.total_seconds() for clock in clocks if clock])]
    ticks = np.array([loose_number(cell) for cell in cells], float)
    for unit in EPOCH_UNITS:
        seconds = ticks / PER_SECOND[unit]
        options.append(seconds[is_possible(seconds)])
    best = max(options, key=len)
    return best if len(best) > len(cells) / 2 else np.empty(0)


def sample_rate_hz(table: RawTable, place: int) -> float | None:
    """The rate by a column's first times. None where rows share stamps."""
    steps = np.abs(np.diff(sample_seconds(table, place)))
    usual = float(np.median(steps)) if len(steps) else 0.0
    return 1 / usual if usual else None


def may_hold_times(table: RawTable, place: int) -> bool:
    """Whether any of a column's first cells is a number, or has a time of day."""
    cells = table.column(place)
    return any(loose_number(cell) is not None or re.search(r"\d:\d|\dT\d", cell) for cell in cells)


def _find_time(table: RawTable, source: SourceFile) -> int | None:
    """Clock times come before relative ones. Among equals, the name `time` comes first."""
    named = [place for place, name in enumerate(table.names) if is_time(name)]
    leading = table.names[:2] if len(table.names) > 1 else []
    unnamed = [place for place, name in enumerate(leading) if not kind_of(name).is_belt]
    clocked = [place for place in named or unnamed if len(sample_seconds(table, place))]
    # A column such as `start_time` holds the same in every row.
    running = [place for place in clocked if np.ptp(sample_seconds(table, place))]
    if candidates := running or named or clocked:
        return min(candidates, key=lambda place: column_key(table.names[place]) != TIME)
    if 0 in unnamed and not source.settings.rate_hz and _begins_with_seconds(table):
        return 0
    return None


def _begins_with_seconds(table: RawTable) -> bool:
    """Whether a first column without a name counts time."""
    numbers = [loose_number(cell) or 0.0 for cell in table.column(0)]
    if len(numbers) < _LEAST_RISING_ROWS or numbers[0] >= numbers[-1]:
        return False
    if any(one > following for one, following in pairwise(numbers)):
        return False
    # pandas writes its index under no name, and an index that isn't whole numbers is seconds.
    is_index = table.names[0] == "column 1" and not all(number.is_integer() for number in numbers)
    return is_index or not table.has_header


def _find_date(table: RawTable, time: int, remarks: Remarks) -> int | None:
    if _holds_dates(table.column(time)):
        return None
    for place, name in enumerate(table.names):
        if is_date(name) and _holds_dates([from_spreadsheet(cell) for cell in table.column(place)]):
            return place
    before = time - 1
    if before < 0 or not _holds_dates(table.column(before)):
        return None
    if not _UNNAMED.fullmatch(table.names[before]):  # it may be the date of enrolment, or of birth
        remarks.warn(DATE_COLUMN_GUESSED.found(f"Its dates were taken from `{table.names[before]}`."))
    return before


def _holds_dates(cells: list[str]) -> bool:
    return any(date_readings(date_part(cell)) for cell in cells[:5])
