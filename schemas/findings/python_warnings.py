"""Findings as Python's warnings, for those who use breathtalk from a script or a notebook."""

import warnings
from collections.abc import Iterable

from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.findings.grouping import finding_lines


class FindingWarning(UserWarning):
    """One or more findings of a kind. The text ends with their code, in square brackets."""


class StudyWarning(FindingWarning):
    """Findings about a whole study, rather than about what one call was given."""


def warn_of(
    findings: Iterable[Finding], naming: bool = True, category: type[FindingWarning] = FindingWarning
) -> None:
    """Raise a warning for each line that a command would print of these findings.

    Args:
        findings: Those to warn of. The acknowledged are passed over.
        naming: False where small cells are hidden. The warnings then hold no id and no count.
        category: Of the warnings.
    """
    unacknowledged = [finding for finding in findings if not finding.acknowledged]
    for line in finding_lines(unacknowledged, naming):
        warnings.warn(line, category, stacklevel=3)
