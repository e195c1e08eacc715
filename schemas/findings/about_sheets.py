"""Sheets: participants.csv, the excluded days, and what all sheets share."""

from breathtalk.schemas.findings.finding import Kind, Severity

UNREADABLE_ROW = Kind(
    "unreadable-row",
    Severity.WARNING,
    "A row of a sheet can't be read, and is left out.",
    "Correct the row, or remove it.",
)
SHEET_NOT_READ = Kind(
    "sheet-not-read",
    Severity.WARNING,
    "A file is named like a sheet, but is no CSV file, so it is not read.",
    "Save it as CSV.",
)
UNKNOWN_PARTICIPANT = Kind(
    "unknown-participant",
    Severity.WARNING,
    "A sheet names somebody who has no recordings.",
    "Check the id.",
)
MISSING_CODE_GUESSED = Kind(
    "missing-code-guessed",
    Severity.NOTE,
    "A negative number, such as -99, is taken for a missing value.",
    "If that is right, add it to the sheet's `missing` in study.toml.",
)
MISSING_CODE_SUSPECTED = Kind(
    "missing-code-suspected",
    Severity.WARNING,
    "A number such as 999 counts as a value, but looks like a code for a missing one.",
    "If it is a code, add it to the sheet's `missing` in study.toml.",
)
UNREADABLE_PARTICIPANT = Kind(
    "unreadable-participant",
    Severity.WARNING,
    "Somebody's row in participants.csv can't be read, so their days count in no estimate.",
    "Correct the row.",
)
ID_NEAR_MISS = Kind(
    "id-near-miss",
    Severity.WARNING,
    "An id in participants.csv differs from a folder's by zeros or case, so its row is unused.",
    "Spell them alike, and keep one row for each person.",
)
VALUES_DIFFER_BY_CASE = Kind(
    "values-differ-by-case",
    Severity.WARNING,
    "Values of a covariate differ only by case, and are separate groups.",
    "Spell them alike.",
)
WHOLE_DAY_EXCLUDED = Kind(
    "whole-day-excluded",
    Severity.WARNING,
    "The start and end of an excluded stretch can't be read, so the whole day is left out.",
    "Write both like 14:30.",
)
