"""A table's times beside the start in its settings: which of the two to believe, and when to doubt."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import chain

import numpy as np

from breathtalk.schemas.findings.about_reading import (
    COUNTED_ROWS_DRIFT,
    ROWS_BEFORE_START,
    TIMES_FAR_FROM_START,
)
from breathtalk.tasks.ingest.blocks import Block, Floats
from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.time.clock import MAX_PACKET_S, MIN_RATE_HZ
from breathtalk.tasks.ingest.time.ordering import packets
from breathtalk.tasks.ingest.time.starts import DAY_S, is_possible, spelt, start_in_settings, start_s, zone_at
from breathtalk.tasks.ingest.wanted import WantedSetting

_NEAR_ZERO_S = 60
_NEAR_START_S = 3600  # a name may hold only the hour
_LEAST_RUINED_ROWS = 2000  # under one stamp. At a high rate, fewer may be one packet
WANTED_RATE_AND_START = WantedSetting(
    "rate_hz", "RATE", "samples a second, and `start`; or export it again with its full times", stand_in=25
)
_WANTED_MARK = WantedSetting(
    "start_marks", "first-sample", 'if the start is when the first sample was taken; else "time-zero"'
)


def beside_start(
    first: Block,
    later: Iterator[Block],
    source: SourceFile,
    remarks: Remarks,
    *,
    stated_start: datetime | None,
    from_start: bool,
) -> Iterator[Block]:
    """The blocks as stamped, unless the settings date their first sample or the stamps are ruined.

    Args:
        first: The table's first block, by which its stamps are judged.
        later: Its other blocks.
        source: The file.
        remarks: Told of a choice or a doubt.
        stated_start: The start that a sidecar gives.
        from_start: Whether the stamps were counted from the start, rather than being dates.
    """
    blocks, settings = chain([first], later), source.settings

    def began_s() -> float:
        return start_s(source, stated_start, remarks, first.stated_zone)

    if _are_ruined(first.times, settings.rate_hz):
        if not settings.rate_hz:
            cause = "many rows have the same time, as when a clock sticks or a spreadsheet rounds the times"
            raise source.lacks(cause, WANTED_RATE_AND_START)
        return _recounted(blocks, began_s(), settings.rate_hz, _resolution_s(first.times), remarks)
    if settings.start_marks == "first-sample":
        return _moved(blocks, _first_stamp(first.times), began_s(), remarks)
    if start_in_settings(source) and not settings.start_marks and is_possible(first.times).any():
        cause = _uptime_doubt(first, began_s()) if from_start else _date_doubt(first, source)
        if cause:
            remarks.warn(TIMES_FAR_FROM_START.found(cause, source.advice(_WANTED_MARK)), _WANTED_MARK)
    return blocks


def _are_ruined(stamps: Floats, rate_hz: float | None) -> bool:
    """Spreadsheets drop the seconds, or round an epoch time to 1.74108E+12."""
    starts, sizes = packets(stamps)
    if rate_hz and _barely_run(stamps):
        return True
    if len(starts) > len(stamps) / MAX_PACKET_S:
        return False
    if len(starts) == 1:
        return len(stamps) > (MAX_PACKET_S * rate_hz if rate_hz else _LEAST_RUINED_ROWS)
    resolution_s = _resolution_s(stamps)
    is_fast_enough = sizes.max() > MIN_RATE_HZ * min(resolution_s, 60)
    return resolution_s > MAX_PACKET_S and bool(is_fast_enough)


def _barely_run(stamps: Floats) -> bool:
    """Whether they hardly move, as do a spreadsheet's day numbers that were rounded and taken for seconds."""
    return len(stamps) > _LEAST_RUINED_ROWS and float(np.ptp(stamps)) * 2 * MAX_RATE_HZ < len(stamps)


def _resolution_s(stamps: Floats) -> float:
    steps = np.diff(np.unique(stamps))
    return float(steps.min()) if len(steps) and not _barely_run(stamps) else np.inf


def _recounted(
    blocks: Iterator[Block], first_s: float, rate_hz: float, resolution_s: float, remarks: Remarks
) -> Iterator[Block]:
    """Rows counted from the start. What is left of the stamps can still show that rows are missing."""
    remarks.note("Its times are too coarse to use, so its rows were counted from the start at rate_hz.")
    done, least, most = 0, np.inf, -np.inf
    for block in blocks:
        elapsed = (done + np.arange(len(block.times))) / rate_hz
        done += len(elapsed)
        ahead = block.times - elapsed
        least, most = min(least, ahead.min()), max(most, ahead.max())
        yield Block(first_s + elapsed, block.channels)
    allowed_s = 1.1 * resolution_s + 0.001 * done / rate_hz
    if most - least > allowed_s:
        cause = (
            f"Counted at {rate_hz:g} Hz, its rows drift about {most - least - resolution_s:,.0f} s from what "
            "is left of their times."
        )
        remarks.warn(COUNTED_ROWS_DRIFT.found(cause))


def _moved(blocks: Iterator[Block], stamp_s: float, first_s: float, remarks: Remarks) -> Iterator[Block]:
    """The rows moved in time, so that the one stamped `stamp_s` is at `first_s`."""
    remarks.note("The start dates its first sample.")
    shift_s, earliest_s = first_s - stamp_s, first_s
    for block in blocks:
        earliest_s = min(earliest_s, block.times.min() + shift_s)
        yield Block(block.times + shift_s, block.channels)
    if earliest_s < first_s - _NEAR_ZERO_S:
        remarks.warn(ROWS_BEFORE_START.found("Later rows have earlier times than its first sample."))


def _first_stamp(stamps: Floats) -> float:
    """The earliest that has another close behind it. A stray zero would otherwise move the whole file."""
    distinct = np.unique(stamps)
    followed = distinct[:-1][np.diff(distinct) <= MAX_PACKET_S]
    return float(followed[0] if len(followed) else distinct[0])


def _uptime_doubt(first: Block, began_s: float) -> str:
    """What is odd about times that count from the start. Empty if nothing is."""
    late_s = _first_stamp(first.times) - began_s
    if abs(late_s) <= _NEAR_ZERO_S:
        return ""
    return f"Its first sample lies {_duration(late_s)} from the start, as if its times were uptime."


def _date_doubt(first: Block, source: SourceFile) -> str:
    """What is odd about dates beside the start in the settings. Empty if nothing is."""
    start = start_in_settings(source)
    assert start
    most_late_s = _NEAR_START_S
    if not isinstance(start, datetime):
        start, most_late_s = datetime.combine(start, time(0)), DAY_S + _NEAR_START_S
    zone = zone_at(source, start, first.stated_zone)
    zoned = start if start.tzinfo else start.replace(tzinfo=zone)
    given_s = zoned.timestamp()
    if first.local:
        given_s += (zoned.astimezone(zone).utcoffset() or timedelta(0)).total_seconds()
    first_s = _first_stamp(first.times)
    # The start may be by the device's clock, or by the corrected one.
    late_s = min(first_s - given_s, first_s + source.settings.clock_offset_s - given_s, key=abs)
    if -_NEAR_START_S < late_s < most_late_s:
        return ""
    return (
        f"Its own times were followed, though the first, {spelt(first_s)}, lies {_duration(late_s)} from "
        "the start in the settings."
    )


def _duration(seconds: float) -> str:
    minutes = abs(seconds) / 60
    if minutes < 120:
        return f"{minutes:.0f} min"
    if minutes < 48 * 60:
        return f"{minutes / 60:.1f} hours"
    return f"{minutes / 1440:,.0f} days"
