"""From the times that a file states to instants in UTC."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import islice

import numpy as np

from breathtalk.schemas.findings.about_reading import (
    CLOCK_STEPS_BACK,
    DATES_IMPOSSIBLE,
    HOUR_REPEATED,
    HOUR_SKIPPED,
)
from breathtalk.tasks.ingest.blocks import Block, Floats, Group
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.time.starts import (
    DAY_S,
    EPOCH,
    FAR_DAYS,
    FIRST_YEAR,
    LAST_YEAR,
    WANTED_START,
    is_possible,
    spelt,
    zone_at,
)

_MOST_STEPS_BACK = 3  # warned of
_SET_BACK_S = 60  # a longer step back within the repeated hour is the clock being changed
_TWICE_THE_ROWS = 1.7


def in_utc(blocks: Iterable[Block], source: SourceFile, remarks: Remarks) -> Iterator[Block]:
    """Leave out impossible dates, convert wall-clock times, and correct the clock by `clock_offset_s`."""
    offset_s = source.settings.clock_offset_s
    # A clock that is minutes off changes to summer time by its own reading; one that is days off doesn't.
    before_s, after_s = (offset_s, 0.0) if abs(offset_s) >= DAY_S else (0.0, offset_s)
    wall_clock = _WallClock(source, remarks)
    for block in _with_possible_dates((block.later(before_s) for block in blocks), source, remarks):
        converted = wall_clock.convert(block) if block.local else block
        yield converted.later(after_s)
    for block in wall_clock.repeated_hours():
        yield block.later(after_s)
    wall_clock.warn_of_steps_back()


def _with_possible_dates(blocks: Iterable[Block], source: SourceFile, remarks: Remarks) -> Iterator[Block]:
    example, any_possible = None, False
    for block in blocks:
        possible = is_possible(block.times)
        if not possible.all():
            example = example or spelt(block.times[~possible][0])
            what = f"Rows left out for an impossible date, such as {example}"
            remarks.count_lost(DATES_IMPOSSIBLE, what, ~possible)
            block = block.select(possible)
        if len(block.times):
            any_possible = True
            yield block
    if example and not any_possible:
        raise source.lacks(
            f"none of its times is a date from {FIRST_YEAR} to {LAST_YEAR}; the first is {example}. "
            "They count from the recording's start, or the clock was reset",
            WANTED_START,
        )


@dataclass
class _RepeatedHour:
    """Rows stamped in the hour that the clock shows twice, in the file's order."""

    offsets: tuple[float, float]  # from UTC, on the first pass and on the second
    blocks: list[Block] = field(default_factory=list)


@dataclass(frozen=True)
class _StepBack:
    """Two neighbouring rows of which the second has a much earlier reading."""

    group: Group
    from_s: float
    to_s: float


