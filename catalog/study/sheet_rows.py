"""One row of a sheet, and the one way in which its ids, words, dates and times are read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from breathtalk.schemas.findings.finding import Finding, Kind
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.text import dates
from breathtalk.schemas.text.clock import window_name
from breathtalk.schemas.text.tables import Row
from breathtalk.schemas.text.typed_columns import is_missing_code, may_be_missing_code
from breathtalk.schemas.text.typed_times import TypedTime, parse_typed_time
from breathtalk.schemas.text.zones import parse_zone, zone_abbreviations

_DAY = timedelta(days=1)
_TIME_REMEDY = "Write it like 2025-03-04 22:30."
_YEARS = range(1900, 2200)  # others are slips, and near the calendar's ends they break its arithmetic


class RowError(Exception):
    """Why a row can't be read. It costs that row, and becomes a finding."""

    def __init__(self, message: str, remedy: str | None = None) -> None:
        super().__init__(message)
        self.message, self.remedy = message, remedy


@dataclass
class Layout:
    """What the rows of one sheet share: where its columns are, and how it writes its values."""

    path: str  # relative to the study
    settings: StudySettings
    places: dict[str, int] = field(default_factory=dict)  # of the declared columns that it has
    header_zones: dict[str, str] = field(default_factory=dict)  # by column, as in `start (UTC)`
    words: Mapping[str, str] = field(default_factory=dict)  # each spelling's meaning
    missing: frozenset[str] = frozenset()  # the study's own codes
    date_order: dates.DateOrder | None = None  # None if its dates leave it in doubt
    has_day_fractions: bool = False  # a spreadsheet saved its times of day as numbers
    _dates: dict[str, date] = field(default_factory=dict)
    _zones: dict[str, tzinfo] = field(default_factory=dict)

    def day(self, text: str) -> date:
        """The date in a cell. Raises RowError."""
        if text not in self._dates:
            self._dates[text] = self._read_date(text)
        return self._dates[text]

    def zone(self, text: str) -> tzinfo:
        """The zone in a cell or a header. One such as CST must be that of a site. Raises RowError."""
        if text not in self._zones:
            self._zones[text] = parse_zone(text) or self._zone_of_a_site(text)
        return self._zones[text]

    def _read_date(self, text: str) -> date:
        spelt = dates.from_spreadsheet(text)
        try:
            day = dates.parse_date(spelt, dates.settle_date_order([spelt], self.date_order))
        except dates.AmbiguousDate as error:
            remedy = 'Write dates like 2025-03-04, or set date_order = "dmy" or "mdy" in study.toml.'
            raise RowError(f"The date {error}.", remedy) from None
        if day is None or day.year not in _YEARS:
            raise RowError(f"{text[:40]!r} is not a date.", "Write it like 2025-03-04.")
        return day

    def _zone_of_a_site(self, text: str) -> tzinfo:
        zones = {site.timezone for site in self.settings.sites.values()}
        fitting = [zone for zone in zones if text.upper() in zone_abbreviations(zone)]
        if len(fitting) != 1:
            remedy = "Write it like America/Chicago or +01:00, or leave it out for local time."
            raise RowError(f"The time zone {text[:40]!r} is unclear.", remedy)
        return ZoneInfo(fitting[0])


