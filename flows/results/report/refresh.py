"""Bring the report up to date with the published tables. The caller holds the study's lock.

Its first page begins with what a data manager should look into today.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

from markupsafe import Markup

from breathtalk.catalog.study import REPORT_INDEX
from breathtalk.catalog.study.participants import Participant
from breathtalk.catalog.study.withdrawals import require_withdrawals_finished
from breathtalk.flows.plan.days import Owner
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.roster import Roster
from breathtalk.flows.plan.status import StudyStatus
from breathtalk.flows.results.report import participants, sites
from breathtalk.flows.results.report.cohort_section import cohort_html, label_stamps
from breathtalk.flows.results.report.pages import Page, Pages, participant_page, site_page
from breathtalk.flows.results.report.participants import participant_html
from breathtalk.flows.results.report.sites import RECENT, site_drifts
from breathtalk.flows.results.report.sources import Sources
from breathtalk.schemas.text import count
from breathtalk.tasks.belt.drift import Drift

SILENT_DAYS = 3  # yesterday's upload is often a day late


def refresh_report(plan: Plan, status: StudyStatus, today: date | None = None) -> str:
    """Redraw the pages that are out of date. Returns where the first page is."""
    _refresh(_sources(plan), status, today or date.today())
    return str(plan.study.reports / REPORT_INDEX)


def participant_report(
    plan: Plan, status: StudyStatus, participant: str, site: str | None, day: date | None
) -> str:
    """Refresh the report, and add the day's waveform if one is given. Returns where the page is."""
    sources, reports = _sources(plan), plan.study.reports
    person = participants.find_person(sources, participant, site)
    html = participants.waveform_html(sources, person, day) if day else None
    _refresh(sources, status, date.today())
    page = participant_page(*person, str(day or "index"))
    if html:
        reports.write(page, html.encode())
        with_link = participant_html(sources, person, sources.parts("minutes")[person].values())
        reports.write(participant_page(*person), with_link.encode())
    return str(reports / page)


def _sources(plan: Plan) -> Sources:
    require_withdrawals_finished(plan.study.tables)
    return Sources(plan)


def _refresh(sources: Sources, status: StudyStatus, today: date) -> None:
    pages = Pages(sources.study.reports)
    drifts = site_drifts(sources, pages)
    summaries = [sites.overview(sources, site, drifts.get(site)) for site in sources.calibrations]
    cohort_inputs = [
        sources.manifest.version,
        Roster(sources.study, []).fingerprint(),
        [model and model.card for model in (sources.model, *sources.accelerometer_models.values())],
        [summary["calibration"] for summary in summaries],
        sources.heading,
        label_stamps(sources.study),
        status.warnings,
    ]
    index = sources.render(
        "index.html",
        "",
        today=today,
        published_at=sources.manifest.published_at,
        topics=topics(sources, status, drifts, today),
        warnings=other_warnings(status),
        sites=summaries,
        cohort=Markup(pages.value("cohort", cohort_inputs, partial(cohort_html, sources))),
    )
    pages.bring_up_to_date(dict(_inner_pages(sources, summaries)) | {REPORT_INDEX: (index, lambda: index)})


def _inner_pages(sources: Sources, summaries: list[dict[str, Any]]) -> Iterator[tuple[str, Page]]:
    parts, of_throat = sources.parts("minutes"), sources.parts("activities")
    for person in sorted({*parts, *of_throat}):
        inputs: list[object] = [sources.heading, parts[person], of_throat[person]]
        draw = partial(participant_html, sources, person, parts[person].values())
        yield participant_page(*person), (inputs, draw)
    for summary in summaries:
        site = summary["name"]
        own = [[files, of_throat[person]] for person, files in parts.items() if person[0] == site]
        calibration = sources.calibrations[site]
        settings = [sources.settings[name] for name in ("adaptation", "daily")]
        inputs = [sources.heading, own, summary, settings, calibration and calibration.figures]
        yield site_page(site), (inputs, partial(sites.site_html, sources, summary))


@dataclass(frozen=True)
class Item:
    subject: str
    text: str
    page: str | None = None


@dataclass(frozen=True)
class Topic:
    id: str
    title: str
    remedy: str
    items: list[Item] = field(default_factory=list)
    note: str = ""  # what the list leaves out