class _WallClock:
    """Converts local times. Rows in a repeated hour wait until the whole file has been seen."""

    def __init__(self, source: SourceFile, remarks: Remarks) -> None:
        self._source = source
        self._remarks = remarks
        self._waiting: dict[tuple[int, Group], _RepeatedHour] = {}  # by day
        self._latest: dict[Group, Floats] = {}  # the last row's time
        self._steps_back: list[_StepBack] = []
        self._rows_per_minute: dict[Group, Counter[int]] = defaultdict(Counter)

    def convert(self, block: Block) -> Block:
        """The block in UTC, without the rows that are skipped or must wait."""
        self._find_steps_back(block)
        first, second = self._offsets(block)
        what = "Rows left out for a time that the clock skips in spring"
        self._remarks.count_lost(HOUR_SKIPPED, what, first < second)
        repeated = first > second
        days = np.floor(block.times / DAY_S)
        for day in np.unique(days[repeated]):
            rows = np.flatnonzero(repeated & (days == day))
            new_hour = _RepeatedHour((first[rows[0]], second[rows[0]]))
            hour = self._waiting.setdefault((int(day), block.group), new_hour)
            hour.blocks.append(block.select(rows))
        converted = replace(block, times=block.times - first, local=False)
        plain = first == second
        return converted if plain.all() else converted.select(plain)

    def repeated_hours(self) -> Iterator[Block]:
        """After the last block, the rows that waited."""
        for (_, group), hour in self._waiting.items():
            rows = Block.joined(hour.blocks)
            second_from = self._start_of_second_pass(rows.times, self._rows_per_minute[group])
            if second_from is None:
                what = "Rows left out of the repeated autumn hour, their order unclear"
                self._remarks.count_lost(HOUR_REPEATED, what, len(rows.times))
                continue
            offsets = np.where(np.arange(len(rows.times)) < second_from, *hour.offsets)
            yield replace(rows, times=rows.times - offsets, local=False)

    def warn_of_steps_back(self) -> None:
        """After the last block, tell of the steps that other rows don't explain."""
        unexplained = (step for step in self._steps_back if not self._is_filled(step))
        for step in islice(unexplained, _MOST_STEPS_BACK):
            cause = (
                f"Its clock steps back from {spelt(step.from_s)} to {spelt(step.to_s)}, and the rows were "
                "placed by their times."
            )
            self._remarks.warn(CLOCK_STEPS_BACK.found(cause))

    def _is_filled(self, step: _StepBack) -> bool:
        """Rows that fill all of a step came late, or repeat a time, which `ordering` judges by the values."""
        rows = self._rows_per_minute[step.group]
        return all(rows[minute] for minute in range(int(step.to_s // 60), int(step.from_s // 60)))

    def _find_steps_back(self, block: Block) -> None:
        times = np.r_[self._latest.get(block.group, ()), block.times]
        self._latest[block.group] = times[-1:]
        steps = np.diff(times)
        if np.count_nonzero(steps < 0) > 3 + len(steps) / 100:  # shuffled, or newest first
            return
        for row in np.flatnonzero((steps < -_SET_BACK_S) & (steps >= -FAR_DAYS * DAY_S)):
            first, second = self._offsets_at(int(times[row + 1] // 60), block.stated_zone)
            is_autumn_change = first > second
            if not is_autumn_change:
                self._steps_back.append(_StepBack(block.group, times[row], times[row + 1]))

    def _start_of_second_pass(self, times: Floats, rows_per_minute: Counter[int]) -> int | None:
        """The first of a repeated hour's rows that came after the change. None if that can't be told."""
        set_back = np.flatnonzero(np.diff(times) < -_SET_BACK_S)
        if len(set_back):
            return int(set_back[0]) + 1 if len(set_back) == 1 else None
        first, last = int(times.min() // 60), int(times.max() // 60)
        has_before, has_after = bool(rows_per_minute[first - 1]), bool(rows_per_minute[last + 1])
        inside = max(rows_per_minute[first], rows_per_minute[last])
        outside = max(rows_per_minute[minute] for minute in (first - 2, first - 1, last + 1, last + 2))
        if has_before and has_after and inside > _TWICE_THE_ROWS * outside:
            return None  # sorted by local time, so that both passes are interleaved
        if has_before == has_after:
            cause = (
                "Times in the repeated autumn hour were read as its first pass, which the file leaves open."
            )
            remedy = "If they are its second, that time is misplaced or lost: export times with their zone."
            self._remarks.warn(HOUR_REPEATED.found(cause, remedy))
        return 0 if has_after and not has_before else len(times)

    def _offsets(self, block: Block) -> tuple[Floats, Floats]:
        """Each row's offset from UTC, before and after any change of the clock at that time."""
        minutes = np.floor(block.times / 60).astype(np.int64)
        starts = np.flatnonzero(np.diff(minutes, prepend=-1))  # of the runs of rows in one minute
        lengths = np.diff(starts, append=len(minutes))
        distinct, minute_of_run = np.unique(minutes[starts], return_inverse=True)
        rows = np.bincount(minute_of_run, lengths).astype(int)
        self._rows_per_minute[block.group].update(dict(zip(distinct.tolist(), rows.tolist(), strict=True)))
        offsets = np.array([self._offsets_at(minute, block.stated_zone) for minute in distinct.tolist()])
        first, second = offsets[minute_of_run].T
        return np.repeat(first, lengths), np.repeat(second, lengths)

    def _offsets_at(self, minute: int, stated_zone: str | None) -> list[float]:
        """The offsets of a reading on the clock's first pass and on its second."""
        offsets = []
        for fold in (0, 1):
            reading = (EPOCH + timedelta(minutes=minute)).replace(fold=fold)
            zone = zone_at(self._source, reading, stated_zone)
            self._remarks.note(f"Times without a zone were read as {zone}.")
            offsets.append((zone.utcoffset(reading) or timedelta(0)).total_seconds())
        return offsets
