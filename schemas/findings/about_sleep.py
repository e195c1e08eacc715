"""Diaries and sleep."""

from breathtalk.schemas.findings.finding import Kind, Severity

LONG_SLEEP = Kind(
    "long-sleep",
    Severity.WARNING,
    "Some sleep in the diary lasts over 16 hours.",
    "Check am and pm.",
)
ACTIVITY_MISSPELT = Kind(
    "activity-misspelt",
    Severity.WARNING,
    "An activity in the diary looks like `sleep` or `exclude`, but is a window, so its time counts.",
    "Correct it, or add it to `words` under [sheets.diary] in study.toml.",
)
