"""Joining the rows that participants.csv has for one person's visits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import combinations, pairwise

from breathtalk.catalog.study.participants import PARTICIPANTS_FILE, TALK_GROUP, Participant, distinct_values
from breathtalk.schemas.findings import about_sheets
from breathtalk.schemas.findings.finding import Finding, Kind

_MOST_CODES = 3  # as for arms or sex. Numbers with more values may be a scale.

Rows = Sequence[Participant]  # of one person


def join_visits(
    listed: Sequence[Rows], covariates: Mapping[str, type]
) -> tuple[list[Participant], list[Finding]]:
    """Make one person of each one's rows. Somebody without a named visit stays as they are.

    Args:
        listed: Each person's rows. One without a visit's name tells only of the person.
        covariates: The type of each.
    """
    steady = [name for name in ("group", *covariates) if _is_steady(listed, name)]
    lasting = [name for name in steady if not _is_measurement(listed, name, covariates.get(name, str))]
    people, findings = [], []
    for rows in listed:
        if not any(row.visit for row in rows):
            people.append(rows[0])
            continue
        person = _person(rows, steady, lasting)
        if fault := _contradiction(rows):
            person = replace(person, is_unreadable=True)
            message = f"{fault} Until this is mended, the person's days count in no estimate."
            findings.append(_about(person, about_sheets.UNREADABLE_PARTICIPANT, message))
        people.append(person)
        findings += _overlaps(person)
        if len(person.visits) > 1 and not person.is_dated:
            findings.append(_about(person, about_sheets.VISITS_UNDATED, "None of their visits has dates."))
    for name in lasting:
        if name not in ("group", TALK_GROUP) and any(_has_blank_visit(rows, name) for rows in listed):
            message = f"Where `{name}` is empty at a visit, it is taken from the person's other rows."
            findings.append(about_sheets.COVARIATE_CARRIED.found(message, path=PARTICIPANTS_FILE))
    return people, findings


def time_order(visit: Participant) -> date:
    """What to sort visits by. Those without dates come last."""
    return visit.first_day or visit.last_day or date.max


def _is_steady(listed: Sequence[Rows], name: str) -> bool:
    """Whether nobody has two values of it."""
    return all(len(distinct_values(rows, name)) <= 1 for rows in listed)


def _is_measurement(listed: Sequence[Rows], name: str, kind: type) -> bool:
    """A score that was taken at one visit must not pass for another visit's."""
    values = {value for rows in listed for value in distinct_values(rows, name)}
    return name != TALK_GROUP and (kind is float or (kind is int and len(values) > _MOST_CODES))


def _has_blank_visit(rows: Rows, name: str) -> bool:
    is_blank = [not distinct_values([row], name) for row in rows if row.visit]
    return any(is_blank) and bool(distinct_values(rows, name))


def _person(rows: Rows, steady: Sequence[str], lasting: Sequence[str]) -> Participant:
    """A person has their first visit's covariates, and a window from their first day to their last."""
    named = sorted((row for row in rows if row.visit), key=time_order)
    visits = [_filled(visit, rows, lasting) for visit in _ended(named)]
    dated = [visit for visit in visits if visit.is_dated] or visits
    return replace(
        _filled(visits[0], rows, steady),
        visit=None,
        visits=tuple(visits),
        first_day=dated[0].first_day,
        last_day=dated[-1].last_day,
        timezone=next((row.timezone for row in rows if row.timezone), None),
        waking_hours=next((row.waking_hours for row in rows if row.waking_hours), None),
        is_unreadable=any(row.is_unreadable for row in rows),
    )


def _ended(visits: Rows) -> Iterator[Participant]:
    """A visit without a last day ends before the next begins."""
    for visit, following in pairwise(visits):
        begins, next_begins = visit.first_day, following.first_day
        if visit.last_day is None and begins and next_begins and begins < next_begins:
            visit = replace(visit, last_day=next_begins - timedelta(days=1))
        yield visit
    yield visits[-1]


def _filled(visit: Participant, rows: Rows, names: Sequence[str]) -> Participant:
    """Give a visit the person's one value of each of these columns."""
    known = {name: values[0] for name in names if (values := distinct_values(rows, name))}
    group = known.pop("group", visit.group)
    return replace(visit, group=None if group is None else str(group), covariates=visit.covariates | known)


def _contradiction(rows: Rows) -> str | None:
    """What makes a person's rows unusable, if anything does."""
    if any(row.is_dated and not row.visit for row in rows):
        return "One of their rows has dates, but names no visit."
    must_agree: dict[str, set[str | None]] = {
        "timezone": {row.timezone for row in rows},
        "waking_hours": {row.waking_hours for row in rows},
        TALK_GROUP: {str(value).casefold() for value in distinct_values(rows, TALK_GROUP)},
    }
    for column, values in must_agree.items():
        if len(values - {None}) > 1:
            return f"Their visits differ in `{column}`, of which a person has only one."
    return None


def _overlaps(person: Participant) -> Iterator[Finding]:
    for one, other in combinations([visit for visit in person.visits if visit.is_dated], 2):
        begins = max(one.first_day or date.min, other.first_day or date.min)
        ends = min(one.last_day or date.max, other.last_day or date.max)
        if begins <= ends:
            message = f"The visits {one.visit!r} and {other.visit!r} overlap. Days in both count in neither."
            yield _about(person, about_sheets.VISITS_OVERLAP, message)


def _about(person: Participant, kind: Kind, message: str) -> Finding:
    who = f"{person.site}/{person.id}" if person.site else person.id
    message = f"Of {who}: {message}"  # a finding with a path is shown under that
    return kind.found(message, site=person.site, participant=person.id, path=PARTICIPANTS_FILE)
