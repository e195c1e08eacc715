"""Reading participants.csv.

Leaving out a row here would give its person the site's time zone and no study window, and so wrong numbers.
So a person whose row can't be read stays enrolled, and none of their days counts until it is mended.
"""

import contextlib
import difflib
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.participants import TALK_GROUP, Participant, Participants
from breathtalk.catalog.study.sheet_rows import RowError, SheetRow, word_key
from breathtalk.catalog.study.sheets import PERSON, OpenSheet, Sheet, open_sheet
from breathtalk.catalog.study.visits import join_visits
from breathtalk.schemas.findings import about_sheets
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.text.clock import parse_waking_hours
from breathtalk.schemas.text.tables import column_key, parse_number
from breathtalk.schemas.text.typed_columns import TypedColumn, Value, may_be_missing_code
from breathtalk.schemas.text.zones import known_zone

PARTICIPANTS_SHEET = Sheet(
    "participants",
    {
        **PERSON,
        "visit": ("redcap_event_name", "timepoint", "time_point", "wave"),
        "group": (),
        "first_day": ("first_date", "start_date"),
        "last_day": ("last_date", "end_date"),
        "timezone": ("time_zone", "tz"),
        "waking_hours": (),
    },
    needed=("participant",),
    dated=("first_day", "last_day"),
)

# 7:00-11:00 has lost its pm, and 8:00-12:30 its am.
_ONE_PM, _SHORTEST_WAKING_DAY = timedelta(hours=13), timedelta(hours=8)
_CONSEQUENTIAL = ("first_day", "last_day", "timezone")
_NOT_COUNTED = "Until this is mended, the person's days count in no estimate."
_WORDS_FOR_ENDS = {
    "first_day": re.compile(r"start|begin|(^|_)(from|first|on)(_|$)"),
    "last_day": re.compile(r"stop|finish|until|(?<!week)end(_|$|date|time|day)|(^|_)(to|last|off)(_|$)"),
}
_WRITTEN_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d\d")

_Rows = dict[tuple[str | None, str], dict[str | None, Participant]]  # by site and id, then by visit


def read_participants(home: Folder, settings: StudySettings) -> Participants:
    """Read the study's participants.csv, if it has one. Raises SettingsError."""
    sheet = open_sheet(home, settings, PARTICIPANTS_SHEET)
    rows = sheet.table.rows
    if rows and rows[-1].cells[0].lower() in ("total", "totals", "sum"):
        rows.pop()
    if _holds_amounts(sheet.cells("waking_hours")):  # hours awake, which are a covariate
        del sheet.layout.places["waking_hours"]
    if not _lists_visits(sheet):  # then it is a covariate too
        sheet.layout.places.pop("visit", None)
    _refuse_misspelt_headers(sheet)

    covariates = sheet.other_columns()
    listed: _Rows = defaultdict(dict)
    spellings: dict[str, str] = {}
    enrol = partial(_enrol, listed, covariates, spellings)
    reading = sheet.read(enrol, partial(_enrol_unread, listed, covariates))
    kinds = {name: column.kind for name, column in covariates.items()}
    people, doubts = join_visits([list(rows.values()) for rows in listed.values()], kinds)
    participants = Participants(tuple(people), kinds, sheet.units())
    doubts += _unused_dates(sheet, covariates)
    doubts += [sheet.identifier_finding(name) for name in participants.identifiers]
    return replace(participants, findings=(*reading.findings, *doubts))


def _lists_visits(sheet: OpenSheet) -> bool:
    """Whether anybody has rows for several visits, or the settings say which column holds them."""
    own = sheet.layout.settings.sheets.get("participants")
    if own and "visit" in own.columns:
        return True
    if not (sheet.has("visit") and sheet.has("participant")):
        return False
    people = sheet.cells("participant")
    sites = sheet.cells("site") or [""] * len(people)
    rows = set(zip(sites, people, sheet.cells("visit"), strict=True))
    return len(rows) > len({(site, person) for site, person, _ in rows})


