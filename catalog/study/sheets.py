"""Sheets: the tables that people type and keep in a study's folder, such as diary.csv.

A sheet is declared as a `Sheet`, and read with a function that makes something of one `SheetRow`:

    VISITS = Sheet("visits", {**PERSON, **MOMENT}, needed=("participant", "time"))
    reading = open_sheet(home, settings, VISITS).read(lambda row: (*row.person(), row.moment("time")))

A row that can't be read costs that row, and gives a finding. A fault of the whole file, such as a missing
column, would change everybody's numbers, so it is a SettingsError.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, NoReturn, Protocol, TypeVar, get_args

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.sheet_rows import Layout, RowError, SheetRow, word_key
from breathtalk.schemas.errors import InputError, SettingsError
from breathtalk.schemas.findings import about_sheets
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.settings.sheets import SheetName, SheetSettings
from breathtalk.schemas.text import dates, did_you_mean, loose_id
from breathtalk.schemas.text.tables import Row, TextTable, column_key, read_table, written_unit
from breathtalk.schemas.text.typed_columns import TypedColumn, typed_column
from breathtalk.schemas.text.typed_times import is_day_fraction, parse_typed_time
from breathtalk.schemas.text.zones import zone_in_header

Spellings = Mapping[str, tuple[str, ...]]  # for each name, its other spellings, the likeliest first

# The columns that `SheetRow.person`, `moment` and `stretch` read.
PERSON: Spellings = {
    "participant": ("participant_id", "subject", "subject_id", "id", "subjectid", "record_id"),
    "site": (),
}
_ZONE = ("time_zone", "tz", "utc_offset", "gmt_offset", "tz_offset", "timezone_offset", "time_zone_offset")
MOMENT: Spellings = {
    "time": ("timestamp", "datetime", "date_time", "time_local", "time_utc", "timestamp_utc"),
    "date": ("day",),
    "timezone": _ZONE,
}
STRETCH: Spellings = {
    "start": ("start_time", "begin", "from", "onset", "start_local", "start_utc", "starttime"),
    "end": ("end_time", "stop", "to", "until", "end_local", "end_utc", "endtime", "stop_time"),
    "date": ("start_date", "startdate", "date_start", "from_date", "day"),
    "end_date": ("enddate", "date_end", "stop_date", "to_date", "end_day"),
    "timezone": _ZONE,
}
_DATED = ("time", "start", "end", "date", "end_date")

T = TypeVar("T")


@dataclass(frozen=True)
class Sheet:
    """The declaration of a sheet. A study can add its own headers, words and codes in `[sheets.NAME]`."""

    name: str  # its file is NAME.csv. List it in `SheetName` too.
    columns: Spellings
    needed: tuple[str, ...]  # the columns without which no row can be read
    dated: tuple[str, ...] = _DATED  # the columns whose dates settle the order of day and month
    words: Spellings = field(default_factory=dict)  # for `SheetRow.word`

    @property
    def file(self) -> str:
        return f"{self.name}.csv"


@dataclass(frozen=True)
class Reading(Generic[T]):
    """What was made of the rows of a sheet that could be read, and the doubts about all of them."""

    rows: list[T]
    findings: list[Finding]


def open_sheet(home: Folder, settings: StudySettings, sheet: Sheet, file: str | None = None) -> "OpenSheet":
    """Split a sheet into cells, and find its columns. Without the file, it has no rows.

    Args:
        home: The study's folder.
        settings: The study's.
        sheet: Which sheet.
        file: Its path in the study, if that is not the usual one.

    Raises:
        SettingsError: The file isn't text, or a header in the settings is not there.
    """
    own = _own_settings(settings, sheet)
    names = home.names()
    usual = [name for name in names if name.lower().replace("-", "_") == sheet.file]
    if not (file := file or next(reversed(usual), None)):
        absent = OpenSheet(sheet, TextTable([], [], ","), Layout(sheet.file, settings), home)
        for name in names:
            if name.lower().startswith(f"{sheet.name}."):
                remedy = f"Save it as {sheet.file}."
                absent.findings.append(about_sheets.SHEET_NOT_READ.found(remedy=remedy, path=name))
        return absent

    known = set(map(column_key, own.columns.values()))
    for column, spellings in sheet.columns.items():
        known |= {column, *spellings}
    try:
        table = read_table(home.read(file), home.path(file), known.__contains__, tolerant=True)
    except InputError as error:
        raise SettingsError(str(error)) from None
    layout = Layout(file, settings, words=_meanings(sheet, own), missing=frozenset(own.missing))
    opened = OpenSheet(sheet, table, layout, home)
    if not (table.header or table.rows):
        opened.findings.append(about_sheets.SHEET_EMPTY.found(path=file))
    return opened


class OpenSheet:
    """A sheet whose file has been split into cells, and whose columns have been found."""

    def __init__(self, sheet: Sheet, table: TextTable, layout: Layout, home: Folder) -> None:
        self.sheet, self.table, self.layout, self.home = sheet, table, layout, home
        self.findings: list[Finding] = []  # about the whole sheet
        if table.header or table.rows:
            self._find_columns()
            self._find_header_zones()
            self.settle_notation(place for column, place in layout.places.items() if column in sheet.dated)

    def has(self, column: str) -> bool:
        """Whether the file has a declared column."""
        return column in self.layout.places

    def cells(self, column: str) -> list[str]:
        """A declared column's cells as they are written; none if the file lacks it."""
        return self.table.column(self.layout.places[column]) if self.has(column) else []

    def other_headers(self) -> dict[int, str]:
        """The headers of the user's own columns, by their places."""
        declared = self.layout.places.values()
        headers = enumerate(self.table.header)
        return {place: header for place, header in headers if place not in declared and column_key(header)}

    def other_columns(self) -> dict[str, TypedColumn]:
        """The user's own columns by their `column_key`s. A row's value is at its `number`. Call it once."""
        keys = [key for key in map(column_key, self.table.header) if key]
        if twice := [key for key, uses in Counter(keys).items() if uses > 1]:
            self.refuse(f"two columns are named {twice[0]!r}. Rename one.")
        sound = [self.fault_of(row) is None for row in self.table.rows]
        columns = {}
        for place, header in self.other_headers().items():
            cells = zip(self.table.column(place), sound, strict=True)
            kept = [cell if is_sound and cell not in self.layout.missing else "" for cell, is_sound in cells]
            column = typed_column(kept, self.table.separator, self.layout.settings.date_order)
            self._warn_of_values(header, column)
            columns[column_key(header)] = column
        return columns

    def units(self) -> dict[str, str]:
        """What the headers of the user's own columns give in brackets, by their `column_key`s."""
        return {column_key(header): written_unit(header) for header in self.other_headers().values()}

    def identifier_finding(self, name: str) -> Finding:
        """Say that one of the user's own columns looks as if it identified people."""
        message = f"The column `{name}` looks like an identifier, and is copied into the tables and exports."
        return about_sheets.IDENTIFIER_COLUMN.found(message, path=self.layout.path)

    def settle_notation(self, places: Iterable[int]) -> None:
        """Work out from some columns how dates and times are written. The declared ones are the default."""
        cells: set[str] = set()
        for place in places:
            cells.update(self.table.column(place))
        self.layout.has_day_fractions = any(map(is_day_fraction, cells))
        written_dates = map(_date_in, cells)
        self.layout.date_order = self.layout.settings.date_order or dates.prevailing_date_order(written_dates)

    def read(
        self, read_row: Callable[[SheetRow], T], instead: Callable[[SheetRow, RowError], T] | None = None
    ) -> Reading[T]:
        """Read every row.

        Args:
            read_row: Makes something of a row, or raises RowError.
            instead: For a sheet whose rows can't safely be left out: makes a stand-in for one that can't be
                read, and warns of it. It may raise RowError too.

        Raises:
            SettingsError: The file lacks a needed column.
        """
        self._require_columns()
        read, findings = [], list(self.findings)
        for number, cells in enumerate(self.table.rows):
            row = SheetRow(cells, number, self.layout)
            try:
                read.append(self._read_row(row, self.fault_of(cells), read_row, instead))
                findings += row.findings
            except RowError as error:
                message = f"{error.message} The row is left out."
                findings.append(row.finding(about_sheets.UNREADABLE_ROW, message, error.remedy))
        return Reading(read, findings)

    def fault_of(self, row: Row) -> RowError | None:
        """Why a row's cells can't be trusted, if they can't."""
        if row.unclosed_quote:
            return RowError("A quotation mark is never closed.", "Close it.")
        if any(row.cells[len(self.table.header) :]):
            remedy = f"Put a cell that holds {self.table.separator!r} in quotation marks."
            return RowError("The row has more cells than the header.", remedy)
        if row.is_damaged:
            return RowError("A character is damaged.", "Retype the row, and save the file as UTF-8.")
        return None

    def refuse(self, fault: str) -> NoReturn:
        """Stop because of a fault of the whole file."""
        raise SettingsError(f"{self.home.path(self.layout.path)}: {fault}")

    @staticmethod
    def _read_row(
        row: SheetRow,
        fault: RowError | None,
        read_row: Callable[[SheetRow], T],
        instead: Callable[[SheetRow, RowError], T] | None,
    ) -> T:
        try:
            if fault:
                raise fault
            return read_row(row)
        except RowError as error:
            if instead is None:
                raise
            return instead(row, error)

    def _find_columns(self) -> None:
        own = _own_settings(self.layout.settings, self.sheet).columns
        places = self.layout.places
        for column, header in own.items():
            if (place := self.table.find(header)) is None:
                self.refuse(
                    f"it has no column {header!r}. Correct `columns` under [sheets.{self.sheet.name}]."
                )
            places[column] = place
        for column, spellings in self.sheet.columns.items():
            place = self.table.find(column, *spellings)
            if column not in places and place is not None and place not in places.values():
                places[column] = place

    def _find_header_zones(self) -> None:
        for column in filter(self.has, self.sheet.dated):
            self.layout.header_zones[column] = zone_in_header(self.table.header[self.layout.places[column]])

    def _require_columns(self) -> None:
        lacking = [column for column in self.sheet.needed if not self.has(column)]
        if lacking and (self.table.header or self.table.rows):
            found = ", ".join(self.table.header or self.table.rows[0].cells)[:200]
            remedy = "Name one so"
            if self.sheet.name in get_args(SheetName):
                remedy += f", or give its header in `columns` under [sheets.{self.sheet.name}] in study.toml"
            self.refuse(f"none of its columns ({found}) is `{lacking[0]}`. {remedy}.")

    def _warn_of_values(self, header: str, column: TypedColumn) -> None:
        path = self.layout.path
        for code in column.guessed_codes:
            message = f"In the column {header!r}, {code} is taken for a missing value."
            self.findings.append(about_sheets.MISSING_CODE_GUESSED.found(message, path=path))
        for code in column.suspect_codes:
            message = f"In the column {header!r}, {code} counts as a value, but is far above all others."
            self.findings.append(about_sheets.MISSING_CODE_SUSPECTED.found(message, path=path))
        if column.stray_text:
            message = f"The column {header!r} is read as text, since {column.stray_text[:40]!r} is no number."
            self.findings.append(about_sheets.NUMBERS_AS_TEXT.found(message, path=path))


