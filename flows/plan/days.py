"""Participant-days as the planner sees them, and how they are named."""

import datetime
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from enum import Enum

from breathtalk.catalog.store import WorkStore
from breathtalk.catalog.study import Study
from breathtalk.schemas.signals import DaySignals
from breathtalk.schemas.sound import Clips
from breathtalk.schemas.tables import DayKey
from breathtalk.schemas.text import plain_id
from breathtalk.tasks.day_tables.parts import NO_PARTS, DayParts
from breathtalk.tasks.days import Calendar
from breathtalk.tasks.ingest import merge_pieces
from breathtalk.tasks.throat.clips import merge_clips

Owner = tuple[str, str]  # site and participant


class Recorded(Enum):
    """What ingest stores of a day, by how its items' names begin."""

    SIGNALS = "signals-"  # channels on the 25 Hz grid
    CLIPS = "clips-"  # the features of sound

    def holds(self, item: str) -> bool:
        """Whether an item of the store is of this kind."""
        return item.rpartition("/")[2].startswith(self.value)


@dataclass(frozen=True, slots=True)
class Day:
    """A participant-day that has recordings in the store. It is small, so a job can take it to a worker."""

    key: DayKey
    items: tuple[str, ...]  # its signals or its clips in the store, in the order of their raw files' paths
    parts: DayParts = field(default=NO_PARTS, kw_only=True)  # from the diary and the windows

    @property
    def name(self) -> str:
        return day_name(self.key.site, self.key.participant, self.key.date)

    @property
    def person(self) -> str:
        return f"{self.key.site}/{self.key.participant}"

    @property
    def zones(self) -> str:
        """Its own, and those in which it begins and ends, as an input of its results."""
        return " ".join([self.key.timezone, *self.key.edges])

    def pieces(self, study: Study) -> list[DaySignals]:
        """Read the signals of each of its files."""
        store = WorkStore(study.store)
        with store.reading(self.items):
            return [store.read_signals(item) for item in self.items]

    def signals(self, study: Study, channels: Collection[str] | None = None) -> DaySignals:
        """Read and merge the signals of all its files. Given `channels`, it may leave out the others."""
        if len(self.items) == 1:  # else every channel has a say in where the merged day begins and ends
            return WorkStore(study.store).read_signals(self.items[0], channels)
        return merge_pieces(self.pieces(study), study.settings.ingest)

    def clips(self, study: Study) -> Clips:
        """Read and merge the clips of all its files."""
        store = WorkStore(study.store)
        with store.reading(self.items):
            return merge_clips([store.read_clips(item) for item in self.items])


def owner(path: str) -> Owner:
    """The site and participant of a file below raw/ or labels/, of a day, or of an item in the store."""
    site, participant, *_ = path.split("/", 2)
    return site, plain_id(participant)


def calendar_of(study: Study, site: str, participant: str) -> Calendar:
    """When a person's days begin and end, at home and on their trips."""
    trips = tuple(trip for trip in study.settings.sites[site].trips if trip.participant == participant)
    return Calendar(study.timezone(site, participant), study.settings.day_starts_at, trips)


def day_key(study: Study, site: str, participant: str, date: datetime.date) -> DayKey:
    """A person's day, with the time zones that it has."""
    calendar = calendar_of(study, site, participant)
    site, participant = sys.intern(site), sys.intern(participant)  # one copy for all their days
    return DayKey(site, participant, date, calendar.zone_on(date), calendar.edges(date))


def day_name(site: str, participant: str, date: datetime.date) -> str:
    """Names the day in the ledger, and is its folder in the store."""
    return f"{site}/{participant}/{date}"


def day_of(item: str) -> str:
    """The name of the day that an item of the store belongs to."""
    return "/".join([*owner(item), item.split("/")[2]])


def date_of(item: str) -> datetime.date:
    """The date of a day, given its name or one of its items."""
    return datetime.date.fromisoformat(item.split("/")[2])


def month_of(day: str) -> str:
    """Such as main/007/2025-03, given a day's name."""
    return day.rpartition("-")[0]


def staged_days(days: Iterable[Day]) -> dict[str, tuple[Day, ...]]:
    """Those of the days that hold minutes of a belt's fitting, by site/participant."""
    by_person: dict[str, tuple[Day, ...]] = {}
    for day in days:
        if day.parts.staged:
            by_person[day.person] = (*by_person.get(day.person, ()), day)
    return by_person


def group_into_days(stored: Iterable[str], study: Study) -> dict[str, Day]:
    """The days that these items of the store make, by name, sorted by site, participant and date."""
    items = defaultdict(list)
    for item in stored:
        items[sys.intern(day_of(item))].append(item)
    days = {}
    for name in sorted(items, key=lambda name: name.split("/")):
        days[name] = Day(day_key(study, *owner(name), date_of(name)), tuple(items[name]))
    return days
