"""What needs attention: the study's findings, in a card for each code, with links to what they are about."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import pyarrow.compute as pc

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.study.layout import REPORT_FINDINGS
from breathtalk.flows.results.report.pages import participant_page, site_page
from breathtalk.flows.results.report.sources import Sources
from breathtalk.schemas.findings.finding import Finding, Severity
from breathtalk.schemas.findings.grouping import grouped


@dataclass(frozen=True)
class CardItem:
    """One finding, as a card lists it."""

    id: str
    subject: str
    text: str
    link: str | None  # from reports/. None for a finding about the whole study.


@dataclass(frozen=True)
class Card:
    """The findings of one code."""

    code: str
    severity: Severity
    title: str
    remedy: str  # empty if they differ in it, and so each item has its own
    items: list[CardItem]


class Attention:
    """The findings as the first page and the page of all findings show them."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._files = self._files_in_doubt()
        self.cards = self._cards(finding for finding in sources.findings if not finding.acknowledged)
        self.acknowledged = self._cards(finding for finding in sources.findings if finding.acknowledged)

    def html(self) -> str:
        """The page of all findings."""
        files = list(self._files.values())
        return self._sources.render(
            REPORT_FINDINGS, "", cards=self.cards, acknowledged=self.acknowledged, files=files
        )

    def _files_in_doubt(self) -> dict[str, dict[str, Any]]:
        """By path, the rows of `files` that have findings, with what the page shows of each."""
        texts = defaultdict(list)
        for finding in self._sources.findings:
            if finding.path:
                texts[finding.path].append(finding.text)
        if not texts:
            return {}
        rows = self._sources.published.read("files").filter(pc.field("path").isin(list(texts))).to_pylist()
        for row in rows:
            row["anchor"], row["texts"] = f"file-{fingerprint(row['path'])}", texts[row["path"]]
            row["owner_link"] = self._person_link(row["site"], row["participant"])
        return {row["path"]: row for row in rows}

    def _cards(self, findings: Iterable[Finding]) -> list[Card]:
        """A card for each code, the most severe first."""
        cards = []
        for group in grouped(findings):
            remedies = {finding.remedy for finding in group.findings}
            shared_remedy = remedies.pop() if len(remedies) == 1 else ""
            items = []
            for finding in group.findings:
                text = finding.message if shared_remedy else finding.text
                items.append(CardItem(finding.id, finding.subject, text, self._link(finding)))
            cards.append(Card(group.code, group.severity, group.title, shared_remedy, items))
        return cards

    def _link(self, finding: Finding) -> str | None:
        """Where to see a finding's file, day, person or site. A sheet has no page but the finding's own."""
        if file := self._files.get(finding.path or ""):
            return f"{REPORT_FINDINGS}#{file['anchor']}"
        if of_person := self._person_link(finding.site, finding.participant):
            return f"{of_person}#{finding.date}" if finding.date else of_person
        if finding.site in self._sources.calibrations and not finding.path:
            return quote(site_page(str(finding.site))) + ("#without-days" if finding.participant else "")
        return f"{REPORT_FINDINGS}#{finding.id}" if finding.subject else None

    def _person_link(self, site: str | None, participant: str | None) -> str | None:
        person = site or "", participant or ""
        return quote(participant_page(*person)) if person in self._sources.people else None
