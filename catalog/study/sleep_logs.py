"""Sleep logs: diaries with columns for bedtime and waking, and no column for the activity.

GGIR's two logs have a row for each person. The basic one has a bedtime and a waking for each night, and no
dates. The advanced one has a date for each day, followed by that day's waking, bedtime, naps and non-wear.
A log with a row for each night is a basic one with a date and a single night.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import pairwise

from breathtalk.catalog.study.diary_entries import FIRST_EVENING, NAP, Entry
from breathtalk.catalog.study.sheet_rows import RowError, SheetRow
from breathtalk.schemas.findings import about_sheets
from breathtalk.schemas.settings.processing import NightDating
from breathtalk.schemas.spans import EXCLUDE, SLEEP
from breathtalk.schemas.text.tables import Row, column_key
from breathtalk.schemas.text.zones import zone_in_header

ReadEntry = Callable[[SheetRow, str, date | None, NightDating], Entry]

_DAY = timedelta(days=1)
_DAY_NUMBER = re.compile(r"(?:^|_)(?:d|day|n|night)_?(\d{1,4})(?!\d)")
_END = re.compile(r"(end|stop|_on)(_|$)")  # of a nap, or of non-wear
_OF_WAKING = re.compile(r"wake|waking|woke|morning|(^|_)end")  # in the header of a date
# What a column holds, by the letters of its header. The first that fits decides.
_KINDS = {
    "other": re.compile("impute|latency|duration|quality|count|number|awakenings|waso|after|ampm|entered"),
    "date": re.compile("date"),
    NAP: re.compile("nap"),
    EXCLUDE: re.compile("nonwear|nowear"),
    "asleep": re.compile("onset|asleep|sleepstart"),
    "awake": re.compile("wake|waking|woke|sleepend|sleepoffset"),
    "out of bed": re.compile("lightson|out(of)?bed|bedend|g[eo]tup|risetime"),
    "in bed": re.compile("lightsout|lightsoff|inbed|tobed|bedstart|bedtime"),
}


@dataclass
class _DayColumns:
    """The places of a date's column, and of the times that belong to it."""

    date: int | None = None
    bedtimes: list[int] = field(default_factory=list)
    wakings: list[int] = field(default_factory=list)
    naps: list[int] = field(default_factory=list)  # starts and ends by turns
    unworn: list[int] = field(default_factory=list)  # likewise


