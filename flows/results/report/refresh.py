"""Bring the report up to date with the published tables. The caller holds the study's lock.

Its first page begins with what a data manager should look into today.
"""

from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import Any

from markupsafe import Markup

from breathtalk.catalog.study import REPORT_INDEX
from breathtalk.catalog.study.label_stamp import labels_digest
from breathtalk.catalog.study.layout import REPORT_FINDINGS
from breathtalk.catalog.study.withdrawals import require_withdrawals_finished
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.roster import Roster
from breathtalk.flows.results.report import participants, sites
from breathtalk.flows.results.report.attention import Attention
from breathtalk.flows.results.report.cohort_section import cohort_html
from breathtalk.flows.results.report.pages import Page, Pages, participant_page, site_page
from breathtalk.flows.results.report.participants import participant_html
from breathtalk.flows.results.report.sources import Sources
from breathtalk.flows.stages.drift import site_drifts


def refresh_report(plan: Plan) -> str:
    """Redraw the pages that are out of date. Returns where the first page is."""
    _refresh(_sources(plan))
    return str(plan.study.reports / REPORT_INDEX)


def participant_report(plan: Plan, participant: str, site: str | None, day: date | None) -> str:
    """Refresh the report, and add the day's waveform if one is given. Returns where the page is."""
    sources, reports = _sources(plan), plan.study.reports
    person = participants.find_person(sources, participant, site)
    html = participants.waveform_html(sources, person, day) if day else None
    _refresh(sources)
    page = participant_page(*person, str(day or "index"))
    if html:
        reports.write(page, html.encode())
        with_link = participant_html(sources, person, sources.parts("minutes")[person].values())
        reports.write(participant_page(*person), with_link.encode())
    return str(reports / page)


def _sources(plan: Plan) -> Sources:
    require_withdrawals_finished(plan.study.tables)
    return Sources(plan)


def _refresh(sources: Sources) -> None:
    pages = Pages(sources.study.reports)
    drifts = site_drifts(sources.plan)
    summaries = [sites.overview(sources, site, drifts.get(site)) for site in sources.calibrations]
    cohort_inputs = [
        sources.manifest.version,
        Roster(sources.study, []).fingerprint(),
        [model and model.card for model in (sources.model, *sources.accelerometer_models.values())],
        [summary["calibration"] for summary in summaries],
        sources.heading,
        labels_digest(sources.study),
    ]
    attention = Attention(sources)
    index = sources.render(
        "index.html",
        "",
        today=sources.plan.today,
        published_at=sources.manifest.published_at,
        cards=attention.cards,
        acknowledged=sum(finding.acknowledged for finding in sources.findings),
        sites=summaries,
        cohort=Markup(pages.value("cohort", cohort_inputs, partial(cohort_html, sources))),
    )
    findings = attention.html()
    shared = {REPORT_INDEX: (index, lambda: index), REPORT_FINDINGS: (findings, lambda: findings)}
    pages.bring_up_to_date(dict(_inner_pages(sources, summaries)) | shared)


def _inner_pages(sources: Sources, summaries: list[dict[str, Any]]) -> Iterator[tuple[str, Page]]:
    parts, of_throat = sources.parts("minutes"), sources.parts("activities")
    for person in sorted({*parts, *of_throat}):
        inputs: list[object] = [
            sources.heading,
            parts[person],
            of_throat[person],
            sources.doubts_of.get(person),
            sources.fates.of_person(person),
            list(sources.calibrations),  # with several sites, a command needs --site
        ]
        draw = partial(participant_html, sources, person, parts[person].values())
        yield participant_page(*person), (inputs, draw)
    for summary in summaries:
        site = summary["name"]
        own = [
            [files, of_throat[person], sources.fates.of_person(person)]
            for person, files in parts.items()
            if person[0] == site
        ]
        calibration = sources.calibrations[site]
        settings = [sources.settings[name] for name in ("adaptation", "daily")]
        inputs = [sources.heading, own, summary, settings, calibration and calibration.figures]
        inputs.append(sources.without_days[site])
        yield site_page(site), (inputs, partial(sites.site_html, sources, summary))
