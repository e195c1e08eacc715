"""`diary.csv` and the file of excluded days: what people did when, and what must not count."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import chain

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.diary_entries import LEFT_OUT_AS, NAP, Entry
from breathtalk.catalog.study.lost_pm import with_lost_pm
from breathtalk.catalog.study.sheet_rows import RowError, SheetRow
from breathtalk.catalog.study.sheets import PERSON, STRETCH, OpenSheet, Reading, Sheet, open_sheet
from breathtalk.catalog.study.sleep_logs import SleepLog
from breathtalk.schemas import spans
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings import about_sheets, about_sleep
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.settings.processing import NightDating
from breathtalk.schemas.signals import Quality
from breathtalk.schemas.spans import EXCLUDE, SLEEP
from breathtalk.schemas.text.tables import column_key, is_missing

# With the words of pyActigraphy, GGIR and Actiware.
_SLEEP_WORDS = (
    *("asleep", "sleeping", "slept", "night", "night sleep", "main sleep", "sleep period", "spt"),
    *("nap", "naps", "napping", "day nap", "daytime nap", "afternoon nap", "siesta"),
    *("bed", "in bed", "time in bed", "tib", "bedtime", "lights out", "lights off"),
)
_EXCLUDE_WORDS = (
    *("excluded", "nowear", "nonwear", "not worn", "not wearing", "unworn", "removed"),
    *("belt off", "device off", "sensor off", "off body", "off wrist"),
    *("belt removed", "device removed", "sensor removed", "nonwear time", "nonwear period"),
)
DIARY = Sheet(
    "diary",
    {
        **PERSON,
        **STRETCH,
        "date": (*STRETCH["date"], "bed_date", "onset_date"),
        "end_date": (*STRETCH["end_date"], "wake_date", "waking_date", "wakeup_date"),
        "activity": ("label", "event", "type"),
    },
    needed=("participant", "start", "end", "activity"),
    words={SLEEP: _SLEEP_WORDS, EXCLUDE: _EXCLUDE_WORDS},
)
EXCLUDED_DAYS = Sheet("excluded_days", {**PERSON, **STRETCH}, needed=("participant", "date"))
DIARY_FILE, EXCLUDED_DAYS_FILE = DIARY.file, EXCLUDED_DAYS.file

_NAP_WORD = re.compile("nap|siesta", re.IGNORECASE)
# Words in a header that may change what a row means, and words that show that it doesn't.
_BEARS_ON_ROWS = re.compile(
    r"date|zone|tz$|^tz|utc|gmt|offset|dst|am_?pm|meridiem|next_?(day|morning)|overnight|_day$"
    r"|(^|_)(pm|days|nights|repeats?|(in)?valid|(ex|in)cluded?|ignored?|deleted|cancell?ed)$"
)
_ABOUT_THE_FORM = re.compile(
    "entered|entry|created|completed|modified|updated|validated|birth|week|study_?da"
)


@dataclass(frozen=True)
class ExcludedDay:
    """A participant-day that summaries leave out."""

    site: str | None  # None: at whichever site has this participant
    participant: str
    date: date
    line: int


@dataclass
class Exclusions:
    """The file of excluded days. A row with a start and an end excludes only that stretch."""

    days: list[ExcludedDay] = field(default_factory=list)
    stretches: list[Entry] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def read_diary(home: Folder, settings: StudySettings) -> Reading[Entry]:
    """The diary's entries; none if the study has no such file. Raises SettingsError."""
    sheet = open_sheet(home, settings, DIARY)
    log = SleepLog(sheet.table.header, _entry_named)
    is_log = not sheet.has("activity") and (log.has_nights or not sheet.has("end"))
    if is_log and (header := log.unpaired_header()):
        sheet.refuse(
            f"its column {header!r} has only one end of a night. Give each night a column for its bedtime "
            "and one for its waking, such as `bedtime` and `wake_time`, or `onset_N1` and `wakeup_N1`."
        )
    if sheet.has("activity") or not log.has_nights:
        reading = sheet.read(_entry)
        return Reading(reading.rows, reading.findings + _unread_columns(sheet))
    sheet.sheet = replace(DIARY, needed=("participant",))
    sheet.settle_notation(log.date_places)
    by_row = sheet.read(log.entries)
    return Reading(list(chain(*by_row.rows)), by_row.findings + _unread_columns(sheet, log.places))