class SleepLog:
    """The columns of a sleep log, and how its rows are read.

    Args:
        header: The file's.
        read_entry: Makes an entry of a row that has a start and an end.
    """

    def __init__(self, header: list[str], read_entry: ReadEntry) -> None:
        self._header, self._read_entry = header, read_entry
        kinds = [_kind(name) for name in header]
        # Where a log has both, sleeping is meant rather than lying in bed.
        self._bedtime = "asleep" if "asleep" in kinds else "in bed"
        self._waking = "awake" if "awake" in kinds else "out of bed"
        self._days = [_DayColumns()]
        self.places = [place for place, kind in enumerate(kinds) if kind != "other"]  # those that it knows
        for place in _in_order_of_time(header, self.places):
            self._add_column(place, kinds[place])
        if len(self._days) == 2 and kinds.count(self._bedtime) == kinds.count(self._waking) == 1:
            # A night with a date for each of its ends, which may stand before or after their times.
            evening, morning = self._days
            evening.bedtimes, evening.wakings = [kinds.index(self._bedtime)], []
            morning.bedtimes, morning.wakings = [], [kinds.index(self._waking)]
        [day, *later_days] = self._days
        if not later_days and len(day.bedtimes) != len(day.wakings):
            day.bedtimes, day.wakings = self._one_a_night(day.bedtimes), self._one_a_night(day.wakings)
        self._undated_people: set[tuple[str | None, str]] = set()

    @property
    def date_places(self) -> list[int]:
        """Those of its columns that may hold dates."""
        places = []
        for day in self._days:
            places += [day.date, *day.bedtimes, *day.wakings]
        return [place for place in places if place is not None]

    @property
    def has_nights(self) -> bool:
        """Whether the header is that of a sleep log at all."""
        return any(day.bedtimes for day in self._days) and any(day.wakings for day in self._days)

    def unpaired_header(self) -> str | None:
        """The header of a bedtime without a waking, or the reverse. It would pair later nights wrongly."""
        if len(self._days) > 1:  # the advanced log pairs its times by their dates
            return None
        [day] = self._days
        if len(day.bedtimes) == len(day.wakings):
            return None
        whole = set(map(self._night_of, day.bedtimes)) & set(map(self._night_of, day.wakings))
        unpaired = [place for place in day.bedtimes + day.wakings if self._night_of(place) not in whole]
        return self._header[unpaired[0]]

    def entries(self, row: SheetRow) -> list[Entry]:
        """A row's nights, naps and non-wear. One that can't be read costs only itself."""
        person = row.person()
        is_advanced = len(self._days) > 1
        found = self._nights_between_days(row) if is_advanced else self._nights_in_turn(row)
        if any(entry.is_undated for entry in found):
            if person in self._undated_people:
                message = "This is their second row in a log without dates, so its nights can't be placed."
                raise RowError(message, "Add a column `date`, with the first night's.")
            self._undated_people.add(person)
        for day in self._days:
            if day.date is None:  # nothing would say on which day a nap was
                continue
            for name, places in ((NAP, day.naps), (EXCLUDE, day.unworn)):
                for start, end in zip(places[::2], places[1::2], strict=False):
                    found += self._entry(row, name, "start", date=day.date, start=start, end=end)
        return found

    def _add_column(self, place: int, kind: str) -> None:
        if kind == "date" and self._days[-1].date is not None:
            self._days.append(_DayColumns())
        day = self._days[-1]
        lists = {self._bedtime: day.bedtimes, self._waking: day.wakings, NAP: day.naps, EXCLUDE: day.unworn}
        if kind == "date":
            day.date = place
        elif kind in lists:
            lists[kind].append(place)

    def _night_of(self, place: int) -> tuple[int | None, int]:
        """What tells a column's night from others: any number in its header, and which repeat it is."""
        key = column_key(self._header[place])
        number = _DAY_NUMBER.search(key) or re.search(r"(\d{1,4})$", key)
        return int(number[1]) if number else None, self._header[:place].count(self._header[place])

    def _one_a_night(self, places: list[int]) -> list[int]:
        """Where a night has two such columns, as `bedtime` and `lights_out`, keep the first."""
        first: dict[object, int] = {}
        for place in places:
            first.setdefault(self._night_of(place), place)
        return list(first.values())

    def _nights_in_turn(self, row: SheetRow) -> list[Entry]:
        """The basic log. Its nights follow the row's date, or else begin with the first recorded one."""
        [day] = self._days
        is_one_night = len(day.bedtimes) == 1 and day.date is not None
        dating = row.layout.settings.daily.nights_dated_by if is_one_night else "evening"
        if day.date is not None and is_one_night and _OF_WAKING.search(column_key(self._header[day.date])):
            dating = "waking"
        found = []
        for number, (start, end) in enumerate(zip(day.bedtimes, day.wakings, strict=False)):
            for entry in self._entry(row, SLEEP, dating, date=day.date, start=start, end=end):
                has_own_date = _with_columns(row, start=start).typed_time("start").date
                if is_one_night or has_own_date:
                    found.append(entry)
                else:
                    night = entry.moved(number * _DAY)
                    found.append(replace(night, night_of=None, is_undated=day.date is None))
        return found

    def _nights_between_days(self, row: SheetRow) -> list[Entry]:
        """The advanced log. A night runs from one date's bedtime to the next date's waking."""
        found = []
        for (evening, first), (morning, second) in pairwise(self._dated_days(row)):
            are_neighbours = second in (first, first + _DAY)  # a log may skip days
            if evening.bedtimes and morning.wakings and are_neighbours:
                start, end = evening.bedtimes[0], morning.wakings[0]
                for entry in self._entry(row, SLEEP, "waking", date=morning.date, start=start, end=end):
                    found.append(replace(entry, night_of=None))
            elif len(self._days) == 2 and not are_neighbours:  # but not in its only night
                error = RowError(f"{second} is not the morning after {first}.", "Correct one.")
                self._warn(row, morning.date, error)
        return found

    def _dated_days(self, row: SheetRow) -> Iterator[tuple[_DayColumns, date]]:
        for day in self._days:
            times = [_with_columns(row, start=place).value("start") for place in day.bedtimes + day.wakings]
            try:
                if when := _with_columns(row, date=day.date).day():
                    yield day, when
                elif any(times):
                    raise RowError("The day has times, but no date.", "Fill it in.")
            except RowError as error:
                self._warn(row, day.date, error)

    def _entry(self, row: SheetRow, name: str, dating: NightDating, **places: int | None) -> list[Entry]:
        """The entry in some of a row's columns; none if they are blank, or can't be read."""
        part = _with_columns(row, **places)
        if not (part.value("start") or part.value("end")):
            return []
        zones = {
            column: zone_in_header(self._header[part.layout.places[column]]) for column in ("start", "end")
        }
        part.layout.header_zones = zones
        try:
            entry = self._read_entry(part, name, FIRST_EVENING if places["date"] is None else None, dating)
        except RowError as error:
            self._warn(row, places["start"], error)
            return []
        row.findings += part.findings
        return [entry]

    def _warn(self, row: SheetRow, place: int | None, error: RowError) -> None:
        assert place is not None
        message = f"At {self._header[place]!r}, column {place + 1}: {error.message} Those times are left out."
        row.warn(about_sheets.UNREADABLE_ROW, message, error.remedy)


def _kind(header: str) -> str:
    letters = re.sub(r"[\d_]", "", column_key(header))
    return next((kind for kind, pattern in _KINDS.items() if pattern.search(letters)), "other")


def _in_order_of_time(header: list[str], places: list[int]) -> list[int]:
    """By the numbers of their days if all have one, as an export may sort them. Otherwise as they stand."""
    ranks = {}
    for place in places:
        key = column_key(header[place])
        if not (number := _DAY_NUMBER.search(key)):
            return places
        rest = key.replace(number[0], "")
        is_date, is_end = _kind(key) == "date", bool(_END.search(rest))
        ranks[place] = (int(number[1]), not is_date, re.findall(r"\d+", rest), is_end)
    return sorted(places, key=ranks.__getitem__)


def _with_columns(row: SheetRow, **places: int | None) -> SheetRow:
    """The row as if these were its only columns of dates and times."""
    kept = {name: row.layout.places.get(name) for name in ("participant", "site", "timezone")}
    known = {name: place for name, place in (kept | places).items() if place is not None}
    return SheetRow(Row(row.line, row.cells), row.number, replace(row.layout, places=known))
