"""The table of findings, and the way between its rows and `Finding`s."""

from collections.abc import Sequence

import pyarrow as pa

from breathtalk.schemas.findings.finding import Finding, Severity
from breathtalk.schemas.tables.table import Column, Table

FINDINGS = Table(
    "findings",
    "something to look into",
    (
        Column("finding_id", "text", "Its name for `breathtalk acknowledge`. It lasts while the cause does."),
        Column("code", "text", "Its kind, as in the manual's list of findings."),
        Column("severity", "text", "How much it matters.", categories=tuple(each.value for each in Severity)),
        Column("site", "text", "The site that it is about, if any.", nullable=True),
        Column("participant", "text", "The participant that it is about, if any.", nullable=True),
        Column("date", "date", "The participant-day that it is about, if any.", nullable=True),
        Column("path", "text", "The file that it is about, if any, relative to the study.", nullable=True),
        Column("line", "integer", "The line of that file, if it is about a sheet's row.", nullable=True),
        Column("message", "text", "The cause."),
        Column("remedy", "text", "What to do."),
        Column("acknowledged", "boolean", "Whether somebody has looked into it, so that it is not shown."),
    ),
)


def findings_table(findings: Sequence[Finding]) -> pa.Table:
    """The table that holds these findings."""
    rows = [vars(each) | {"finding_id": each.id, "severity": each.severity.value} for each in findings]
    return FINDINGS.from_rows(rows)


def findings_in(table: pa.Table) -> list[Finding]:
    """The findings that a table holds, in its order."""
    findings = []
    for row in table.drop_columns("finding_id").to_pylist():
        findings.append(Finding(**row | {"severity": Severity(row["severity"])}))
    return findings