def topics(sources: Sources, status: StudyStatus, drifts: dict[str, Drift], today: date) -> list[Topic]:
    failed = [Item(name, why.removeprefix(f"{name}: ")) for name, why in status.failures.items()]
    return [
        Topic("failed", "Failed files and days", "Mend the cause, then run again.", failed),
        _stopped(sources, today),
        _belts(sources),
        _drifted(sources, drifts),
    ]


def other_warnings(status: StudyStatus) -> Topic:
    missing = [Item(path, "It is no longer in raw/. Its results stay.") for path in status.missing]
    return Topic(
        "warnings", "Missing files and warnings", "", [Item("", w) for w in status.warnings] + missing
    )


def silence(last: date | None, listed: Participant | None, newest: date | None, today: date) -> str | None:
    """Why someone should be sending data and isn't. `last` is their latest day, and `newest` anyone's."""
    first_day, last_day = (listed.first_day, listed.last_day) if listed else (None, None)
    since = max(filter(None, (last, first_day)), default=None)
    if since is None or (today - since).days < SILENT_DAYS or (last_day and last_day < today):
        return None
    # Without a last day, stopping looks like finishing. It is news only for a while, and if others go on.
    others_go_on = newest is not None and (newest - since).days >= SILENT_DAYS - 1
    if not last_day and not (others_go_on and today - since <= RECENT):
        return None
    due = f"due until {last_day}" if last_day else "no last day is listed"
    if last is None:
        return f"Nothing since enrolling on {first_day}; {due}."
    return f"Last data on {last}, {(today - last).days} days ago; {due}."


def _stopped(sources: Sources, today: date) -> Topic:
    study, items = sources.study, []
    latest = {person: days[-1]["date"] for person, days in sources.days_of.items()}
    for person, days in sources.throat_days_of.items():
        latest[person] = max(days[-1]["date"], latest.get(person, date.min))
    newest = max((day for day in latest.values() if day <= today), default=None)
    for (site, participant), last in _expected(sources, latest).items():
        if why := silence(last, study.participants.find(site, participant), newest, today):
            page = participant_page(site, participant) if last else None
            items.append(Item(f"{site}/{participant}".lstrip("/"), why, page))
    quiet = newest is not None and (today - newest).days >= SILENT_DAYS
    note = f"Nobody has data after {newest}. If the study is still running, check the uploads."
    remedy = "Contact them, or enter their last day in participants.csv."
    return Topic("stopped", "Stopped sending data", remedy, items, note if quiet else "")


def _expected(sources: Sources, latest: Mapping[Owner, date]) -> dict[Owner, date | None]:
    """Everyone with data, and those of participants.csv who have none and haven't withdrawn."""
    known = latest.keys() | sources.plan.raw.withdrawn
    known |= {("", participant) for _, participant in known}
    listed = ((row.site or "", row.id) for row in sources.study.participants)
    return {**latest, **{person: None for person in listed if person not in known}}


def _belts(sources: Sources) -> Topic:
    faults = sources.belt_faults
    newest = {site: max(dates) for site, dates in sources.daily.groupby("site").date}
    recent: dict[Owner, list[str]] = defaultdict(list)
    for (site, participant, day), fault in sorted(faults.items(), key=lambda f: f[0][2], reverse=True):
        if newest[site] - day < RECENT:
            recent[site, participant].append(f"{day}: {fault}")
    items = []
    for person, (latest, *others) in recent.items():
        text = f"{latest}; and {count(len(others), 'more day')}." if others else f"{latest}."
        items.append(Item("/".join(person), text, participant_page(*person)))
    older = len(faults) - sum(map(len, recent.values()))
    note = f"{count(older, 'earlier day')}: see the participants' pages." if older else ""
    return Topic(
        "belts", "Loose or doubtful belts", "Check the belt's fit, and look at the waveform.", items, note
    )


def _drifted(sources: Sources, drifts: dict[str, Drift]) -> Topic:
    items = [
        Item(
            site,
            f"Quiet breathing looks {abs(drift.change):.1f} SD {'more' if drift.change > 0 else 'less'} "
            f"like talk than at calibration, in {drift.people} recent participants.",
            site_page(site),
        )
        for site, drift in drifts.items()
        if drift.verdict == "drifted"
    ]
    unknown = [s for s in sources.calibrations if s not in drifts or drifts[s].verdict == "unknown"]
    note = f"Not measured at {', '.join(unknown)}: see the sites' pages." if unknown else ""
    remedy = "Ask whether belts or their settings changed. `breathtalk adapt` refits the site."
    return Topic("drift", "Sites that have drifted", remedy, items, note)
