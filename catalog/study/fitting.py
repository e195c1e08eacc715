"""`fitting.csv`: the minutes of silence and of chat that were staged when a person's belt was fitted."""

import csv
import io
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.diary_entries import Entry
from breathtalk.catalog.study.sheet_rows import RowError, SheetRow
from breathtalk.catalog.study.sheets import PERSON, STRETCH, OpenSheet, Reading, Sheet, open_sheet
from breathtalk.schemas import spans
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.signals import Quality
from breathtalk.schemas.spans import STAGED_QUIET, STAGED_TALK

FITTING = Sheet(
    "fitting",
    {**PERSON, **STRETCH, "label": ("activity", "task", "condition", "type")},
    needed=("participant", "start", "end", "label"),
    words={
        STAGED_QUIET: ("silence", "silent", "rest"),
        STAGED_TALK: ("chat", "chatting", "talk", "talking"),
    },
)
_NEW_COLUMNS = ("site", "participant", "start", "end", "label")
_LONGEST = timedelta(hours=1)  # a longer row is a slip, and would take real time out of the rates


def read_fittings(home: Folder, settings: StudySettings) -> Reading[Entry]:
    """The sheet's entries; none if the study has no such file. Raises SettingsError."""
    return open_sheet(home, settings, FITTING).read(_entry)


def _entry(row: SheetRow) -> Entry:
    label = row.word("label")
    if label not in FITTING.words:
        fault = f"The label {row.cell('label')[:40]!r} is unknown." if label else "The row has no label."
        raise RowError(fault, f"Write {STAGED_QUIET} or {STAGED_TALK}.")
    start, end = row.stretch()
    if end - start > _LONGEST:
        fault = f"From {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} is over an hour."
        raise RowError(fault, "Correct the start or the end.")
    return Entry(*row.person(), start, end, label, spans.FITTING, row.line, Quality.STAGED)


def require_room_for(home: Folder, settings: StudySettings, participant: str) -> None:
    """Raise SettingsError unless a person's rows can be added to the sheet as it is written."""
    if not participant[:1].isalnum() or not participant.isprintable():
        raise SettingsError(f"{participant!r} can't be written to {FITTING.file}. Give the person's id.")
    sheet = open_sheet(home, settings, FITTING)
    sheet.read(_entry)  # refuses a file that lacks a needed column
    _text_of(sheet)


def add_fitting(
    home: Folder, settings: StudySettings, site: str, participant: str, steps: Mapping[str, spans.Bounds]
) -> str:
    """Add a row for each step to the end of the sheet, in its own columns. Returns the file's path.

    Args:
        home: The study's folder.
        settings: The study's.
        site: The person's site.
        participant: Their id.
        steps: When each step took place, by its label.
    """
    sheet = open_sheet(home, settings, FITTING)
    text, added = _text_of(sheet), io.StringIO()
    writer = csv.writer(added, delimiter=sheet.table.separator, lineterminator=_line_end(text))
    columns = {place: column for column, place in sheet.layout.places.items()}
    if not columns:
        columns = dict(enumerate(_NEW_COLUMNS))
        writer.writerow(_NEW_COLUMNS)
    width = max(len(sheet.table.header), len(columns))
    for label, bounds in steps.items():
        start, end = (datetime.fromtimestamp(instant_s, UTC).isoformat() for instant_s in bounds)
        cells = dict(zip(_NEW_COLUMNS, (site, participant, start, end, label), strict=True))
        writer.writerow(cells.get(columns.get(place, ""), "") for place in range(width))
    if text and not text.endswith(("\n", "\r")):
        text += _line_end(text)
    home.write(sheet.layout.path, (text + added.getvalue()).encode())
    return str(home.path(sheet.layout.path))


def _text_of(sheet: OpenSheet) -> str:
    """The file as it stands. Lines that are added to one in another encoding would be misread."""
    path = sheet.layout.path
    content = sheet.home.read(path) if sheet.home.exists(path) else b""
    text = content.decode(errors="replace")
    if "\0" in text or text.encode() != content:
        sheet.refuse("rows can't be added in its encoding. Save it as CSV UTF-8.")
    return text


def _line_end(text: str) -> str:
    return "\r\n" if "\r\n" in text else "\n"
