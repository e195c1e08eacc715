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
SHEET_EMPTY = Kind(
    "sheet-empty",
    Severity.WARNING,
    "A sheet has not even a header, as when its export failed. The study is run as if it had no such sheet.",
    "Save it again, or delete it.",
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
NUMBERS_AS_TEXT = Kind(
    "numbers-as-text",
    Severity.WARNING,
    "A column looks like measurements, but is read as text because a cell is no number.",
    "Write numbers alone, with any unit in the header. Add a code for a missing value to the sheet's "
    "`missing` in study.toml.",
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
    "Values of a covariate differ only by case. They are separate groups, except in `talk_group`.",
    "Spell them alike, or tell them apart by more than case.",
)
WHOLE_DAY_EXCLUDED = Kind(
    "whole-day-excluded",
    Severity.WARNING,
    "The start and end of an excluded stretch can't be read, so the whole day is left out.",
    "Write both like 14:30.",
)
VISITS_OVERLAP = Kind(
    "visits-overlap",
    Severity.WARNING,
    "Two of a person's visits overlap, so the days in both count in neither.",
    "Correct their `first_day` and `last_day`.",
)
VISITS_UNDATED = Kind(
    "visits-undated",
    Severity.WARNING,
    "None of a person's visits has dates, so none of their days counts.",
    "Give each visit a `first_day` and a `last_day`.",
)
COVARIATE_CARRIED = Kind(
    "covariate-carried",
    Severity.NOTE,
    "A covariate that is empty at some visits is taken to be the same at all of a person's.",
    "If it can change, fill it in for each visit.",
)
WINDOW_NOT_USED = Kind(
    "window-not-used",
    Severity.WARNING,
    "A column of participants.csv looks like study dates, but is not used as such.",
    "If it is, name it `first_day` or `last_day`.",
)
IDENTIFIER_COLUMN = Kind(
    "identifier-column",
    Severity.WARNING,
    "A column looks as if it said who people are.",
    "Remove it from the file. Meanwhile it stays out of Table 1, the report and `export --deidentify`.",
)
EVENT_SITE_UNCLEAR = Kind(
    "event-site-unclear",
    Severity.WARNING,
    "An event's participant is at several sites, so it has no measures.",
    "Add a column `site` to events.csv.",
)
EVENT_TIME_UNCLEAR = Kind(
    "event-time-unclear",
    Severity.WARNING,
    "An event's time came twice, or never, because the clocks changed. It may be an hour out.",
    "Write it with its offset, like 2025-10-26 02:30+01:00.",
)
