"""From the start or the times that a file states to instants in UTC."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.signals import RESPIRATION
from breathtalk.schemas.text.dates import start_in_name
from breathtalk.tasks.ingest.findings import Need
from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.source import Block, Floats, Source

_OR_NAME = 'or, if its name holds that, start_in_name = "%Y%m%d_%H%M%S", or "%s" for seconds since 1970'
NEED_START = Need("start", "YYYY-MM-DD HH:MM:SS", f"when it began; {_OR_NAME}", trial="2000-01-01 00:00:00")
NEED_DATE = Need("start", "YYYY-MM-DD", 'the day it began; or start_in_name = "%Y%m%d"', trial="2000-01-01")
# Fixed, not "until today": results must not depend on when they are computed.
FIRST_YEAR, LAST_YEAR = 1990, 2099
_EARLIEST_S = datetime(FIRST_YEAR, 1, 1, tzinfo=UTC).timestamp()
_LATEST_S = datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC).timestamp()
_EPOCH = datetime(1970, 1, 1)
FAR_DAYS = 7  # a longer step within a file is doubted
_MOST_STEPS_BACK = 3  # warned of
_SET_BACK_S = 60  # a longer step back within the repeated hour is the clock being changed


def start_in_settings(source: Source) -> datetime | date | None:
    """The start that `start` or `start_in_name` gives, if either does."""
    layout = source.settings.start_in_name
    if layout is None:
        return source.settings.start
    names = source.context.relative_path.split("/")
    for name in (names[-1], *("/".join(names[first:]) for first in reversed(range(len(names) - 1)))):
        if start := start_in_name(name, layout):
            return start
    raise source.error(f"its name holds no time like {layout!r}. Correct start_in_name, or its pattern.")


def start_s(source: Source, stated: datetime | time | None = None) -> float:
    """When a recording began, in seconds since 1970 UTC. The settings outrank what its file states.

    A file may state only the time of day, and the settings only the date.
    """
    stated = stated or source.stated_start
    start = start_in_settings(source) or stated
    if isinstance(start, time):
        raise source.lacks(f"it began at {start:%H:%M:%S}, but doesn't say on which day", NEED_DATE)
    if start and stated and not isinstance(start, datetime):
        if isinstance(stated, datetime) and stated.tzinfo:  # the date is a local one, and UTC's may differ
            stated = stated.astimezone(source.zone_at(datetime.combine(start, time(12))))
        start = datetime.combine(start, stated.timetz() if isinstance(stated, datetime) else stated)
    if not isinstance(start, datetime):
        unsaid = "at what time of day" if start else "when"
        raise source.lacks(f"it doesn't say {unsaid} it began", NEED_START)
    if isinstance(stated, datetime) and start != stated:
        source.notes.say(f"The settings replace its own start, {stated:%Y-%m-%d %H:%M:%S}.")
    if start.tzinfo is None:
        start = start.replace(tzinfo=source.zone_at(start))
        source.notes.say(f"Its start, {start:%Y-%m-%d %H:%M:%S}, was read as {start.tzinfo}.")
        if start.utcoffset() != start.replace(fold=1).utcoffset():
            source.notes.warn(
                "The clocks changed in that hour; the earlier offset was taken. `start` can give one."
            )
    return start.timestamp()


def checked_rate(source: Source, stated_hz: float | None) -> float:
    """The rate of samples that have no times. The settings outrank what the file states."""
    rate_hz = source.settings.rate_hz or stated_hz
    if not rate_hz:
        need = Need("rate_hz", "RATE", "samples a second; or name the column in columns.time", trial=25)
        raise source.lacks("it has no column of times, and no rate", need)
    if stated_hz and rate_hz != stated_hz:
        source.notes.say(f"The settings replace its own rate, {stated_hz:.5g} Hz, by {rate_hz:.5g}.")
    return within_limit(source, rate_hz)


def checked_rates(source: Source, stated_hz: dict[str, float]) -> dict[str, float]:
    """For channels with rates of their own. The settings give the belt's, and the others keep in step."""
    leading_hz = stated_hz.get(RESPIRATION) or max(stated_hz.values())
    rate_hz = checked_rate(source, leading_hz)
    return {
        role: within_limit(source, rate_hz if hz == leading_hz else hz * (rate_hz / leading_hz))
        for role, hz in stated_hz.items()
    }


