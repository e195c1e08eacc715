"""`acknowledge`: choose findings that somebody has looked into, and note them."""

from collections.abc import Sequence

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.acknowledgements import add_acknowledgements
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.status.study import study_status
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.findings.grouping import in_order
from breathtalk.schemas.text import did_you_mean, plain_id


def acknowledge(study: Study, names: Sequence[str], participant: str | None, note: str) -> list[Finding]:
    """Acknowledge findings that the study has now. Later ones of the same kind still ask for attention.

    Args:
        study: Whose findings.
        names: Codes, each of which stands for all its findings, or the ids of single findings.
        participant: Limits them to this person's.
        note: What was found out, for the sheet.

    Returns:
        The findings that were acknowledged.

    Raises:
        SettingsError: A name matches no finding that is open. Nothing is then acknowledged.
    """
    with study.locked():
        plan = Plan(study)
        status = study_status(plan)
        open_findings = [finding for finding in status.findings if not finding.acknowledged]
        if status.published_at:  # some doubts arise only in a summary
            open_findings = in_order([*open_findings, *Cohort(study).findings()])
        if participant is not None:
            open_findings = [each for each in open_findings if each.participant == plain_id(participant)]
        for name in names:
            _require_match(name, open_findings, participant)
        chosen = [finding for finding in open_findings if finding.code in names or finding.id in names]
        add_acknowledgements(study, chosen, note, plan.today)
    return chosen


def _require_match(name: str, findings: list[Finding], participant: str | None) -> None:
    if any(name in (finding.code, finding.id) for finding in findings):
        return
    whose = "" if participant is None else f" of {participant!r}"
    codes = {finding.code for finding in findings}
    remedy = did_you_mean(name, codes, "`breathtalk status` gives each finding's code in square brackets.")
    raise SettingsError(f"No finding{whose} that is still open has the code or id {name!r}. {remedy}")
