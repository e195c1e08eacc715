"""A table's times and dates, in any notation, as seconds since 1970."""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.schemas.text.dates import (
    STAMP,
    AmbiguousDate,
    DateOrder,
    date_readings,
    from_spreadsheet,
    settle_date_order,
    zone_offset_s,
)
from breathtalk.schemas.text.tables import column_key, column_unit
from breathtalk.tasks.ingest.cells import TIME, Cells, is_text, strings
from breathtalk.tasks.ingest.clock import MIN_RATE_HZ
from breathtalk.tasks.ingest.findings import Need
from breathtalk.tasks.ingest.source import Floats, Source
from breathtalk.tasks.ingest.stamps import (
    NEED_DATE,
    NEED_START,
    is_possible,
    spelt,
    start_in_settings,
    start_s,
)

Stamps = list[tuple[Floats, bool]]  # seconds, and whether they are local; NaN in the other kind's rows

_DAY_S = 86400
_PER_SECOND = {
    "s": 1.0,
    "ms": 1e3,
    "us": 1e6,
    "ns": 1e9,
    "min": 1 / 60,
    "s/256": 256.0,
}  # the last is Hexoskin's
_EPOCH_UNITS = ("s", "ms", "us", "ns")
_UNIT_NAMES = {
    "s": "s|secs?|seconds",
    "ms": "ms|msec|millis.*",
    "us": "[uµμ]s|micros.*",
    "ns": "ns",
    "min": "min.*",
    "s/256": "s/256",
}
_EXCEL_DAYS_TO_1970 = 25569
_ISO_TIME = r"^\d{4}-\d\d-\d\d[T ]\d\d"
_ZONED = r"[T ]\d\d.*(Z|[+-]\d\d(:?\d\d)?)$"
_COMPACT = r"^(\d{8})T(\d\d)(\d\d)(\d\d)"
MINUTES_AND_SECONDS = r"^\d\d:\d\d[.,]\d$"  # what Excel makes of a time with fractions of a second
_EARLIEST_LIKELY_S = 1.23e9  # late 2008. Counts from 1990 or 2000, taken for Unix time, fall before it
# Where counters start again: at a power of two, maybe written in a larger unit, or at midnight.
_MODULI = [size / per for size in 2.0 ** np.arange(8, 49) for per in (1, 1e3, 1e6)] + [864e2, 864e5, 864e8]
# Or at a round number, as do trials of one length that were joined.
_ROUND_MODULI = [*10.0 ** np.arange(13), *(size * per for size in (60, 3600) for per in (1, 1e3, 1e6))]
_NEED_ORDER = Need("date_order", "dmy or mdy", "day first, or month first", trial="dmy")
_DATE_IN_NAME = re.compile(r"(?<!\d)(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)")