def read_exclusions(home: Folder, settings: StudySettings) -> Exclusions:
    """What summaries leave out; nothing if the study has no such file. Raises SettingsError."""
    file = settings.summary.excluded_days
    if file and not home.exists(file):
        raise SettingsError(f"{home.path(file)} is not there. Correct summary.excluded_days in study.toml.")
    reading = open_sheet(home, settings, EXCLUDED_DAYS, file).read(_exclusion)
    days = [row for row in reading.rows if isinstance(row, ExcludedDay)]
    stretches = [row for row in reading.rows if isinstance(row, Entry)]
    return Exclusions(days, stretches, reading.findings)


def _entry(row: SheetRow) -> Entry:
    if not (name := row.word("activity")):
        raise RowError("The row has no activity.", "Write sleep, exclude or a window's name.")
    if name in row.layout.settings.windows:
        raise RowError(f"{name!r} is also a window of study.toml.", "Rename one.")
    if name == SLEEP and _NAP_WORD.search(row.text("activity")):
        name = NAP
    return _entry_named(row, name, None, row.layout.settings.daily.nights_dated_by)


def _entry_named(row: SheetRow, called: str, day: date | None, dating: NightDating) -> Entry:
    """The entry that a row's start and end give. `day` stands in for the row's date."""
    start, end = row.stretch(day)
    name = SLEEP if called == NAP else called
    entry = Entry(*row.person(), start, end, name, spans.DIARY, row.line, LEFT_OUT_AS.get(name))
    entry = replace(entry, is_nap=called == NAP)
    if name == SLEEP and entry.length > timedelta(days=1):
        raise RowError(f"The sleep from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} lasts over a day.")
    if row.typed_time("end").date or (row.value("end_date") and entry.crosses_midnight):
        return entry
    entry = with_lost_pm(row, entry)
    if row.value("end_date") or not entry.is_night or row.typed_time("start").date:
        return entry
    entry = replace(entry, night_of=day or row.day())
    # As it was read, it is dated by its start. That keeps 24:30 on the day after.
    return entry if dating == "start" else entry.dated_by(dating)


def _unread_columns(sheet: OpenSheet, read: Collection[int] = ()) -> list[Finding]:
    """A finding for each person with a value in a column that may bear on their rows, but is not read."""
    findings: dict[tuple[int, str], Finding] = {}
    for place, header in sheet.other_headers().items():
        key = column_key(header)
        if place in read or not _BEARS_ON_ROWS.search(key) or _ABOUT_THE_FORM.search(key):
            continue
        message = f"The column {header!r} is not read, but may change what the rows mean."
        for number, cells in enumerate(sheet.table.rows):
            row = SheetRow(cells, number, sheet.layout)
            if not is_missing(row.cells[place]):
                finding = row.finding(about_sleep.COLUMN_NOT_READ, message)
                findings.setdefault((place, row.cell("participant")), finding)
    return list(findings.values())


def _exclusion(row: SheetRow) -> ExcludedDay | Entry:
    person, day = row.person(), row.day()
    if row.value("start") or row.value("end"):
        try:
            return Entry(*person, *row.stretch(), EXCLUDE, spans.EXCLUDED_DAYS, row.line, Quality.EXCLUDED)
        except RowError as error:
            row.warn(about_sheets.WHOLE_DAY_EXCLUDED, f"{error.message} So the whole day is left out.")
    if day is None:
        raise RowError("The row has no date.", "Fill it in, or remove the row.")
    return ExcludedDay(*person, day, row.line)
