"""A table's column of times, in any notation, as seconds since 1970."""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.schemas.text.dates import STAMP, zone_offset_s
from breathtalk.tasks.ingest.blocks import Floats
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.text.cells import TIME, CellReader, any_match, each_distinct, is_text, strings
from breathtalk.tasks.ingest.time.counters import Unwrapper
from breathtalk.tasks.ingest.time.dates import DateReader, date_texts, midnight_s
from breathtalk.tasks.ingest.time.numeric import (
    PER_SECOND,
    NumericNotation,
    Origin,
    from_spreadsheet_days,
    numeric_notation,
)
from breathtalk.tasks.ingest.time.starts import (
    DAY_S,
    HOUR_S,
    WANTED_DATE,
    is_possible,
    start_in_settings,
    start_s,
)

_ISO_TIME = r"^\d{4}-\d\d-\d\d[T ]\d\d"
_ZONED = r"[T ]\d\d.*(Z|[+-]\d\d(:?\d\d)?)$"
_COMPACT = r"^(\d{8})T(\d\d)(\d\d)(\d\d)"
_MINUTES_AND_SECONDS = r"^\d\d:\d\d[.,]\d$"  # what Excel makes of a time with fractions of a second


@dataclass(frozen=True)
class Stamps:
    """The times of a batch's rows. If some are local and some zoned, each kind has NaN for the other."""

    seconds: Floats  # since 1970
    local: bool = False  # readings of a wall clock, not UTC


class TimeReader:
    """Converts a column of times batch by batch. The first batches settle the notation for the rest.

    Args:
        source: The file.
        name: The column's.
        cells: Counts the cells that can't be read.
        dates: Reads the dates among them.
        stated_start: Time zero, if a sidecar gives it.
        remarks: Told of guesses.
    """

    def __init__(
        self,
        source: SourceFile,
        name: str,
        cells: CellReader,
        dates: DateReader,
        stated_start: datetime | None,
        remarks: Remarks,
    ) -> None:
        self._source = source
        self._name = name
        self._cells = cells
        self._dates = dates
        self._stated_start = stated_start
        self._remarks = remarks
        self._start = start_in_settings(source) or stated_start
        self.from_start = False  # whether the times proved to count from the start, rather than to be dates
        self._notation: NumericNotation | None = None
        self._counter = Unwrapper(remarks)
        self._hours = Unwrapper(remarks, modulus=HOUR_S)
        self._is_elapsed: bool | None = None  # whether what looks like a clock counts from the start
        self._last_clock_s: float | None = None
        self._days_passed = 0

    def convert(self, column: pa.ChunkedArray, dates: pa.ChunkedArray | None) -> list[Stamps]:
        """The next batch's times. `dates` is its column of dates, if they stand apart."""
        if pa.types.is_timestamp(column.type):
            return self._unless_reset(_seconds(column), local=column.type.tz is None)
        if pa.types.is_duration(column.type):
            return self._after_start(_seconds(column))
        if is_text(column) or pa.types.is_time(column.type):
            column = strings(column)
            if any_match(column, _MINUTES_AND_SECONDS):
                return self._after_start(self._since_first_row(column))
            if any_match(column, rf"\d:\d|{_COMPACT}"):
                self._cells.count_filled(TIME, column)
                as_iso = self._iso(column) if dates is None else None
                return as_iso or self._spelt(column, dates)
        return self._numbers(self._cells.numbers(TIME, column))

    @cached_property
    def _start_s(self) -> float:
        return start_s(self._source, self._stated_start, self._remarks)

    def _after_start(self, seconds: Floats) -> list[Stamps]:
        self.from_start = True
        return [Stamps(self._start_s + seconds)]

    def _numbers(self, ticks: Floats) -> list[Stamps]:
        notation = self._notation = self._notation or numeric_notation(
            ticks[~np.isnan(ticks)], self._name, self._source, self._remarks, has_start=bool(self._start)
        )
        if notation is None:
            return [Stamps(ticks)]  # to be counted as impossible dates
        if notation.origin == Origin.SPREADSHEET:
            return [Stamps(from_spreadsheet_days(ticks), local=True)]
        if notation.origin == Origin.START:
            return self._after_start(self._counter.unwrapped(ticks) / notation.per_second)
        return [Stamps(ticks / notation.per_second)]

    def _since_first_row(self, column: pa.ChunkedArray) -> Floats:
        self._remarks.note("Its times have only minutes and seconds, so the start dates its first row.")
        seconds = each_distinct(column, _within_hour_s)
        self._cells.count_filled(TIME, column)
        self._cells.reject(TIME, column.filter(np.isnan(seconds)).to_pylist())
        return self._hours.unwrapped(seconds) - self._hours.first

    def _unless_reset(self, seconds: Floats, local: bool) -> list[Stamps]:
        """A clock that was reset to 1970 counts from the start that the settings give."""
        if self._start and self._is_elapsed is None:
            is_in_1970 = (np.abs(seconds) < 365 * DAY_S).any()
            self._is_elapsed = bool(is_in_1970 and not is_possible(seconds).any())
        return self._after_start(seconds) if self._is_elapsed else [Stamps(seconds, local)]

    def _iso(self, column: pa.ChunkedArray) -> list[Stamps] | None:
        """The fast way, for a batch that is all in ISO 8601."""
        if not any_match(column, _ISO_TIME):
            return None
        zoned = any_match(column, _ZONED)
        try:
            stamps = column.cast(pa.timestamp("ns", "UTC" if zoned else None))
        except pa.ArrowInvalid:
            return None
        return self._unless_reset(_seconds(stamps), local=not zoned)

    def _spelt(self, column: pa.ChunkedArray, dates: pa.ChunkedArray | None) -> list[Stamps]:
        if any_match(column, _COMPACT):
            column = pc.replace_substring_regex(column, _COMPACT, r"\1 \2:\3:\4")
        parts = pc.extract_regex(pc.replace_substring_regex(column, "[\xa0\u202f]", " "), STAMP)
        fields = {name: pc.struct_field(parts, name) for name in re.compile(STAMP).groupindex}
        clock = _clock_seconds(fields)
        dates = fields["date"] if dates is None else date_texts(dates)
        if any_match(dates, r"\d"):
            seconds = each_distinct(dates, self._dates.midnight_s)
            seconds += np.where(clock <= DAY_S + 1, clock, np.nan)
        else:
            seconds = self._without_dates(clock)
        self._cells.reject(TIME, column.filter(np.isnan(seconds)).to_pylist())
        offsets = each_distinct(fields["zone"], lambda zone: zone_offset_s(zone) if zone else np.nan)
        if self._is_elapsed or np.isnan(offsets).all():
            return self._unless_reset(seconds, local=True)
        return by_offsets(seconds, offsets)

    def _without_dates(self, clock: Floats) -> Floats:
        """Times of day on the date that the settings give. A step back of over 12 hours is midnight."""
        known = clock[~np.isnan(clock)]
        if not len(known):
            return clock
        start = self._start
        if not start:
            raise self._source.lacks("its times have no date", WANTED_DATE)
        if self._is_elapsed is None:
            began_after_midnight = isinstance(start, datetime) and bool(start.hour or start.minute)
            self._is_elapsed = began_after_midnight and known[0] < 1
        before = known[0] if self._last_clock_s is None else self._last_clock_s
        steps = np.diff(known, prepend=before)
        # A step forward is a pause, unless it is a late row from just before midnight.
        turns = np.select([steps < -DAY_S / 2, steps > DAY_S - HOUR_S], [1, -1])
        days = self._days_passed + np.cumsum(turns)
        self._last_clock_s, self._days_passed = known[-1], int(days[-1])
        clock[~np.isnan(clock)] = known + days * DAY_S
        return clock if self._is_elapsed else clock + midnight_s(start)