class Times:
    """Converts block after block. The first blocks settle the notation for the rest."""

    def __init__(
        self, source: Source, cells: Cells, name: str, all_dates: Callable[[], Iterable[str]]
    ) -> None:
        self._source, self._cells, self._name = source, cells, name
        self._dates = Dates(source, all_dates)
        self._start = start_in_settings(source) or source.stated_start
        self._counter = _Counter(source)
        self.from_start = False  # whether the times proved to count from the start, rather than to be dates
        self._from_numbers: Callable[[Floats], Stamps] | None = None
        self._elapsed: bool | None = None  # whether h:m:s without a date counts from the start
        self._last_clock_s: float | None = None
        self._days_passed = 0

    def convert(self, column: pa.ChunkedArray, dates: pa.ChunkedArray | None) -> Stamps:
        if pa.types.is_timestamp(column.type):
            return self._unless_reset(_seconds(column), column.type.tz is None)
        if pa.types.is_duration(column.type):
            return self._after_start(_seconds(column))
        if is_text(column) or pa.types.is_time(column.type):
            column = strings(column)
            if _any_match(column, MINUTES_AND_SECONDS):
                return self._after_start(self._since_first_row(column))
            if _any_match(column, rf"\d:\d|{_COMPACT}"):
                self._cells.tally(TIME, column)
                return (dates is None and self._iso(column)) or self._spelt(column, dates)
        ticks = self._cells.numbers(TIME, column)
        self._from_numbers = self._from_numbers or self._numeric_notation(ticks[~np.isnan(ticks)])
        return self._from_numbers(ticks) if self._from_numbers else [(ticks, False)]

    @cached_property
    def _start_s(self) -> float:
        return start_s(self._source)

    def _after_start(self, seconds: Floats) -> Stamps:
        self.from_start = True
        return [(self._start_s + seconds, False)]

    def _since_first_row(self, column: pa.ChunkedArray) -> Floats:
        def convert(text: str) -> float:
            whole = re.match(MINUTES_AND_SECONDS, text)
            return int(text[:2]) * 60 + float(text[3:].replace(",", ".")) if whole else np.nan

        self._source.notes.say("Its times have only minutes and seconds, so the start dates its first row.")
        self._counter.modulus = 3600
        seconds = each_distinct(column, convert)
        self._cells.tally(TIME, column)
        self._cells.reject(TIME, column.filter(np.isnan(seconds)).to_pylist())
        return self._counter.unwrapped(seconds) - self._counter.first

    def _unless_reset(self, seconds: Floats, local: bool) -> Stamps:
        """A clock that was reset to 1970 counts from the start that the settings give."""
        if self._start and self._elapsed is None:
            self._elapsed = bool((np.abs(seconds) < 365 * _DAY_S).any() and not is_possible(seconds).any())
        return self._after_start(seconds) if self._elapsed else [(seconds, local)]

    def _numeric_notation(self, ticks: Floats) -> Callable[[Floats], Stamps] | None:
        """How to read numbers as times. None: nothing here is a date, but later rows may be."""
        if not len(ticks):
            return None
        unit, step = self._source.settings.time_unit, _typical_step(ticks)
        if unit == "excel" or (not unit and 0 < step < 2e-5 and is_possible(_from_excel(ticks)).any()):
            self._source.notes.say("Times were read as a spreadsheet's days since 1900.")
            return lambda ticks: [(_from_excel(ticks), True)]
        rates = [_PER_SECOND[name] for name in ([unit] if unit else _EPOCH_UNITS)]
        if not unit and self._unit_in_name() == "s/256":
            rates = [_PER_SECOND["s/256"]]
        offset_s = self._source.settings.clock_offset_s
        per = max(rates, key=lambda per: np.count_nonzero(is_possible(ticks / per + offset_s)))
        possible = is_possible(ticks / per + offset_s).any()
        # A counter of uptime passes through the epoch seconds of our time, in steps too slow for a signal.
        too_slow = step / per > 1 / MIN_RATE_HZ
        if possible and too_slow and not self._start and _PER_SECOND.get(self._unit_in_name(), 0) > per:
            raise self._source.lacks(f"`{self._name}` counts from a moment that it doesn't give", NEED_START)
        if possible and not (self._start and too_slow):
            self._doubt_epoch(float(np.median(ticks)) / per + offset_s)
            return lambda ticks: [(ticks / per, False)]
        if not self._start:
            return (lambda ticks: [(ticks / per, False)]) if unit else None
        per = _PER_SECOND[unit or self._relative_unit(step)]
        return lambda ticks: self._after_start(self._counter.unwrapped(ticks) / per)

    def _doubt_epoch(self, instant_s: float) -> None:
        settings = self._source.settings
        if instant_s < _EARLIEST_LIKELY_S and not (
            settings.time_unit or settings.start_marks == "first-sample"
        ):
            self._source.notes.warn(
                f"Its times were counted from 1970, which gives {spelt(instant_s)[:10]}. If they count from "
                "2000, set clock_offset_s = 946684800. If from another date, give `start`, with start_marks "
                '= "first-sample". If that date is right, set time_unit to confirm it.'
            )

    def _unit_in_name(self) -> str:
        """Empty if it has none."""
        written = column_unit(self._name) or column_key(self._name).rpartition("_")[2]
        return next((unit for unit, names in _UNIT_NAMES.items() if re.fullmatch(names, written)), "")

    def _relative_unit(self, step: float) -> str:
        if unit := self._unit_in_name():
            return unit
        if step > 1 / MIN_RATE_HZ:
            need = Need("time_unit", "ms" if step < 300 else "us", 'or "s", "ms", "us", "ns", "min"')
            raise self._source.lacks(f"its times go up in steps of {step:g}, too slow to be seconds", need)
        self._source.notes.say("Times were read as seconds from the start.")
        return "s"

    def _iso(self, column: pa.ChunkedArray) -> Stamps | None:
        if not _any_match(column, _ISO_TIME):
            return None
        zoned = _any_match(column, _ZONED)
        try:
            stamps = column.cast(pa.timestamp("ns", "UTC" if zoned else None))
        except pa.ArrowInvalid:
            return None
        return self._unless_reset(_seconds(stamps), not zoned)

    def _spelt(self, column: pa.ChunkedArray, dates: pa.ChunkedArray | None) -> Stamps:
        if _any_match(column, _COMPACT):
            column = pc.replace_substring_regex(column, _COMPACT, r"\1 \2:\3:\4")
        parts = pc.extract_regex(pc.replace_substring_regex(column, "[\xa0\u202f]", " "), STAMP)
        fields = {name: pc.struct_field(parts, name) for name in re.compile(STAMP).groupindex}
        clock = _clock_seconds(fields)
        dates = fields["date"] if dates is None else date_texts(dates)
        if _any_match(dates, r"\d"):
            seconds = each_distinct(dates, self._dates.midnight_s)
            seconds += np.where(clock <= _DAY_S + 1, clock, np.nan)
        else:
            seconds = self._without_dates(clock)
        self._cells.reject(TIME, column.filter(np.isnan(seconds)).to_pylist())
        offsets = each_distinct(fields["zone"], lambda zone: zone_offset_s(zone) if zone else np.nan)
        if self._elapsed or np.isnan(offsets).all():
            return self._unless_reset(seconds, True)
        return [(seconds - offsets, False), (np.where(np.isnan(offsets), seconds, np.nan), True)]

    def _without_dates(self, clock: Floats) -> Floats:
        """Times of day on the date that the settings give. A step back of over 12 hours is midnight."""
        known = clock[~np.isnan(clock)]
        if not len(known):
            return clock
        if not self._start:
            raise self._source.lacks("its times have no date", NEED_DATE)
        if self._elapsed is None:
            start = self._start
            self._elapsed = isinstance(start, datetime) and known[0] < 1 and bool(start.hour or start.minute)
        before = known[0] if self._last_clock_s is None else self._last_clock_s
        steps = np.diff(known, prepend=before)
        # A step forward is a pause, unless it is a late row from just before midnight.
        days = np.cumsum(np.where(steps < -_DAY_S / 2, 1, np.where(steps > _DAY_S - 3600, -1, 0)))
        self._last_clock_s, passed = known[-1], self._days_passed
        self._days_passed += int(days[-1])
        clock[~np.isnan(clock)] = known + (passed + days) * _DAY_S
        return clock if self._elapsed else clock + _midnight_s(self._start)


