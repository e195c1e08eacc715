"""When a recording began, by its file and its settings, and which instants are possible at all."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from breathtalk.schemas.findings.about_reading import HOUR_REPEATED
from breathtalk.schemas.text.dates import start_in_name
from breathtalk.tasks.ingest.blocks import Floats, Mask
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.wanted import WantedSetting

HOUR_S, DAY_S = 3600, 86400
EPOCH = datetime(1970, 1, 1)
FAR_DAYS = 7  # a longer step within a file is doubted
# Fixed, not "until today": results must not depend on when they are computed.
FIRST_YEAR, LAST_YEAR = 1990, 2099
_EARLIEST_S = datetime(FIRST_YEAR, 1, 1, tzinfo=UTC).timestamp()
_LATEST_S = datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC).timestamp()

_OR_NAME = 'or, if its name holds that, start_in_name = "%Y%m%d_%H%M%S", or "%s" for seconds since 1970'
WANTED_START = WantedSetting(
    "start", "YYYY-MM-DD HH:MM:SS", f"when it began; {_OR_NAME}", stand_in="2000-01-01 00:00:00"
)
WANTED_DATE = WantedSetting(
    "start", "YYYY-MM-DD", 'the day it began; or start_in_name = "%Y%m%d"', stand_in="2000-01-01"
)


def zone_at(source: SourceFile, reading: datetime, stated_zone: str | None = None) -> ZoneInfo:
    """The zone of a reading of the device's clock: the settings', else the file's, else the participant's."""
    return ZoneInfo(source.settings.timezone or stated_zone or source.context.calendar.zone_at(reading))


def start_in_settings(source: SourceFile) -> datetime | date | None:
    """The start that `start` or `start_in_name` gives, if either does."""
    layout = source.settings.start_in_name
    if layout is None:
        return source.settings.start
    names = source.context.relative_path.split("/")
    for first in reversed(range(len(names))):  # the file's name, then with more and more of its folders
        if start := start_in_name("/".join(names[first:]), layout):
            return start
    raise source.error(f"its name holds no time like {layout!r}. Correct start_in_name, or its pattern.")


def start_s(
    source: SourceFile,
    stated: datetime | time | None = None,
    remarks: Remarks = UNHEARD,
    stated_zone: str | None = None,
) -> float:
    """When a recording began, in seconds since 1970 UTC.

    Args:
        source: The file. Its settings outrank what it states.
        stated: The start that the file states. It may be only a time of day, if the settings give the date.
        remarks: Told which start and zone were taken.
        stated_zone: The zone that the file names, if any.

    Raises:
        MissingSetting: If the two together don't give a date and a time.
    """
    start = start_in_settings(source) or stated
    if isinstance(start, time):
        raise source.lacks(f"it began at {start:%H:%M:%S}, but doesn't say on which day", WANTED_DATE)
    if start is None:
        raise source.lacks("it doesn't say when it began", WANTED_START)
    if not isinstance(start, datetime):
        start = _on_day(start, stated, source)
    if isinstance(stated, datetime) and start != stated:
        remarks.note(f"The settings replace its own start, {stated:%Y-%m-%d %H:%M:%S}.")
    if start.tzinfo is None:
        start = start.replace(tzinfo=zone_at(source, start, stated_zone))
        remarks.note(f"Its start, {start:%Y-%m-%d %H:%M:%S}, was read as {start.tzinfo}.")
        if start.utcoffset() != start.replace(fold=1).utcoffset():
            cause = "The clocks changed in that hour; the earlier offset was taken."
            remarks.warn(HOUR_REPEATED.found(cause, "`start` can give one."))
    return start.timestamp()


def _on_day(day: date, stated: datetime | time | None, source: SourceFile) -> datetime:
    """The settings' date with the file's time of day."""
    if stated is None:
        raise source.lacks("it doesn't say at what time of day it began", WANTED_START)
    if isinstance(stated, time):
        return datetime.combine(day, stated)
    if stated.tzinfo:  # the date is a local one, and UTC's may differ
        stated = stated.astimezone(zone_at(source, datetime.combine(day, time(12))))
    return datetime.combine(day, stated.timetz())


def is_possible(times: Floats) -> Mask:
    """Which of these seconds since 1970 lie in the years that a recording may have."""
    return (times >= _EARLIEST_S) & (times < _LATEST_S)


def spelt(seconds: float) -> str:
    """Seconds since 1970 as a date and time, for a message."""
    try:
        return f"{EPOCH + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}"
    except (OverflowError, ValueError):
        return f"{seconds:g}"
