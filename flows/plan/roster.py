"""Who is enrolled and which of their days count: what `participants`, `visits` and `days` are made from."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import asdict

import pandas as pd
import pyarrow as pa

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.diary import EXCLUDED_DAYS_FILE
from breathtalk.catalog.study.participants import Participant
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.schemas.tables.participants import (
    DAYS,
    PARTICIPANTS,
    VISITS,
    covariate_column,
    with_covariates,
)
from breathtalk.schemas.tables.table import Table
from breathtalk.tasks.cohort.columns import MEASURE_NAMES, PERSON
from breathtalk.tasks.cohort.days import day_rows, judge_days
from breathtalk.tasks.cohort.people import participant_rows

VERSION = 1  # raise it when the same days can give another table

Enrolled = tuple[str | None, str]  # site and participant; participants.csv need not give the site
_DayKey = tuple[str, str, datetime.date]  # site, participant and date


class Roster:
    """Judges days by participants.csv, the excluded days and `[summary]`, and tabulates the people."""

    def __init__(self, study: Study, owners: Iterable[tuple[str | None, str | None]]) -> None:
        """`owners` are the site and participant of each raw file."""
        self._study = study
        self.settings = study.settings.summary
        covariates = study.participants.covariates, study.participants.units
        self.table = with_covariates(PARTICIPANTS, *covariates)
        self.table_of_visits = with_covariates(VISITS, *covariates)
        self.table_of_days = with_covariates(DAYS, *covariates)
        self.excluded = study.exclusions().days
        self._excluded = {(day.site, day.participant, day.date) for day in self.excluded}
        self.exclusions_file = self.settings.excluded_days or EXCLUDED_DAYS_FILE
        self.withdrawn = withdrawn_people(study)
        known = {(site, name) for site, name in owners if site and name and site in study.settings.sites}
        self._folders = known - self.withdrawn
        self._rows: dict[Enrolled, Participant] = {}

    def fingerprint(self) -> str:
        """A digest of all that the table depends on, but for the days and the folders."""
        listed = [asdict(row) for row in (*self._study.participants, *self.excluded)]
        tables = [asdict(self.table), asdict(self.table_of_days)]
        return fingerprint(VERSION, self.settings, listed, sorted(self.withdrawn), tables)

    def days(self, tables: Snapshot) -> pd.DataFrame:
        """Judge every sensor's days, adding `visit`, `fate`, `weekend` and `analysed`."""
        rows = _sensor_days(tables)
        # A withdrawal counts at once, even if the run that follows it has not finished.
        if self.withdrawn:
            rows = rows[~pd.MultiIndex.from_frame(rows[PERSON]).isin(self.withdrawn)].reset_index(drop=True)
        keys = _keys(rows)
        flags = {
            "in_window": [self._listed((site, name)).enrolled_on(date) for site, name, date in keys],
            "excluded": [self.is_excluded(*key) for key in keys],
        }
        if "implausible" not in rows:  # the first release didn't judge that
            rows["implausible"] = None
        rows["visit"] = pd.Series([row.visit for row in self._rows_on(keys)], dtype=object)
        return judge_days(rows.join(pd.DataFrame(flags, dtype=bool)), self.settings)

    def is_excluded(self, site: str, participant: str, date: datetime.date) -> bool:
        """Whether the file of excluded days lists a day."""
        return (site, participant, date) in self._excluded or (None, participant, date) in self._excluded

    def with_data(self, days: pd.DataFrame) -> list[tuple[str, str]]:
        return sorted({*self._folders, *((site, name) for site, name, _ in _keys(days))})

    def participants(self, days: pd.DataFrame) -> pa.Table:
        """The table `participants`, from judged days."""
        people = self._enrolled(set(self.with_data(days)))
        enrolled = self._enrolment(people, [self._listed(person) for person in people], PARTICIPANTS)
        return _conformed(self.table, participant_rows(enrolled, days))

    def visits(self, days: pd.DataFrame) -> pa.Table:
        """The table `visits`, from judged days. Somebody without visits has one, with no name."""
        if not self._study.participants.visit_names:
            return self.table_of_visits.from_rows([])
        people, visits = [], []
        for person in self._enrolled(set(self.with_data(days))):
            for visit in self._listed(person).visits or [self._listed(person)]:
                people.append(person)
                visits.append(visit)
        enrolled = self._enrolment(people, visits, VISITS).assign(visit=[row.visit or "" for row in visits])
        rows = participant_rows(enrolled, days.assign(visit=days.visit.fillna("")), per=["visit"])
        return _conformed(self.table_of_visits, rows.assign(visit=rows.visit.where(rows.visit != "")))

    def day_table(self, days: pd.DataFrame) -> pa.Table:
        """The table `days`, from judged days."""
        days = days.sort_values([*PERSON, "date", "sensor"], ignore_index=True)
        keys = _keys(days)
        people = [(site, name) for site, name, _ in keys]
        enrolled = self._enrolment(people, self._rows_on(keys), DAYS)
        first_days = pd.Series([self._listed(person).first_day for person in people], dtype=object)
        rows = day_rows(days.assign(first_day=first_days, visit_first_day=enrolled.first_day), self.settings)
        return _conformed(self.table_of_days, dict(rows.items()) | dict(enrolled.items()))

    def _rows_on(self, days: Sequence[_DayKey]) -> list[Participant]:
        """Each day's visit, or else its person."""
        return [self._listed((site, name)).row_on(date) for site, name, date in days]

    def _enrolment(
        self, people: Sequence[Enrolled], rows: Sequence[Participant], table: Table
    ) -> pd.DataFrame:
        """What participants.csv says in some people's rows, under the names that a table has for it."""
        listed = self._study.participants
        columns = {
            "site": [site for site, _ in people],
            "participant": [name for _, name in people],
            "group": [row.group for row in rows],
            "first_day": [row.first_day for row in rows],
            "last_day": [row.last_day for row in rows],
            "talk_cluster": [listed.talk_cluster(*person) for person in people],
        }
        frame = pd.DataFrame(columns, dtype=object)
        covariates = {
            covariate_column(name, table): pd.Series([row.covariates.get(name) for row in rows], dtype=object)
            for name in listed.covariates
        }
        return pd.DataFrame(dict(frame.items()) | covariates)

    def _enrolled(self, with_files: set[tuple[str, str]]) -> list[Enrolled]:
        sites, accounted = self._study.settings.sites, with_files | self.withdrawn
        used = {id(self._study.participants.find(*person)) for person in accounted}
        only_site = next(iter(sites)) if len(sites) == 1 else None
        waiting = {(row.site or only_site, row.id) for row in self._study.participants if id(row) not in used}
        return list({*with_files, *waiting} - self.withdrawn)

    def _listed(self, person: Enrolled) -> Participant:
        if person not in self._rows:  # every day asks
            site, name = person
            self._rows[person] = self._study.participants.find(site or "", name) or Participant(name)
        return self._rows[person]


def _sensor_days(tables: Snapshot) -> pd.DataFrame:
    """The rows of `daily`, and below them those of `daily_activities`."""
    daily, of_throat = tables.read("daily"), tables.read("daily_activities")
    names = [*daily.column_names, *MEASURE_NAMES]
    of_throat = of_throat.select([name for name in of_throat.column_names if name in names])
    return pa.concat_tables([daily, of_throat], promote_options="default").to_pandas()


def _keys(days: pd.DataFrame) -> list[_DayKey]:
    """Each day's site, participant and date. Iterating over a column of text is far slower than `tolist`."""
    # By way of categories, all of a person's days share one copy of each name.
    sites, names = (days[column].astype("category").astype(object).tolist() for column in PERSON)
    return list(zip(sites, names, days.date.tolist(), strict=True))


def _conformed(table: Table, rows: pd.DataFrame | dict[str, pd.Series]) -> pa.Table:
    return table.conform({name: rows[name] for name in table.arrow_schema.names})
