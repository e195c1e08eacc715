"""The findings that a reader of a cohort's estimates must see."""

from collections.abc import Iterator

import pandas as pd

from breathtalk.catalog.store import Ledger
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.acknowledgements import read_acknowledgements
from breathtalk.catalog.study.participants import PARTICIPANTS_FILE, TALK_GROUP
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import day_key, day_name
from breathtalk.flows.plan.diary import Diary, left_out_input, sleeps_input, windows_input
from breathtalk.flows.plan.roster import Roster
from breathtalk.flows.plan.roster_doubts import doubts_about_days, doubts_about_listing
from breathtalk.flows.results.copies import CopiedTables
from breathtalk.flows.sensors.day_doubts import calibration_doubts
from breathtalk.flows.stages.classify import SPEECH_TABLES
from breathtalk.flows.stages.findings import published_findings
from breathtalk.schemas.findings import about_fitting, about_roster, about_summaries
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.findings.grouping import in_order
from breathtalk.schemas.findings.kinds import kinds_in
from breathtalk.schemas.text import count, first_few
from breathtalk.tasks.cohort.columns import PERSON, PERSON_SENSOR
from breathtalk.tasks.cohort.days import has_unknown_sleep
from breathtalk.tasks.cohort.people import has_reference
from breathtalk.tasks.intervals import MIN_GROUPS

_UNEVEN_SHARE = 0.2
_PEOPLE_NAMED = 3


def cohort_findings(study: Study, roster: Roster, days: pd.DataFrame) -> list[Finding]:
    """The study's findings that need attention, and the doubts about its estimates.

    Args:
        study: The study, with today's settings and participants.csv.
        roster: Who is enrolled, by those.
        days: The roster's judgement of the published days.
    """
    found = list(_published(study))
    found += calibration_doubts(Snapshot(study.tables))  # the tables of an earlier release have no findings
    # Estimates follow today's participants.csv and excluded days, so the doubts about those do too.
    found += doubts_about_listing(study, roster.with_data(days))
    # Days of unknown sleep are counted in one line, by `doubts_about_estimates`.
    found += [
        each for each in doubts_about_days(roster, days) if each.code != about_roster.NIGHT_COUNTED.code
    ]
    found += doubts_about_estimates(study, days)
    acknowledged = {row.finding_id for row in read_acknowledgements(study).rows}
    withdrawn = roster.withdrawn
    return in_order(
        finding
        for finding in found
        if finding.id not in acknowledged and (finding.site, finding.participant) not in withdrawn
    )


def doubts_about_estimates(
    study: Study, days: pd.DataFrame, ledger: Ledger | None = None
) -> Iterator[Finding]:
    """Doubts that arise only when days are averaged, and so are not in the `findings` table.

    Args:
        study: The study.
        days: Its days, as the roster has judged them.
        ledger: Its ledger, if the caller has read that already.
    """
    analysed = days[days.analysed]
    yield from _mixtures(analysed)
    yield from _uneven_by_site_or_group(study, analysed)
    yield from _lacking_visits(analysed)
    yield from _unknown_sleep(analysed)
    if _has_too_few_clusters(study, analysed):
        yield about_summaries.CLUSTERS_FEW.found()
    if _groups_may_talk_together(study, analysed):
        yield about_summaries.PEOPLE_DEPENDENT.found()
    if isinstance(study, CopiedTables):
        yield about_summaries.TABLES_COPIED.found()
    elif _spans_changed(study, days, ledger or Ledger(study.store)):
        yield about_summaries.TABLES_OUTDATED.found()


def uneven_references(people: pd.DataFrame, groups: pd.Series) -> Iterator[Finding]:
    """A finding if groups differ in their share of people with a personal reference.

    Args:
        people: With `sensor` and `personal_reference`.
        groups: Each one's group. Its name is the column that was grouped by.
    """
    with_belt = (people.sensor == "belt").to_numpy(bool)
    has_one = people.personal_reference[with_belt].astype(float)
    shares = has_one.groupby(groups.to_numpy()[with_belt]).mean()
    if round(shares.max() - shares.min(), 6) >= _UNEVEN_SHARE:
        yield about_fitting.REFERENCES_UNEVEN.found(
            f"The share of people with a personal reference differs by {groups.name}, which can itself "
            "make a difference."
        )


