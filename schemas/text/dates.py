"""Dates and times as people and spreadsheets spell them."""

import contextlib
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Literal, get_args

DateOrder = Literal["dmy", "mdy", "ymd"]
_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)

# An optional date, a time of day, and an optional zone. Python and Arrow (RE2) both use it.
STAMP = (
    r"(?i)^(?P<date>.*?)(?:^|[\sT_,]+)(?P<hour>\d{1,2}):(?P<minute>\d{1,2})"
    r"(?::(?P<second>\d{1,2}(?:[.,:]\d+)?))?\s*(?P<half>[ap]\.?m\.?)?\s*"
    r"(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)?$"
)
_MONTHS = (
    "january januar janvier enero januari jän",
    "february februar février febrero februari",
    "march märz mars marzo maart mrz mrt",
    "april avril abril",
    "may mai mayo mei",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto augustus",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
LONGEST_TIME = 200  # characters. A longer cell is no time, and would take long to rule out.
_FITS_PER_SLIP = 5  # dates that speak for an order, for each one that may be overruled as a slip
# What each field of a file name's layout matches. Any other has two digits.
_NAME_FIELDS = {
    "%Y": r"\d{4}",
    "%f": r"\d{1,6}",
    "%j": r"\d{3}",
    "%z": r"(?:Z|[+-]\d\d:?\d\d)",
    "%b": "[A-Za-z]+",
    "%B": "[A-Za-z]+",
    "%p": "[A-Za-z]+",
    "%s": r"(\d{10})(\d{3})?",
}
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|de|at)\b|[年月日]")


class AmbiguousDate(ValueError):
    """A date whose day and month could be either way round. Only `date_order` can settle it."""


def date_readings(text: str) -> dict[DateOrder, date]:
    """What a date means in each order in which it means anything."""
    words = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text.lower()))
    if len(words) == 1 and re.fullmatch(r"\d{8}", words[0]):
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3 or ":" in text:
        return {}
    found: dict[DateOrder, date] = {}
    for order in _ORDERS:
        if day := _date(dict(zip(order, words, strict=True))):
            found[order] = day
    has_one_meaning = len(words[0]) == 4 or not all(map(str.isdigit, words))  # a leading year, a named month
    if found and has_one_meaning:
        return dict.fromkeys(_ORDERS, next(iter(found.values())))
    return found


def settle_date_order(texts: Iterable[str], given: DateOrder | None = None) -> DateOrder:
    """The order that fits all of a file's dates, with or without times. Raises AmbiguousDate."""
    if given:
        return given
    dates = {date_part(text) for text in texts}
    readings = {text: found for text in sorted(dates) if (found := date_readings(text))}
    orders = [order for order in _ORDERS if all(order in found for found in readings.values())]
    if not orders:
        raise AmbiguousDate(f"its dates ({', '.join(list(readings)[:4])}) follow no one order")
    for text, found in readings.items():
        if orders[0] == "dmy" and text.count(".") == 2:  # no country writes the month first between dots
            continue
        if len({found[order] for order in orders}) > 1:
            meanings = " or ".join(f"{found[order]:%d %B %Y} ({order})" for order in orders)
            raise AmbiguousDate(f"{text!r} may be {meanings}")
    return orders[0]


def prevailing_date_order(texts: Iterable[str]) -> DateOrder | None:
    """The order that fits a sheet's dates, but for a few slips. None if they leave it in doubt.

    >>> prevailing_date_order([f"{day}/03/2025" for day in range(10, 20)] + ["03/21/2025"])
    'dmy'
    """
    dates = set(map(date_part, texts))
    with contextlib.suppress(AmbiguousDate):
        return settle_date_order(dates)
    readings = [found for found in map(date_readings, dates) if found]
    misfits = {order: sum(order not in found for found in readings) for order in _ORDERS}
    best, second, _ = sorted(misfits, key=misfits.__getitem__)
    return best if misfits[second] >= _FITS_PER_SLIP * max(misfits[best], 1) else None


def from_spreadsheet(text: str) -> str:
    """A date that was saved as its serial number, spelt out. Only for cells known to be dates."""
    serial = re.fullmatch(r"([3-7]\d{4})([.,]0+)?", text)
    return (date(1899, 12, 30) + timedelta(int(serial[1]))).isoformat() if serial else text


def _match_stamp(text: str) -> re.Match[str] | None:
    text = text.strip()
    return re.match(STAMP, text) if len(text) <= LONGEST_TIME else None


def date_part(text: str) -> str:
    """The text before the time of day, or all of it if there is no time."""
    match = _match_stamp(text)
    return (match["date"] if match else text).strip()


def parse_date(text: str, order: DateOrder) -> date | None:
    """The date, whether or not a time follows it."""
    return date_readings(date_part(text)).get(order)


def parse_time_of_day(text: str) -> timedelta | None:
    """The time since midnight, whether or not a date precedes it."""
    match = _match_stamp(text)
    if not match:
        return None
    hour, minute = int(match["hour"]), int(match["minute"])
    second = float(re.sub("[,:]", ".", match["second"] or "0"))
    if hour > (12 if match["half"] else 24) or minute > 59 or second >= 61:
        return None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"][0] in "pP" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second)


def parse_datetime(text: str, order: DateOrder) -> datetime | None:
    """A date with a time of day; aware if it names its offset."""
    match = _match_stamp(text)
    day = parse_date(text, order)
    clock = parse_time_of_day(text)
    if not match or day is None or clock is None:
        return None
    zone = timezone(timedelta(seconds=zone_offset_s(match["zone"]))) if match["zone"] else None
    return datetime(day.year, day.month, day.day, tzinfo=zone) + clock


def zone_offset_s(zone: str) -> int:
    """The seconds by which a zone such as `UTC+05:30` is ahead of UTC."""
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if not match:
        return 0
    seconds = int(match[2]) % 24 * 3600 + int(match[3] or 0) * 60
    return -seconds if match[1] == "-" else seconds


def start_in_name(name: str, layout: str) -> datetime | date | None:
    """The time or date that a file's name holds anywhere in it, given a layout such as `%Y%m%d_%H%M%S`."""
    parts = re.split("(%.)", layout)
    pattern = ""
    for part in parts:
        pattern += _NAME_FIELDS.get(part, r"\d\d") if part.startswith("%") else re.escape(part)
    for match in re.finditer(rf"(?<!\d)(?=({pattern})(?!\d))", name, re.IGNORECASE):
        if "%s" in parts:  # seconds since 1970, or milliseconds
            return datetime.fromtimestamp(float(f"{match[2]}.{match[3] or 0}"), UTC)
        with contextlib.suppress(ValueError, re.error):
            start = datetime.strptime(match[1], layout)
            return start if "%H" in layout or "%I" in layout else start.date()
    return None


def _month_number(word: str) -> str:
    """The number of the one month whose name begins with these three or more letters. Else empty."""
    if len(word) < 3:
        return ""
    fitting = []
    for number, names in enumerate(_MONTHS, start=1):
        if any(name.startswith(word) for name in names.split()):
            fitting.append(number)
    return str(fitting[0]) if len(fitting) == 1 else ""


def _date(parts: dict[str, str]) -> date | None:
    year, month, day = parts["y"], parts["m"], parts["d"]
    if not month.isdigit():
        month = _month_number(month)
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    try:
        if len(year) == 2:
            year = f"20{year}" if int(year) < 69 else f"19{year}"
        return date(int(year), int(month), int(day))
    except ValueError:
        return None