class SheetRow:
    """A row whose cells are asked for by their columns' declared names. Its methods raise RowError.

    A column that the file lacks reads as empty. A time without a zone is local, wherever the person was
    that day: `Calendar.instant_of` turns it into an instant.
    """

    def __init__(self, row: Row, number: int, layout: Layout) -> None:
        self.line, self.cells = row.line, row.cells
        self.number = number  # its place among the sheet's rows, from 0
        self.layout = layout
        self.findings: list[Finding] = []

    def cell(self, column: str) -> str:
        """A cell as it is written."""
        place = self.layout.places.get(column)
        return "" if place is None else self.cells[place]

    def text(self, column: str) -> str:
        """A cell, or nothing if it holds a code for a missing value."""
        cell = self.cell(column)
        return "" if cell in self.layout.missing or is_missing_code(cell) else cell

    def value(self, column: str) -> str:
        """The same for a column that holds no words, where `NI` and its like are codes too."""
        cell = self.cell(column)
        return "" if cell in self.layout.missing or may_be_missing_code(cell) else cell

    def word(self, column: str) -> str:
        """What a cell means by the sheet's and the study's `words`, or else the cell in lower case."""
        written = window_name(self.text(column))
        return self.layout.words.get(word_key(written), written)

    def person(self) -> tuple[str | None, str]:
        """The site and the participant. Without a site, it is whichever has this participant."""
        if not (participant := self.cell("participant")):
            raise RowError("The row has no participant.", "Fill in the id, or remove the row.")
        return self.site(), participant

    def site(self) -> str | None:
        """The site, spelt as in study.toml."""
        written, sites = self.text("site"), self.layout.settings.sites
        if not written or written in sites:
            return written or None
        for site in sites:
            if site.casefold() == written.casefold():
                return site
        raise RowError(f"study.toml has no site {written!r}, only {', '.join(sites)}.", "Correct one.")

    def day(self, column: str = "date") -> date | None:
        """The date in a cell, or None if it is empty."""
        text = self.value(column)
        return self.layout.day(text) if text else None

    def typed_time(self, column: str) -> TypedTime:
        """A time as it is written, for a caller who must know whether it has a date of its own."""
        if not (text := self.value(column)):
            raise RowError(f"The row has no {column}.", "Fill it in, or remove the row.")
        if self.layout.has_day_fractions and text in ("0.25", "0,25"):  # else it is 00:25
            return TypedTime(_DAY / 4)
        if (typed := parse_typed_time(text)) is None:
            raise RowError(f"The {column}, {text[:40]!r}, is no date and time.", _TIME_REMEDY)
        return typed

    def moment(self, column: str, day: date | None = None) -> datetime:
        """A date and time.

        Args:
            column: Holds the time. Its zone is the cell's, the header's, the `timezone` column's, or none.
            day: The date of a time that has none. The default is the row's `date`.
        """
        typed = self.typed_time(column)
        day = self.layout.day(typed.date) if typed.date else day or self.day()
        if day is None:
            raise RowError(f"The {column}, {self.cell(column)!r}, has no date.", _TIME_REMEDY)
        zone = typed.zone or self.layout.header_zones.get(column) or self.text("timezone")
        is_local = zone.lower() in ("", "local")
        return datetime.combine(day, time(), None if is_local else self.layout.zone(zone)) + typed.clock

    def stretch(self, day: date | None = None) -> tuple[datetime, datetime]:
        """The `start` and the `end`. An end with no date, nor an `end_date`, is the next such time.

        Args:
            day: The date of a start that has none. The default is the row's `date`.
        """
        self._refuse_lost_zeros()
        end_day = self.day("end_date")
        start = self.moment("start", day or self._day_of_start_by_end(end_day))
        # A start at 24:30 is on the day after its date, and so is an end at 31:00.
        day_of_start = (start - self.typed_time("start").clock).date()
        end = self.moment("end", end_day or day_of_start)
        if end.tzinfo is None:
            end = end.replace(tzinfo=start.tzinfo)
        elif start.tzinfo is None:
            start = start.replace(tzinfo=end.tzinfo)
        if end < start and not (end_day or self.typed_time("end").date):
            end += _DAY
        if end <= start:
            ends = f"The end, {end:%Y-%m-%d %H:%M}, is not after the start, {start:%Y-%m-%d %H:%M}."
            raise RowError(ends, "Correct one.")
        return start, end

    def finding(self, kind: Kind, message: str | None = None, remedy: str | None = None) -> Finding:
        """A finding about this row and its person."""
        sites = list(self.layout.settings.sites)
        try:
            site = sites[0] if len(sites) == 1 else self.site()
        except RowError:
            site = None
        participant = self.cell("participant") or None
        site = site if participant else None
        return kind.found(
            message, remedy, site=site, participant=participant, path=self.layout.path, line=self.line
        )

    def warn(self, kind: Kind, message: str | None = None, remedy: str | None = None) -> None:
        """Note a doubt about a row that is read all the same."""
        self.findings.append(self.finding(kind, message, remedy))

    def _day_of_start_by_end(self, end_day: date | None) -> date | None:
        """For a row that dates only its end: it starts at the last such time before."""
        if end_day is None or self.value("date"):
            return None
        is_same_day = self.typed_time("start").clock < self.typed_time("end").clock
        return end_day if is_same_day else end_day - _DAY

    def _refuse_lost_zeros(self) -> None:
        """Beside 2300, a 15 may be 15:00, or 0015 after a spreadsheet took its zeros."""
        shorter, longer = sorted((self.cell("start"), self.cell("end")), key=len)
        if re.fullmatch(r"\d{3,4}", longer) and re.fullmatch(r"[1-9]|1\d|2[0-4]", shorter):
            meanings = f"{int(shorter):02}:00 or 00:{int(shorter):02}"
            raise RowError(f"Beside {longer!r}, {shorter!r} may be {meanings}.", "Write it with a colon.")


def word_key(word: str) -> str:
    """A word in the form that is compared: `No-Wear` is `nowear`, and a spreadsheet's `1.0` is `1`."""
    word = re.sub(r"^(-?\d+)[.,]0+$", r"\1", window_name(word))
    return re.sub(r"(?<=\D)[\s_-]+", "", word)