def _unused_dates(sheet: OpenSheet, covariates: dict[str, TypedColumn]) -> Iterator[Finding]:
    """Columns that look like the ends of a study window, in a file that has none under a known header."""
    for header in sheet.other_headers().values():
        name = column_key(header)
        values = [value for value in covariates[name].values if value is not None]
        holds_dates = any(isinstance(value, date) or _WRITTEN_DATE.match(str(value)) for value in values)
        for end, words in _WORDS_FOR_ENDS.items():
            if holds_dates and name != TALK_GROUP and words.search(name) and not sheet.has(end):
                yield about_sheets.WINDOW_NOT_USED.found(
                    f"The dates in the column {header!r} are only a covariate, and no study window.",
                    f"If they are the study window's, name the column `{end}`.",
                    path=sheet.layout.path,
                )


def _holds_amounts(cells: list[str]) -> bool:
    filled = [cell.replace(",", ".") for cell in cells if not may_be_missing_code(cell)]
    return bool(filled) and all(parse_number(cell) is not None for cell in filled)


def _refuse_misspelt_headers(sheet: OpenSheet) -> None:
    """Taken for a covariate, such a column would silently switch off a study window or a time zone."""
    absent = []
    for column in _CONSEQUENTIAL:
        if not sheet.has(column):
            absent += [column, *PARTICIPANTS_SHEET.columns[column]]
    for header in sheet.other_headers().values():
        if close := difflib.get_close_matches(column_key(header), absent, n=1, cutoff=0.85):
            sheet.refuse(f"it has a column {header!r}. Did you mean `{close[0]}`? If not, rename it.")


def _enrol(
    listed: _Rows, covariates: dict[str, TypedColumn], spellings: dict[str, str], row: SheetRow
) -> None:
    site, name = row.person()
    first, last = row.day("first_day"), row.day("last_day")
    if first and last and last < first:
        raise RowError(f"The last day, {last}, is before the first, {first}.", "Correct one.")
    written = row.text("visit")
    visit = spellings.setdefault(word_key(written), written) if written else None  # Follow-up is followup
    person = Participant(
        name,
        site,
        group=row.text("group") or None,
        first_day=first,
        last_day=last,
        timezone=_zone(row),
        covariates=_values(covariates, row),
        waking_hours=_waking_hours(row),
        visit=visit,
    )
    if listed[site, name].setdefault(visit, person) != person:
        again = f"{name!r} is listed twice for {visit!r}." if visit else f"{name!r} is listed twice."
        raise RowError(again, "Keep one row, or tell them apart by a column `site` or `visit`.")


def _enrol_unread(listed: _Rows, covariates: dict[str, TypedColumn], row: SheetRow, error: RowError) -> None:
    """Keep the site and the zone if they can be read, so that the person's files are not cut anew."""
    if not (name := row.cell("participant")):
        raise error
    row.warn(about_sheets.UNREADABLE_PARTICIPANT, f"{error.message} {_NOT_COUNTED}", error.remedy)
    person = Participant(name, group=row.text("group") or None, covariates=_values(covariates, row))
    with contextlib.suppress(RowError):
        person = replace(person, site=row.site())
    with contextlib.suppress(RowError):
        person = replace(person, timezone=_zone(row))
    rows = listed[person.site, name]
    rows[None] = replace(rows.get(None, person), is_unreadable=True)


def _values(covariates: dict[str, TypedColumn], row: SheetRow) -> dict[str, Value]:
    return {name: column.values[row.number] for name, column in covariates.items()}


def _zone(row: SheetRow) -> str | None:
    try:
        return known_zone(text) if (text := row.value("timezone")) else None
    except ValueError as error:
        raise RowError(str(error)) from None


def _waking_hours(row: SheetRow) -> str | None:
    if not (text := row.value("waking_hours")):
        return None
    try:
        hours = parse_waking_hours(text)
    except ValueError as error:
        raise RowError(str(error)) from None
    if hours.end < _ONE_PM and hours.end - hours.start < _SHORTEST_WAKING_DAY:
        raise RowError(f"The waking hours {text!r} end before 13:00.", "Write the end like 23:00 or 00:30.")
    return text
