"""People who should be sending data and aren't."""

from collections.abc import Iterator
from datetime import date, timedelta

from breathtalk.catalog.study.participants import Participant
from breathtalk.flows.plan.days import Owner, Recorded
from breathtalk.flows.plan.planning import Plan
from breathtalk.schemas.findings.about_days import STOPPED_SENDING
from breathtalk.schemas.findings.about_study import STUDY_SILENT
from breathtalk.schemas.findings.finding import Finding

_SILENT = timedelta(days=3)  # yesterday's upload is often a day late
_NEWS_FOR = timedelta(days=14)
_DAY = timedelta(days=1)


def silent_people(plan: Plan) -> Iterator[Finding]:
    """Find who has stopped sending data or has never begun, and whether everybody has stopped."""
    latest = _latest_days(plan)
    newest = max(latest.values(), default=None)
    for (site, participant), last in _expected(plan, latest).items():
        listed = plan.study.participants.find(site, participant)
        listed = listed and listed.latest_begun(plan.today)  # nothing is due between visits
        if cause := silence(last, listed, newest, plan.today):
            yield STOPPED_SENDING.found(cause, site=site or None, participant=participant)
    if newest and _SILENT <= plan.today - newest <= _NEWS_FOR:
        yield STUDY_SILENT.found(f"Nobody has data after {newest}.")


def silence(last: date | None, listed: Participant | None, newest: date | None, today: date) -> str | None:
    """Say why someone should be sending data and isn't. None if nothing is amiss.

    Args:
        last: Their latest day, if they have any.
        listed: Their row of participants.csv, if they have one.
        newest: Anyone's latest day.
        today: The present date.
    """
    first_day, last_day = (listed.first_day, listed.last_day) if listed else (None, None)
    since = max(filter(None, (last, first_day)), default=None)
    if since is None or today - since < _SILENT:
        return None
    if last_day is None:
        # Stopping then looks like finishing. It is news only for a while, and if others go on.
        others_go_on = newest is not None and newest - since >= _SILENT - _DAY
        if not others_go_on or today - since > _NEWS_FOR:
            return None
    elif last_day < today:
        return None
    due = f"due until {last_day}" if last_day else "no last day is listed"
    if last is None:
        return f"Nothing since enrolling on {first_day}; {due}."
    return f"Last data on {last}; {due}."


def _latest_days(plan: Plan) -> dict[Owner, date]:
    """Each person's latest day. One in the future comes from a wrong clock, and would hide their silence."""
    latest: dict[Owner, date] = {}
    for recorded in Recorded:
        for day in plan.days(recorded).values():
            person = day.key.site, day.key.participant
            if day.key.date <= plan.today + _DAY:  # east of Greenwich it may be tomorrow already
                latest[person] = max(day.key.date, latest.get(person, date.min))
    return latest


def _expected(plan: Plan, latest: dict[Owner, date]) -> dict[Owner, date | None]:
    """Everyone with data, and those of participants.csv who have none and haven't withdrawn."""
    known = latest.keys() | plan.raw.withdrawn
    known_ids = {participant for _, participant in known}
    expected: dict[Owner, date | None] = dict(latest)
    for row in plan.study.participants:
        is_known = (row.site, row.id) in known if row.site else row.id in known_ids
        if not is_known:
            expected[row.site or "", row.id] = None
    return expected
