"""Times as people type them into sheets, and as spreadsheets save them again."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from breathtalk.schemas.text.dates import LONGEST_TIME, date_readings

_DAY_ZERO = datetime(1899, 12, 30)  # of spreadsheets' serial numbers
_LAST_HOUR = 35  # 24:30 is half past midnight, and some count on until the next noon
_NAMED_TIMES = {"noon": "12:00", "midday": "12:00", "midnight": "24:00"}

_CLOCK = re.compile(
    r"""(?P<hour>\d\d?)
    (?: [:.,h](?P<minute>\d\d) (?::(?P<second>\d\d?(?:[.,]\d+)?))?  # 23:00, 23.00, 23h00, 23:00:15
      | (?P<compact>\d\d) (?:[.,]0+)?                               # 2300, and a spreadsheet's 2300.0
      | [.,]0
    )?
    \s* (?: (?P<half>[ap])\.?\s?m?\.? | h | hrs? | uhr )?""",
    re.VERBOSE,
)
_ZONE = re.compile(
    r"(?i)(?<=[\dm.])\s*(z|(?:utc|gmt)?\s?[+-]\d\d?(?::?\d\d)?|(?<=\s)(?!uhr|hrs)[a-z]{2,3}t|utc|(?<=\s)[a-z]+/\S+)$"
)
_FRACTION = re.compile(r"0[.,](\d|75)|[01][.,]\d{3,}|\d[.,]\d+e-0?[234]")  # of a day
_SERIAL = re.compile(r"[3-7]\d{4}([.,]\d+)?")
_EPOCH = re.compile(r"(?P<seconds>[12]\d{9})(?P<milliseconds>\d{3})?(?P<fraction>\.\d+)?")
_NO_DATE = re.compile(r"1899|1900|1904")  # what exports put before a time that had none


@dataclass(frozen=True)
class TypedTime:
    """A cell's time of day, with the date and the zone if it gives them."""

    clock: timedelta  # since midnight
    date: str = ""  # as written, since the whole sheet settles the order of day and month
    zone: str = ""  # as written


def parse_typed_time(cell: str) -> TypedTime | None:
    """Read a time of day, with or without a date before it and a zone after it. None if it is no time.

    >>> parse_typed_time("4 March 2025 11 pm")
    TypedTime(clock=datetime.timedelta(seconds=82800), date='4 March 2025', zone='')
    >>> parse_typed_time("23:00+01:00").zone
    '+01:00'
    """
    text = " ".join(unicodedata.normalize("NFKC", cell).replace("\u2212", "-").split())
    if len(text) > LONGEST_TIME:
        return None
    if found := _from_number(text) or _date_and_clock(text):
        return found
    zone = _ZONE.search(text)
    if zone and (found := _date_and_clock(text[: zone.start()])):
        # 9-5 and 23:00-07:00 are two times, not a time and its offset.
        is_range = zone[1].startswith("-") and not found.date
        return None if is_range else TypedTime(found.clock, found.date, zone[1])
    return None


@lru_cache(maxsize=4096)
def parse_typed_clock(text: str) -> timedelta | None:
    """The time since midnight, for a time of day alone. None if it is none, or may mean two times.

    >>> [str(parse_typed_clock(text)) for text in ("2300", "23.00", "11 pm", "24:30", "7.5")]
    ['23:00:00', '23:00:00', '23:00:00', '1 day, 0:30:00', 'None']
    """
    text = text.strip().lower()
    if is_day_fraction(text):
        return _days_to_time(text)
    if re.fullmatch(r"2[5-9]|[3-5]\d", text):  # a spreadsheet took the zeros from 0030
        return timedelta(minutes=int(text))
    if not (match := _CLOCK.fullmatch(_NAMED_TIMES.get(text, text))):
        return None
    hour, minute = int(match["hour"]), int(match["minute"] or match["compact"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else _LAST_HOUR) or minute > 59 or second >= 61:
        return None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second)


def is_day_fraction(cell: str) -> bool:
    """Whether a cell is plainly a spreadsheet's time of day. 0.30 is not: it is half past midnight."""
    return bool(_FRACTION.fullmatch(cell.lower()))


def _from_number(text: str) -> TypedTime | None:
    """A spreadsheet's serial number, or seconds or milliseconds since 1970."""
    if _SERIAL.fullmatch(text):
        moment, zone = _DAY_ZERO + _days_to_time(text), ""
    elif epoch := _EPOCH.fullmatch(text):
        fraction_s = int(epoch["milliseconds"]) / 1000 if epoch["milliseconds"] else epoch["fraction"]
        moment, zone = datetime.fromtimestamp(int(epoch["seconds"]) + float(fraction_s or 0), UTC), "UTC"
    else:
        return None
    midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
    return TypedTime(moment - midnight, moment.date().isoformat(), zone)


def _days_to_time(number: str) -> timedelta:
    """A whole minute if the decimals may be a rounding of one, and else to the second."""
    whole, _, decimals = number.replace(",", ".").partition(".")
    seconds = 86400 * float(f"{whole}.{decimals}")
    nearest_minute_s = 60 * round(seconds / 60)
    rounding_s = 86400 / 10 ** len(decimals) / 2
    is_minute = abs(seconds - nearest_minute_s) <= rounding_s
    return timedelta(seconds=nearest_minute_s if is_minute else round(seconds))


def _date_and_clock(text: str) -> TypedTime | None:
    if (clock := parse_typed_clock(text)) is not None:
        return TypedTime(clock)
    for gap in re.finditer(r"[\s_]+|,\s*|(?<=\d)T(?=\d)", text):
        day, rest = text[: gap.start()], text[gap.end() :]
        if _is_date(day) and (clock := parse_typed_clock(rest)) is not None:
            return TypedTime(clock, "" if _NO_DATE.search(day) else day)
    return None


@lru_cache(maxsize=4096)
def _is_date(text: str) -> bool:
    return bool(date_readings(text))
