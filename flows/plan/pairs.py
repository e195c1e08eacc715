"""Who shares a talk group with whom, and which of their days overlap."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

from breathtalk.catalog.store import Record
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.participants import TALK_GROUP, Participants
from breathtalk.flows.plan.days import Owner
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.plan.planning import Plan
from breathtalk.schemas.findings.about_pairs import MOST_IN_TALK_GROUP
from breathtalk.tasks.days import day_bounds

_DATES_APART = range(-2, 3)  # time zones differ by up to 26 hours


@dataclass(frozen=True)
class ClassifiedDay:
    """A belt's day whose rows are in the store."""

    measured: MeasuredDay
    item: str  # that holds the rows
    bounds: tuple[int, int]  # its first instant and the next day's, in seconds since 1970 UTC


@dataclass(frozen=True)
class SharedDay:
    """One person's day, and the days of a partner that overlap it: several, if their time zones differ."""

    own: ClassifiedDay
    partners: tuple[ClassifiedDay, ...]

    @property
    def name(self) -> str:
        """Such as main/007/2025-03-04/main/008."""
        return f"{self.own.measured.name}/{self.partners[0].measured.person}"


def _has_talk_groups(participants: Participants) -> bool:
    """Whether participants.csv says who talks with whom. Pairs never rest on a guess from `group`."""
    return any(row.covariates.get(TALK_GROUP) is not None for row in participants)


def oversized_groups(participants: Participants) -> set[str]:
    """The talk groups that list too many people to have pairs."""
    grouped = [row for row in participants if row.covariates.get(TALK_GROUP) is not None]
    sizes = Counter(participants.talk_cluster(row.site, row.id) for row in grouped)
    return {name for name, size in sizes.items() if size > MOST_IN_TALK_GROUP}


def shared_days(plan: Plan, classified: Mapping[str, Record]) -> Iterator[SharedDay]:
    """Every pair's days. Each is a day of whichever of the two comes first, by site and id.

    Args:
        plan: The study as it stands.
        classified: The ledger's records of classifying, by the names of their days.
    """
    study = plan.study
    if not _has_talk_groups(study.participants):
        return
    days: dict[Owner, dict[datetime.date, ClassifiedDay]] = defaultdict(dict)
    for day in plan.measured_days("belt"):
        record = classified.get(day.name)
        if record and not record.error and day.usable_s:
            key = day.key
            bounds = day_bounds(key.date, key.timezone, study.settings.day_starts_at, key.edges)
            days[key.site, key.participant][key.date] = ClassifiedDay(day, record.outputs[0], bounds)
    for first, second in _pairs(study, sorted(days)):
        for own in days[first].values():
            if overlapping := _overlapping(own, days[second]):
                yield SharedDay(own, overlapping)


def _pairs(study: Study, people: list[Owner]) -> Iterator[tuple[Owner, Owner]]:
    listed = study.participants
    oversized = oversized_groups(listed)
    groups = defaultdict(list)
    for person in people:
        name = listed.talk_cluster(*person)
        if name not in oversized:
            groups[name].append(person)
    for members in groups.values():
        for first, second in combinations(members, 2):
            if listed.find(*first) is not listed.find(*second):  # else one person has files at two sites
                yield first, second


def _overlapping(own: ClassifiedDay, days: dict[datetime.date, ClassifiedDay]) -> tuple[ClassifiedDay, ...]:
    start_s, end_s = own.bounds
    overlapping = []
    for apart in _DATES_APART:
        other = days.get(own.measured.key.date + datetime.timedelta(days=apart))
        if other and other.bounds[0] < end_s and start_s < other.bounds[1]:
            overlapping.append(other)
    return tuple(overlapping)
