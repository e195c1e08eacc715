"""What needs attention: the study's findings, in a card for each code, with links to their pages."""

from dataclasses import dataclass

from breathtalk.flows.results.report.pages import participant_page, site_page
from breathtalk.flows.results.report.sources import Sources
from breathtalk.schemas.findings.finding import Finding, Severity
from breathtalk.schemas.findings.grouping import grouped


@dataclass(frozen=True)
class CardItem:
    """One finding, as a card lists it."""

    subject: str
    text: str
    link: str | None  # from reports/


@dataclass(frozen=True)
class Card:
    """The findings of one code."""

    code: str
    severity: Severity
    title: str
    remedy: str  # empty if they differ in it, and so each item has its own
    items: list[CardItem]


def attention_cards(sources: Sources) -> list[Card]:
    """A card for each code of the findings that nobody has acknowledged, the most severe first."""
    cards = []
    for group in grouped(finding for finding in sources.findings if not finding.acknowledged):
        remedies = {finding.remedy for finding in group.findings}
        shared_remedy = remedies.pop() if len(remedies) == 1 else ""
        items = []
        for finding in group.findings:
            text = finding.message if shared_remedy else finding.text
            items.append(CardItem(finding.subject, text, _link(sources, finding)))
        cards.append(Card(group.code, group.severity, group.title, shared_remedy, items))
    return cards


def _link(sources: Sources, finding: Finding) -> str | None:
    """The page of a finding's person, or else of its site."""
    person = finding.site or "", finding.participant or ""
    if person in sources.days_of or person in sources.throat_days_of:
        return participant_page(*person)
    return site_page(finding.site) if finding.site and finding.site in sources.calibrations else None
