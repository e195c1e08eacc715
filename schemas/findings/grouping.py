"""Findings put in order and gathered for reading, so that 300 alike take one line."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from breathtalk.schemas.findings.finding import Finding, Severity
from breathtalk.schemas.findings.kinds import kinds
from breathtalk.schemas.text import first_few

_MOST_LINES_OF_A_KIND = 5
_SUBJECTS_NAMED = 3


@dataclass(frozen=True)
class FindingGroup:
    """The findings of one code."""

    code: str
    severity: Severity
    findings: list[Finding]

    @property
    def title(self) -> str:
        """A sentence that names nobody. Tables of a later release may have codes that this one lacks."""
        kind = kinds().get(self.code)
        return kind.title if kind else f"{self.code.replace('-', ' ').capitalize()}."

    @property
    def usual_remedy(self) -> str:
        """A remedy that names nobody."""
        kind = kinds().get(self.code)
        return kind.remedy if kind else "See the `findings` table."

    def lines(self) -> list[str]:
        """A line for each cause; or, if there are many causes, one line that gives the first."""
        by_cause = defaultdict(list)
        for finding in self.findings:
            by_cause[finding.text].append(finding)
        if len(by_cause) > _MOST_LINES_OF_A_KIND:
            return [f"{len(self.findings):,} alike, such as {self.findings[0]} [{self.code}]"]
        return [f"{_same_cause(findings)} [{self.code}]" for findings in by_cause.values()]


def in_order(findings: Iterable[Finding]) -> list[Finding]:
    """Sort findings, the most severe first, and drop repeats."""
    return sorted(set(findings), key=_place)


def grouped(findings: Iterable[Finding]) -> list[FindingGroup]:
    """Gather findings by their code, the most severe first."""
    by_code = defaultdict(list)
    for finding in in_order(findings):
        by_code[finding.code, finding.severity].append(finding)
    return [FindingGroup(code, severity, own) for (code, severity), own in by_code.items()]


def finding_lines(findings: Iterable[Finding], naming: bool = True) -> list[str]:
    """Findings as lines to print, the most severe first.

    Args:
        findings: Those to show.
        naming: False where small cells are hidden. The lines then hold no id and no count.
    """
    lines = []
    for group in grouped(findings):
        if naming:
            lines += group.lines()
        else:
            lines.append(f"{group.title} {group.usual_remedy} [{group.code}]")
    return lines


def _same_cause(findings: list[Finding]) -> str:
    first = findings[0]
    if len(findings) == 1:
        return str(first)
    subjects = first_few([finding.subject for finding in findings], _SUBJECTS_NAMED)
    return f"{len(findings):,} alike ({subjects}): {first.text}"


def _place(finding: Finding) -> tuple[object, ...]:
    rank = list(Severity).index(finding.severity)
    person = finding.site or "", finding.participant or ""
    within = str(finding.date or ""), finding.path or "", finding.line or 0
    return rank, finding.code, *person, *within, finding.text
