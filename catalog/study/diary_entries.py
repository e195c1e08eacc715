"""What the rows of a diary are made into, and the three ways in which a diary may date a night."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta

from breathtalk.schemas.settings.processing import NightDating
from breathtalk.schemas.signals import Quality
from breathtalk.schemas.spans import EXCLUDE, SHORTEST_NIGHT_S, SLEEP

NAP = "nap"  # what a row may be called. Its entry's name is SLEEP.
LEFT_OUT_AS = {SLEEP: Quality.SLEEP, EXCLUDE: Quality.EXCLUDED}
FIRST_EVENING = date(2000, 1, 1)  # stands for the first recorded evening, in a log that has no dates
DAWN = time(6)

_NOON = time(12)


@dataclass(frozen=True)
class Entry:
    """A span as a sheet's row gives it. A time without a zone is local, wherever the person was that day."""

    site: str | None  # None: at whichever site has this participant
    participant: str
    start: datetime
    end: datetime
    name: str  # SLEEP, EXCLUDE or a window's name
    source: str
    line: int
    left_out_as: Quality | None = None  # None if its time counts in the rates
    night_of: date | None = None  # the row's date, for a night whose times have no dates of their own
    is_undated: bool = False  # so its dates count from FIRST_EVENING
    is_nap: bool = False  # by its word or its column. However long, it is on the row's date.

    @property
    def length(self) -> timedelta:
        return self.end - self.start

    @property
    def is_night(self) -> bool:
        """Whether it is somebody's main sleep, or part of it, and no nap."""
        is_long = self.length.total_seconds() >= SHORTEST_NIGHT_S
        is_at_night = self.start.time() < DAWN or self.crosses_midnight
        return self.name == SLEEP and not self.is_nap and (is_long or is_at_night)

    @property
    def crosses_midnight(self) -> bool:
        return self.end.date() > self.start.date()

    def moved(self, by: timedelta) -> "Entry":
        """The same entry, on another day."""
        return replace(self, start=self.start + by, end=self.end + by)

    def dated_by(self, dating: NightDating) -> "Entry":
        """The entry if its row's date is that of the night's start, evening or waking.

        A nap, or a night whose times have their own dates, is the same by all three.
        """
        if self.night_of is None:
            return self
        if dating == "waking":
            return self.moved(self.night_of - self.end.date())
        begins_after_midnight = dating == "evening" and self.start.time() < _NOON
        first_day = self.night_of + timedelta(days=begins_after_midnight)
        return self.moved(first_day - self.start.date())