class AboutSomebody(Protocol):
    """What was made of a row that names a person."""

    @property
    def site(self) -> str | None: ...
    @property
    def participant(self) -> str: ...
    @property
    def line(self) -> int: ...


P = TypeVar("P", bound=AboutSomebody)


class RowsByPerson(Generic[P]):
    """A sheet's rows, for looking up one person's. A row without a site is of that id at every site."""

    def __init__(self, rows: Iterable[P]) -> None:
        self._rows: dict[tuple[str | None, str], list[P]] = defaultdict(list)
        for row in rows:
            self._rows[row.site, row.participant].append(row)

    def __bool__(self) -> bool:
        return bool(self._rows)

    def of(self, site: str, participant: str) -> list[P]:
        """One person's rows."""
        return self._rows.get((site, participant), []) + self._rows.get((None, participant), [])

    def strangers(self, people: Collection[tuple[str, str]], path: str) -> Iterator[Finding]:
        """A finding for each id that is none of the people's, at its first row.

        Args:
            people: The site and participant of everybody who has recordings, or who withdrew.
            path: The sheet's file.
        """
        known = {*people, *((None, participant) for _, participant in people)}
        alike = {loose_id(participant): participant for _, participant in sorted(people)}
        for (site, participant), rows in self._rows.items():
            if (site, participant) in known:
                continue
            meant = alike.get(loose_id(participant), participant)
            remedy = None if meant == participant else f"Did you mean {meant!r}?"
            cause = f"{participant!r} has no recordings."
            if (None, participant) in known:
                cause, remedy = (
                    f"{participant!r} has no recordings at {site!r}.",
                    "Check the site and the id.",
                )
            yield about_sheets.UNKNOWN_PARTICIPANT.found(
                cause,
                remedy,
                site=site,
                participant=participant,
                path=path,
                line=rows[0].line,
            )


