"""A study's findings: those of all its stages, with the acknowledged ones marked."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.acknowledgements import read_acknowledgements
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.stage import Stage
from breathtalk.schemas.errors import StoredDataError
from breathtalk.schemas.findings.finding import Finding, Severity
from breathtalk.schemas.findings.grouping import in_order
from breathtalk.schemas.tables.findings import FINDINGS, findings_in


def study_findings(plan: Plan, stages: Sequence[Stage], tables: Snapshot | None) -> list[Finding]:
    """Ask every stage for its findings. These are the rows of the `findings` table.

    Args:
        plan: The study as it stands.
        stages: Those to ask.
        tables: The results for them to review. None if there are none, or only failures are wanted.
    """
    found = list(_of_stages(plan, stages, tables))
    acknowledgements = read_acknowledgements(plan.study)
    found += acknowledgements.findings
    acknowledged = {row.finding_id for row in acknowledgements.rows}

    withdrawn = plan.raw.withdrawn | {(None, participant) for _, participant in plan.raw.withdrawn}
    kept = [finding for finding in found if (finding.site, finding.participant) not in withdrawn]
    return in_order(replace(finding, acknowledged=finding.id in acknowledged) for finding in kept)


def _of_stages(plan: Plan, stages: Sequence[Stage], tables: Snapshot | None) -> list[Finding]:
    """What the stages find. Publishing, the run's summary and the report all ask, so the answer is kept."""
    state = ({stage.name for stage in stages}, plan.ledger.revision(), tables and tables.identity)
    kept_state, found = plan.remembered.get(_of_stages, (None, []))
    if state != kept_state:
        found = []
        for stage in stages:
            found += stage.findings(plan)
            if tables is not None:
                found += stage.review(plan, tables)
        plan.remembered[_of_stages] = state, found
    return found


def published_findings(study: Study) -> list[Finding]:
    """The rows of the study's `findings` table. None if it has no such table that can be read."""
    try:
        return findings_in(Snapshot(study.tables).read(FINDINGS.name))
    except StoredDataError:
        return []


def failures_among(findings: Iterable[Finding]) -> list[Finding]:
    """The errors that nobody has acknowledged. Any of them makes a run partly failed."""
    return [finding for finding in findings if finding.severity == Severity.ERROR and finding.needs_attention]
