"""`labels.csv`: what everybody was doing at some moments or in some stretches, as people reported it."""

from dataclasses import dataclass
from datetime import datetime

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.sheet_rows import SheetRow
from breathtalk.catalog.study.sheets import MOMENT, PERSON, STRETCH, Reading, Sheet, open_sheet
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.text.clock import window_name

LABELS = Sheet(
    "labels",
    {
        **PERSON,
        **MOMENT,
        **STRETCH,
        "label": ("answer", "response", "code", "activity", "annotation", "in_conversation", "conversation"),
        "coder": ("rater", "observer", "annotator", "coder_id", "rater_id"),
    },
    needed=("participant", "label"),
    words={
        "conversation": ("yes", "y", "true", "1"),
        "quiet": ("no", "n", "false", "0"),
        "unanswered": ("missed", "no answer", "no response", "expired", "skipped"),
    },
)
LABELS_FILE = LABELS.file

# Its headers, and its file, are a matter for `breathtalk sample` alone, so the settings have no part for it.
_SOUND = Sheet("sound", {**PERSON, **STRETCH}, needed=("participant", "start", "end"))


@dataclass(frozen=True)
class TimedRow:
    """A row about a moment or a stretch. A time without a zone is local, wherever the person was that day."""

    site: str | None  # None: at the site that has this participant
    participant: str
    start: datetime
    end: datetime | None  # None for a moment
    line: int
    label: str = ""  # empty for a prompt that was not answered, or a stretch that is not coded yet
    coder: str = ""


def read_label_sheet(home: Folder, settings: StudySettings) -> Reading[TimedRow]:
    """The rows of labels.csv; none if the study has no such file.

    Args:
        home: The study's folder.
        settings: The study's.

    Raises:
        SettingsError: The file lacks a column that it needs.
    """
    sheet = open_sheet(home, settings, LABELS)
    has_times = sheet.has("time") or (sheet.has("start") and sheet.has("end"))
    if sheet.table.rows and not has_times:
        sheet.refuse(
            f"its columns ({', '.join(sheet.table.header)[:200]}) have neither `time`, nor `start` and "
            "`end`. Name them so, or give their headers in `columns` under [sheets.labels] in study.toml."
        )
    return sheet.read(_label)


def read_sound_times(home: Folder, settings: StudySettings, file: str) -> Reading[TimedRow]:
    """The stretches for which a study has sound, from a sheet with `participant`, `start` and `end`.

    Args:
        home: The study's folder.
        settings: The study's.
        file: The sheet's path in the study.

    Raises:
        SettingsError: The file is not there, or lacks a column.
    """
    if not home.exists(file):
        raise SettingsError(
            f"{home.path(file)} is not there. List the times that have sound in it, with the columns "
            "participant, start and end."
        )
    sheet = open_sheet(home, settings, _SOUND, file)
    return sheet.read(lambda row: TimedRow(*row.person(), *row.stretch(), row.line))


def _label(row: SheetRow) -> TimedRow:
    site, participant = row.person()
    is_moment = "time" in row.layout.places and not (row.value("start") or row.value("end"))
    start, end = (row.moment("time"), None) if is_moment else row.stretch()
    label = row.word("label")
    coder = window_name(row.text("coder"))  # whatever its case, spacing or full stop
    return TimedRow(site, participant, start, end, row.line, "" if label == "unanswered" else label, coder)
