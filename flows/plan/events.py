"""A study's events, each given to a person, a day and an instant."""

import datetime
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.events import EventRow, read_events
from breathtalk.catalog.study.sheets import RowsByPerson, with_sites
from breathtalk.flows.plan.days import Owner, calendar_of
from breathtalk.schemas.findings import about_sheets
from breathtalk.schemas.findings.finding import Finding, Kind
from breathtalk.tasks.days import Calendar


@dataclass(frozen=True, slots=True)
class PlacedEvent:
    """A row of events.csv, with its place in time. Without a known site, that may be unknown too."""

    row: EventRow
    instant_s: int | None
    date: datetime.date | None = None
    timezone: str | None = None


class Events:
    """The rows of events.csv, but for those of people who withdrew."""

    def __init__(self, study: Study, people: Collection[Owner], withdrawn: Collection[Owner]) -> None:
        """Read the sheet.

        Args:
            study: Whose sheet.
            people: Those who have recordings.
            withdrawn: Those who withdrew.
        """
        self._study = study
        self.sheet = read_events(study.home, study.settings)
        known = {*people, *withdrawn}
        self._sites_of = defaultdict(set)
        for known_site, participant in known:
            self._sites_of[participant].add(known_site)
        strangers = RowsByPerson(self.sheet.rows).strangers(known, self.sheet.path)
        self.findings = list(with_sites([*self.sheet.findings, *strangers], known))

        rows_of = defaultdict(list)
        for row in self.sheet.rows:
            rows_of[row.site or self._site_of(row.participant), row.participant].append(row)
        gone = {*withdrawn, *((None, participant) for _, participant in withdrawn)}
        self.by_person: dict[tuple[str | None, str], list[PlacedEvent]] = {}  # each one's in order of time
        for site, participant in sorted(
            rows_of.keys() - gone, key=lambda person: (person[0] or "", person[1])
        ):
            placed = self._placed(site, participant, rows_of[site, participant])
            self.by_person[site, participant] = sorted(placed, key=lambda event: event.instant_s or 0)

    def _site_of(self, participant: str) -> str | None:
        """The one site that has this id, if there is one."""
        sites = self._sites_of[participant]
        if not sites:
            everywhere = self._study.settings.sites
            listed = {site for site in everywhere if self._study.participants.find(site, participant)}
            sites = listed or set(everywhere)
        return min(sites) if len(sites) == 1 else None

    def _placed(self, site: str | None, participant: str, rows: list[EventRow]) -> Iterator[PlacedEvent]:
        if site is None:
            if self._sites_of[participant]:
                self.findings.append(self._about(about_sheets.EVENT_SITE_UNCLEAR, None, rows[0]))
            for row in rows:
                yield PlacedEvent(row, int(row.moment.timestamp()) if row.moment.tzinfo else None)
            return
        calendar = calendar_of(self._study, site, participant)
        for row in rows:
            if _meets_clock_change(row.moment, calendar):
                self.findings.append(self._about(about_sheets.EVENT_TIME_UNCLEAR, site, row))
            instant_s = calendar.instant_of(row.moment)
            date = calendar.day_of(instant_s)
            yield PlacedEvent(row, instant_s, date, calendar.zone_on(date))

    def _about(self, kind: Kind, site: str | None, row: EventRow) -> Finding:
        return kind.found(site=site, participant=row.participant, path=self.sheet.path, line=row.line)


def _meets_clock_change(moment: datetime.datetime, calendar: Calendar) -> bool:
    """Whether a local time came twice, or was skipped."""
    if moment.tzinfo:
        return False
    zone = ZoneInfo(calendar.zone_at(moment))
    return zone.utcoffset(moment) != zone.utcoffset(moment.replace(fold=1))