def within_limit(source: Source, rate_hz: float) -> float:
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise source.error(
            f"its rate is {rate_hz:,g} Hz, and the limit {MAX_RATE_HZ:,}. Export it at a lower one."
        )
    return rate_hz


def counted(parts: Iterable[dict[str, Floats]], first_s: float, rate_hz: float) -> Iterator[Block]:
    """Blocks for consecutive samples at a steady rate."""
    done = 0
    for channels in parts:
        count = len(next(iter(channels.values())))
        yield Block(first_s + np.arange(done, done + count) / rate_hz, channels)
        done += count


def is_possible(times: Floats) -> NDArray[np.bool_]:
    return (times >= _EARLIEST_S) & (times < _LATEST_S)


def in_utc(blocks: Iterable[Block], source: Source) -> Iterator[Block]:
    """Leave out impossible dates, convert wall-clock times, and correct the clock."""
    offset_s = source.settings.clock_offset_s
    # A clock that is minutes off changes to summer time by its own reading; one that is days off doesn't.
    before, after = (offset_s, 0.0) if abs(offset_s) >= 86400 else (0.0, offset_s)
    wall_clock = _WallClock(source)
    for block in _with_possible_dates((block.later(before) for block in blocks), source):
        yield (wall_clock.convert(block) if block.local else block).later(after)
    for block in wall_clock.repeated_hours():
        yield block.later(after)
    wall_clock.warn_of_steps_back()


def _with_possible_dates(blocks: Iterable[Block], source: Source) -> Iterator[Block]:
    example, any_possible = None, False
    for block in blocks:
        possible = is_possible(block.times)
        if not possible.all():
            example = example or spelt(block.times[~possible][0])
            what = f"Rows left out for an impossible date, such as {example}"
            source.notes.count_lost(
                what, ~possible, "If the clock was reset, save them apart with a `start`."
            )
            block = block.select(possible)
        if len(block.times):
            any_possible = True
            yield block
    if example and not any_possible:
        raise source.lacks(
            f"none of its times is a date from {FIRST_YEAR} to {LAST_YEAR}; the first is {example}. "
            "They count from the recording's start, or the clock was reset",
            NEED_START,
        )


def spelt(seconds: float) -> str:
    """Seconds since 1970 as a date and time, for a message."""
    try:
        return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}"
    except OverflowError:
        return f"{seconds:g}"


@dataclass
class _RepeatedHour:
    """Rows stamped in the hour that the clock shows twice, in the file's order."""

    offsets: tuple[float, float]  # from UTC, on the first pass and on the second
    blocks: list[Block] = field(default_factory=list)