class _Counter:
    """A count of time that may overflow and start again. It sees the ticks in the file's order."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.modulus: float | None = None
        self.first = self._last = np.nan
        self._added = 0.0

    def unwrapped(self, ticks: Floats) -> Floats:
        known = ~np.isnan(ticks)
        if not known.any():
            return ticks
        if np.isnan(self.first):
            self.first = self._last = ticks[known][0]
        steps = np.diff(ticks[known], prepend=self._last)
        self._last = ticks[known][-1]
        self.modulus = self.modulus or self._find_modulus(steps, float(np.ptp(ticks[known])))
        if not self.modulus:
            return ticks
        # A step forward is a pause, unless it is a late row from just before the overflow.
        turns = np.select([steps < -self.modulus / 2, steps > 0.99 * self.modulus], [1, -1])
        added = np.zeros(len(ticks))
        added[known] = self._added + np.cumsum(turns) * self.modulus
        self._added = added[known][-1]
        return ticks + added

    def _find_modulus(self, steps: Floats, span: float) -> float | None:
        """A recording that merely begins again at zero is unlikely to do so from just below a modulus."""
        falls, rises = -steps[steps < 0], steps[steps > 0]
        if not 0 < len(falls) < len(rises):
            return None
        step = float(np.median(rises))
        known = _MODULI + _ROUND_MODULI if len(falls) > 1 else _MODULI
        fitting = [m for m in known if m > max(span, 4 * step) and 0 < m - falls.max() <= 5 * step]
        if not fitting:
            return None
        modulus = min(fitting, key=lambda m: abs(m - np.median(falls) - step))
        found = f"Its times start again after {modulus:,.10g}, and were unwrapped."
        if modulus in _MODULI:
            self._source.notes.say(f"{found} A pause longer than that can't be seen.")
        else:
            self._source.notes.warn(f"{found} If it is several recordings, save each as its own file.")
        return modulus


def _midnight_s(day: date) -> int:
    return (day.toordinal() - date(1970, 1, 1).toordinal()) * _DAY_S


def _clock_seconds(fields: dict[str, pa.ChunkedArray]) -> Floats:
    hour = each_distinct(fields["hour"], float)
    minute = each_distinct(fields["minute"], lambda text: float(text) if int(text) < 60 else np.nan)
    second = each_distinct(fields["second"], lambda text: float(re.sub("[,:]", ".", text or "0")))
    half = each_distinct(fields["half"], lambda text: (12 if text[0] in "pP" else 0) if text else np.nan)
    hour = np.where(np.isnan(half), hour, hour % 12 + half)
    return hour * 3600 + minute * 60 + np.where(second < 61, second, np.nan)


def _typical_step(ticks: Floats) -> float:
    """Over many rows, since neighbours may share a stamp."""
    rows = max(min(len(ticks) // 4, 200), 1)
    return float(np.median(np.abs(ticks[rows:] - ticks[:-rows]))) / rows if len(ticks) > rows else 0.0


def _from_excel(days: Floats) -> Floats:
    return np.round((days - _EXCEL_DAYS_TO_1970) * _DAY_S, 4)


def _any_match(column: pa.ChunkedArray, pattern: str) -> bool:
    column = column.drop_null() if column.null_count else column
    sample = column.take(np.arange(0, len(column), len(column) // 64 + 1))
    return bool(pc.any(pc.match_substring_regex(sample, pattern)).as_py())


def _seconds(stamps: pa.ChunkedArray) -> Floats:
    ticks = stamps.cast(pa.int64()).cast(pa.float64(), safe=False)
    return ticks.to_numpy() / _PER_SECOND[stamps.type.unit]


class Dates:
    """`all_dates` reads through the whole file, so it is asked only when a date leaves the order open."""

    def __init__(self, source: Source, all_dates: Callable[[], Iterable[str]]) -> None:
        self._source, self._all_dates = source, all_dates
        self._order: DateOrder | None = source.settings.date_order

    def midnight_s(self, text: str) -> float:
        readings = date_readings(from_spreadsheet(text))
        if self._order is None and len(readings) == 1:
            (self._order,) = readings
        elif self._order is None and len(set(readings.values())) > 1:
            self._order = self._settle({text for text in self._all_dates() if date_readings(text)})
            self._source.notes.say(f"Dates such as {text} were read as {readings.get(self._order)}.")
        day = readings.get(self._order) if self._order else next(iter(readings.values()), None)
        return _midnight_s(day) if day else np.nan

    def _settle(self, texts: set[str]) -> DateOrder:
        try:
            return settle_date_order(texts)
        except AmbiguousDate as doubt:
            if order := self._by_other_signs(texts) or self._source.device.date_order:
                return order
            raise self._source.lacks(f"the order of its dates is open: {doubt}", _NEED_ORDER) from None

    def _by_other_signs(self, texts: set[str]) -> DateOrder | None:
        """The one order in which it begins on a date in its name or settings, or runs from day to day."""
        readings = [date_readings(text) for text in texts]
        orders = [order for order in readings[0] if all(order in found for found in readings)]
        days = {order: sorted({found[order] for found in readings}) for order in orders}
        named = {"-".join(parts) for parts in _DATE_IN_NAME.findall(self._source.name.name)}
        if start := start_in_settings(self._source):
            named.add(f"{start:%Y-%m-%d}")
        by_name = [order for order in orders if days[order][0].isoformat() in named]
        daily = [order for order, d in days.items() if len(d) > 1 and (d[-1] - d[0]).days == len(d) - 1]
        return next((fitting[0] for fitting in (by_name, daily) if len(fitting) == 1), None)


def date_texts(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Each cell without its time of day, if it has one."""
    column = strings(column)
    return pc.coalesce(pc.struct_field(pc.extract_regex(column, STAMP), "date"), column)


def each_distinct(texts: pa.ChunkedArray, convert: Callable[[str], float]) -> Floats:
    """Python converts each distinct text once. A null becomes NaN."""
    coded = texts.combine_chunks().dictionary_encode()
    values = np.array([*map(convert, coded.dictionary.to_pylist()), np.nan], float)
    return values[coded.indices.fill_null(-1).to_numpy()]
