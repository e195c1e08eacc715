"""`events.csv`: moments that a study wants to relate to conversation, such as survey answers."""

from dataclasses import dataclass
from datetime import datetime

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.sheet_rows import SheetRow
from breathtalk.catalog.study.sheets import MOMENT, PERSON, Sheet, open_sheet
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.text.identifiers import looks_like_identifier
from breathtalk.schemas.text.typed_columns import TypedColumn

EVENTS_SHEET = Sheet("events", {**PERSON, **MOMENT}, needed=("participant", "time"))


@dataclass(frozen=True, slots=True)
class EventRow:
    """One row of the sheet."""

    site: str | None
    participant: str
    moment: datetime  # without a zone, it is local
    number: int  # its place in the user's own columns
    line: int


@dataclass(frozen=True)
class EventSheet:
    """All of events.csv. It is empty if the study has no such file."""

    path: str
    rows: list[EventRow]
    columns: dict[str, TypedColumn]  # the user's own
    units: dict[str, str]
    findings: list[Finding]


def read_events(home: Folder, settings: StudySettings) -> EventSheet:
    """Read the study's events.csv. Raises SettingsError for a fault of the whole file."""
    sheet = open_sheet(home, settings, EVENTS_SHEET)
    columns = sheet.other_columns()
    reading = sheet.read(_event)
    for name, column in columns.items():
        if looks_like_identifier(name, [value for value in column.values if value is not None]):
            reading.findings.append(sheet.identifier_finding(name))
    return EventSheet(sheet.layout.path, reading.rows, columns, sheet.units(), reading.findings)


def _event(row: SheetRow) -> EventRow:
    return EventRow(*row.person(), row.moment("time"), row.number, row.line)