class _WallClock:
    """Converts local times. Rows in a repeated hour wait until the whole file has been seen."""

    def __init__(self, source: Source) -> None:
        self._source, self._notes = source, source.notes
        self._waiting: dict[tuple[int, tuple[str, ...]], _RepeatedHour] = {}
        self._latest: dict[tuple[str, ...], Floats] = {}  # the last row's time
        self._steps_back: list[tuple[tuple[str, ...], float, float]] = []  # channels, from and to
        self._rows_per_minute: dict[tuple[str, ...], Counter[int]] = defaultdict(Counter)

    def convert(self, block: Block) -> Block:
        self._find_steps_back(block)
        first, second = self._offsets(block)
        remedy = "If the device's clock keeps no summer time, give its `timezone`, such as Etc/GMT-1."
        self._notes.count_lost(
            "Rows left out for a time that the clock skips in spring", first < second, remedy
        )
        repeated = first > second
        days = np.floor(block.times / 86400)
        for day in np.unique(days[repeated]):
            rows = np.flatnonzero(repeated & (days == day))
            hour = _RepeatedHour((first[rows[0]], second[rows[0]]))
            hour = self._waiting.setdefault((int(day), tuple(block.channels)), hour)
            hour.blocks.append(block.select(rows))
        converted = Block(block.times - first, block.channels)
        return converted if (first == second).all() else converted.select(first == second)

    def _find_steps_back(self, block: Block) -> None:
        group = tuple(block.channels)
        times = np.r_[self._latest.get(group, ()), block.times]
        self._latest[group] = times[-1:]
        steps = np.diff(times)
        if np.count_nonzero(steps < 0) > 3 + len(steps) / 100:  # shuffled, or newest first
            return
        for row in np.flatnonzero((steps < -_SET_BACK_S) & (steps >= -FAR_DAYS * 86400)):
            minute = int(times[row + 1] // 60)
            if self._offset(minute, 0) <= self._offset(minute, 1):  # else it is the autumn change
                self._steps_back.append((group, times[row], times[row + 1]))

    def warn_of_steps_back(self) -> None:
        """Rows that fill all of a step came late, or repeat a time, which `ordering` judges by the values."""
        unfilled = (
            (before, after)
            for group, before, after in self._steps_back
            if not all(self._rows_per_minute[group][m] for m in range(int(after // 60), int(before // 60)))
        )
        for before, after in islice(unfilled, _MOST_STEPS_BACK):
            self._notes.warn(
                f"Its clock steps back from {spelt(before)} to {spelt(after)}, and the rows were placed "
                "by their times. If the clock was changed, split the file there, and give one part a "
                "`timezone` or `clock_offset_s`. If its parts were only joined out of order, sort it."
            )

    def repeated_hours(self) -> Iterator[Block]:
        for (_, channels), hour in self._waiting.items():
            rows = Block.joined(hour.blocks)
            times = rows.times
            second_from = self._start_of_second_pass(times, self._rows_per_minute[channels])
            if second_from is None:
                unclear = "Rows left out of the repeated autumn hour, their order unclear"
                self._notes.count_lost(unclear, len(times), "Export times with their zone.")
                continue
            offsets = np.where(np.arange(len(times)) < second_from, *hour.offsets)
            yield Block(times - offsets, rows.channels)

    def _start_of_second_pass(self, times: Floats, rows_per_minute: Counter[int]) -> int | None:
        set_back = np.flatnonzero(np.diff(times) < -_SET_BACK_S)
        if len(set_back):
            return int(set_back[0]) + 1 if len(set_back) == 1 else None
        first, last = int(times.min() // 60), int(times.max() // 60)
        before, after = rows_per_minute[first - 1], rows_per_minute[last + 1]
        outside = max(rows_per_minute[minute] for minute in (first - 2, first - 1, last + 1, last + 2))
        if before and after and max(rows_per_minute[first], rows_per_minute[last]) > 1.7 * outside:
            return None  # sorted by local time, so that both passes are interleaved
        if bool(before) == bool(after):
            self._notes.warn(
                "Times in the repeated autumn hour were read as its first pass, which the file leaves "
                "open. If they are its second, that time is misplaced or lost: export times with their zone."
            )
        return 0 if after and not before else len(times)

    def _offsets(self, block: Block) -> tuple[Floats, Floats]:
        """Each row's offset from UTC, before and after any change of the clock at that time."""
        minutes = np.floor(block.times / 60).astype(np.int64)
        starts = np.flatnonzero(np.diff(minutes, prepend=-1))
        lengths = np.diff(starts, append=len(minutes))
        distinct, which = np.unique(minutes[starts], return_inverse=True)
        seen = self._rows_per_minute[tuple(block.channels)]
        for minute, rows in zip(distinct.tolist(), np.bincount(which, lengths).tolist(), strict=True):
            seen[minute] += int(rows)
        first, second = (np.array([self._offset(m, fold) for m in distinct.tolist()]) for fold in (0, 1))
        return np.repeat(first[which], lengths), np.repeat(second[which], lengths)

    def _offset(self, minute: int, fold: int) -> float:
        reading = (_EPOCH + timedelta(minutes=minute)).replace(fold=fold)
        zone = self._source.zone_at(reading)
        self._notes.say(f"Times without a zone were read as {zone}.")
        offset = zone.utcoffset(reading)
        return offset.total_seconds() if offset else 0.0
