"""`diary.csv` and the file of excluded days: what people did when, and what must not count."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.sheet_rows import RowError, SheetRow
from breathtalk.catalog.study.sheets import PERSON, STRETCH, Reading, Sheet, open_sheet
from breathtalk.schemas import spans
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings import about_sheets
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.signals import Quality
from breathtalk.schemas.spans import EXCLUDE, SLEEP

DIARY = Sheet(
    "diary",
    {**PERSON, **STRETCH, "activity": ("label", "event", "type")},
    needed=("participant", "start", "end", "activity"),
    words={SLEEP: ("asleep", "sleeping", "slept"), EXCLUDE: ("excluded",)},
)
EXCLUDED_DAYS = Sheet("excluded_days", {**PERSON, **STRETCH}, needed=("participant", "date"))
DIARY_FILE, EXCLUDED_DAYS_FILE = DIARY.file, EXCLUDED_DAYS.file

_LEFT_OUT_AS = {SLEEP: Quality.SLEEP, EXCLUDE: Quality.EXCLUDED}


@dataclass(frozen=True)
class Entry:
    """A span as a sheet's row gives it. A time without a zone is local, wherever the person was that day."""

    site: str | None  # None: at whichever site has this participant
    participant: str
    start: datetime
    end: datetime
    name: str  # SLEEP, EXCLUDE or a window's name
    source: str
    line: int
    left_out_as: Quality | None = None  # None if its time counts in the rates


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
    return open_sheet(home, settings, DIARY).read(_entry)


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
    start, end = row.stretch()
    if name == SLEEP and end - start > timedelta(days=1):
        raise RowError(f"The sleep from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} lasts over a day.")
    return Entry(*row.person(), start, end, name, spans.DIARY, row.line, _LEFT_OUT_AS.get(name))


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
