"""Who is enrolled and which of their days count: what `participants` and `days` are made from."""

from collections.abc import Iterable
from dataclasses import asdict

import pandas as pd
import pyarrow as pa

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.diary import EXCLUDED_DAYS_FILE
from breathtalk.catalog.study.participants import Participant
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.schemas.tables.participants import DAYS, PARTICIPANTS, covariate_column, with_covariates
from breathtalk.tasks.cohort.columns import MEASURE_NAMES, PERSON
from breathtalk.tasks.cohort.days import day_rows, judge_days
from breathtalk.tasks.cohort.people import participant_rows

VERSION = 1  # raise it when the same days can give another table

Enrolled = tuple[str | None, str]  # site and participant; participants.csv need not give the site


class Roster:
    def __init__(self, study: Study, owners: Iterable[tuple[str | None, str | None]]) -> None:
        """`owners` are the site and participant of each raw file."""
        self._study = study
        self.settings = study.settings.summary
        covariates = study.participants.covariates, study.participants.units
        self.table, self.table_of_days = (with_covariates(each, *covariates) for each in (PARTICIPANTS, DAYS))
        self.excluded = study.exclusions().days
        self.exclusions_file = self.settings.excluded_days or EXCLUDED_DAYS_FILE
        self.withdrawn = withdrawn_people(study)
        known = {(site, name) for site, name in owners if site and name and site in study.settings.sites}
        self._folders = known - self.withdrawn

    def fingerprint(self) -> str:
        """A digest of all that the table depends on, but for the days and the folders."""
        listed = [asdict(row) for row in (*self._study.participants, *self.excluded)]
        tables = [asdict(self.table), asdict(self.table_of_days)]
        return fingerprint(VERSION, self.settings, listed, sorted(self.withdrawn), tables)

    def days(self, daily: pa.Table, daily_activities: pa.Table) -> pd.DataFrame:
        """Judge the days of both tables, adding `fate`, `weekend` and `analysed`."""
        names = [*daily.column_names, *MEASURE_NAMES]
        of_throat = daily_activities.select([name for name in daily_activities.column_names if name in names])
        rows = pa.concat_tables([daily, of_throat], promote_options="default").to_pandas()
        # A withdrawal counts at once, even if the run that follows it has not finished.
        rows = rows[~pd.MultiIndex.from_frame(rows[PERSON]).isin(self.withdrawn)].reset_index(drop=True)
        keys = list(zip(rows.site, rows.participant, rows.date, strict=True))
        excluded = {(day.site, day.participant, day.date) for day in self.excluded}
        flags = {
            "in_window": [self._listed((site, name)).enrolled_on(date) for site, name, date in keys],
            "excluded": [key in excluded or (None, *key[1:]) in excluded for key in keys],
        }
        return judge_days(rows.join(pd.DataFrame(flags, dtype=bool)), self.settings)

    def with_data(self, days: pd.DataFrame) -> list[tuple[str, str]]:
        return sorted({*self._folders, *zip(days.site, days.participant, strict=True)})

    def participants(self, days: pd.DataFrame) -> pa.Table:
        people = self._enrolled(set(self.with_data(days)))
        listed = [self._listed(person) for person in people]
        known = {
            "site": [site for site, _ in people],
            "participant": [name for _, name in people],
            **{name: [getattr(row, name) for row in listed] for name in ("group", "first_day", "last_day")},
            **{
                covariate_column(name): [row.covariates.get(name) for row in listed]
                for name in self._study.participants.covariates
            },
        }
        return self.table.conform(participant_rows(pd.DataFrame(known, dtype=object), days))

    def day_table(self, days: pd.DataFrame) -> pa.Table:
        days = days.sort_values([*PERSON, "date", "sensor"], ignore_index=True)
        listed = [self._listed(person) for person in zip(days.site, days.participant, strict=True)]
        first_days = pd.Series([row.first_day for row in listed], dtype=object)
        rows = dict(day_rows(days.assign(first_day=first_days), self.settings).items())
        rows["group"] = [row.group for row in listed]
        for name in self._study.participants.covariates:
            rows[covariate_column(name, DAYS)] = [row.covariates.get(name) for row in listed]
        return self.table_of_days.conform(
            {name: rows[name] for name in self.table_of_days.arrow_schema.names}
        )

    def _enrolled(self, with_files: set[tuple[str, str]]) -> list[Enrolled]:
        sites, accounted = self._study.settings.sites, with_files | self.withdrawn
        used = {id(self._study.participants.find(*person)) for person in accounted}
        only_site = next(iter(sites)) if len(sites) == 1 else None
        waiting = {(row.site or only_site, row.id) for row in self._study.participants if id(row) not in used}
        return list({*with_files, *waiting} - self.withdrawn)

    def _listed(self, person: Enrolled) -> Participant:
        site, name = person
        return self._study.participants.find(site or "", name) or Participant(name)
