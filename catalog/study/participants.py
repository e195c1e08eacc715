"""`participants.csv`: who is in the study, when, in which zone, and with which covariates.

Leaving out a row here would give its person the site's time zone and no study window, and so wrong numbers.
So a person whose row can't be read stays enrolled, and none of their days counts until it is mended.
"""

import contextlib
import difflib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, partial

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.sheet_rows import RowError, SheetRow
from breathtalk.catalog.study.sheets import PERSON, OpenSheet, Sheet, open_sheet
from breathtalk.schemas.findings import about_sheets
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.text import loose_id
from breathtalk.schemas.text.clock import parse_waking_hours
from breathtalk.schemas.text.tables import column_key, parse_number
from breathtalk.schemas.text.typed_columns import TypedColumn, Value, may_be_missing_code
from breathtalk.schemas.text.zones import known_zone

PARTICIPANTS_SHEET = Sheet(
    "participants",
    {
        **PERSON,
        "group": (),
        "first_day": ("first_date", "start_date"),
        "last_day": ("last_date", "end_date"),
        "timezone": ("time_zone", "tz"),
        "waking_hours": (),
    },
    needed=("participant",),
    dated=("first_day", "last_day"),
)
PARTICIPANTS_FILE = PARTICIPANTS_SHEET.file

TALK_GROUP = "talk_group"  # the covariate that says who talks with whom
_MOST_TALKERS, _MOST_ARMS = 4, 4
_CONSEQUENTIAL = ("first_day", "last_day", "timezone")
_NOT_COUNTED = "Until this is mended, the person's days count in no estimate."


@dataclass(frozen=True)
class Participant:
    """One person's row."""

    id: str
    site: str | None = None  # None: at whichever site has a folder of this name
    group: str | None = None
    first_day: date | None = None
    last_day: date | None = None
    timezone: str | None = None
    covariates: dict[str, Value] = field(default_factory=dict)  # None where the cell is empty
    waking_hours: str | None = None  # in place of the study's
    is_unreadable: bool = False  # so the other fields can't be relied on

    def enrolled_on(self, day: date) -> bool:
        """Whether a day is known to lie in the person's study window. An end that isn't given is open."""
        return not self.is_unreadable and (self.first_day or day) <= day <= (self.last_day or day)


@dataclass(frozen=True)
class Participants:
    """Everybody in participants.csv. It is empty if the study has no such file."""

    rows: tuple[Participant, ...] = ()
    covariates: dict[str, type] = field(default_factory=dict)  # int, float, bool, date or str, by name
    units: dict[str, str] = field(default_factory=dict, compare=False)  # of covariates, from their headers
    findings: tuple[Finding, ...] = field(default=(), compare=False)  # from reading the file

    def __iter__(self) -> Iterator[Participant]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, site: str, participant: str) -> Participant | None:
        """A person's row: the one that names their site, or else one that names no site."""
        return self._by_id.get((site, participant)) or self._by_id.get((None, participant))

    def talk_group(self, site: str, participant: str) -> str | None:
        """What a person shares with those whom they talk with, if anybody."""
        if (row := self.find(site, participant)) is None:
            return None
        name = row.group if self.group_is_talk else row.covariates.get(TALK_GROUP)
        return None if name is None else str(name).casefold()

    @cached_property
    def group_is_talk(self) -> bool:
        """Whether `group` says who talks together, as it may in a file without `talk_group`.

        It doesn't if there are a few large groups, which are a study's arms.
        """
        sizes = Counter(row.group.casefold() for row in self.rows if row.group)
        if TALK_GROUP in self.covariates or not sizes:
            return False
        return len(sizes) > _MOST_ARMS or max(sizes.values()) <= _MOST_TALKERS

    def guess_about_groups(self) -> str | None:
        """A warning that says how `group` is read, where that is a guess."""
        if TALK_GROUP in self.covariates or not any(row.group for row in self.rows):
            return None
        if self.group_is_talk:
            return (
                f"`group` in {PARTICIPANTS_FILE} is taken to mean people who talk together. If it means "
                f"study arms, add a column `{TALK_GROUP}`, which may be empty."
            )
        return (
            f"`group` in {PARTICIPANTS_FILE} is taken to mean study arms. If its people talk together, "
            f"copy it to a column `{TALK_GROUP}`; else add that column empty."
        )

    def near_misses(self, folders: Iterable[tuple[str, str]]) -> list[Finding]:
        """A finding for each (site, participant) whose row differs by zeros or case, and so is unused."""
        folders = sorted(set(folders))
        used = {id(self.find(*folder)) for folder in folders}
        spare = {loose_id(row.id): row for row in self.rows if id(row) not in used}
        found = []
        for site, name in folders:
            row = spare.get(loose_id(name))
            if row and row.site in (None, site):
                message = f"{PARTICIPANTS_FILE} has {row.id!r}, but the folder is {site}/{name}."
                found.append(about_sheets.ID_NEAR_MISS.found(message, site=site, participant=name))
        return found

    def near_twins(self) -> list[Finding]:
        """A finding for each text covariate whose values would split a group by letter case."""
        found = []
        for name in self.covariates:
            values = {value for row in self.rows if isinstance(value := row.covariates.get(name), str)}
            if len({value.casefold() for value in values}) < len(values):
                message = f"Values of {name} differ only by case, and are separate groups."
                found.append(about_sheets.VALUES_DIFFER_BY_CASE.found(message, path=PARTICIPANTS_FILE))
        return found

    @cached_property
    def _by_id(self) -> dict[tuple[str | None, str], Participant]:
        return {(row.site, row.id): row for row in self.rows}