def _uneven_by_site_or_group(study: Study, days: pd.DataFrame) -> Iterator[Finding]:
    if not has_reference(days).any():
        return
    people = days.assign(personal_reference=has_reference(days)).drop_duplicates(PERSON_SENSOR)
    listed = [study.participants.find(*person) for person in people[PERSON].itertuples(index=False)]
    yield from uneven_references(people, people.site)
    yield from uneven_references(people, pd.Series([row and row.group for row in listed], name="group"))


def _published(study: Study) -> Iterator[Finding]:
    """The rows of `findings` that need attention, but for those about the roster."""
    of_roster = {kind.code for kind in kinds_in(about_roster)}
    for finding in published_findings(study):
        if finding.needs_attention and finding.code not in of_roster and finding.path != PARTICIPANTS_FILE:
            yield finding


def _unknown_sleep(analysed: pd.DataFrame) -> Iterator[Finding]:
    affected = analysed[has_unknown_sleep(analysed)]
    if affected.empty:
        return
    days = len(analysed.drop_duplicates([*PERSON, "date"]))
    people = sorted(set(affected.site + "/" + affected.participant))
    yield about_summaries.SLEEP_COUNTED.found(
        f"Nothing marks the night's sleep on {len(affected)} of {count(days, 'analysed day')} "
        f"({first_few(people, _PEOPLE_NAMED)}), so the rates may be too low."
    )


def _mixtures(days: pd.DataFrame) -> Iterator[Finding]:
    if days.empty:
        yield about_summaries.NOBODY_ANALYSED.found()
    if days.sensor.nunique() > 1:
        yield about_summaries.SENSORS_MIXED.found()
    for sensor, own in days.groupby("sensor"):
        if len(models := sorted(set(own.model_id))) > 1:
            yield about_summaries.MODELS_MIXED.found(
                f"The {sensor} days come from different models ({', '.join(models)}), so differences "
                "may be the models'."
            )
    # Only the belt's: an accelerometer's calibrations are each person's own.
    for site, calibrations in days[days.sensor == "belt"].groupby("site").calibration_id:
        if calibrations.nunique(dropna=False) > 1:
            yield about_summaries.MODELS_MIXED.found("Its belt days have different calibrations.", site=site)


def _groups_may_talk_together(study: Study, days: pd.DataFrame) -> bool:
    """Whether `group` may hold couples or teams. Only a `talk_group` makes clusters."""
    if TALK_GROUP in study.participants.covariates:
        return False
    people = days[PERSON].drop_duplicates().itertuples(index=False)
    groups = [group for person in people if (group := study.participants.talk_group(*person))]
    return MIN_GROUPS <= len(set(groups)) < len(groups)  # a few groups may well be a small study's arms


def _has_too_few_clusters(study: Study, days: pd.DataFrame) -> bool:
    """Whether there would be people enough for intervals, if they didn't talk with each other."""
    people = days[PERSON].drop_duplicates().itertuples(index=False)
    clusters = [study.participants.talk_cluster(*person) for person in people]
    return len(set(clusters)) < MIN_GROUPS <= len(clusters)


def _lacking_visits(days: pd.DataFrame) -> Iterator[Finding]:
    """The analysed people who lack a visit that somebody else has."""
    days = days.dropna(subset="visit")
    visits = set(days.visit)
    for (site, participant), own in days.groupby(PERSON).visit:
        for visit in visits - set(own):
            message = f"They are not analysed at the visit {visit!r}, and so are in no change from or to it."
            yield about_summaries.VISIT_LACKING.found(message, site=site, participant=participant)


def _spans_changed(study: Study, days: pd.DataFrame, ledger: Ledger) -> bool:
    """Whether any day was classified with other sleep, excluded time or windows than it has now."""
    diary, records = Diary(study, ledger), ledger[SPEECH_TABLES.stage]
    for day in days[[*PERSON, "date"]].itertuples(index=False):
        record = records.get(day_name(*day))
        if record and day.site in study.settings.sites:
            parts = diary.parts(day_key(study, *day))
            inputs = left_out_input(parts) | windows_input(parts)
            if "sleep_unknown" in days:  # earlier releases didn't record this input
                inputs |= sleeps_input(parts)
            then = record.inputs
            if any(then.get(name, "") != value for name, value in inputs.items()):
                return True
    return False