def with_sites(findings: Iterable[Finding], people: Iterable[tuple[str, str]]) -> Iterator[Finding]:
    """Give a site to each finding about a row that names none, if only one site has its participant."""
    sites = defaultdict(set)
    for site, participant in people:
        sites[participant].add(site)
    for finding in findings:
        possible = sites.get(finding.participant or "", set())
        is_plain = finding.site is None and len(possible) == 1
        yield replace(finding, site=min(possible)) if is_plain else finding


def _own_settings(settings: StudySettings, sheet: Sheet) -> SheetSettings:
    by_name = {str(name): own for name, own in settings.sheets.items()}
    own = by_name.get(sheet.name, SheetSettings())
    for column in own.columns.keys() - sheet.columns.keys():
        remedy = did_you_mean(column, sheet.columns, f"Use {', '.join(sheet.columns)}.")
        raise SettingsError(f"sheets.{sheet.name}.columns in study.toml has {column!r}. {remedy}")
    return own


def _meanings(sheet: Sheet, own: SheetSettings) -> dict[str, str]:
    """The study's own words outrank the sheet's."""
    meanings: dict[str, str] = {}
    for meaning, spellings in (*sheet.words.items(), *own.words.items()):
        meanings |= dict.fromkeys(map(word_key, (meaning, *spellings)), meaning.lower())
    return meanings


def _date_in(cell: str) -> str:
    typed = parse_typed_time(cell)
    return typed.date if typed else cell
