"""Participant-days: calendar days in a participant's time zone, which can have 23 or 25 hours."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from breathtalk.schemas.settings import Trip

ONE_DAY = timedelta(days=1)


@lru_cache(maxsize=64)  # ingest asks for each ten minutes of a file
def day_bounds(day: date, timezone: str, day_starts_at: time, edges: tuple[str, ...] = ()) -> tuple[int, int]:
    """A day's first instant and the next day's, in seconds since 1970 UTC.

    A start that the clock shows twice is its first occurrence. One that the clock skips falls
    where it would have without the change. A traveller's day may begin and end in other
    zones, its `edges`. In every case, days tile time without overlap.
    """
    first, last = map(ZoneInfo, edges or (timezone, timezone))
    start = datetime.combine(day, day_starts_at, first)
    end = datetime.combine(day + ONE_DAY, day_starts_at, last)
    return int(start.timestamp()), int(end.timestamp())


def day_of(instant_s: float, timezone: str, day_starts_at: time) -> date:
    """The day whose bounds hold an instant, for somebody who stays in one zone."""
    return Calendar(timezone, day_starts_at).day_of(instant_s)


def instant_of(moment: datetime, timezone: str) -> int:
    """Seconds since 1970 UTC. A time without a zone is local.

    One that the clock shows twice is its first occurrence, and one that it skips is the moment of the change.
    So spans that meet on the clock never overlap.
    """
    if moment.tzinfo:
        return int(moment.timestamp())
    zone = ZoneInfo(timezone)
    first, second = (int(moment.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))
    if first <= second:
        return first
    minutes = range(second - second % 60, first + 60, 60)
    return next(at for at in minutes if datetime.fromtimestamp(at, zone).replace(tzinfo=None) > moment)


@dataclass(frozen=True)
class Calendar:
    """How one participant's time is cut into days."""

    home: str  # the time zone of all days that no trip covers
    day_starts_at: time = time(0, 0)
    trips: tuple[Trip, ...] = ()

    def zone_on(self, day: date) -> str:
        return (self._trips_zone(day) if self.trips else None) or self.home

    def edges(self, day: date) -> tuple[str, ...]:
        """The zones in which a day begins and ends; empty if both are its own. A trip's days are whole."""
        if not self.trips:
            return ()
        first = self._trips_zone(day) or self.zone_on(day - ONE_DAY)
        last = self._trips_zone(day + ONE_DAY) or self.zone_on(day)
        return () if first == last == self.zone_on(day) else (first, last)

    def _trips_zone(self, day: date) -> str | None:
        return next((trip.timezone for trip in self.trips if trip.covers(day)), None)

    def zone_at(self, reading: datetime) -> str:
        """The zone of a reading of the participant's wall clock."""
        before_start = reading.time() < self.day_starts_at
        return self.zone_on(reading.date() - ONE_DAY if before_start else reading.date())

    def instant_of(self, moment: datetime) -> int:
        """Seconds since 1970 UTC. A time without a zone is local, wherever the participant was that day.

        >>> Calendar("Europe/Berlin").instant_of(datetime(1970, 1, 1, 2, 0))
        3600
        """
        return instant_of(moment, self.zone_at(moment))

    def bounds(self, day: date) -> tuple[int, int]:
        return day_bounds(day, self.zone_on(day), self.day_starts_at, self.edges(day))

    def day_of(self, instant_s: float) -> date:
        """The day whose bounds hold an instant."""
        day = datetime.fromtimestamp(instant_s, ZoneInfo(self.home)).date() + 2 * ONE_DAY
        while self.bounds(day)[0] > instant_s:
            day -= ONE_DAY
        return day
