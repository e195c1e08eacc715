"""What a column of plain numbers means as times: their unit, and where they count from."""

import re
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from breathtalk.schemas.findings.about_reading import EPOCH_IN_DOUBT
from breathtalk.schemas.text.tables import column_key, column_unit
from breathtalk.tasks.ingest.blocks import Floats
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.time.clock import MIN_RATE_HZ
from breathtalk.tasks.ingest.time.starts import DAY_S, WANTED_START, is_possible, spelt
from breathtalk.tasks.ingest.wanted import WantedSetting

_HEXOSKINS_UNIT = "s/256"
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, _HEXOSKINS_UNIT: 256.0}
EPOCH_UNITS = ("s", "ms", "us", "ns")
_SPELLINGS = {
    "s": "s|secs?|seconds",
    "ms": "ms|msec|millis.*",
    "us": "[uµμ]s|micros.*",
    "ns": "ns",
    "min": "min.*",
    _HEXOSKINS_UNIT: _HEXOSKINS_UNIT,
}
_LONGEST_STEP_S = 1 / MIN_RATE_HZ
_LONGEST_STEP_DAYS = 2e-5  # under two seconds
_SPREADSHEET_DAYS_TO_1970 = 25569
_EARLIEST_LIKELY_S = 1.23e9  # late 2008. Counts from 1990 or 2000, taken for Unix time, fall before it


class Origin(Enum):
    """Where numbers count from."""

    EPOCH = auto()  # 1970, in UTC
    START = auto()  # the recording's own
    SPREADSHEET = auto()  # 1900, in days on the local clock


@dataclass(frozen=True)
class NumericNotation:
    """How to read numbers as times."""

    origin: Origin
    per_second: float = 1.0


def numeric_notation(
    ticks: Floats, name: str, source: SourceFile, remarks: Remarks, *, has_start: bool
) -> NumericNotation | None:
    """Judge a column of times by its first numbers.

    Args:
        ticks: Those numbers, without NaN.
        name: The column's, which may hold a unit.
        source: The file, whose `time_unit` outranks any guess.
        remarks: Told of a guess.
        has_start: Whether the recording's start is known, so that the numbers may count from it.

    Returns:
        None if nothing here is a date, though later rows may be.
    """
    if not len(ticks):
        return None
    given_unit, named_unit = source.settings.time_unit, unit_in_name(name)
    step = _typical_step(ticks)
    if given_unit == "excel" or (not given_unit and _are_spreadsheet_days(ticks, step)):
        remarks.note("Times were read as a spreadsheet's days since 1900.")
        return NumericNotation(Origin.SPREADSHEET)

    offset_s = source.settings.clock_offset_s
    per_second = PER_SECOND[given_unit or _epoch_unit(ticks, named_unit, offset_s)]
    may_be_dates = is_possible(ticks / per_second + offset_s).any()
    # A counter of uptime passes through the epoch seconds of our time, in steps too slow for a signal.
    may_be_uptime = step / per_second > _LONGEST_STEP_S

    if has_start and (may_be_uptime or not may_be_dates):
        unit = given_unit or named_unit or _unit_by_step(step, source, remarks)
        return NumericNotation(Origin.START, PER_SECOND[unit])
    if not may_be_dates:
        return NumericNotation(Origin.EPOCH, per_second) if given_unit else None
    if may_be_uptime and PER_SECOND.get(named_unit, 0) > per_second:
        raise source.lacks(f"`{name}` counts from a moment that it doesn't give", WANTED_START)
    _doubt_early_date(float(np.median(ticks)) / per_second + offset_s, source, remarks)
    return NumericNotation(Origin.EPOCH, per_second)


def unit_in_name(name: str) -> str:
    """The unit of time in a column's brackets or last word, as a key of `PER_SECOND`. Else empty."""
    written = column_unit(name) or column_key(name).rpartition("_")[2]
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, written):
            return unit
    return ""


def from_spreadsheet_days(days: Floats) -> Floats:
    """A spreadsheet's days since 1900 as seconds since 1970."""
    return np.round((days - _SPREADSHEET_DAYS_TO_1970) * DAY_S, 4)


def _are_spreadsheet_days(ticks: Floats, step: float) -> bool:
    return 0 < step < _LONGEST_STEP_DAYS and bool(is_possible(from_spreadsheet_days(ticks)).any())


def _epoch_unit(ticks: Floats, named_unit: str, offset_s: float) -> str:
    """The unit in which most of the numbers are dates. Names are often wrong, and the units far apart."""
    if named_unit == _HEXOSKINS_UNIT:  # too near to milliseconds to be told by size
        return named_unit

    def dates_in(unit: str) -> int:
        return int(np.count_nonzero(is_possible(ticks / PER_SECOND[unit] + offset_s)))

    return max(EPOCH_UNITS, key=dates_in)


def _unit_by_step(step: float, source: SourceFile, remarks: Remarks) -> str:
    """Times from the start are seconds, unless that would make them too slow for a signal."""
    if step > _LONGEST_STEP_S:
        likely = "ms" if step < 300 else "us"
        wanted = WantedSetting("time_unit", likely, 'or "s", "ms", "us", "ns", "min"')
        raise source.lacks(f"its times go up in steps of {step:g}, too slow to be seconds", wanted)
    remarks.note("Times were read as seconds from the start.")
    return "s"


def _doubt_early_date(instant_s: float, source: SourceFile, remarks: Remarks) -> None:
    is_settled = source.settings.time_unit or source.settings.start_marks == "first-sample"
    if instant_s < _EARLIEST_LIKELY_S and not is_settled:
        cause = f"Its times were counted from 1970, which gives {spelt(instant_s)[:10]}."
        remarks.warn(EPOCH_IN_DOUBT.found(cause))


def _typical_step(ticks: Floats) -> float:
    """From one row to the next. It is measured over many rows, since neighbours may share a stamp."""
    rows = max(min(len(ticks) // 4, 200), 1)
    if len(ticks) <= rows:
        return 0.0
    return float(np.median(np.abs(ticks[rows:] - ticks[:-rows]))) / rows
