"""Exporting tables."""

from breathtalk.schemas.findings.finding import Kind, Severity

EXPORT_OUTDATED = Kind(
    "export-outdated",
    Severity.WARNING,
    "An exported table is older than participants.csv or the settings.",
    "Do `breathtalk run`, and export again.",
)
EXPORT_NOT_NOTED = Kind(
    "export-not-noted",
    Severity.WARNING,
    "An export outside the study can't be noted in it, so `withdraw` won't know of it.",
    "Tell the data manager.",
)
EXPORT_TEXT_GUARDED = Kind(
    "export-text-guarded",
    Severity.NOTE,
    "Text that starts like a formula has an apostrophe in front, to stay text in a spreadsheet.",
    "For pandas, add --exact-text; for R, use --format r.",
)
EXPORT_BESIDE_OLDER = Kind(
    "export-beside-older",
    Severity.WARNING,
    "A file in the export's folder is not part of this export.",
    "Delete it if it is old.",
)
EXPORT_BESIDE_IDENTIFIED = Kind(
    "export-beside-identified",
    Severity.WARNING,
    "The folder of a de-identified export holds other files, which may name people.",
    "Share only the files that were listed, or export to an empty folder.",
)
