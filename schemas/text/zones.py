"""Time zones as people state them: by name, in the header of a column of times, or in a column."""

import difflib
import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from breathtalk.schemas.text.dates import zone_offset_s
from breathtalk.schemas.text.tables import column_key

_OFFSET = r"[+-](?:(?:0\d|1[0-4]):?[0-5]\d|(?:0?\d|1[0-4])(?::[0-5]\d)?)"
_FIXED = re.compile(rf"(?i)z|zulu|utc|gmt|0|(?:utc|gmt)?{_OFFSET}")
_ABBREVIATIONS = (
    "[ecmp][sd]t|ak[sd]t|hst|[cew]es?t|mes?z|bst|ist|jst|kst|sgt|hkt|msk|sast|a[ecw][sd]t|nz[sd]t"
)
_IN_HEADER = re.compile(
    r"(?i)(?<![a-z])(?:(?:africa|america|asia|atlantic|australia|europe|indian|pacific|us|etc)/[\w/+-]+"
    rf"|(?:utc|gmt)(?:\s*[+-]\s*[\d:.]+)?|zulu|{_ABBREVIATIONS})(?![a-z])"
    r"|(?<=[(\[])(?:z|[ecmp]t|[+-]\d[\d:]*)(?=[)\]])"
)
_ZONE_COLUMN = re.compile(r"(time_?zone|tz|zeitzone)(_?(name|id|offset))?|(utc|gmt|zone)_?offset")


def known_zone(zone: str) -> str:
    """A time zone's proper spelling. Raises ValueError."""
    plain = zone.strip().lower().replace(" ", "_")
    if plain in _zones():
        return _zones()[plain]
    close = _zones_like(plain)
    remedy = f"Did you mean {_zones()[close[0]]!r}?" if close else "Use a name such as 'America/Chicago'."
    raise ValueError(f"{zone!r} is not an IANA time zone. {remedy}")


@lru_cache(maxsize=64)  # it is slow, and a sheet may repeat one slip in every row
def _zones_like(plain: str) -> list[str]:
    same_city = [known for known in _zones() if known.endswith(f"/{plain}")]
    return same_city or difflib.get_close_matches(plain, _zones(), n=1, cutoff=0.8)


def zone_in_header(name: str) -> str:
    """The zone in a header such as `time (UTC)` or `timestamp_utc`; empty if there is none."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[Uu][Tt][Cc])(?=[Tt]ime|[Dd]ate)", " ", name)
    match = _IN_HEADER.search(spaced.replace("\u2212", "-"))
    return match[0] if match else ""


def is_zone_column(name: str) -> bool:
    """Whether a header names a column of time zones or offsets."""
    return bool(_ZONE_COLUMN.fullmatch(column_key(name)))


def zone_abbreviations(zone: str) -> set[str]:
    """What people call a time zone, in upper case.

    >>> sorted(zone_abbreviations("America/Chicago"))
    ['CDT', 'CST']
    """
    winter_and_summer = (datetime(2025, month, 1, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return {str(moment.tzname()).upper() for moment in winter_and_summer}


def parse_zone(text: str) -> tzinfo | None:
    """The zone that a text plainly names, or None: CST is several, and people write EST all year."""
    if _FIXED.fullmatch(bare := text.replace(" ", "")):
        return timezone(timedelta(seconds=zone_offset_s(bare)))
    try:
        return ZoneInfo(known_zone(text)) if "/" in text else None
    except ValueError:
        return None


@cache
def _zones() -> dict[str, str]:
    # "localtime" would make results depend on the machine.
    return {zone.lower(): zone for zone in sorted(available_timezones() - {"localtime", "Factory"})}
