"""Telling people how a run went: the text of its Prefect artifact, and the webhook."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from breathtalk.flows.stages.findings import failures_among
from breathtalk.flows.status.study import StudyStatus
from breathtalk.schemas.findings.about_files import SITE_VANISHED
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.findings.grouping import FindingGroup, grouped
from breathtalk.schemas.settings import StudySettings

_NEWS_WORTH_A_NOTICE = {SITE_VANISHED.code}  # even where the webhook is kept for failures


@dataclass(frozen=True)
class Outcome:
    """How a run ended. The exit status, Prefect's state and the webhook all follow from this."""

    status: StudyStatus
    report: str | None = None  # where its first page is
    report_failure: Finding | None = None

    @property
    def findings(self) -> list[Finding]:
        """The study's findings, and any failure of the report."""
        return [*self.status.findings, *filter(None, [self.report_failure])]

    @property
    def partly_failed(self) -> bool:
        return bool(failures_among(self.findings))

    @property
    def attention(self) -> list[FindingGroup]:
        """The findings that need attention, by code."""
        return grouped(finding for finding in self.findings if finding.needs_attention)

    def sites_of(self, group: FindingGroup) -> list[str]:
        """The study's sites that have such findings. A stray folder is left out: its name may be an id."""
        named = {finding.site for finding in group.findings}
        return [site.name for site in self.status.sites if site.name in named]

    @property
    def headline(self) -> str:
        """The run's counts, and the kinds of finding that need attention. It names no participant."""
        status = self.status
        days = sum(site.days for site in status.sites)
        sentences = [
            f"{status.name}: {days} participant-days in the tables, {len(status.failures)} failures, "
            f"{status.files['missing']} files missing."
        ]
        for group in self.attention:
            sites = self.sites_of(group)
            where = f" at {', '.join(sites)}" if sites else ""
            sentences.append(f"{group.title} ({len(group.findings):,}{where})")
        return " ".join(sentences)


def markdown(outcome: Outcome, done: Counter[str], error: BaseException | None = None) -> str:
    """The text of a run's Prefect artifact. `error` is what ended the run, if anything did."""
    lines = [f"**The run failed.** {error}", ""] if error else []
    lines += [
        outcome.headline,
        "",
        f"Units of work: {', '.join(f'{stage} {count}' for stage, count in done.items()) or 'none'}.",
        "",
        "| Site | Participants | Days | Valid days | Usable hours | Failures | Missing files |",
        "|---|---|---|---|---|---|---|",
    ]
    for site in outcome.status.sites:
        hours = ", ".join(f"{sensor} {own.usable_hours:.1f}" for sensor, own in site.sensors.items())
        counts = (site.participants, site.days, site.valid_days, hours)
        lines.append(_row(site.name, *counts, site.failures, site.missing_files))
    if groups := outcome.attention:
        lines += ["", "| Severity | Finding |", "|---|---|"]
        for group in groups:
            lines += [_row(group.severity, line) for line in group.lines()]
    return "\n".join(lines) + "\n"


def announce_result(
    settings: StudySettings,
    run_id: str | None,
    outcome: Outcome,
    done: Counter[str],
    new_findings: Sequence[Finding] = (),
) -> None:
    """Tell the webhook a run's counts. It often leads to a chat service, so it gets no participant's id."""
    status = outcome.status
    has_news = any(finding.code in _NEWS_WORTH_A_NOTICE for finding in new_findings)
    if not (outcome.partly_failed or has_news or settings.webhook.when == "always"):
        return
    sites = [asdict(site) for site in status.sites]
    for site in sites:
        del site["calibration"]  # its message may name a label file
    findings = [
        {
            "code": group.code,
            "severity": group.severity,
            "count": len(group.findings),
            "sites": outcome.sites_of(group),
        }
        for group in outcome.attention
    ]
    message = {
        "status": "partly_failed" if outcome.partly_failed else "completed",
        "text": outcome.headline,
        "run_id": run_id,
        "done": done,
        "files": status.files,
        "failures": len(status.failures),
        "findings": findings,
        "sites": sites,
    }
    _post(settings, message)


def announce_error(settings: StudySettings, error: BaseException) -> None:
    """Tell the webhook that a run failed or was interrupted."""
    outcome = "failed" if isinstance(error, Exception) else "interrupted"
    _post(settings, {"status": outcome, "text": f"{settings.name}: the run ended as {outcome}. See its log."})


def announce_waiting(settings: StudySettings) -> None:
    """Tell the webhook that no scheduled run can start."""
    text = f"{settings.name}: the schedule can't reach its Prefect server. No run starts until it can."
    _post(settings, {"status": "waiting", "text": text})


def _post(settings: StudySettings, message: dict[str, Any]) -> None:
    if settings.webhook.url:
        from breathtalk.flows.runtime import webhook  # other studies are spared importing httpx

        webhook.post(settings, message)


def _row(*cells: object) -> str:
    return "| " + " | ".join(" ".join(str(cell).split()).replace("|", "\\|") for cell in cells) + " |"