def read_participants(home: Folder, settings: StudySettings) -> Participants:
    """Read the study's participants.csv, if it has one. Raises SettingsError."""
    sheet = open_sheet(home, settings, PARTICIPANTS_SHEET)
    rows = sheet.table.rows
    if rows and rows[-1].cells[0].lower() in ("total", "totals", "sum"):
        rows.pop()
    if _holds_amounts(sheet.cells("waking_hours")):  # hours awake, which are a covariate
        del sheet.layout.places["waking_hours"]
    _refuse_misspelt_headers(sheet)

    covariates = sheet.other_columns()
    people: dict[tuple[str | None, str], Participant] = {}
    reading = sheet.read(partial(_enrol, people, covariates), partial(_enrol_unread, people, covariates))
    kinds = {name: column.kind for name, column in covariates.items()}
    return Participants(tuple(people.values()), kinds, sheet.units(), tuple(reading.findings))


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
    people: dict[tuple[str | None, str], Participant], covariates: dict[str, TypedColumn], row: SheetRow
) -> None:
    site, name = row.person()
    first, last = row.day("first_day"), row.day("last_day")
    if first and last and last < first:
        raise RowError(f"The last day, {last}, is before the first, {first}.", "Correct one.")
    person = Participant(
        name,
        site,
        group=row.text("group") or None,
        first_day=first,
        last_day=last,
        timezone=_zone(row),
        covariates=_values(covariates, row),
        waking_hours=_waking_hours(row),
    )
    if people.setdefault((site, name), person) != person:
        raise RowError(f"{name!r} is listed twice.", "Keep one row, or add a `site` column.")


def _enrol_unread(
    people: dict[tuple[str | None, str], Participant],
    covariates: dict[str, TypedColumn],
    row: SheetRow,
    error: RowError,
) -> None:
    """Keep the site and the zone if they can be read, so that the person's files are not cut anew."""
    if not (name := row.cell("participant")):
        raise error
    row.warn(about_sheets.UNREADABLE_PARTICIPANT, f"{error.message} {_NOT_COUNTED}", error.remedy)
    person = Participant(name, group=row.text("group") or None, covariates=_values(covariates, row))
    with contextlib.suppress(RowError):
        person = replace(person, site=row.site())
    with contextlib.suppress(RowError):
        person = replace(person, timezone=_zone(row))
    first_row = people.get((person.site, name), person)
    people[person.site, name] = replace(first_row, is_unreadable=True)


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
        parse_waking_hours(text)
    except ValueError as error:
        raise RowError(str(error)) from None
    return text