def by_offsets(seconds: Floats, offsets_s: Floats) -> list[Stamps]:
    """Wall-clock times in UTC where their offset is known. Where it is NaN, they stay local."""
    return [Stamps(seconds - offsets_s), Stamps(np.where(np.isnan(offsets_s), seconds, np.nan), local=True)]


def _within_hour_s(text: str) -> float:
    if not re.match(_MINUTES_AND_SECONDS, text):
        return np.nan
    return int(text[:2]) * 60 + float(text[3:].replace(",", "."))


def _clock_seconds(fields: dict[str, pa.ChunkedArray]) -> Floats:
    """Seconds since midnight, from the parts of times of day."""
    hour = each_distinct(fields["hour"], float)
    minute = each_distinct(fields["minute"], lambda text: float(text) if int(text) < 60 else np.nan)
    second = each_distinct(fields["second"], lambda text: float(re.sub("[,:]", ".", text or "0")))
    half_day = each_distinct(fields["half"], _hours_before_half_day)
    hour = np.where(np.isnan(half_day), hour, hour % 12 + half_day)
    return hour * HOUR_S + minute * 60 + np.where(second < 61, second, np.nan)


def _hours_before_half_day(am_or_pm: str) -> float:
    if not am_or_pm:
        return np.nan
    return 12 if am_or_pm[0] in "pP" else 0


def _seconds(stamps: pa.ChunkedArray) -> Floats:
    ticks = stamps.cast(pa.int64()).cast(pa.float64(), safe=False)
    return ticks.to_numpy() / PER_SECOND[stamps.type.unit]
