"""A table's times beside the start in its settings: which of the two to believe, and when to doubt."""

from collections.abc import Iterator
from datetime import datetime
from itertools import chain

import numpy as np

from breathtalk.tasks.ingest.clock import MAX_PACKET_S, MIN_RATE_HZ
from breathtalk.tasks.ingest.findings import Need
from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.ordering import packets
from breathtalk.tasks.ingest.source import Block, Floats, Source
from breathtalk.tasks.ingest.stamps import is_possible, spelt, start_in_settings, start_s
from breathtalk.tasks.ingest.times import Times

_NEAR_ZERO_S = 60
_NEAR_START_S = 3600  # a name may hold only the hour
_LEAST_RUINED_ROWS = 2000  # under one stamp. At a high rate, fewer may be one packet
NEED_RATE = Need(
    "rate_hz", "RATE", "samples a second, and `start`; or export it again with its full times", trial=25
)
_NEED_MARK = Need(
    "start_marks", "first-sample", 'if the start is when the first sample was taken; else "time-zero"'
)


def beside_start(blocks: Iterator[Block], times: Times, source: Source) -> Iterator[Block]:
    """The blocks as stamped, unless the settings date their first sample or the stamps are ruined."""
    first = next(blocks, None)
    if first is None:
        return
    blocks = chain([first], blocks)
    if _are_ruined(first.times, source):
        yield from _recounted(blocks, first.times, source)
    elif source.settings.start_marks == "first-sample":
        yield from _moved(blocks, first, source)
    else:
        _doubt_start(first, times.from_start, source)
        yield from blocks


def _are_ruined(stamps: Floats, source: Source) -> bool:
    """Spreadsheets drop the seconds, or round an epoch time to 1.74108E+12."""
    starts, sizes = packets(stamps)
    if source.settings.rate_hz and _barely_run(stamps):
        return True
    if len(starts) > len(stamps) / MAX_PACKET_S:
        return False
    if len(starts) == 1:
        rate_hz = source.settings.rate_hz
        return len(stamps) > (MAX_PACKET_S * rate_hz if rate_hz else _LEAST_RUINED_ROWS)
    resolution_s = _resolution_s(stamps)
    return resolution_s > MAX_PACKET_S and bool(sizes.max() > MIN_RATE_HZ * min(resolution_s, 60))


def _barely_run(stamps: Floats) -> bool:
    """As do a spreadsheet's day numbers that were rounded, and so taken for seconds."""
    return len(stamps) > _LEAST_RUINED_ROWS and float(np.ptp(stamps)) * 2 * MAX_RATE_HZ < len(stamps)


def _resolution_s(stamps: Floats) -> float:
    steps = np.diff(np.unique(stamps))
    return float(steps.min()) if len(steps) and not _barely_run(stamps) else np.inf


def _recounted(blocks: Iterator[Block], opening: Floats, source: Source) -> Iterator[Block]:
    """Rows counted from the start. What is left of the stamps can still show that rows are missing."""
    rate_hz, resolution_s = source.settings.rate_hz, _resolution_s(opening)
    if not rate_hz:
        cause = "many rows have the same time, as when a clock sticks or a spreadsheet rounds the times"
        raise source.lacks(cause, NEED_RATE)
    first_s = start_s(source)
    source.notes.say("Its times are too coarse to use, so its rows were counted from the start at rate_hz.")
    done, least, most = 0, np.inf, -np.inf
    for block in blocks:
        elapsed = (done + np.arange(len(block.times))) / rate_hz
        done += len(elapsed)
        ahead = block.times - elapsed
        least, most = min(least, ahead.min()), max(most, ahead.max())
        yield Block(first_s + elapsed, block.channels)
    if most - least > 1.1 * resolution_s + 0.001 * done / rate_hz:
        source.notes.warn(
            f"Counted at {rate_hz:g} Hz, its rows drift about {most - least - resolution_s:,.0f} s from what "
            "is left of their times. Check rate_hz. If the recording has pauses, split the file at them, or "
            "export it again with its full times."
        )


def _moved(blocks: Iterator[Block], first: Block, source: Source) -> Iterator[Block]:
    first_s = start_s(source)
    shift_s, earliest_s = first_s - _first_stamp(first.times), first_s
    source.notes.say("The start dates its first sample.")
    for block in blocks:
        earliest_s = min(earliest_s, block.times.min() + shift_s)
        yield Block(block.times + shift_s, block.channels)
    if earliest_s < first_s - _NEAR_ZERO_S:
        source.notes.warn("Later rows have earlier times than its first sample. Sort it, or split it there.")


def _first_stamp(stamps: Floats) -> float:
    """The earliest that has another close behind it. A stray zero would otherwise move the whole file."""
    distinct = np.unique(stamps)
    followed = distinct[:-1][np.diff(distinct) <= MAX_PACKET_S]
    return float(followed[0] if len(followed) else distinct[0])


def _doubt_start(first: Block, from_start: bool, source: Source) -> None:
    start, settings = start_in_settings(source), source.settings
    if start is None or settings.start_marks or not is_possible(first.times).any():
        return
    first_s = _first_stamp(first.times)
    if from_start:
        if abs(late_s := first_s - start_s(source)) > _NEAR_ZERO_S:
            cause = f"Its first sample lies {_duration(late_s)} from the start, as if its times were uptime."
            source.notes.warn(f"{cause} {source.advise(_NEED_MARK)}")
        return
    timed = isinstance(start, datetime)
    start = start if isinstance(start, datetime) else datetime.combine(start, datetime.min.time())
    zoned = start if start.tzinfo else start.replace(tzinfo=source.zone_at(start))
    given_s = zoned.timestamp()
    if first.local:
        offset = zoned.astimezone(source.zone_at(start)).utcoffset()
        given_s += offset.total_seconds() if offset else 0
    late_s = min(first_s - given_s, first_s + settings.clock_offset_s - given_s, key=abs)
    if not -_NEAR_START_S < late_s < (_NEAR_START_S if timed else 86400 + _NEAR_START_S):
        source.notes.warn(
            f"Its own times were followed, though the first, {spelt(first_s)}, lies {_duration(late_s)} from "
            f"the start in the settings. {source.advise(_NEED_MARK)}"
        )


def _duration(seconds: float) -> str:
    minutes = abs(seconds) / 60
    if minutes < 120:
        return f"{minutes:.0f} min"
    return f"{minutes / 60:.1f} hours" if minutes < 48 * 60 else f"{minutes / 1440:,.0f} days"
