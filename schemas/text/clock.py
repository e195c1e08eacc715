"""Spans of the clock as settings spell them, such as "18:00-23:00 weekdays"."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import timedelta
from functools import cache

from breathtalk.schemas.text.dates import parse_time_of_day

_DAY = timedelta(days=1)
_DAYS = re.compile(r"[\s,]*(?:on\s+)?\b(weekday|weekend)s?\b[\s,]*", re.IGNORECASE)
_DASH = re.compile(r"\s*(?:[-\u2013\u2014]|\bto\b)\s*")


@dataclass(frozen=True)
class ClockSpan:
    """Some hours of the local clock, which recur every day or on some days of the week."""

    start: timedelta  # since midnight
    end: timedelta  # since the same midnight, so over 24 hours if the span crosses the next
    weekend: bool | None = None  # True for weekends only, False for weekdays only


def parse_clock(text: str) -> timedelta | None:
    """A time of day alone, as people write it: 23:30, 11:30 pm, 11pm, 23.30, 23h30 or 2330."""
    text = re.sub(r"^\s*(\d\d)(\d\d)\s*$", r"\1:\2", text)
    if match := re.fullmatch(r"(\d\d?)(?:[.h](\d\d)|h|(?=\s*[ap]))\s*([ap]\.?m\.?)?", text.strip().lower()):
        text = f"{match[1]}:{match[2] or '00'} {match[3] or ''}"
    if not re.fullmatch(r"\s*\d\d?:[\d:.,]+\s*([ap]\.?m\.?)?\s*", text.lower()):
        return None
    time = parse_time_of_day(text)
    return time if time is not None and time <= _DAY else None


@cache
def parse_clock_span(text: str) -> ClockSpan:
    """Read a span such as "09:00-17:00 weekdays". Raises ValueError, with the remedy."""
    days = {name.lower() for name in _DAYS.findall(text)}
    times = [parse_clock(part) for part in _DASH.split(_DAYS.sub("", text))]
    start, end = times if len(times) == 2 else (None, None)
    if start is None or end is None or len(days) > 1 or (start.seconds % 60 or end.seconds % 60):
        raise ValueError(
            f'{text!r} is not a span of the clock. Write it like "18:00-23:00" or "09:00-17:00 weekdays".'
        )
    if start == end:
        raise ValueError(f'{text!r} has no length. The whole day is "00:00-24:00".')
    start %= _DAY
    if end <= start:  # it crosses midnight
        end += _DAY
    return ClockSpan(start, end, weekend="weekend" in days if days else None)


def parse_waking_hours(text: str) -> ClockSpan:
    """A span of the clock that holds on every day. Raises ValueError, with the remedy."""
    hours = parse_clock_span(text)
    if hours.weekend is not None:
        raise ValueError(f"{text!r} names days, but waking hours hold for all. Use diary.csv instead.")
    return hours


def window_name(written: str) -> str:
    """A window's name in the form that the tables have, whatever its case, spacing or full stop."""
    return " ".join(unicodedata.normalize("NFKC", written).lower().split()).removesuffix(".")
