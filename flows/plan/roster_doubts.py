"""Doubts about who is in a study, and about which of their days count."""

from collections.abc import Collection, Iterator

import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.sheets import with_sites
from breathtalk.flows.plan.days import Owner
from breathtalk.flows.plan.roster import Roster
from breathtalk.schemas.findings import about_roster
from breathtalk.schemas.findings.finding import Finding
from breathtalk.tasks.cohort.days import has_unknown_sleep

_DAYS_TO_EXPECT_A_VALID_ONE = 3


def doubts_about_listing(study: Study, people: Collection[Owner]) -> Iterator[Finding]:
    """Hold participants.csv against the people who have files."""
    listed = study.participants
    yield from with_sites(listed.findings, people)
    yield from listed.near_twins()
    yield from listed.near_misses(people)
    if not listed:
        return
    for site, participant in people:
        if not listed.find(site, participant):
            cause = "They are not in participants.csv, so they count with no covariates and no study window."
            yield about_roster.NOT_LISTED.found(cause, site=site, participant=participant)


def doubts_about_days(roster: Roster, days: pd.DataFrame) -> Iterator[Finding]:
    """Look through the days, as the roster has judged them."""
    yield from _unused_exclusions(roster, days)
    yield from _people_without_a_valid_day(days)
    for day in days[days.fate.isin(["valid", "invalid"]) & has_unknown_sleep(days)].itertuples():
        yield about_roster.NIGHT_COUNTED.found(site=day.site, participant=day.participant, date=day.date)


def _unused_exclusions(roster: Roster, days: pd.DataFrame) -> Iterator[Finding]:
    if not roster.excluded:
        return
    recorded = set(zip(days.site, days.participant, days.date, strict=True))
    recorded |= {(None, participant, date) for _, participant, date in recorded}
    for day in roster.excluded:
        if (day.site, day.participant, day.date) not in recorded:
            cause = f"The excluded day {day.date} of {day.participant} matches no recorded day."
            yield about_roster.EXCLUSION_UNUSED.found(
                cause,
                site=day.site,
                participant=day.participant,
                date=day.date,
                path=roster.exclusions_file,
                line=day.line,
            )


def _people_without_a_valid_day(days: pd.DataFrame) -> Iterator[Finding]:
    counted = days[days.fate.isin(["valid", "invalid"])]
    by_person = counted.groupby(["site", "participant"])
    summary = by_person.agg(days=("date", "nunique"), valid=("valid_day", "any"))
    lacking = summary[(summary.days >= _DAYS_TO_EXPECT_A_VALID_ONE) & ~summary.valid]
    for site, participant in lacking.index:
        cause = "None of their recorded days has enough usable time to be valid."
        yield about_roster.NO_VALID_DAY.found(cause, site=site, participant=participant)
